"""The radio against geometry, msgpack and closed forms."""

import dataclasses
import math
from functools import partial

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import csv_bytes, quick
from toy import TOY
from toy_nodes import HEARD, Hello

import onehop

PAIR = {"area": {"x": [0.0, 10.0]}, "sensors": {"count": 2}, "duration": 2000.0}


class Shouter(onehop.Node):
    """Broadcasts each reading, and nothing else."""

    def __init__(self, site, padding=0):
        super().__init__(site)
        self.padding = bytes(padding)

    def on_reading(self, ctx, reading):
        ctx.broadcast(Hello(reading, self.padding))

    def on_message(self, ctx, sender, message):
        ctx.report(HEARD, ctx.now, self.site.id, sender, message.value)


def shout(scenario, settings=None, node=Shouter, **options):
    protocol = onehop.Protocol(node, [Hello])
    return quick(scenario, settings, kind=TOY, protocol=protocol, **options)


def links(heard):
    return set(zip(heard["sensor"], heard["node"], strict=True))


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(3, 25), st.sampled_from([1, 7, 40]))
def test_a_broadcast_reaches_exactly_the_nodes_in_range(seed, reach, packing):
    scenario = {"sensors": {"count": 40, "layout": "random"}, "duration": 1.0}
    result = shout(scenario, {"radio.range": reach}, seed=seed, nodes_per_actor=packing)
    sensors = list(result.sensors.itertuples())
    assert links(result.heard) == {
        (a.sensor, b.sensor)
        for a in sensors
        for b in sensors
        if a != b and math.hypot(a.x - b.x, a.y - b.y) <= reach
    }


def test_a_message_to_a_node_out_of_range_is_paid_for_and_dropped():
    class Caller(Shouter):
        def on_reading(self, ctx, reading):
            ctx.send(1 - self.site.id, Hello(reading, b""))

    result = shout(PAIR, {"duration": 3, "radio.range": 9.99}, Caller)
    assert result.heard.empty
    assert result.radio["messages"] == 6
    assert result.radio["dropped_by_cause"] == {"out_of_range": 6}


@pytest.mark.parametrize("padding", [0, 113, 114, 400])
def test_bytes_frames_airtime_and_energy_follow_the_encoded_message(padding):
    result = shout(PAIR, {"duration": 1, "radio.range": 20}, partial(Shouter, padding=padding))
    size = len(msgpack.packb([4, 0, bytes(padding)]))
    frames = math.ceil(size / 118)
    bits = 8 * (size + 15 * frames)
    assert (result.radio["bytes"], result.radio["frames"]) == (2 * size, 2 * frames)
    assert result.radio["by_type"]["Hello"]["bytes"] == 2 * size
    assert list(result.nodes["bytes_sent"]) == list(result.nodes["bytes_received"]) == [size] * 2
    assert result.radio["airtime_s"] == pytest.approx(2 * bits / 250_000)
    each = bits * (50e-9 + 10e-12 * 20**2) + bits * 50e-9
    assert list(result.nodes["energy_j"]) == pytest.approx([each] * 2)
    assert result.radio["energy_j"] == pytest.approx(2 * each)


@pytest.mark.parametrize(
    ("radio", "padding", "expected", "cause"),
    [
        ({"loss": 0.3}, 0, 0.7, "loss"),
        ({"loss": 0.3}, 200, 0.49, "loss"),
        ({"corrupt": 0.2}, 0, 0.8, "corrupt"),
        ({"edge_loss": 0.8, "range": 20.0}, 0, 0.8, "distance"),
        ({"burst_loss": 0.25}, 0, 0.75, "burst"),
        ({"one_way": 1.0}, 0, 0.5, "one_way"),
        ({"duplicate": 0.2}, 0, 1.2, None),
    ],
)
def test_each_impairment_has_its_stated_rate_and_cause(radio, padding, expected, cause):
    result = shout({**PAIR, "radio": radio}, node=partial(Shouter, padding=padding))
    assert len(result.heard) / 4000 == pytest.approx(expected, abs=0.03)
    assert list(result.radio["dropped_by_cause"]) == ([cause] if cause else [])
    assert result.radio["offered"] == len(result.heard) + result.radio["dropped"]


def test_receivers_lose_frames_independently():
    scenario = {**PAIR, "sensors": {"count": 4}, "radio": {"loss": 0.5}}
    heard = shout(scenario).heard
    receivers = heard.groupby(["sensor", "value"]).size().value_counts().sort_index()
    assert list(receivers / 8000) == pytest.approx([3 / 8, 3 / 8, 1 / 8], abs=0.02)


def test_bursts_lose_runs_of_messages():
    heard = shout({**PAIR, "radio": {"burst_loss": 0.3, "burst_length": 10.0}}).heard
    gaps = np.diff(heard[heard["node"] == "s0"]["value"]) - 1
    assert gaps[gaps > 0].min() >= 10


def test_jitter_delays_within_its_bound_and_reorders():
    heard = shout(PAIR, {"duration": 200, "radio.delay": 0.5, "radio.jitter": 3.0}).heard
    assert (heard["time"] - heard["value"]).between(0.5, 3.5).all()
    assert not heard[heard["node"] == "s0"]["value"].is_monotonic_increasing


def test_too_much_airtime_is_a_warning():
    result = shout(PAIR, {"duration": 20, "radio.bitrate": 100.0})
    assert result.radio["busiest_airtime_share"] == pytest.approx(40 * 20 * 8 / 100 / 30)
    assert "airtime" in result.summary["warnings"][0]


def test_who_hears_whom_follows_moving_nodes():
    class Leaver(Shouter):
        def on_start(self, ctx):
            if self.site.id == 1:
                ctx.move_to(20.0, 0.0, speed=1.0)

    scenario = {**PAIR, "sensors": {"count": 2, "mobile": True}, "duration": 12.0}
    together, apart = (
        shout(scenario, {"radio.range": 14.5}, Leaver, nodes_per_actor=n) for n in (2, 1)
    )
    assert sorted(together.heard["value"]) == sorted(2 * [0, 1, 2, 3, 4])
    assert list(together.nodes["travel_m"]) == [0.0, 10.0]
    assert csv_bytes(together) == csv_bytes(apart)


def test_a_node_that_raises_is_named_with_the_time_and_cause(tmp_path):
    class Fragile(Shouter):
        def on_message(self, ctx, sender, message):
            return 1 / (message.value - 3 * self.site.id + 1 - self.site.id)

    def fragile(protocol):
        return dataclasses.replace(protocol, node=Fragile, base=None)

    with pytest.raises(onehop.NodeError, match=r"node s1 .* time 3.001 s: ZeroDivisionError"):
        quick(PAIR, kind=TOY, protocol=fragile, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
