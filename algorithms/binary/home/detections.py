"""From a motion sensor's rows to the moments at which something moved.

Each "on" row is such a moment, even after another "on": some devices never send "off". A sensor
then stays on until nothing has moved for its *hold time*. So one that stays on for much longer
than that has seen more movement, the last of it one hold time before its "off".
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from onehop.algorithms.binary.home.association import MotionDetection
from onehop.algorithms.binary.home.motion import LONG_HOLD

_BRIEF = 15.0  # s beyond its hold time for which a sensor may stay on and mean nothing more
_LAST_MOVEMENT = 5.0  # s after the one before, from which it is a detection of its own
_REMINDERS = 6  # after which a sensor that is still on may be stuck, and is no longer believed

OnPeriod = tuple[float, float]
"""When a sensor came on, and when it went off: infinity if it never said."""


class PirTiming(NamedTuple):
    """A motion sensor's timing, in seconds. `hold` is 0 if it is not known to go off."""

    hold: float
    stuck_after: float

    @classmethod
    def of(cls, hold: float, stuck_after: float | None = None) -> "PirTiming":
        return cls(hold, stuck_after or max(1800.0, 120 * hold))

    @property
    def blind(self) -> float:
        """For how long after a trigger someone could walk past it unseen."""
        return self.hold if self.hold >= LONG_HOLD else 0.0

    @property
    def reminder(self) -> float:
        """How long after a detection its still being on counts as another."""
        return self.hold + _BRIEF

    @property
    def further_reminder(self) -> float:
        return max(self.hold / 3, _BRIEF)

    @property
    def credible(self) -> float:
        """For how long its being on is believed."""
        return min(_REMINDERS * self.reminder, self.stuck_after)


def on_periods_of(changes: Iterable[tuple[float, bool]]) -> list[OnPeriod]:
    periods: list[OnPeriod] = []
    for time, on in changes:
        if on and not (periods and periods[-1] == (time, math.inf)):
            periods.append((time, math.inf))
        elif not on and periods and periods[-1][1] == math.inf:
            periods[-1] = periods[-1][0], time
    return periods


def holds_of(periods: Sequence[Sequence[OnPeriod]]) -> list[float]:
    """Each sensor's hold time: about the shortest for which it is on. 0 if it never goes off.

    A sensor with few periods may never have shown its shortest, and takes that of the others.
    """
    lengths = [sorted(off - on for on, off in own if off < math.inf) for own in periods]
    shortest = sorted(own[len(own) // 20] for own in lengths if own)
    usual = shortest[(len(shortest) - 1) // 2] if shortest else 0.0
    holds = []
    for own, all_periods in zip(lengths, periods, strict=True):
        hold = own[len(own) // 20] if own else 0.0 if len(all_periods) > 1 else usual
        shown_twice = len(own) > 1 and own[1] - own[0] < 0.05 * hold
        holds.append(hold if len(own) >= 10 or shown_twice else min(hold, usual))
    return holds


def detections_of(
    periods: Sequence[Sequence[OnPeriod]], timings: Sequence[PirTiming]
) -> list[MotionDetection]:
    """Those of every sensor, in order of time."""
    found = []
    for sensor, (own, timing) in enumerate(zip(periods, timings, strict=True)):
        blind, every = timing.blind, timing.reminder
        for on, off in own:
            found.append(MotionDetection(on, sensor, blind))
            if on + timing.hold + _LAST_MOVEMENT < off < on + timing.stuck_after:
                last = off - timing.hold
                count = math.ceil(min(last - on, timing.credible) / every)
                times = [on + every * n for n in range(1, count)]
                if blind and last > max(times, default=on) + _LAST_MOVEMENT:
                    times.append(last)
                found += [MotionDetection(time, sensor, blind, prolonged=True) for time in times]
    return sorted(found)


def stuck_periods(
    periods: Sequence[Sequence[OnPeriod]], timings: Sequence[PirTiming], end: float
) -> list[tuple[float, int]]:
    """When each sensor came on to stay on for too long. `end` is that of the log."""
    return [
        (on, sensor)
        for sensor, (own, timing) in enumerate(zip(periods, timings, strict=True))
        for on, off in own
        if timing.hold
        and min(off, end) - on >= timing.stuck_after
        and (off < math.inf or (on, off) == own[-1])  # otherwise an "off" was lost
    ]
