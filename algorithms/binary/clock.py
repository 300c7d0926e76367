"""The instants at which binary sensors are read: instant n is at n · step + phase seconds.

A sensor reports changes at any time, and the presence trackers look at the states once a step.
"""

from typing import NamedTuple

from onehop.algorithms.steps import step_at_or_after, step_at_or_before, step_time

_MARGIN = 2e-6  # s, so that rounding cannot put a timer just before its instant's reading


class ScanClock(NamedTuple):
    """Instants `first` to `last`. Each is read `phase` s after its multiple of `step`."""

    step: float
    phase: float
    first: int
    last: int

    def endless(self) -> "ScanClock":
        return self._replace(last=1 << 60)

    def time(self, instant: int) -> float:
        """The time under which an instant is reported."""
        return step_time(instant, self.step)

    def read_at(self, instant: int) -> float:
        return self.time(instant) + self.phase + _MARGIN

    def next(self, time: float) -> int:
        """The first instant that shows a change made at `time`."""
        return step_at_or_after(time - self.phase, self.step)

    def current(self, time: float) -> int:
        """The instant that a message heard at `time` speaks of, allowing for a clock a bit slow."""
        return step_at_or_before(time - self.phase + self.step / 8, self.step)

    def reported(self, position: float, velocity: float) -> float:
        """A position at the reported time, from that at the reading and the distance per step."""
        return position - velocity * self.phase / self.step
