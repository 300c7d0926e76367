"""A log that does not fit the model gets a warning with the likely cause; a sound one gets none."""

import numpy as np
import pandas as pd
import pytest
from support import quick
from walkers import beams, crossings, tracked, walking

from onehop.kinds.corridor.log import doubles

X = np.arange(7) * 3.0
TRUTH = crossings(walking(20, X))


def warned(method="offline", truth=TRUTH, sensors=None, **settings):
    result = tracked(method, truth, beams(X) if sensors is None else sensors, **settings)
    return " | ".join(result.summary["warnings"])


@pytest.mark.parametrize("method", ["sorted", "online", "offline"])
def test_a_sound_log_gets_no_warning_even_if_it_is_cut_at_both_ends(method):
    assert not warned(method)
    busy = crossings(walking(8, X, gap=3.5))
    assert method == "sorted" or not warned(method, busy[busy["time"].between(9, 27)])


def test_what_a_scenario_asks_for_is_no_cause_for_warning():
    assert not quick("corridor-small", {"targets.stop": 0.4, "duration": 200}).summary["warnings"]


@pytest.mark.parametrize("method", ["online", "offline"])
def test_what_was_learned_is_reported_unless_it_was_set(method):
    learned = tracked(method, TRUTH, beams(X), tracker__miss=0.1).summary["learned"]
    assert set(learned) == {"tracker.speed_change", "tracker.false"}
    assert 0.015 < learned["tracker.speed_change"] < 0.08


@pytest.mark.parametrize("method", ["online", "offline"])
def test_a_sensor_with_a_wrong_x_is_named(method):
    sensors = beams(np.where(X == 6, 16.5, X))
    assert "'b2'" in warned(method, sensors=sensors)


@pytest.mark.parametrize("method", ["online", "offline"])
def test_tracks_that_keep_ending_inside_are_located(method):
    leavers = TRUTH["target"].isin([f"p{n}" for n in range(0, 20, 3)]) & (TRUTH["sensor"] > "b2")
    text = warned(method, TRUTH[~leavers])
    assert "7 of 20 tracks end in mid-corridor, most often at 'b2'" in text


def test_a_chattering_sensor_is_named():
    chatter = pd.DataFrame({"time": np.arange(0.5, 600, 7.3), "sensor": "b3"})
    readings = pd.concat([TRUTH[["time", "sensor"]], chatter])
    assert "Most are from 'b3'" in warned(readings=readings)


def test_a_silent_sensor_and_a_wrong_unit_are_named():
    assert "no reading comes from 'b4'" in warned(truth=TRUTH[TRUTH["sensor"] != "b4"])
    assert "length_unit" in warned(sensors=beams(X * 1000))


def test_a_log_too_coarse_to_show_travel_is_told_so():
    assert "too coarse" in warned(truth=TRUTH.assign(time=TRUTH["time"] // 30 * 30))


def test_two_sensors_that_watch_one_lane_are_noticed():
    twins = TRUTH.assign(time=TRUTH["time"] + 0.02, sensor=TRUTH["sensor"] + "x")
    sensors = pd.concat([beams(X), beams(X).assign(sensor=beams(X)["sensor"] + "x")])
    readings = pd.concat([TRUTH, twins])[["time", "sensor"]]
    assert "another sensor at the same x" in warned(sensors=sensors, readings=readings)


@pytest.mark.parametrize("mean_gap", [0.2, 1, 5, 60])
def test_doubles_are_told_from_random_traffic_and_from_platoons(mean_gap):
    chance = np.random.default_rng(0)
    time = pd.Series(chance.exponential(mean_gap, 600).cumsum())
    assert doubles(time, 0 * time) is None
    platoons = pd.Series(np.where(np.arange(600) % 8, 0.9, 60 * mean_gap).cumsum())
    assert doubles(platoons, 0 * platoons) is None
    twice = pd.concat([time, time[::2] + 0.04], ignore_index=True).sort_values()
    assert mean_gap < 1 or doubles(twice, 0 * twice)[1] <= 0.1


def test_sorted_says_when_two_way_traffic_defeats_it():
    both = np.vstack([walking(30, X, gap=4.0), walking(30, X, gap=4.3, seed=1)[:, ::-1]])
    assert "try tracker.method=offline" in warned("sorted", crossings(both))
