"""When, and under what name, the people of a home are written to tracks.csv."""

from collections.abc import Callable

from onehop.actors.node import Context
from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.home.filter import Tag


def label(name: Tag) -> str:
    return "t{}_{}".format(*name)


class ReportTimer:
    """Calls `report(ctx, time)` for each instant from a `wake` on, until it finds nobody.

    Each call comes `latency` s late, so that all who report have heard of the same triggers.
    """

    def __init__(
        self, clock: ScanClock, latency: float, report: Callable[[Context, float], bool]
    ) -> None:
        self._clock, self._latency, self._report = clock, min(latency, clock.step / 2), report
        self._next, self._awake = clock.first, False

    def wake(self, ctx: Context) -> None:
        instant = max(self._next, self._clock.next(ctx.now - self._latency))
        if not self._awake and instant <= self._clock.last:
            self._awake = True
            ctx.after(self._clock.read_at(instant) + self._latency - ctx.now, self._call, instant)

    def _call(self, ctx: Context, instant: int) -> None:
        anyone = self._report(ctx, self._clock.time(instant))
        self._next, self._awake = instant + 1, False
        if anyone:
            self.wake(ctx)
