"""Missed detections: what it says of a target that it has not been seen for a while.

Misses come in runs: someone stays behind a pillar, a tag stays in a pocket. So the chance that a
living target goes unseen by one sensor for n scans falls as a power of n, not exponentially:

    S(n) = miss * n ** log2(miss_again)

With k sensors in view of it, that is raised to the power k, but for the misses that they share.
Against this stands the chance that the target has gone, which is one scan's share of its lifetime.

Scans are counted in the target's own `interval`, the seconds between its reports. That is 0 until
it has reported twice, and for targets that are simply scanned.
"""

import math

from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.kalman import KalmanState

_USUAL_LIFETIME = 20.0  # scans
_SHARED = 0.03  # of misses, those that all sensors share: an occlusion, or a jammed radio
_EARLY = 0.15  # how much less likely a report is when it is not yet due
_FASTEST = 8.0  # times as often as usual that a target may report


def scan_period(interval: float, model: FieldModel) -> float:
    """s after which a target's silence begins to count against it."""
    return max(interval or model.slowest_period, model.period)


def missed_scans(silence: float, interval: float, model: FieldModel) -> int:
    # A report on the target's own clock may be a little late.
    scan = scan_period(interval, model)
    slack = -0.25 * scan if model.own_clocks else 0.25 * min(scan, model.step)
    return max(int((silence + slack) / scan), 0)


def unseen(scans: int, sensors: int, miss: float, model: FieldModel) -> float:
    """S(n) for so many sensors."""
    if scans < 1:
        return 1.0
    one = miss * scans ** math.log2(model.miss_again)
    return max(one**sensors, _SHARED * one)


def gone(scans: int, interval: float, state: KalmanState, model: FieldModel) -> float:
    """The odds that a target left before the first of the scans that missed it."""
    if scans < 1:
        return 0.0
    if not model.lifetime:
        return 1 / _USUAL_LIFETIME
    scan = scan_period(interval, model)
    if model.doors is None:
        return min(scan / model.lifetime, 0.25)
    exits = model.doors.rates(state.x + scan * state.u, state.y + scan * state.v).exits
    chance = min(exits * scan / model.lifetime, 0.85)
    return chance / (1 - chance)


def due(gap: float, interval: float, miss: float, model: FieldModel) -> float:
    """The chance that a single sensor's next reading of a target is in the scan after `gap`."""
    if not interval and model.slowest_period > model.period:
        # Its interval is unknown, and any is taken to be as likely as its double.
        scans = missed_scans(gap - model.slowest_period / 2, interval, model)
        return 0.4 * model.period / max(gap, model.period / 2) * unseen(scans, 1, miss, model)
    interval = interval or model.period
    scans, rate = round(gap / interval), min(model.period / interval, 3.0)
    if scans < 1:
        return rate * _EARLY
    return rate * (unseen(scans - 1, 1, miss, model) - unseen(scans, 1, miss, model) + 1e-7)


def next_interval(interval: float, gap: float, model: FieldModel) -> float:
    """Quick to slow down and slow to speed up, since waiting too long costs less than giving up."""
    if model.slowest_period <= model.period:
        return 0.0
    if gap < model.simultaneous:
        return interval
    interval = gap if gap > interval else 0.7 * interval + 0.3 * gap
    return min(max(interval, model.period / _FASTEST), model.slowest_period)
