"""Logs of motion sensors: who was where, what is written about it, and what is warned of."""

import numpy as np
import pandas as pd
import pytest
from homes import METHODS, ROOMS, ROW, SITS, follow, log_of, rooms_at, walk, warned

import onehop

each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
DEVICES = {"brief": {}, "long hold": {"hold": 120.0}, "never off": {"sends_off": False}}


@each_method
@pytest.mark.parametrize("device", DEVICES.values(), ids=DEVICES)
def test_someone_who_sits_still_keeps_one_track(tmp_path, method, device):
    result = follow(tmp_path, log_of(SITS, **device), method)
    assert result.accuracy["tracks"] == 1
    assert result.tracks["time"].tolist()[:713] == list(range(713))
    assert rooms_at(result, 500) == ["nook"]
    assert result.summary["warnings"] == result.accuracy["suspect_sensors"] == []


@each_method
def test_two_who_stay_apart_are_two(tmp_path, method):
    first = walk(0, ROOMS) + [(20 + 17 * n, "nook") for n in range(30)]
    second = walk(60, ROOMS[:2]) + [(70 + 13 * n, "lobby") for n in range(35)]
    result = follow(tmp_path, log_of(first + second), method)
    assert rooms_at(result, 40) == ["nook"]
    assert rooms_at(result, 400) == ["lobby", "nook"]
    assert result.accuracy["tracks"] == result.summary["learned"]["people_at_once"] == 2
    limited = {**method, "tracker.people": 1, "radio.range": 20}
    assert follow(tmp_path, log_of(first + second), limited).accuracy["most_at_once"] == 1


@each_method
def test_someone_leaves_by_an_exit_and_sleeps_anywhere_else(tmp_path, method):
    night = [(12_000 + time, "nook") for time in (900, 2500, 3100, 12_000, 13_000)]
    log = log_of([*SITS, *walk(12_000, ROOMS), *night, *walk(26_000, ROOMS[::-1])])
    result = follow(tmp_path, log, {**method, "tracker.exits": ["porch"], "step": 20})
    assert rooms_at(result, 6000) == []
    night = result.tracks.query("12100 <= time < 25900")
    assert len(night) == 690 and night["track"].nunique() == 1 and set(night["room"]) == {"nook"}


def test_the_exit_is_learned_from_outings(tmp_path):
    days = [(9000 * day + time, room) for day in range(5) for time, room in SITS]
    result = follow(tmp_path, log_of(days), {"step": 20})
    assert result.summary["learned"]["tracker.exits"] == ["porch"]
    assert rooms_at(result, 23_000) == [] and rooms_at(result, 18_400) == ["nook"]


def test_movement_follows_the_neighbours_and_fills_in_a_room_crossed_unseen(tmp_path):
    bend = pd.DataFrame(
        {"sensor": ["a", "b", "c", "d"], "x": [0, 0, 4, 4], "y": [0, 6, 6, 0], "range": 1.0}
    )
    log = log_of([(0, "a"), (20, "a"), (30, "b"), (50, "d"), (70, "d")])
    by_doors = follow(tmp_path, log, sensors=bend.assign(neighbours=["b", "c", "d", ""]))
    assert by_doors.tracks["room"].drop_duplicates().tolist() == ["a", "b", "c", "d"]
    assert "c" not in set(follow(tmp_path, log, sensors=bend).tracks["room"])
    with pytest.raises(onehop.InputError, match=r"neighbours of 'a'.*no sensor 'e'"):
        follow(tmp_path, log, sensors=bend.assign(neighbours=["e", "c", "d", ""]))
    apart = follow(tmp_path, log, sensors=bend.assign(neighbours=["b", "", "d", ""]))
    assert warned(apart, "no chain of neighbours")


def test_occupancy_counts_the_tracks_in_each_room(tmp_path):
    sensors = ROW.assign(room=["=hall", "=hall", "", "lounge", "lounge", "lounge"])
    result = follow(tmp_path, log_of(SITS + walk(300, ROOMS[:3])), sensors=sensors)
    table = result.occupancy.pivot(index="time", columns="room", values="people")
    table = table.reindex(np.arange(result.tracks["time"].max() + 1)).ffill()
    counted = pd.crosstab(result.tracks["time"], result.tracks["room"]).reindex(table.index)
    assert list(table) == ["=hall", "galley", "lounge"]
    assert (table == counted.fillna(0)).all(axis=None)
    assert ",=hall" not in (result.folder / "occupancy.csv").read_text()


def test_a_truth_may_name_sensors_and_then_stays_at_each(tmp_path):
    truth = pd.DataFrame(SITS, columns=["time", "sensor"]).assign(target="ann")
    result = follow(tmp_path, log_of(SITS), truth=truth)
    assert set(result.truth["x"]) == set(ROW["x"]) and len(result.truth) == 713
    assert result.accuracy["in_room"] == 1
    wrong = follow(tmp_path, log_of(SITS), truth=truth.replace("nook", "galley"))
    assert wrong.accuracy["in_room"] < 0.05


@pytest.mark.parametrize("senses", ["motion", "presence"])
def test_no_truth_is_made_up_in_a_gap(tmp_path, senses):
    truth = pd.DataFrame({"time": [*range(20, 40), *range(60, 80)], "sensor": "nook"})
    result = follow(tmp_path, log_of(SITS), {"step": 1}, truth=truth, senses=senses)
    assert result.truth["time"].tolist() == truth["time"].tolist()


@pytest.mark.parametrize("device", DEVICES.values(), ids=DEVICES)
def test_motion_sensors_run_as_presence_sensors_are_recognised(tmp_path, device):
    log = log_of([*SITS, (400, "nook"), (450, "nook")], **device)
    assert warned(follow(tmp_path, log, {"step": 5}, senses="presence"), "sensors.senses=motion")


@each_method
def test_sitting_by_a_presence_sensor_is_not_a_stuck_sensor(tmp_path, method):
    times = np.arange(0, 170, 0.5)
    path = np.interp(times, [0, 9.5, 150, 160], [-2, 7.5, 7.5, -2.5])
    log = pd.concat(
        pd.DataFrame({"time": times, "sensor": room, "state": 1 * (abs(path - x) <= 1.5)})
        for room, x in zip(ROOMS, ROW["x"], strict=True)
    ).sort_values("time")
    settings = {**method, "step": 1, "tracker.stuck_after": 60, "tracker.longest_stay": 4000}
    result = follow(tmp_path, log, settings, senses="presence")
    assert result.accuracy["tracks"] == 1
    assert result.accuracy["suspect_sensors"] == result.summary["warnings"] == []


@each_method
def test_a_stuck_motion_sensor_is_named_and_is_nobody(tmp_path, method):
    fidgets = [(time, "nook") for time in range(20, 2600, 45)]
    stuck = pd.DataFrame([(300, "porch", 1)], columns=["time", "sensor", "state"])
    log = pd.concat([log_of(walk(0, ROOMS) + fidgets), stuck]).sort_values("time")
    result = follow(tmp_path, log, {**method, "step": 10})
    assert result.accuracy["suspect_sensors"] == ["porch: stuck on"]
    assert rooms_at(result, 2000) == ["nook"]


def test_triggers_that_nobody_could_make_are_warned_of(tmp_path):
    chance = np.random.default_rng(1)
    sensors = pd.DataFrame({"sensor": range(30), "x": 3.0 * np.arange(30), "range": 1.5})
    noise = zip(chance.uniform(0, 900, 150), chance.integers(30, size=150), strict=True)
    result = follow(tmp_path, log_of(noise), {"tracker.people": 1}, sensors=sensors)
    assert warned(result, "tracker.people")


def test_times_in_the_wrong_unit_are_warned_of(tmp_path):
    log = log_of(SITS).assign(time=lambda log: 1000 * log["time"])
    assert warned(follow(tmp_path, log, {"step": 5000}), "time_unit")
    assert warned(follow(tmp_path, log, {"step": 5000}, senses="presence"), "time_unit")


def test_presence_tracks_that_keep_ending_in_mid_area_are_warned_of(tmp_path):
    sensors = pd.DataFrame({"sensor": range(12), "x": 1.0 * np.arange(12), "range": 1.0})
    trips = [m for trip in range(8) for m in walk(100 * trip, range(7), pace=1.0)]
    through = walk(900, range(12), pace=1.0)
    for movements, expected in ((trips + through, True), (trips, False)):  # the second is a door
        log = log_of(movements, hold=2)
        result = follow(tmp_path, log, {"step": 0.5}, sensors, senses="presence")
        assert warned(result, "end in mid-area") == expected


def test_the_summary_says_what_was_learned_from_the_whole_log(tmp_path):
    log = log_of(walk(0, ROOMS), hold=3.5)
    learned = follow(tmp_path, log, METHODS["online"], senses="presence").summary["learned"]
    assert learned["tracker.speed"] == pytest.approx(3 / 3.5, abs=0.01) and "step" in learned
    assert follow(tmp_path, log, METHODS["online"]).summary["learned"]["sensors.hold"] == 3.5


def test_presence_readings_in_no_track_are_warned_of(tmp_path):
    sensors = pd.DataFrame({"sensor": range(40), "x": 1.0 * np.arange(40), "range": 1.0})
    blips = [(20 * n, 7 * n % 40) for n in range(20)]
    result = follow(tmp_path, log_of(blips, hold=1), {"step": 1}, sensors, senses="presence")
    assert warned(result, "in no track")


@each_method
def test_an_empty_or_tiny_log_runs(tmp_path, method):
    off = pd.DataFrame({"time": [5.0], "sensor": "desk", "state": 0})
    assert follow(tmp_path, off, method, report=True).accuracy["tracks"] == 0
    assert follow(tmp_path, off.assign(state=1), method, ROW[4:5]).accuracy["tracks"] == 1
