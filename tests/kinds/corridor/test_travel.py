"""What real traffic and detectors do: platoons, hills, pauses, turns, lanes, double triggers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import csv_bytes, quick
from walkers import beams, crossings, tracked, walking

ours = pytest.mark.parametrize("method", ["online", "offline"])
X = np.array([0.0, 3.0, 7.0, 10.0, 12.0, 16.0])


def is_right(result, targets):
    accuracy = result.accuracy
    return (accuracy["idf1"], accuracy["entered"], accuracy["never_left"]) == (1, targets, 0)


@ours
@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_steady_targets_that_never_overtake_keep_their_identity_at_any_density(method, seed):
    chance = np.random.default_rng(seed)
    count, gap = chance.choice([2, 5, 12, 30, 70]), 10 ** chance.uniform(0, 3.7)
    x, speed = (
        (gap * chance.uniform(0.5, 1.5, chance.integers(3, 7))).cumsum(),
        chance.uniform(1, 20),
    )
    headway = gap / speed * 10 ** chance.uniform(-3, 0.3)
    starts = (headway * (0.05 + chance.exponential(1, count))).cumsum()
    paces = (1 + np.sort(chance.uniform(0, chance.choice([0, 0.02, 0.3]), count))) / speed
    truth = crossings(starts[:, None] + paces[:, None] * x)
    result = tracked(method, truth, beams(x * chance.choice([1, -1])))
    assert result.accuracy["identity"] == 1
    assert result.accuracy["entered"] == count


def test_offline_tracks_a_platoon_and_two_way_traffic_in_one_log():
    x = np.arange(6) * 100.0
    platoon = (np.arange(40) ** 1.1)[:, None] + x * np.linspace(0.3, 0.31, 40)[:, None]
    up, down = walking(20, x, 110, 1), walking(20, x, 130, 2)[:, ::-1]
    truth = crossings(np.vstack([platoon, up + 2000, down + 2000]))
    assert tracked("offline", truth, beams(x)).accuracy["link"] > 0.9


def test_a_steady_platoon_is_not_revised():
    starts = np.array([0.0, 3, 8, 11, 17, 20, 24, 27, 33, 36])
    x = np.array([0.0, 2000, 4000, 7000])
    truth = crossings(starts[:, None] + np.linspace(0.25, 0.255, 10)[:, None] * x)
    assert tracked("online", truth, beams(x), tracker__delay=0).accuracy["identity"] == 1


@ours
def test_a_leg_that_slows_everyone_is_learned(method):
    times = walking(30, X, gap=4.0)
    times[:, 3:] += 1.5 * np.diff(times)[:, 2:3]
    result = tracked(method, crossings(times), beams(X))
    assert result.accuracy["link"] > 0.95
    assert result.legs["mean_s"].tolist() == pytest.approx(np.diff(times).mean(axis=0), rel=0.02)


@ours
@pytest.mark.parametrize(("pause", "leg"), [(4, 3), (50, 2), (900, 3), (12, 1), (3, 5)])
def test_a_target_that_pauses_keeps_its_track(method, pause, leg):
    times = walking(12, X, gap=33.0)
    times[6, leg:] += pause
    assert is_right(tracked(method, crossings(times), beams(X)), 12)


@ours
@pytest.mark.parametrize("furthest", [1, 2, 4])
def test_a_target_that_turns_back_leaves_where_it_came_in(method, furthest):
    truth = crossings(walking(9, X))
    out = truth[truth["target"] == "p5"][: furthest + 1]
    back = out.assign(time=(2 * out["time"].max() + 2.5 - out["time"]).round(6))
    result = tracked(method, pd.concat([truth[truth["target"] != "p5"], out, back]), beams(X))
    assert is_right(result, 9)
    (turned,) = result.targets[result.targets["turns"] == 1].itertuples()
    assert (turned.entry_sensor, turned.exit_sensor, turned.direction) == ("b0", "b0", 1)


@ours
@pytest.mark.parametrize("central", [False, True])
def test_off_rows_say_when_a_target_left_a_loop(method, central):
    # Two stand in a queue, each on a loop, and the one behind would fit the other's arrival.
    times, on_for = walking(8, X), np.full((8, len(X)), 0.4)
    for target, loop, until in ((3, 3, 4000.0), (4, 2, 4006.0)):
        stand = until - times[target, loop]
        on_for[target, loop] += stand
        times[target, loop + 1 :] += stand
    times[5:] += 4000
    truth = crossings(times)
    off = truth.assign(time=truth["time"] + on_for.ravel(), state="off")
    readings = pd.concat([truth.assign(state="on"), off]).drop(columns="target")
    result = tracked(method, truth, beams(X), readings, tracker__central=central)
    assert is_right(result, 8)
    assert result.readings["on_for"].max() == pytest.approx(on_for.max())
    again = tracked(method, truth, beams(X), result.readings, tracker__central=central)
    assert again.tracks.equals(result.tracks)


@ours
def test_a_detector_with_a_long_hold_time_delays_nobody(method):
    truth = crossings(walking(8, X))
    off = truth.assign(time=truth["time"] + 20, state="off")
    readings = pd.concat([truth.assign(state="on"), off]).drop(columns="target")
    assert is_right(tracked(method, truth, beams(X), readings), 8)


@pytest.mark.parametrize("method", ["sorted", "online", "offline"])
def test_dead_time_merges_double_triggers(method):
    truth = crossings(walking(10, X))
    echoes = truth.assign(time=truth["time"] + np.linspace(0.1, 0.4, len(truth))[::-1])
    readings = pd.concat([truth, echoes]).drop(columns="target")
    merged = tracked(method, truth, beams(X), readings, sensors__dead_time=0.5)
    assert is_right(merged, 10)
    assert merged.summary["inputs"]["readings"]["left_out"] == {"within sensors.dead_time": 60}
    assert not merged.summary["warnings"]
    doubled = tracked(method, truth, beams(X), readings)
    assert doubled.accuracy["idf1"] < 0.7
    assert "sensors.dead_time=0.5" in doubled.summary["warnings"][0]


def test_a_simulated_sensor_is_blind_for_its_dead_time():
    readings = quick("corridor-small", {"sensors.dead_time": 3.0, "duration": 150}).readings
    assert 3 < readings.groupby("sensor")["time"].diff().min() < 4


@ours
def test_directions_sort_out_two_way_traffic(method):
    x = np.arange(5.0)
    up, down = walking(25, x, 1.1, 1, 0.08), walking(25, x, 1.3, 2, 0.08)[:, ::-1]
    truth = crossings(np.vstack([up, down])).assign(direction=np.repeat([1, -1], 125))
    told = tracked(method, truth, beams(x))
    assert told.accuracy["link"] > 0.93
    ways = told.tracks.merge(told.readings, on=["time", "sensor"]).groupby("track")["direction"]
    assert (ways.nunique() == 1).all()
    assert (
        tracked(method, truth.drop(columns="direction"), beams(x)).accuracy["link"]
        < (told.accuracy["link"])
    )


def two_lanes(times, lanes):
    sensors = pd.concat([beams(X).assign(sensor=lambda b, s=s: b["sensor"] + s) for s in "ab"])
    truth = crossings(times)
    return truth.assign(sensor=truth["sensor"] + np.array(["a", "b"])[lanes.ravel()]), sensors


@pytest.mark.parametrize(
    ("method", "central"),
    [("sorted", False), ("online", False), ("online", True), ("offline", False)],
)
def test_two_loops_at_one_x_are_lanes_that_a_target_may_change(method, central):
    lanes = np.random.default_rng(0).integers(0, 2, (10, len(X)))
    truth, sensors = two_lanes(walking(10, X), lanes)
    result = tracked(method, truth, sensors, tracker__central=central)
    assert is_right(result, 10)
    assert set(result.targets["status"]) == {"left"}
    assert result.legs["targets"].sum() == 50


@ours
def test_lanes_tell_apart_targets_that_travel_abreast(method):
    times = walking(20, X, gap=20.0).repeat(2, axis=0)
    times += np.random.default_rng(1).normal(0, 0.05, times.shape)
    lanes = np.tile([[0], [1]], (20, len(X)))
    assert tracked(method, *two_lanes(times, lanes)).accuracy["identity"] > 0.85
    assert tracked(method, crossings(times), beams(X)).accuracy["identity"] < 0.75


def test_simulated_targets_keep_to_a_lane_whatever_the_packing(tmp_path):
    two_lanes(walking(1, X), np.zeros(len(X), int))[1].to_csv(tmp_path / "s.csv", index=False)
    scenario = {"kind": "corridor", "duration": 150, "sensors": {"file": str(tmp_path / "s.csv")}}
    result = quick(scenario, {"radio.loss": 0.1})
    lanes = result.truth["sensor"].str[-1].groupby(result.truth["target"])
    assert set(lanes.nunique()) == {1} and set(lanes.first()) == {"a", "b"}
    assert result.accuracy["identity"] > 0.9
    assert csv_bytes(quick(scenario, {"radio.loss": 0.1}, nodes_per_actor=1)) == csv_bytes(result)


@ours
def test_a_side_door_is_counted_unless_all_enter_at_the_ends(method):
    truth = crossings(walking(12, X))
    truth = truth[(truth["target"] != "p7") | (truth["sensor"] > "b1")]
    assert tracked(method, truth, beams(X)).accuracy["entered"] == 12
    assert tracked(method, truth, beams(X), tracker__entries="ends").accuracy["entered"] == 11


@ours
def test_a_dense_race_is_counted_and_timed_but_says_that_identity_is_lost(method):
    x = np.array([0.0, 500, 1000, 2000, 2200, 3000])
    times = walking(30, x, gap=3.0, change=0.06)
    result = tracked(method, crossings(times), beams(x), tracker__entries="ends")
    assert result.accuracy["identity"] < 0.6
    assert result.accuracy["entered"] == pytest.approx(30, rel=0.05)
    assert any("who is who" in warning for warning in result.summary["warnings"])
    assert result.legs["mean_s"].tolist() == pytest.approx(np.diff(times).mean(axis=0), rel=0.03)
    ranks = times.argsort(axis=0).argsort(axis=0)
    assert result.accuracy["link"] > (np.diff(ranks) == 0).mean() - 0.01
    links = result.tracks[result.tracks["track"].duplicated()]
    assert links["confidence"].mean() == pytest.approx(result.accuracy["link"], abs=0.15)


@ours
def test_confident_links_are_right(method):
    crowd = {"duration": 100, "targets.mean_gap": 1.5, "targets.reverse": 0.3, "sensors.count": 6}
    result = quick("corridor-small", {**crowd, "sensors.length": 20, "tracker.method": method})
    rows = result.tracks.merge(result.truth, how="left", on=["time", "sensor"])
    right = rows.groupby("track")["target"].shift() == rows["target"]
    linked, sure = rows["track"].duplicated(), rows["confidence"] >= 0.9
    assert right[linked & sure].mean() > 0.9 > right[linked & ~sure].mean()
    assert (linked & sure).sum() > 40
