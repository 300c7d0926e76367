"""Frames taken together fare just as they do one by one."""

from typing import NamedTuple

import pytest
from support import csv_bytes, quick
from toy import TOY
from toy_nodes import HEARD, Hello

import onehop
from onehop.network import ideal_radio


class Aside(NamedTuple):
    value: int


class Moody(onehop.Node):
    """Changes what it listens to in the middle of an instant's messages."""

    def on_reading(self, ctx, reading):
        ctx.listen(True)
        ctx.broadcast(Hello(reading, bytes(60 * (self.site.id % 4))))
        ctx.broadcast(Aside(reading))
        ctx.send(ctx.neighbours()[0].id, Aside(-1))

    def on_message(self, ctx, sender, message):
        ctx.report(HEARD, ctx.now, self.site.id, sender, message.value)
        if (draw := ctx.random()) < 0.02:
            ctx.listen(False)
        elif draw < 0.3:
            ctx.ignore(*[Aside] * (draw < 0.15))


class Choosy(onehop.Node):
    def on_start(self, ctx):
        ctx.ignore(Aside)

    on_reading = Moody.on_reading

    def on_message(self, ctx, sender, message):
        ctx.report(HEARD, ctx.now, self.site.id, sender, 99 if type(message) is Hello else -1)
        assert type(message) is Hello or message.value == -1


def chatter(node, settings):
    scenario = {"area": {"x": [0, 60], "y": [0, 60]}, "sensors": {"count": 36}, "duration": 6.0}
    return quick(scenario, settings, kind=TOY, protocol=onehop.Protocol(node, [Hello, Aside]))


def test_bulk_and_single_reception_agree(monkeypatch):
    faults = [
        {"kind": "crash", "share": 0.2, "at": 1.5, "until": 3.5},
        {"kind": "radio", "corrupt": 0.2, "duplicate": 0.1, "at": 2.5, "until": 4.5},
        {"kind": "radio", "loss": 1.0, "at": 4.9},
        {"kind": "clock", "share": 0.5, "offset": 0.1},
    ]
    settings = {"radio.loss": 0.1, "faults": faults}
    with monkeypatch.context() as never_singly:
        never_singly.setattr(ideal_radio, "FEWEST_FRAMES", 0)
        together = chatter(Moody, settings)
    monkeypatch.setattr(ideal_radio, "FEWEST_FRAMES", 10**9)
    singly = chatter(Moody, settings)
    assert {"loss", "corrupt", "node_down"} <= singly.radio["dropped_by_cause"].keys()
    assert csv_bytes(together) == csv_bytes(singly)
    assert (together.radio, together.summary["faults"]) == (singly.radio, singly.summary["faults"])


@pytest.mark.parametrize("mac", ["ideal", "csma"])
def test_ignored_broadcasts_are_paid_for_and_addressed_messages_still_come(mac):
    result = chatter(Choosy, {"radio.mac": mac})
    delivered = {name: counts["delivered"] for name, counts in result.radio["by_type"].items()}
    told = result.heard["value"].value_counts()
    assert told[99] == delivered["Hello"]
    assert 0 < told[-1] <= 6 * 36 < delivered["Aside"]
    assert result.nodes["messages_received"].sum() == sum(delivered.values())
