"""The sensors of the central methods: each sends what it sees, and relays for the others."""

from onehop.actors.binary.debounce import Debounce
from onehop.actors.binary.home import Home, Lookout
from onehop.actors.binary.settings import Design
from onehop.actors.node import Context, Node
from onehop.actors.routing import Router
from onehop.protocols.binary import Change, Changes, Moved
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site

_BATCH, _LONGEST_WAIT = 16, 300.0  # changes, which about fill a frame; s


class _Relay(Node):
    def __init__(self, site: Site, design: Design) -> None:
        super().__init__(site)
        self._router = Router(site.id, design.timing)

    def on_start(self, ctx: Context) -> None:
        self._router.start(ctx)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        self._router.receive(ctx, sender, message)


class Reporter(_Relay):
    """A presence sensor, which sends each change of state."""

    def __init__(self, site: Site, design: Design) -> None:
        super().__init__(site, design)
        self._debounce = Debounce(design.flicker, self._send)

    def on_reading(self, ctx: Context, reading: bool) -> None:
        self._debounce.hear(ctx, reading)

    def _send(self, ctx: Context, time: float, on: bool) -> None:
        self._router.send(ctx, Change(ctx.serial(), time, on))


class MotionReporter(_Relay):
    """A motion sensor, which sends each sighting at once."""

    def __init__(self, site: Site, home: Home) -> None:
        super().__init__(site, home.design)
        self._lookout = Lookout(site.id, home.devices[site.id], self._send)

    def on_reading(self, ctx: Context, reading: bool) -> None:
        self._lookout.hear(ctx, reading)

    def _send(self, ctx: Context, prolonged: bool) -> None:
        self._router.send(ctx, Moved(ctx.serial(), ctx.now, prolonged))


class MotionLogger(_Relay):
    """A motion sensor that nobody is waiting for, which saves its changes up for a few minutes."""

    def __init__(self, site: Site, design: Design) -> None:
        super().__init__(site, design)
        self._end = design.beat.time(design.beat.last)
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
