"""Hosts that make their own readings, and that hand nodes to each other, change no byte."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import csv_bytes, quick

from onehop.coordinator.engine import balancing, blocks, supervisor
from onehop.execution import run
from onehop.kinds import find_kind
from onehop.kinds.field import kind as field_kind
from onehop.kinds.field import world

FIELD = {
    "kind": "field",
    "duration": 7.0,
    "area": {"x": [0.0, 300.0], "y": [0.0, 300.0]},
    "sensors": {"count": 320, "layout": "random", "range": 25.0, "capacity": 2},
    "targets": {"count": 8, "speed_sd": 1.5},
    "tracker": {"speed_sd": 1.5, "acceleration_variance": 0.05, "clutter": 0.02},
    "radio": {"loss": 0.05},
}
KILL = {"kind": "kill", "at": 4.5}


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    for module in (world, field_kind):
        monkeypatch.setattr(module, "TILE", 50)
    monkeypatch.setattr(run, "FEWEST_IN_A_PATCH", 50)
    monkeypatch.setattr(supervisor, "CHECKPOINT_EVERY_S", 0.0)
    monkeypatch.setattr(supervisor, "CHECKPOINT_SHARE", 1e9)


def field_with(**changes):
    field = find_kind("field")

    def prepare(scenario, inputs):
        return dataclasses.replace(field.prepare(scenario, inputs), **changes)

    return dataclasses.replace(field, prepare=prepare)


def test_hosts_make_the_readings_that_the_driver_would():
    faults = [
        {"kind": "noisy", "share": 0.4, "at": 2.0, "until": 5.0},
        {"kind": "stuck", "share": 0.03, "at": 3.0},
    ]
    flawed = {"sensors.clutter": 0.02, "sensors.miss": 0.1, "sensors.flaws.wild": 0.1}
    flawed |= {"sensors.flaws.clocks": "sensors", "sensors.flaws.confidence": True}
    by_driver = quick(FIELD, {**flawed, "faults": faults}, kind=field_with(patch_world=None))
    settings = {**flawed, "faults": [*faults, KILL]}
    by_hosts = quick(FIELD, settings, kind=field_with(world=None), nodes_per_actor=107)
    assert by_hosts.summary["run"]["restarts"] == 1
    assert by_driver.accuracy["recall"] > 0.7
    assert csv_bytes(by_hosts) == csv_bytes(by_driver)


@pytest.mark.parametrize(("mac", "maker"), [("ideal", "hosts"), ("csma", "driver")])
def test_patches_follow_a_crowd_in_one_corner(mac, maker, tmp_path, monkeypatch):
    starts = np.random.default_rng(1).uniform(10, 110, (20, 2))
    rows = [(t, n, x + t, y + t) for t in (0, 7) for n, (x, y) in enumerate(starts)]
    pd.DataFrame(rows, columns=["time", "target", "x", "y"]).to_csv(tmp_path / "t.csv", index=False)
    scenario = {**FIELD, "targets": {"file": str(tmp_path / "t.csv")}, "radio": {"mac": mac}}
    faults = [{"kind": "crash", "share": 0.1, "at": 1.5, "until": 5.5}]
    kind = field_with() if maker == "hosts" else field_with(patch_world=None)
    whole = quick(scenario, {"faults": faults}, kind=kind)
    adopted, better = [], balancing.Balancer.better

    def noting(self, present, parts):
        adopted.append(better(self, present, parts))
        return adopted[-1]

    monkeypatch.setattr(balancing.Balancer, "better", noting)
    apart = quick(scenario, {"faults": [*faults, KILL]}, kind=kind, nodes_per_actor=107)
    assert csv_bytes(apart) == csv_bytes(whole)
    assert apart.radio == whole.radio
    sent = np.bincount([new for new in adopted if new][-1].host_of, whole.nodes["messages_sent"])
    assert sent.max() < 0.5 * sent.sum()  # of three hosts; at first, one has nearly all


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(-1, 8), st.text()), min_size=1))
def test_blocks_join_as_their_lines_would_sort(reported):
    by_host = {}
    for line in reported:
        by_host.setdefault(line[1] % 3, []).append(line)
    made = [blocks.block_of_reported(lines) for lines in by_host.values()]
    expected = [text for _, _, text in sorted(reported, key=lambda line: line[:2])]
    assert blocks.joined(made).lines() == expected
