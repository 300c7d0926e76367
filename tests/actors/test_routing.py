"""Who says what when a route to the base station is built, used and mended."""

from toy import TOY
from transcript import transcript

# Two sensors in a line: s0 is beside the base station, and s1 hears only s0.
LINE = {
    "kind": "toy",
    "duration": 2.0,
    "area": {"x": [0.0, 20.0], "y": [0.0, 1.0]},
    "sensors": {"count": 2},
    "coordinator": {"x": -3.0, "y": 0.5},
}


def routing(start, end, settings=None):
    lines = transcript(LINE, settings, start, end, kind=TOY)
    return [line for line in lines if not line.endswith("Hello")]


def test_the_advert_spreads_outward_once():
    adverts = [line for line in routing(0.0, 2.0) if line.endswith("Advert")]
    assert adverts == ["coordinator -> *: Advert", "s0 -> *: Advert", "s1 -> *: Advert"]


def test_each_hop_is_acknowledged():
    assert routing(1.0, 2.0) == [
        "s0 -> coordinator: Sample",
        "s1 -> s0: Sample",
        "coordinator -> s0: Ack",
        "s0 -> s1: Ack",
        "s0 -> coordinator: Sample",
        "coordinator -> s0: Ack",
    ]


def test_a_node_whose_parent_is_dead_tries_eight_times_and_then_asks_for_a_route():
    crash = {"faults": [{"kind": "crash", "at": 0.5, "nodes": ["s0"]}]}
    assert routing(1.0, 2.0, crash)[:9] == ["s1 -> s0: Sample"] * 8 + ["s1 -> *: Advert"]
