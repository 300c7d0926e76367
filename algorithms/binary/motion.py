"""A Kalman filter for nearly constant velocity along one axis, with the step as unit of time."""

import math
from collections.abc import Sequence

Axis = tuple[float, float, float, float, float]
"""Position, velocity, the position's variance, their covariance, and the velocity's variance."""


def predict(axis: Axis, kick: float, jitter: float = 0.0) -> Axis:
    """One step on. The variance `kick` changes the velocity for good; `jitter`, for this step."""
    x, v, xx, xv, vv = axis
    return x + v, v, xx + 2 * xv + vv + kick / 3 + jitter, xv + vv + kick / 2, vv + kick


def update(axis: Axis, measured: float, variance: float) -> Axis:
    x, v, xx, xv, vv = axis
    total = xx + variance
    surprise, kept = (measured - x) / total, variance / total
    return x + xx * surprise, v + xv * surprise, xx * kept, xv * kept, vv - xv * xv / total


def speed(axes: Sequence[Axis]) -> float:
    return math.hypot(*(axis[1] for axis in axes))


def usual_kick(pace: float, scale: float) -> float:
    """The `kick` to expect of an unknown target that covers `pace` a step, for a range of `scale`.

    Its velocity changes by about a sixth for each range travelled, whatever the units and step.
    """
    pace += 0.05 * scale
    return (pace / 6) ** 2 * min(1.0, pace / scale)
