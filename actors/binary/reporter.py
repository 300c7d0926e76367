"""The sensor of the central methods: it sends its changes of state, and relays those of others."""

from onehop.actors.node import Context, Node
from onehop.actors.routing import Router, Timing
from onehop.protocols.binary import Change
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site


class Reporter(Node):
    def __init__(self, site: Site, timing: Timing) -> None:
        super().__init__(site)
        self._router = Router(site.id, timing)

    def on_start(self, ctx: Context) -> None:
        self._router.start(ctx)

    def on_reading(self, ctx: Context, reading: bool) -> None:
        self._router.send(ctx, Change(ctx.serial(), ctx.now, reading))

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        self._router.receive(ctx, sender, message)
