"""Information-filter fusion of one step's readings, with outliers left out and turns noticed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from onehop.algorithms.field.motion import TURN_COST, Model, calm, turned
from onehop.algorithms.field.sensor import Fix, Observation, blurred, fix_of, misfit, stray_cost
from onehop.algorithms.kalman import State, absorb, predict

_SURPRISE = 6.0  # a squared shift below this cannot be worth the cost of a turn
_STILL = (0.0, 0.0, 0.0)
_LINEARISATIONS = 3
_GHOSTLY = 5.0  # a lone range or bearing may as well be another target's, so it proves less


class Fused(NamedTuple):
    state: State
    used: list[Observation]
    cost: float  # -2 log likelihood of all the readings, but for a constant
    shift: float  # how far the position moved, in squared deviations of the prior


def fuse(
    state: State, steps: int, readings: Sequence[Observation], model: Model, may_turn: bool
) -> Fused:
    """Moves `state` on by `steps`, and updates it by the likelier of the two kinds of motion."""
    steady = correct(calm(state, steps, model), readings, model)
    if may_turn and (steady.shift > _SURPRISE or len(steady.used) < len(readings)):
        sharp = correct(turned(state, steps, model), readings, model)
        if sharp.cost + TURN_COST < steady.cost:
            return sharp._replace(cost=sharp.cost + TURN_COST)
    return steady


def correct(prior: State, readings: Sequence[Observation], model: Model) -> Fused:
    """Updates a prediction, dropping in turn the reading that the rest contradict most."""
    lag = sum([seen.lag for seen in readings]) / len(readings)
    if lag:  # update at the readings' mean time, so that they inform the velocity rightly
        prior = predict(prior, -lag, _STILL)
    used, dropped = list(readings), 0.0
    state, cost, shift = prior, 0.0, 0.0
    lone = [seen for seen in readings if seen.range is None or seen.bearing is None]
    while used:
        fixes = _fixes(used, prior, prior, lag)
        state, cost, shift = _update(prior, fixes)
        if lone:
            for _ in range(_LINEARISATIONS - 1):
                fixes = _fixes(used, state, prior, lag)
                state, cost, shift = _update(prior, fixes)
        # With the covariance negated, this is the distance to the estimate made without the fix.
        x, y, xx, xy, yy = state.x, state.y, -state.xx, -state.xy, -state.yy
        distances = [misfit(fix, x, y, xx, xy, yy)[0] for fix in fixes]
        if (worst := max(distances)) <= model.gate:
            break
        index = distances.index(worst)
        dropped += stray_cost(used.pop(index), fixes[index], model.strays)
        state, cost, shift = prior, 0.0, 0.0
    return Fused(predict(state, lag, _STILL) if lag else state, used, cost + dropped, shift)


def support(fused: Fused, readings: Sequence[Observation], model: Model) -> float:
    """The log of how much likelier the readings are with this target than as strays."""
    x, y, _, _, xx, _, yy = fused.state[:7]
    cost = sum(
        stray_cost(seen, fix_of(seen, x, y, (xx + yy) / 2), model.strays)
        - (0.0 if seen.whole else _GHOSTLY)
        for seen in readings
    )
    return (cost - fused.cost) / 2


def _fixes(readings: Sequence[Observation], guess: State, prior: State, lag: float) -> list[Fix]:
    """Each reading as a fix at the time `lag` before the step."""
    x, y, spread = guess.x, guess.y, (guess.xx + guess.yy) / 2
    fixes = []
    for seen in readings:
        if early := seen.lag - lag:
            dx, dy = prior.u * early, prior.v * early
            doubt = (prior.uu + prior.vv) / 2 * early * early
            fixes.append(blurred(fix_of(seen, x - dx, y - dy, spread), dx, dy, doubt))
        else:
            fixes.append(fix_of(seen, x, y, spread))
    return fixes


def _update(prior: State, fixes: Sequence[Fix]) -> tuple[State, float, float]:
    """Equations 6c and 6d of Fu, Ling and Tian, with the cost and the shift of `Fused`."""
    x, y, _, _, xx, xy, yy = prior[:7]
    sum_a = sum_b = sum_c = pull_x = pull_y = scatter = 0.0
    for fix_x, fix_y, a, b, c in fixes:
        dx, dy = fix_x - x, fix_y - y
        along_x, along_y = a * dx + b * dy, b * dx + c * dy
        sum_a += a
        sum_b += b
        sum_c += c
        pull_x += along_x
        pull_y += along_y
        scatter += along_x * dx + along_y * dy
    state = absorb(prior, (sum_a, sum_b, sum_c), pull_x, pull_y)
    dx, dy = state.x - x, state.y - y
    explained = pull_x * dx + pull_y * dy
    growth = misfit((x, y, sum_a, sum_b, sum_c), x, y, xx, xy, yy)[1]
    shift = explained - (sum_a * dx * dx + 2 * sum_b * dx * dy + sum_c * dy * dy)
    return state, scatter - explained + math.log(growth), shift
