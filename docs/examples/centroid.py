"""A binary protocol of one's own: a run of sensors that are on puts one target at its middle."""

from typing import NamedTuple

import onehop


class On(NamedTuple):
    """Sent at each step for as long as the sender is on, so that a loss is soon mended."""


class Centroid(onehop.Node):
    def __init__(self, site: onehop.Site, step: float = 1.0) -> None:
        super().__init__(site)
        self.step, self.on, self.timer = step, False, None
        self.heard: dict[int, float] = {}  # when each neighbour last said that it was on

    def on_reading(self, ctx: onehop.Context, on: bool) -> None:
        self.on = on
        if on and self.timer is None:
            self.timer = ctx.after(-ctx.now % self.step, self.announce)

    def announce(self, ctx: onehop.Context) -> None:
        self.timer = None
        if self.on:
            ctx.broadcast(On())
            ctx.after(0.2 * self.step, self.decide)
            self.timer = ctx.after(self.step, self.announce)

    def on_message(self, ctx: onehop.Context, sender: int, message: On) -> None:
        self.heard[sender] = ctx.now

    def decide(self, ctx: onehop.Context) -> None:
        near = 2 * self.site.traits["range"]
        others = [
            site
            for site in ctx.neighbours()
            if abs(ctx.now - self.heard.get(site.id, -1e9)) < 0.7 * self.step
            and abs(site.x - self.site.x) <= near
        ]
        if all(site.id > self.site.id for site in others):  # the first of the run speaks for it
            x = sum(site.x for site in (self.site, *others)) / (1 + len(others))
            time = round(ctx.now / self.step) * self.step
            ctx.report(onehop.TRACKS, time, f"near {self.site.id}", x, 0.0)


PROTOCOL = onehop.Protocol(Centroid, messages=[On])


def test_centroids_recover_from_faults() -> None:
    onehop.chaos("binary-small", 3, protocol=PROTOCOL, engine="inline").require()


if __name__ == "__main__":
    result = onehop.run("binary-small", protocol=PROTOCOL, engine="inline")
    print(f"GOSPA {result.accuracy['gospa']:.2f} m for {result.radio['bytes']} bytes")
