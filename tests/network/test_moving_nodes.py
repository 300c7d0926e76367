"""Who hears a moving node on the shared channel, against the distances worked out afresh."""

import math
from typing import NamedTuple

from support import quick

import onehop
from onehop.protocols.tables import NODE, TIME, Table

HEARD = Table("heard", time=TIME, sender=NODE, receiver=NODE)
RANGE, SPEED = 20.0, 15.0


class Hello(NamedTuple):
    step: int


class Roamer(onehop.Node):
    """Takes short and long drives at random. One node speaks in each step, so nothing collides."""

    def on_reading(self, ctx, look):
        if look.step % 40 == self.site.id:
            ctx.broadcast(Hello(look.step))
        if ctx.random() < 0.2:
            x, y = ctx.position if ctx.random() < 0.5 else (0.0, 0.0)
            stride = 100 * ctx.random() ** 2
            ctx.move_to(x + stride * (ctx.random() - 0.5), y + stride * (ctx.random() - 0.5), SPEED)

    def on_message(self, ctx, sender, message):
        ctx.report(HEARD, message.step, sender, self.site.id)


def test_a_broadcast_reaches_just_the_nodes_in_range():
    scenario = {
        "kind": "pursuit",
        "duration": 120.0,
        "area": {"x": [-60, 60], "y": [-60, 60]},
        "sensors": {"count": 40},
        "radio": {"mac": "csma", "range": RANGE, "spread": 0.0},
    }
    result = quick(scenario, protocol=onehop.Protocol(Roamer, [Hello], [HEARD]))
    rows = (result.folder / "heard.csv").read_text().splitlines()[1:]
    assert len(rows) == len(set(rows)) > 300
    slack = 2 * SPEED * 0.01  # both may move between sensing and sending
    for time, robots in result.robots.groupby("time"):
        places = {row.robot: (row.x, row.y) for row in robots.itertuples()}
        sender = f"s{int(time) % 40}"
        for name, place in places.items():
            gap = math.dist(place, places[sender])
            if name != sender and abs(gap - RANGE) > slack:
                assert (f"{time},{sender},{name}" in rows) == (gap < RANGE)
