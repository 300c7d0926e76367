"""Fusion: updates a track's modes by readings, some of which may be far worse than stated.

Readings of one moment from several sensors are added up in information form, equations 6c and 6d
of Fu, Ling and Tian. With each reading as a position z (m) with information L (1/m²), and a
predicted position p with covariance P:

    P+ = inv(inv(P) + sum of L)        p+ = p + P+ sum of L (z - p)

Each reading is then compared with what the prediction and the other readings make of the target.
One outside the gate is dropped, and one near its edge has its variance raised, as in Huber's
estimator. A range without a bearing that reads long is doubted sooner, since a hidden anchor's
signal takes a detour.

A single reading has no others to be compared with. Its noise is taken as a mixture: usually as
stated, and now and then (`FieldModel.wild`) `_WIDER` times the variance.

Costs are -2 log likelihoods. `stray_cost` is the cost, on the same scale, of belonging to no track.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import MANOEUVRE, Bank, new_bank, turn_cost, turn_shows, turned
from onehop.algorithms.field.sensor import (
    Fix,
    Observation,
    blurred,
    distances_to,
    fix_of,
    misfit,
    stray_cost,
)
from onehop.algorithms.kalman import KalmanState, Symmetric, absorb, merged

_SURPRISE = 6.0  # a squared shift below this cannot be worth the cost of a turn
_LINEARISATIONS = 3
_TRUSTED, _TRUSTED_LONG = 8.0, 5.0  # squared deviations up to which a reading has its full weight
_WIDER = 9.0
_GHOSTLY = 5.0  # a range or a bearing alone may as well be another target's, and proves less
_MOST_LOG = 600.0  # beyond which exp overflows
_new = tuple.__new__  # twice as quick as a NamedTuple's own constructor


class Sum(NamedTuple):
    """Fixes added up. At an offset d from (x, y) their cost is scatter - 2 pull.d + d' L d."""

    x: float
    y: float
    information: Symmetric
    pull_x: float
    pull_y: float
    scatter: float


class Fused(NamedTuple):
    """One state, updated by the readings that agree."""

    state: KalmanState
    used: list[Observation]
    cost: float  # of all the readings, but for a constant
    shift: float  # how far the position moved, in squared deviations of the prior
    total: Sum
    penalty: float  # the part of the cost that is for readings dropped or doubted


class Updated(NamedTuple):
    """A bank of modes, updated."""

    bank: Bank
    used: list[Observation]
    support: float  # log of how much likelier the readings are from this track than as strays
    information: Symmetric


def fuse(
    bank: Bank,
    last: KalmanState,
    dt: float,
    readings: Sequence[Observation],
    model: FieldModel,
    turns: bool,
    weigh: bool = True,
) -> Updated | None:
    """Updates modes that were predicted to the readings' mean time, `dt` after the state `last`.

    The widest mode decides which readings agree. Each mode's probability is then multiplied by its
    likelihood of those. The support is worked out only if it is wanted, to `weigh` the track by.
    """
    _, widest = bank[MANOEUVRE]
    fused = correct(widest, readings, model)
    costs, states = [], []
    for chance, state in bank:
        if state is widest:
            state, cost = fused.state, fused.cost - fused.penalty
        else:
            state, cost, _ = _apply(state, fused.total)
        costs.append(cost - 2.0 * math.log(chance or 1e-300))
        states.append(state)
    least = min(costs)
    weights = [math.exp((least - cost) / 2) for cost in costs]
    total = sum(weights)
    cost = least - 2.0 * math.log(total) + fused.penalty
    updated = [(weight / total, state) for weight, state in zip(weights, states, strict=True)]
    if turns and dt > 0 and (fused.shift > _SURPRISE or len(fused.used) < len(readings)):
        sharp = correct(turned(last, dt, model), readings, model)
        if sharp.cost + turn_cost(model) < cost:
            fused, cost = sharp, sharp.cost + turn_cost(model)
            updated = new_bank(sharp.state, model)
    if not fused.used:
        return None
    odds = support(fused._replace(cost=cost), readings, model) if weigh else 0.0
    return Updated(updated, fused.used, min(odds, _MOST_LOG), fused.total.information)


def correct(
    prior: KalmanState, readings: Sequence[Observation], model: FieldModel, settled: bool = False
) -> Fused:
    """Updates a state that holds at the readings' mean time, leaving out those that disagree.

    A `settled` prior is wide, but its mean is already close to the answer.
    """
    lag = sum([seen.lag for seen in readings]) / len(readings)
    used, dropped = list(readings), 0.0
    partial = bool([1 for seen in readings if seen.range is None or seen.bearing is None])
    while used:
        guess = prior._replace(xx=0.0, yy=0.0) if settled else prior
        for _ in range(_LINEARISATIONS if partial else 1):
            fixes = _fixes(used, guess, prior, lag)
            total = _add_up(fixes, prior.x, prior.y)
            guess, cost, shift = _apply(prior, total)
        # With the covariance negated, this is the distance to the estimate made without the fix.
        x, y, xx, xy, yy = guess.x, guess.y, -guess.xx, -guess.xy, -guess.yy
        distances = distances_to(fixes, x, y, xx, xy, yy)
        if max(distances) <= (_TRUSTED_LONG if partial else _TRUSTED):
            return Fused(guess, used, cost + dropped, shift, total, dropped)
        excess = [
            distance / (_TRUSTED_LONG if _reads_long(seen, fix, x, y) else _TRUSTED)
            for seen, fix, distance in zip(used, fixes, distances, strict=True)
        ]
        if max(distances) <= model.gate:
            fixes = [_widened(fix, times) for fix, times in zip(fixes, excess, strict=True)]
            total = _add_up(fixes, prior.x, prior.y)
            guess, cost, shift = _apply(prior, total)
            dropped += sum([_TRUSTED * math.log(times) for times in excess if times > 1]) / 2
            return Fused(guess, used, cost + dropped, shift, total, dropped)
        index = excess.index(max(excess))
        dropped += stray_cost(used.pop(index), fixes[index], model.strays)
    return Fused(prior, [], dropped, 0.0, _add_up([], prior.x, prior.y), dropped)


def support(fused: Fused, readings: Sequence[Observation], model: FieldModel) -> float:
    """The log of how much likelier the readings are with this target than as strays."""
    x, y, _, _, xx, _, yy, *_ = fused.state
    ghostly = 0.0 if model.labelled else _GHOSTLY
    cost = sum(
        stray_cost(seen, fix_of(seen, x, y, (xx + yy) / 2), model.strays)
        - (0.0 if seen.whole else ghostly)
        for seen in readings
    )
    return (cost - fused.cost) / 2


def likelihoods(state: KalmanState, fix: Fix, wild: float) -> tuple[float, float]:
    """A single fix's likelihood with its usual noise, and as a wild one; each times its chance."""
    x, y, xx, xy, yy = state.x, state.y, state.xx, state.xy, state.yy
    distance, growth = misfit(fix, x, y, xx, xy, yy)
    usual = (1 - wild) * math.exp(-distance / 2) / math.sqrt(growth)
    fix_x, fix_y, a, b, c = fix
    distance, growth = misfit((fix_x, fix_y, a / _WIDER, b / _WIDER, c / _WIDER), x, y, xx, xy, yy)
    peak = _WIDER if a * c - b * b > 1e-9 * (a + c) ** 2 else math.sqrt(_WIDER)
    return usual, wild / peak * math.exp(-distance / 2) / math.sqrt(growth)


def with_turn(bank: Bank, last: KalmanState, dt: float, model: FieldModel) -> Bank:
    """Predicted modes, with a sudden turn since the state `last` as one more."""
    if not (turn_shows(last, dt, model) or (model.labelled and dt > 0)):
        return bank
    return [*bank, (math.exp(-turn_cost(model) / 2), turned(last, dt, model))]


def update(bank: Bank, modes: int, fix: Fix, model: FieldModel) -> tuple[Bank, float]:
    """The modes after a single fix, and its likelihood. What follows the `modes` is a turn."""
    result: Bank = []
    fix_x, fix_y, a, b, c = fix
    for chance, state in bank:
        usual, wild = likelihoods(state, fix, model.wild)
        likelihood = usual + wild
        if chance * likelihood > 1e-300:
            trust = (usual + wild / _WIDER) / likelihood
            dx, dy = trust * (fix_x - state.x), trust * (fix_y - state.y)
            information = (a * trust, b * trust, c * trust)
            state = absorb(state, information, a * dx + b * dy, b * dx + c * dy)
        result.append((chance * likelihood, state))
    total = sum([chance for chance, _ in result])
    if total < 1e-290:
        return bank[:modes], 0.0
    if len(result) > modes:  # a turn does not last, so it becomes part of the manoeuvre
        turn, (chance, state) = result.pop(), result[MANOEUVRE]
        turn_chance, _ = turn
        if turn_chance > 1e-4 * total:
            result[MANOEUVRE] = (chance + turn_chance, merged([turn, (chance, state)]))
    return [(chance / total, state) for chance, state in result], total


def _reads_long(seen: Observation, fix: Fix, x: float, y: float) -> bool:
    if seen.bearing is not None:
        return False
    fix_x, fix_y, *_ = fix
    return (fix_x - x) * (x - seen.sensor.x) + (fix_y - y) * (y - seen.sensor.y) > 0


def _widened(fix: Fix, times: float) -> Fix:
    x, y, a, b, c = fix
    return (x, y, a / times, b / times, c / times) if times > 1 else fix


def _fixes(
    readings: Sequence[Observation], guess: KalmanState, prior: KalmanState, lag: float
) -> list[Fix]:
    """Each reading as a fix at the time `lag` before the step."""
    x, y, spread = guess.x, guess.y, (guess.xx + guess.yy) / 2
    fixes = []
    for seen in readings:
        if early := seen.lag - lag:
            dx, dy = prior.u * early, prior.v * early
            doubt = (prior.uu + prior.vv) / 2.0 * early * early
            fixes.append(blurred(fix_of(seen, x - dx, y - dy, spread), dx, dy, doubt))
        else:
            fixes.append(fix_of(seen, x, y, spread))
    return fixes


def _add_up(fixes: Sequence[Fix], x: float, y: float) -> Sum:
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
    return _new(Sum, (x, y, (sum_a, sum_b, sum_c), pull_x, pull_y, scatter))


def _apply(prior: KalmanState, total: Sum) -> tuple[KalmanState, float, float]:
    """The updated state, with the cost and the shift of `Fused`."""
    x, y, xx, xy, yy = prior.x, prior.y, prior.xx, prior.xy, prior.yy
    about_x, about_y, (a, b, c), pull_x, pull_y, scatter = total
    dx, dy = x - about_x, y - about_y
    less_x, less_y = a * dx + b * dy, b * dx + c * dy
    scatter += (less_x - 2.0 * pull_x) * dx + (less_y - 2.0 * pull_y) * dy
    pull_x, pull_y = pull_x - less_x, pull_y - less_y
    state = absorb(prior, (a, b, c), pull_x, pull_y)
    dx, dy = state.x - x, state.y - y
    explained = pull_x * dx + pull_y * dy
    growth = 1.0 + xx * a + 2.0 * xy * b + yy * c + (xx * yy - xy * xy) * (a * c - b * b)
    shift = explained - (a * dx * dx + 2.0 * b * dx * dy + c * dy * dy)
    return state, scatter - explained + math.log(growth if growth > 1e-12 else 1.0), shift
