"""A pursuit protocol of one's own: a robot that sees a target drives to where it will be next."""

import onehop


class Shadow(onehop.Node):
    def __init__(self, site: onehop.Site, speed: float = 6.0) -> None:
        super().__init__(site)
        self.speed = speed
        self.last: complex | None = None

    def on_reading(self, ctx: onehop.Context, look: onehop.Look) -> None:
        if not look.sightings:
            self.last = None
            return
        target = complex(*ctx.position) + min((complex(*s) for s in look.sightings), key=abs)
        ctx.report(onehop.TRACKS, ctx.now, f"of {self.site.id}", target.real, target.imag)
        ahead = target if self.last is None else target + (target - self.last) / 2
        ctx.move_to(ahead.real, ahead.imag, self.speed)
        self.last = target


PROTOCOL = onehop.Protocol(Shadow)


def test_shadows_see_more_than_robots_that_stand_still() -> None:
    moving, still = (
        onehop.run(
            "pursuit-small", set={"protocol.speed": speed}, protocol=PROTOCOL, engine="inline"
        )
        for speed in (6.0, 0.0)
    )
    assert moving.accuracy["detection_rate"] > still.accuracy["detection_rate"]


if __name__ == "__main__":
    result = onehop.run("pursuit-small", protocol=PROTOCOL, engine="inline")
    print({name: result.accuracy[name] for name in ("detection_rate", "travel_m")})
