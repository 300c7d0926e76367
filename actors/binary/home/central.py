"""The motion sensors of the central methods. They do no tracking, and they relay for each other.

For `online` a sensor sends `Moved` at each detection. For `offline` nobody is waiting, so it saves
its changes and sends them as one `Changes` when they fill a frame, or after five minutes. What the
base station does with them is in `coordinator/base/binary/home.py`.
"""

from onehop.actors.binary.central import BinaryRelay
from onehop.actors.binary.home.detector import MotionDetector
from onehop.actors.binary.home.settings import HomeConfig
from onehop.actors.binary.settings import BinaryConfig
from onehop.actors.node import Context
from onehop.protocols.binary import Changes, Moved
from onehop.protocols.deployment import Site

_BATCH, _LONGEST_WAIT = 16, 300.0  # changes, which about fill a frame; s


class MotionReporter(BinaryRelay):
    """A motion sensor, which sends each detection at once."""

    def __init__(self, site: Site, home: HomeConfig) -> None:
        super().__init__(site, home.config)
        self._detector = MotionDetector(site.id, home.timings[site.id], self._send)

    def on_reading(self, ctx: Context, reading: bool) -> None:
        self._detector.hear(ctx, reading)

    def _send(self, ctx: Context, prolonged: bool) -> None:
        self._router.send(ctx, Moved(ctx.serial(), ctx.now, prolonged))


class MotionLogger(BinaryRelay):
    """A motion sensor that nobody is waiting for, which saves its changes up for a few minutes."""

    def __init__(self, site: Site, config: BinaryConfig) -> None:
        super().__init__(site, config)
        self._end = config.clock.time(config.clock.last)
        self._saved: list[int] = []
        self._since, self._timer = 0.0, 0

    def on_reading(self, ctx: Context, reading: bool) -> None:
        if not self._saved:
            wait = min(_LONGEST_WAIT, max(self._end - ctx.now, 0.0))
            self._since, self._timer = ctx.now, ctx.after(wait, self._send)
        self._saved.append(2 * round(1000 * (ctx.now - self._since)) + reading)
        if len(self._saved) == _BATCH:
            ctx.cancel(self._timer)
            self._send(ctx)

    def _send(self, ctx: Context) -> None:
        self._router.send(ctx, Changes(ctx.serial(), self._since, tuple(self._saved)))
        self._saved = []
