"""How targets are expected to move: calmly at a steady velocity, or now and then with a turn."""

from collections.abc import Sequence
from typing import NamedTuple

from onehop.algorithms.kalman import State, at_rest, predict

BIRTHS = 0.015  # new targets for each sensor and scan
TURN_COST = 8.0  # -2 log of the chance of a sharp turn in one step
TURN_GATE = 8.0  # a turn keeps the speed, so its tails are shorter than a Gaussian's


class Model(NamedTuple):
    """What every node assumes about the targets and the readings."""

    step: float
    acceleration_variance: float
    speed_variance: float
    clutter: float  # false echoes for each sensor and scan
    gate: float  # squared standard deviations
    coast: int  # scans for which a track is still shown where no sensor could see it
    period: float  # s between one sensor's scans
    labelled: bool

    @property
    def strays(self) -> float:
        """Echoes in a scan that belong to no track."""
        return self.clutter + BIRTHS

    @property
    def steps_per_scan(self) -> int:
        return max(1, round(self.period / self.step))


class Forecast(NamedTuple):
    """Where a track is expected at this step, which is all that a sensor needs of it."""

    x: float
    y: float
    xx: float
    xy: float
    yy: float
    u: float
    v: float
    elapsed: float  # s since it was last measured
    turn_variance: float  # of its position about the last one, after a turn; 0 rules a turn out
    handicap: float  # added to the cost of giving it a reading


def forecast(
    state: Sequence[float], steps: int, model: Model, may_turn: bool, handicap: float
) -> Forecast:
    x, y, u, v, xx, xy, yy, xu, xv, yu, yv, uu, uv, vv = state
    dt = steps * model.step
    drift = _drift(steps, model) if steps > 1 else 0.0
    turn = (xx + yy) / 2 + dt * dt * _turn_variance(u, v, uu + vv, model) if may_turn else 0.0
    return Forecast(
        x + dt * u,
        y + dt * v,
        xx + dt * (2 * xu + dt * uu) + drift,
        xy + dt * (xv + yu + dt * uv),
        yy + dt * (2 * yv + dt * vv) + drift,
        u,
        v,
        dt,
        turn,
        handicap,
    )


def calm(state: State, steps: int, model: Model) -> State:
    """The paper's model, `steps` times over: the velocity gets one random kick after each step."""
    kick = model.acceleration_variance * model.step**2
    noise = (_drift(steps, model), kick * model.step * steps * (steps - 1) / 2, kick * steps)
    return predict(state, steps * model.step, noise)


def turned(state: State, steps: int, model: Model) -> State:
    """The state if the target has set off in an unknown direction since it was measured."""
    variance = _turn_variance(state.u, state.v, state.uu + state.vv, model)
    # The turn came in mid-step, so the distance covered tells only part of the new velocity.
    noise = (0.0, 0.0, variance / 2)
    return predict(at_rest(state.x, state.y, state.spread, variance), steps * model.step, noise)


def _drift(steps: int, model: Model) -> float:
    return model.acceleration_variance * model.step**4 * (steps - 1) * steps * (2 * steps - 1) / 6


def _turn_variance(u: float, v: float, doubt: float, model: Model) -> float:
    return (u * u + v * v + doubt + model.speed_variance) / 2
