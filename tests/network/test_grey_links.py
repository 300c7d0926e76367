"""Path loss and measured links under the protocols."""

import pytest
from support import csv_bytes, quick
from toy import TOY

import onehop

LINE = {"sensors.count": 3, "area": {"x": [0.0, 20.0]}, "coordinator.x": 0.0, "duration": 40.0}
HEAD = "sender,receiver,delivery\n"


def with_table(folder, rows, settings=None, **options):
    (folder / "links.csv").write_text(HEAD + rows)
    settings = {**LINE, "radio.links.file": folder / "links.csv", **(settings or {})}
    return quick({"kind": "toy"}, settings, kind=TOY, **options)


def both_ways(*links):
    return "".join(f"{a},{b},{share}\n{b},{a},{share}\n" for a, b, share in links)


@pytest.mark.parametrize("mac", ["ideal", "csma"])
def test_a_route_takes_two_good_links_and_not_one_poor_one(tmp_path, mac):
    rows = both_ways(("s0", "s1", 1), ("s1", "s2", 1), ("s0", "s2", 0.4))
    for seed in range(1, 5):
        result = with_table(tmp_path, rows, {"radio.mac": mac, "seed": seed})
        assert len(result.collected) == len(result.readings)
        # Straight from s2, six frames in ten would be lost.
        assert result.summary["counters"].get("retries", 0) < 10
        relayed = result.nodes["messages_sent"][1] - result.nodes["messages_sent"][2]
        assert relayed > 30


def test_the_result_keeps_its_table_and_repeats(tmp_path):
    rows = both_ways(("s0", "s1", 0.8), ("s1", "s2", 0.7))
    first = with_table(tmp_path, rows, {"radio.mac": "csma"}, out=tmp_path / "first")
    (tmp_path / "links.csv").unlink()
    again = quick(first.folder / "scenario.toml", kind=TOY)
    assert csv_bytes(again) == csv_bytes(first)
    assert first.radio["dropped_by_cause"]["weak_link"] > 20


def test_a_sensor_without_links_gets_a_warning(tmp_path):
    result = with_table(tmp_path, both_ways(("s0", "s1", 1)) + "s2,s1,1\n")
    assert "such as 's2', have no link" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("s0,s1,54\n", "line 2: delivery must be a share from 0 to 1, not 54"),
        ("s0,s1,1\ns9,s0,1\n", "line 3: there is no node 's9'"),
        ("s0,s1,0.5\ns0,s1,0.6\n", "line 3: this link is listed twice"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, rows, cause):
    with pytest.raises(onehop.InputError, match=cause):
        with_table(tmp_path, rows)


@pytest.mark.parametrize("example", ["field-small", "binary-small"])
def test_a_node_may_hear_from_beyond_its_range(example):
    settings = {"radio.mac": "csma", "radio.links.model": "shadowing", "duration": 15.0}
    radio = quick(example, settings).radio
    assert radio["offered"] == radio["delivered"] + radio["dropped"]
    assert radio["dropped_by_cause"]["weak_link"]
