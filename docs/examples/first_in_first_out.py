"""A corridor protocol of one's own: each crossing belongs to whoever has waited longest."""

from collections import deque
from typing import NamedTuple

import onehop
from onehop.actors.link import Link
from onehop.protocols.corridor import TRACKS, Trigger


class Coming(NamedTuple):
    """A message is a NamedTuple with annotated fields."""

    track: int


class Gate(onehop.Node):
    def __init__(self, site: onehop.Site) -> None:
        super().__init__(site)
        self.link = Link(timeout=0.05)  # acknowledges and retries
        self.waiting: deque[int] = deque(maxlen=100)

    def on_reading(self, ctx: onehop.Context, reading: Trigger) -> None:
        me = self.site
        track = self.waiting.popleft() if self.waiting else ctx.serial() * 1000 + me.id
        confidence, delay = 1.0, 0.0
        ctx.report(TRACKS, reading.logged, track, me.x, 0.0, me.id, confidence, delay)
        ahead = [site for site in ctx.neighbours() if site.x > me.x]
        if ahead:
            self.link.send(ctx, min(ahead, key=lambda site: site.x).id, Coming(track))
            ctx.count("handoffs")

    def on_message(self, ctx: onehop.Context, sender: int, message: tuple) -> None:
        match self.link.receive(ctx, sender, message):
            case Coming(track):
                self.waiting.append(track)


PROTOCOL = onehop.Protocol(Gate, messages=[Coming])


def test_gates_survive_faults() -> None:
    onehop.chaos("demo", seeds=5, protocol=PROTOCOL, engine="inline").require()


if __name__ == "__main__":
    mine = onehop.run("demo", protocol=PROTOCOL, nodes_per_actor=5)
    theirs = onehop.run("demo", engine="inline")
    for name, result in (("first in, first out", mine), ("built in", theirs)):
        print(f"{name}: identity {result.accuracy['identity']:.0%}, {result.radio['bytes']} bytes")
