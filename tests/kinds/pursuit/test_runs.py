"""Whole runs: scores worked out afresh, inputs, and the same bytes however a run is packed."""

import math

import numpy as np
import pandas as pd
import pytest
from support import command, csv_bytes, quick

import onehop
from onehop.protocols.errors import InputError

SHORT = {"duration": 25.0}


@pytest.fixture(scope="module")
def lazy():
    return quick("pursuit")


def gaps(result):
    """Each target's distance from each live robot at each step."""
    pairs = result.truth.merge(result.robots, on="time", suffixes=("", "_robot"))
    return pairs.assign(gap=np.hypot(pairs.x - pairs.x_robot, pairs.y - pairs.y_robot))


def trips(result):
    moves = result.robots.groupby("robot")[["x", "y"]].diff().dropna()
    return np.hypot(moves.x, moves.y)


def test_lazy_keeps_the_target_with_a_third_of_the_lattices_travel(lazy):
    lattice = quick("pursuit", {"tracker.method": "lattice"})
    assert min(run.accuracy["detection_rate"] for run in (lazy, lattice)) >= 0.99
    assert lazy.accuracy["travel_m"] <= 0.35 * lattice.accuracy["travel_m"]
    assert lazy.accuracy["travel_m"] == pytest.approx(trips(lazy).sum(), abs=6.0)


def test_robots_read_just_the_targets_in_range_with_the_stated_noise(lazy):
    in_range = gaps(lazy).query("gap <= 8")
    both = in_range.merge(lazy.readings, left_on=["time", "robot"], right_on=["time", "sensor"])
    assert len(both) == len(in_range) == len(lazy.readings)
    errors = np.r_[both.x_x - both.x_y, both.y_x - both.y_y]
    assert errors.std() == pytest.approx(1.0, abs=0.15)


def test_slow_robots_keep_to_their_speed_and_still_follow():
    result = quick("pursuit", {"sensors.max_speed": 3.0})
    assert 2.9 < trips(result).max() <= 3.0 + 1e-5
    assert result.accuracy["detection_rate"] >= 0.95


def test_too_few_robots_give_a_shortfall_and_each_targets_rate():
    settings = {"sensors.count": 4, "targets.count": 12, "sensors.range": 17.0, "duration": 40.0}
    result = quick("pursuit", {**settings, "sensors.position_sd": 3.0})
    seen = gaps(result).groupby(["target", "time"]).gap.min() <= 17.0
    rates = seen.groupby("target").mean().to_dict()
    assert result.accuracy["detection_by_target"] == pytest.approx(rates)
    assert result.accuracy["detection_rate"] == pytest.approx(seen.mean())
    assert dict(zip(result.targets.target, result.targets.detection_rate, strict=True)) == (
        pytest.approx(rates, abs=1e-6)
    )
    assert 0 < seen.mean() < 1
    assert result.accuracy["shortfall_steps"] == (result.plans.shortfall > 0).sum() > 0


def test_the_search_finds_a_target_that_turned_too_sharply():
    sharp = {"targets.speed": 7.0, "tracker.turn": 0.0, "duration": 70.0}
    searching, not_searching = (
        quick("pursuit", {**sharp, "tracker.search": search}).accuracy["detection_rate"]
        for search in (True, False)
    )
    assert not_searching < 0.85 < searching < 1


def test_nobody_is_told_of_an_unseen_target_but_a_patrol_finds_it():
    hidden = {"targets.waypoints": [[25, 25], [26, 25]], "targets.speed": 0.0, **SHORT}
    waiting = quick("pursuit", hidden)
    assert waiting.accuracy["targets_never_found"] == 1
    assert waiting.tracks.empty
    assert waiting.accuracy["travel_m"] == waiting.radio["messages"] == 0
    patrolling = quick("pursuit", {**hidden, "tracker.idle": "patrol"}).accuracy
    assert 0 < patrolling["detection_rate"] < patrolling["detection_rate_once_found"]


def test_a_short_radio_range_is_bridged_by_relays():
    result = quick("pursuit", {"radio.range": 26.0})
    assert result.accuracy["recall"] >= 0.98
    assert result.plans.relays.sum() > 0


def test_recorded_paths_with_epoch_times_far_from_the_origin(tmp_path):
    east, north, epoch = 500_000.0, 5_000_000.0, 1_700_000_000.25
    rows = [
        (epoch + begin + t / 2, name, east + 2.0 * t, north + lane)
        for name, begin, lane in (("007", 0, 0.0), ("=car", 40, 3.0))
        for t in range(50)
    ]
    pd.DataFrame(rows, columns=["time", "target", "x", "y"]).to_csv(tmp_path / "t.csv", index=False)
    posts = {"sensor": list("abcdef"), "x": east + 4 + 18.0 * np.arange(6), "y": north}
    pd.DataFrame(posts).to_csv(tmp_path / "s.csv", index=False)
    files = {"targets.file": tmp_path / "t.csv", "sensors.file": tmp_path / "s.csv"}
    result = quick({"kind": "pursuit"}, files)
    assert result.accuracy["detection_by_target"] == {"007": 1.0, "=car": 1.0}
    assert result.accuracy["recall"] == 1.0
    assert result.tracks.track.nunique() == 2
    assert csv_bytes(quick(result.folder / "scenario.toml")) == csv_bytes(result)


@pytest.mark.parametrize(
    "settings",
    [
        {"targets.count": 0},
        {"sensors.count": 1, "sensors.range": 60.0},
        {"targets.waypoints": None, "targets.count": 3, "sensors.layout": "random"},
        {"step": 0.1, "duration": 3.0},
        {"radio.delay": 0.3},
        {"radio.loss": 1.0},
        {"radio.range": 1.0},
    ],
)
def test_odd_scenarios_run(settings):
    result = quick("pursuit", {"duration": 12.0, **settings})
    scenario = {"duration": 12.0, "step": 1.0, "sensors.count": 16, **settings}
    steps = round(scenario["duration"] / scenario["step"]) + 1
    assert len(result.robots) == steps * scenario["sensors.count"]
    assert len(result.plans) == steps
    assert math.isfinite(result.accuracy["travel_m"])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"area.y": None}, "area.y is missing"),
        ({"area": None, "targets.waypoints": None}, "area is missing"),
        ({"duration": None}, "duration is missing"),
        ({"targets.waypoints": [[1, 1], [1, 1]]}, "same point"),
        ({"radio.delay": 0.5}, "longer than a step"),
        ({"sensors.count": 100_000, "duration": 1e5}, "rows in robots.csv"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        quick("pursuit", settings)


def test_a_recorded_log_is_refused(lazy):
    with pytest.raises(InputError, match="recorded log"):
        onehop.track("pursuit", lazy.readings, lazy.sensors, engine="inline")


@pytest.mark.parametrize("mac", ["ideal", "csma"])
@pytest.mark.parametrize("central", [True, False])
def test_a_longer_run_leaves_the_earlier_rows_unchanged(mac, central):
    settings = {"radio.mac": mac, "radio.loss": 0.1, "tracker.central": central}
    settings |= {"targets.waypoints": None, "targets.count": 4}
    short, long = (csv_bytes(quick("pursuit-small", {**settings, "duration": d})) for d in (8, 14))
    for table in ("tracks.csv", "robots.csv"):
        assert short[table].count(b"\n") > 9
        assert long[table].startswith(short[table])
        assert len(long[table]) > len(short[table])


def test_packing_restores_and_hash_seeds_change_no_byte(tmp_path):
    settings = {"radio.mac": "csma", "radio.loss": 0.1, "targets.speed": 7.0, **SHORT}
    plain = csv_bytes(quick("pursuit-small", settings))
    killed = {**settings, "faults": [{"kind": "kill", "at": 12.5, "process": "coordinator"}]}
    assert csv_bytes(quick("pursuit-small", killed, nodes_per_actor=1)) == plain
    flags = [f"--set={key}={value}" for key, value in settings.items()]
    run = ("run", "pursuit-small", "--engine=inline", "--out", tmp_path, *flags)
    assert command(*run, env={"PYTHONHASHSEED": "77"}).returncode == 0
    assert csv_bytes(tmp_path) == plain
