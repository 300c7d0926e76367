"""A corridor protocol of one's own: each crossing goes to the target that is due nearest to it."""

from typing import NamedTuple

import onehop


class Coming(NamedTuple):
    track: int
    speed: float


class Gate(onehop.Node):
    def __init__(self, site: onehop.Site) -> None:
        super().__init__(site)
        self.link = onehop.Link(timeout=0.05)  # acknowledges and retries
        self.awaited: dict[int, tuple[float, float, float]] = {}  # track: since, gap, speed

    def on_message(self, ctx: onehop.Context, sender: int, message: tuple) -> None:
        match self.link.receive(ctx, sender, message):
            case Coming(track, speed):
                gap = next(self.site.x - site.x for site in ctx.neighbours() if site.id == sender)
                self.awaited[track] = (ctx.now, gap, speed)
                ctx.after(2.5 * gap / speed, self.forget, track)

    def forget(self, ctx: onehop.Context, track: int) -> None:
        self.awaited.pop(track, None)

    def on_reading(self, ctx: onehop.Context, reading: onehop.Trigger) -> None:
        me = self.site
        errors = {t: abs(at + gap / v - ctx.now) for t, (at, gap, v) in self.awaited.items()}
        track, speed = ctx.serial() * 1000 + me.id, 1.4  # a new walker, unless one is awaited
        if errors:
            track = min(errors, key=errors.__getitem__)
            since, gap, _ = self.awaited.pop(track)
            speed = gap / max(ctx.now - since, 0.1)
        ctx.report(onehop.TRACKS, reading.logged, track, me.x, 0.0)
        if ahead := [site for site in ctx.neighbours() if site.x > me.x]:
            self.link.send(ctx, min(ahead, key=lambda site: site.x).id, Coming(track, speed))


PROTOCOL = onehop.Protocol(Gate, messages=[Coming])


def test_gates_recover_from_faults() -> None:
    onehop.chaos("demo", seeds=5, protocol=PROTOCOL, engine="inline").require()


if __name__ == "__main__":
    result = onehop.run("demo", protocol=PROTOCOL, nodes_per_actor=5)
    print(f"identity {result.accuracy['identity']:.0%} for {result.radio['bytes']} bytes")
