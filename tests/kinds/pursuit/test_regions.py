"""Fleets that plan by region, with no base station."""

import dataclasses
from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import csv_bytes, quick

import onehop
from onehop.actors.pursuit.regional import RegionalRobot
from onehop.execution.run import plan
from onehop.scenario.loading import draft

REGIONAL = {"tracker.central": False, "radio.mac": "csma"}


def fleet(side, targets, **radio):
    """Robots 25 m apart, in a square of `side` by `side`."""
    return {
        "kind": "pursuit",
        "duration": 20.0,
        "area": {"x": [0, 25 * side], "y": [0, 25 * side]},
        "sensors": {"count": side**2, "max_speed": 6.0},
        "targets": {"count": targets},
        "radio": {"mac": "csma", **radio},
    }


@pytest.fixture(scope="module")
def wide():
    return quick(fleet(12, 8, range=50.0, loss=0.1), trace=True)


def test_a_wide_fleet_keeps_its_targets_with_one_track_each(wide):
    assert wide.accuracy["detection_rate_once_found"] >= 0.97
    assert wide.accuracy["recall"] == pytest.approx(wide.accuracy["detection_rate"], abs=0.03)
    assert wide.tracks.track.nunique() == wide.targets.found_time.count()
    assert wide.summary["counters"]["handoffs"] > 0
    assert "coordinator" not in set(wide.nodes.node)


def test_only_robots_near_a_target_speak(wide):
    trace = pd.read_csv(wide.folder / "trace.csv")
    spoke = trace.assign(time=np.floor(trace.time))[["time", "sender"]].drop_duplicates()
    speakers = spoke.merge(wide.robots, left_on=["time", "sender"], right_on=["time", "robot"])
    pairs = speakers.merge(wide.truth, on="time", suffixes=("", "_target"))
    pairs["gap"] = np.hypot(pairs.x - pairs.x_target, pairs.y - pairs.y_target)
    assert pairs.groupby(["time", "robot"]).gap.min().max() < 60.0


@pytest.mark.parametrize(
    ("scenario", "central", "radio_range"),
    [
        (fleet(4, 1), True, 142.0),
        (fleet(23, 1), False, 49.0),
        (fleet(12, 1, range=50.0), False, 50.0),
        (fleet(20, 1, range=50.0, mac="ideal"), True, 50.0),
        ({**fleet(23, 1), "tracker": {"central": True}}, True, 814.0),
    ],
)
def test_who_plans_follows_from_the_fleet_and_its_radio(scenario, central, radio_range):
    used = plan(draft(scenario)).setup.scenario
    assert (used.tracker.central, used.radio.range) == (central, radio_range)


def test_a_base_station_that_cannot_cope_says_what_to_try():
    scenario = {**fleet(26, 40, range=50.0), "duration": 7.0, "tracker": {"central": True}}
    assert any("try tracker.central=false" in text for text in quick(scenario).summary["warnings"])


def test_robots_that_all_see_a_new_target_agree_on_one_track():
    crowded = {**REGIONAL, "sensors.count": 100, "targets.count": 1, "duration": 5.0}
    result = quick("pursuit-small", crowded)
    assert result.summary["counters"]["tracks_begun"] >= 3
    assert result.tracks.time.tolist() == [0, 1, 2, 3, 4, 5]
    assert result.tracks.track.nunique() == 1


def test_targets_that_cross_keep_a_track_each(tmp_path):
    rows = [(t, "east", 2.0 * t + 6, 30.0) for t in range(25)]
    rows += [(t, "north", 30.0, 2.0 * t + 4) for t in range(25)]
    pd.DataFrame(rows, columns=["time", "target", "x", "y"]).to_csv(tmp_path / "t.csv", index=False)
    settings = {"targets.file": tmp_path / "t.csv", "duration": 24.0, "sensors.position_sd": 0.3}
    result = quick("pursuit-small", REGIONAL | settings)
    assert result.tracks.track.nunique() == 2
    assert result.accuracy["idf1"] > 0.95


@pytest.mark.parametrize("fault", [{"kind": "crash"}, {"kind": "stuck", "state": "off"}])
def test_a_track_outlives_its_leader(fault):
    one = {**REGIONAL, "targets.count": 1, "duration": 25.0, "radio.range": 45.0}
    leader = quick("pursuit-small", one | {"duration": 11.0}).plans.planner.iloc[-1]
    result = quick("pursuit-small", one | {"faults": [{**fault, "nodes": [leader], "at": 10.9}]})
    assert result.tracks.track.nunique() == 1
    assert result.accuracy["detection_rate"] >= 0.85
    assert leader not in set(result.plans.query("time > 14").planner)


def test_tracks_can_be_delivered_to_a_base_station():
    result = quick("pursuit-small", {**REGIONAL, "coordinator.deliver": True, "duration": 15.0})
    assert result.summary["counters"]["rows_delivered"] >= 0.9 * len(result.tracks) > 0


def test_packing_and_restores_change_no_byte():
    settings = {**REGIONAL, "radio.loss": 0.2, "targets.speed": 5.0, "duration": 15.0}
    killed = {**settings, "faults": [{"kind": "kill", "at": 7.2, "process": "coordinator"}]}
    plain = csv_bytes(quick("pursuit-small", settings))
    assert csv_bytes(quick("pursuit-small", killed, nodes_per_actor=1)) == plain


def test_chaos_seeds_pass():
    onehop.chaos("pursuit-small", 2, set=REGIONAL, engine="inline").require()


class Parked(RegionalRobot):
    def _drive(self, ctx, goal):
        pass


def test_the_invariants_catch_a_robot_that_ignores_its_orders():
    def swap(protocol):
        return dataclasses.replace(protocol, node=partial(Parked, **protocol.node.keywords))

    options = {"protocol": swap, "replay": True, "engine": "inline"}
    (failure,) = onehop.chaos(
        "pursuit-small", 1, set=REGIONAL | {"targets.count": 1}, **options
    ).failures
    assert any(violation.startswith("covered targets") for violation in failure.violations)
