"""The filter for a PIR sensor's flicker, from section 5 of the paper."""

from collections.abc import Callable

from onehop.actors.node import Context


class Debounce:
    """Passes each change on `window` s late, except an off that an on follows within that time."""

    def __init__(self, window: float, deliver: Callable[[Context, float, bool], None]) -> None:
        self._window, self._deliver = window, deliver
        self._started = False
        self._dropping: int | None = None  # the timer of an off that may yet prove a flicker

    def hear(self, ctx: Context, on: bool) -> None:
        # A node that has just rebooted is given its latest reading, which may be an off.
        if not self._window or not (on or self._started):
            self._deliver(ctx, ctx.now, on)
        elif not on:
            self._dropping = ctx.after(self._window, self._drop, ctx.now)
        elif self._dropping is None:
            ctx.after(self._window, self._deliver, ctx.now, True)
        else:
            ctx.cancel(self._dropping)
            ctx.count("flickers")
            self._dropping = None
        self._started = True

    def _drop(self, ctx: Context, time: float) -> None:
        self._dropping = None
        self._deliver(ctx, time, False)
