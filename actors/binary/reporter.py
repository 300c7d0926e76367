"""The sensor of the central methods: it sends its changes of state, and relays those of others."""

from onehop.actors.binary.debounce import Debounce
from onehop.actors.binary.settings import Design
from onehop.actors.node import Context, Node
from onehop.actors.routing import Router
from onehop.protocols.binary import Change
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site


class Reporter(Node):
    def __init__(self, site: Site, design: Design) -> None:
        super().__init__(site)
        self._router = Router(site.id, design.timing)
        self._debounce = Debounce(design.flicker, self._send)

    def on_start(self, ctx: Context) -> None:
        self._router.start(ctx)

    def on_reading(self, ctx: Context, reading: bool) -> None:
        self._debounce.hear(ctx, reading)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        self._router.receive(ctx, sender, message)

    def _send(self, ctx: Context, time: float, on: bool) -> None:
        self._router.send(ctx, Change(ctx.serial(), time, on))
