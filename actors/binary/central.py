"""The presence sensors of the central methods.

A sensor has no states and does no tracking. At each change it sends one `Change` to the base
station, and it relays those of others along the tree that `actors/routing.py` builds. What the base
station does with them is in `coordinator/base/binary/node.py`.
"""

from onehop.actors.binary.debounce import Debounce
from onehop.actors.binary.settings import BinaryConfig
from onehop.actors.node import Context, Node
from onehop.actors.routing import Router
from onehop.protocols.binary import Change
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site

_REFRESH = 10  # steps


class BinaryRelay(Node):
    def __init__(self, site: Site, config: BinaryConfig) -> None:
        super().__init__(site)
        self._router = Router(site.id, config.timing)

    def on_start(self, ctx: Context) -> None:
        self._router.start(ctx)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        self._router.receive(ctx, sender, message)


class PresenceReporter(BinaryRelay):
    """A presence sensor, which sends each change of state.

    If it `refreshes`, it repeats a long "on", for a base station that has rebooted meanwhile.
    """

    def __init__(self, site: Site, config: BinaryConfig, refreshes: bool = False) -> None:
        super().__init__(site, config)
        self._debounce = Debounce(config.flicker, self._send)
        self._refresh = _REFRESH * config.clock.step if refreshes else None
        self._timer: int | None = None

    def on_reading(self, ctx: Context, reading: bool) -> None:
        self._debounce.hear(ctx, reading)

    def _send(self, ctx: Context, time: float, on: bool) -> None:
        self._router.send(ctx, Change(ctx.serial(), time, on))
        if self._timer is not None:
            ctx.cancel(self._timer)
        self._timer = ctx.after(self._refresh, self._repeat) if on and self._refresh else None

    def _repeat(self, ctx: Context) -> None:
        self._send(ctx, ctx.now, True)
