"""The nodes of the toy kind, apart from it so that Ray's actors import little."""

from typing import NamedTuple

from onehop.actors.node import Node
from onehop.actors.routing import Router
from onehop.protocols.tables import INTEGER, NODE, TIME, Table

HEARD = Table("heard", time=TIME, node=NODE, sensor=NODE, value=INTEGER)
COLLECTED = Table("collected", time=TIME, sensor=NODE, value=INTEGER)
READINGS = Table("readings", time=TIME, sensor=NODE, value=INTEGER)


class Hello(NamedTuple):
    value: int
    padding: bytes


class Sample(NamedTuple):
    value: int


class Talker(Node):
    def __init__(self, site, timing, padding=0):
        super().__init__(site)
        self.router = Router(site.id, timing)
        self.padding = bytes(padding)

    def on_start(self, ctx):
        self.router.start(ctx)

    def on_reading(self, ctx, reading):
        ctx.broadcast(Hello(reading, self.padding))
        self.router.send(ctx, Sample(reading))

    def on_message(self, ctx, sender, message):
        match self.router.receive(ctx, sender, message):
            case origin, Hello(value):
                ctx.report(HEARD, ctx.now, self.site.id, origin, value)
            case origin, Sample(value):
                ctx.report(COLLECTED, ctx.now, origin, value)
