"""Fixed-lag smoothing: a track's recent places, each corrected by the readings that came after it.

A past position x depends on later readings only through the present state s = (position, velocity):

    x = x̂ + g · (s - ŝ)

So each past place needs three numbers an axis: x̂ in metres, and the two gains g. When the filter
goes from ŝ with covariance P to a new estimate ŝ', the Rauch-Tung-Striebel recursion gives

    G = P Fᵀ (F P Fᵀ + Q)⁻¹,     g ← g G,     x̂ ← x̂ + g · (ŝ' - F ŝ)

F and Q are those of `motion.py`. No past reading is kept, so a trail is small enough to travel with
its track at a handoff. See Rauch, Tung and Striebel, "Maximum Likelihood Estimates of Linear
Dynamic Systems".
"""

from typing import NamedTuple

from onehop.algorithms.binary.motion import Axes, predict


class LaggedAxis(NamedTuple):
    x: float
    by_position: float
    by_velocity: float


class TrailPoint(NamedTuple):
    instant: int
    believed: bool
    """Whether the track was believed at that instant, or has been since."""
    axes: tuple[LaggedAxis, ...]


Trail = tuple[TrailPoint, ...]
"""Oldest first."""


def extended(trail: Trail, instant: int, axes: Axes, believed: bool) -> Trail:
    """The trail with the present estimate added. Belief in a track vouches for its past too."""
    if believed:
        trail = tuple([point._replace(believed=True) for point in trail])
    now = tuple([LaggedAxis(axis.x, 1.0, 0.0) for axis in axes])
    return (*trail, TrailPoint(instant, believed, now))


def corrected(trail: Trail, before: Axes, after: Axes, kick: float, jitter: float) -> Trail:
    """The trail once the estimate has gone from `before` to `after`, one step later.

    `jitter` is the standard deviation of a step's length, as a share of that length.
    """
    steps = []
    for old, new in zip(before, after, strict=True):
        x, v, xx, xv, vv = predict(old, kick, (jitter * old.v) ** 2)
        det = xx * vv - xv * xv
        # The rows of P Fᵀ, each times the inverse of the predicted covariance.
        rows = (old.xx + old.xv, old.xv), (old.xv + old.vv, old.vv)
        gain = [((p * vv - q * xv) / det, (q * xx - p * xv) / det) for p, q in rows]
        steps.append((*gain[0], *gain[1], new.x - x, new.v - v))
    points = []
    for point in trail:
        axes = []
        for (x, gx, gv), (a, b, c, d, dx, dv) in zip(point.axes, steps, strict=True):
            gx, gv = gx * a + gv * c, gx * b + gv * d
            axes.append(LaggedAxis(x + gx * dx + gv * dv, gx, gv))
        points.append(point._replace(axes=tuple(axes)))
    return tuple(points)
