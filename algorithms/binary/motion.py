"""How a target moves along one axis: a Kalman filter for nearly constant velocity.

The unit of time is one step, so a velocity is in metres a step. The state s = (x, v) moves as

    s' = F s + w,    F = [1 1]    cov(w) = kick [1/3 1/2] + jitter [1 0]
                         [0 1]                  [1/2  1 ]          [0 0]

`kick` is the variance of a lasting change of velocity in one step. That is the white noise
acceleration model of Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and
Navigation". `jitter` is the variance of a change to this one step's length, as in a walker's gait.
Both are in m². The axes of the plane are filtered apart, on plain floats, which is several times
quicker than with arrays this small.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Axis(NamedTuple):
    """A Gaussian over position and velocity along one axis."""

    x: float
    v: float
    xx: float
    """The variance of the position."""
    xv: float
    vv: float


Axes = tuple[Axis, ...]
"""One `Axis` on a line, and two in the plane."""


def predict(axis: Axis, kick: float, jitter: float = 0.0) -> Axis:
    """One step on: s' = F s, and P' = F P Fᵀ + cov(w)."""
    x, v, xx, xv, vv = axis
    return Axis(x + v, v, xx + 2 * xv + vv + kick / 3 + jitter, xv + vv + kick / 2, vv + kick)


def update(axis: Axis, measured: float, variance: float) -> Axis:
    """The Kalman update for a measurement of the position."""
    x, v, xx, xv, vv = axis
    total = xx + variance
    innovation, kept = (measured - x) / total, variance / total
    return Axis(
        x + xx * innovation, v + xv * innovation, xx * kept, xv * kept, vv - xv * xv / total
    )


def merged(first: Axes, second: Axes, share: float) -> Axes:
    """The Gaussian with the mean and covariance of a mixture in which `second` has `share`."""
    both, axes = share * (1 - share), []
    for (x, v, xx, xv, vv), other in zip(first, second, strict=True):
        dx, dv = other.x - x, other.v - v
        axes.append(
            Axis(
                x + share * dx,
                v + share * dv,
                xx + share * (other.xx - xx) + both * dx * dx,
                xv + share * (other.xv - xv) + both * dx * dv,
                vv + share * (other.vv - vv) + both * dv * dv,
            )
        )
    return tuple(axes)


def speed(axes: Sequence[Axis]) -> float:
    return math.hypot(*[axis.v for axis in axes])


def usual_kick(pace: float, scale: float) -> float:
    """The `kick` to expect of an unknown target that covers `pace` a step, for a range of `scale`.

    Its velocity changes by about a sixth for each range travelled, whatever the units and step.
    """
    pace += 0.05 * scale
    return (pace / 6) ** 2 * min(1.0, pace / scale)
