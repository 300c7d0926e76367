"""From a motion sensor's changes of state to detections, as they happen."""

from collections.abc import Callable

from onehop.actors.node import Context
from onehop.algorithms.binary.health import STUCK
from onehop.algorithms.binary.home.association import MotionDetection
from onehop.algorithms.binary.home.detections import PirTiming
from onehop.protocols.binary import SUSPECTS, Moved

_SKEW = 2.0  # s by which a sender's clock may be wrong before its times are replaced by ours


def detection_of(
    moved: Moved, sensor: int, timing: PirTiming, now: float, delay: float
) -> MotionDetection:
    """What a message tells of, given that it took up to `delay` s to come."""
    time = moved.time if now - delay - _SKEW <= moved.time <= now + _SKEW else now
    return MotionDetection(time, sensor, timing.blind, moved.prolonged)


class MotionDetector:
    """Turns a motion sensor's changes of state into calls of `notify(ctx, prolonged)`."""

    def __init__(self, sensor: int, timing: PirTiming, notify: Callable[[Context, bool], None]):
        self._sensor, self._timing, self._notify = sensor, timing, notify
        self._timer: int | None = None
        self._goes_off = timing.hold > 0  # else, until it has, it may be one that never says so

    def hear(self, ctx: Context, on: bool) -> None:
        if self._timer is not None:
            ctx.cancel(self._timer)
        self._timer = None
        self._goes_off |= not on
        if on:
            self._notify(ctx, False)
            if self._goes_off:
                self._timer = ctx.after(self._timing.reminder, self._still_on, ctx.now)

    def _still_on(self, ctx: Context, since: float) -> None:
        timing = self._timing
        if ctx.now - since < timing.credible:
            self._notify(ctx, True)
            self._timer = ctx.after(timing.further_reminder, self._still_on, since)
        else:
            self._timer = ctx.after(since + timing.stuck_after - ctx.now, self._stuck)

    def _stuck(self, ctx: Context) -> None:
        ctx.report(SUSPECTS, ctx.now, self._sensor, STUCK)
