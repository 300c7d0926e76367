"""How targets move: calmly, in a manoeuvre, or not at all; and now and then with a sudden turn.

This is an interacting multiple model (IMM) filter, as in Blom and Bar-Shalom, "The Interacting
Multiple Model Algorithm for Systems with Markovian Switching Coefficients". A `Bank` holds a state
and a probability for each mode. Over a time dt a target draws its mode afresh, from the modes'
usual shares, with probability 1 - exp(-dt / dwell); otherwise it keeps it.

    calm        the model of Fu, Ling and Tian: the velocity gets one random kick after each step
    manoeuvre   a much stronger white acceleration, which acts throughout the step
    still       no velocity, and a slight wander

With a the `acceleration_variance` (m²/s⁴) and T the step, a calm target follows their equation 4:
its position gains T v, and then its velocity a kick of variance a T². In a manoeuvre the noise is
`white_noise` of density `manoeuvre_variance` T (m²/s³).

A sudden turn forgets the velocity altogether. It is no mode, since it does not last: it is tried
when readings are far from every mode's prediction.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.kalman import KalmanState, at_rest, merged, predict, white_noise

CALM, MANOEUVRE, STILL = range(3)
TURN_COST = 8.0  # -2 log of the chance of a sudden turn in one scan, at most
TURN_GATE = 8.0  # a turn keeps the speed, so its tails are shorter than a Gaussian's
TURN_SCANS = 3  # after this long unseen, a turn could explain any newcomer
DOUBTFUL = 6.0  # a handicap from which a track must be likelier than none to get a reading
_DWELL = 6.0  # scans for which a mode lasts, at least
_WANDER = 0.02  # of a calm target's drift in one scan
_NO_NOISE = (0.0, 0.0, 0.0)

Bank = list[tuple[float, KalmanState]]
"""The probability and the state of each mode. STILL is left out if no target ever stops."""


class Forecast(NamedTuple):
    """A track as a sensor that does not lead it knows it, which is enough to gate readings."""

    state: Sequence[float]
    elapsed: float  # s from the time of `state` to this step
    manoeuvre: float  # the probability of that mode
    may_turn: bool
    handicap: float  # added to the cost of giving it a reading

    def place(self, lag: float, model: FieldModel) -> tuple[float, float, float, float, float]:
        """The position and its covariance, `lag` seconds before this step."""
        x, y, u, v, xx, xy, yy, xu, xv, yu, yv, uu, uv, vv = self.state
        dt = self.elapsed - lag
        drift = _drift(dt / model.step, model) if dt > model.step else 0.0
        if self.manoeuvre and dt > 0:
            drift += self.manoeuvre * model.manoeuvre_variance * model.step * dt * dt * dt / 3
        return (
            x + dt * u,
            y + dt * v,
            xx + dt * (2 * xu + dt * uu) + drift,
            xy + dt * (xv + yu + dt * uv),
            yy + dt * (2 * yv + dt * vv) + drift,
        )


def shares(model: FieldModel) -> list[float]:
    moving = [1 - model.manoeuvres - model.stops, model.manoeuvres]
    return [*moving, model.stops] if model.stops else moving


def chance_of(bank: Bank, mode: int) -> float:
    chance, _ = bank[mode]
    return chance


def new_bank(state: KalmanState, model: FieldModel) -> Bank:
    """The modes of a target whose velocity is as yet unknown."""
    usual = shares(model)
    return list(zip(usual, (state, state, _halted(state)), strict=False))


def bank_of(state: KalmanState, manoeuvre: float, still: float, model: FieldModel) -> Bank:
    """The modes of a track that was handed over as one state and two probabilities."""
    bank = [(max(1 - manoeuvre - still, 0.0), state), (manoeuvre, state)]
    return [*bank, (still, _halted(state))] if model.stops else bank


def predicted(
    bank: Bank, whole: KalmanState, dt: float, interval: float, model: FieldModel
) -> Bank:
    """The modes `dt` later. `whole` is their mixture, and `interval` the time between scans."""
    if dt <= 0:  # a late reading: there is no noise to take back
        return [(chance, predict(state, dt, _NO_NOISE)) for chance, state in bank] if dt else bank
    agility = model.manoeuvre_variance * model.step
    dwell = max(_DWELL * interval, min(model.speed_variance / agility, 10 * _DWELL * interval))
    redraw = -math.expm1(-dt / dwell)
    entering = [redraw * share for share in shares(model)]
    origins = [whole, whole]
    if model.stops:  # only a slow target can stop
        braking = agility * dt + (whole.uu + whole.vv) / 2
        entering[STILL] *= math.exp(-(whole.u**2 + whole.v**2) / (2 * braking))
        origins.append(_halted(whole))
    kept = 1 - sum(entering)
    result = []
    for mode, (chance, state) in enumerate(bank):
        chance *= kept
        if entering[mode] > 1e-200 and state is not origins[mode]:
            state = merged([(chance, state), (entering[mode], origins[mode])])
        result.append((chance + entering[mode], moved(state, mode, dt, interval, model)))
    return result


def moved(
    state: KalmanState, mode: int, dt: float, interval: float, model: FieldModel
) -> KalmanState:
    """The state `dt` later, if the target stays in one mode."""
    if dt <= 0:
        return predict(state, dt, _NO_NOISE)
    if mode == MANOEUVRE:
        return predict(state, dt, white_noise(dt, model.manoeuvre_variance * model.step))
    kick = model.acceleration_variance * model.step**2
    if mode == STILL:
        return predict(
            state, dt, (_WANDER * kick / model.step * interval * interval * dt, 0.0, 0.0)
        )
    steps = dt / model.step
    if steps <= 1:
        return predict(state, dt, (0.0, 0.0, kick * steps))
    return predict(state, dt, (_drift(steps, model), kick * dt * (steps - 1) / 2, kick * steps))


def turned(state: KalmanState, dt: float, model: FieldModel) -> KalmanState:
    """The state `dt` later, if the target has set off in an unknown direction."""
    variance = turn_variance(state, model)
    # The turn came in mid-step, so the distance covered tells only part of the new velocity.
    noise = (0.0, 0.0, variance / 2)
    return predict(at_rest(state.x, state.y, state.spread, variance), dt, noise)


def turn_shows(state: KalmanState, dt: float, model: FieldModel) -> bool:
    """Whether a turn would take the target out of its noise. If not, it only steals readings."""
    return dt > 0 and dt * dt * turn_variance(state, model) > 4 * (state.xx + state.yy)


def turn_variance(state: Sequence[float], model: FieldModel) -> float:
    """m²/s² on each axis, of the velocity after a sudden turn."""
    _, _, u, v, _, _, _, _, _, _, _, uu, _, vv = state
    return (u**2 + v**2 + uu + vv + model.speed_variance) / 2


def turn_cost(model: FieldModel) -> float:
    """A turn in one scan is the rarer, the less that even a manoeuvre does in that time."""
    change = model.manoeuvre_variance * model.step * model.period / model.speed_variance
    return TURN_COST + 2 * math.log(max(1.0, 0.2 / change))


def _halted(state: KalmanState) -> KalmanState:
    return at_rest(state.x, state.y, state.spread, 0.0)


def _drift(steps: float, model: FieldModel) -> float:
    """m² that a calm target's kicks add up to."""
    return model.acceleration_variance * model.step**4 * (steps - 1) * steps * (2 * steps - 1) / 6
