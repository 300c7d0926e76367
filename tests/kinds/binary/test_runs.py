"""Simulated runs of the binary kind."""

import numpy as np
import pytest
from support import csv_bytes, quick

import onehop
from onehop.protocols.errors import InputError

METHODS = {
    "clustertrack": {"tracker.method": "clustertrack"},
    "online": {"tracker.method": "online"},
    "central": {"tracker.method": "online", "tracker.central": True},
    "offline": {"tracker.method": "offline"},
}


@pytest.mark.parametrize(
    ("method", "most"),
    [("clustertrack", 0.4), ("online", 0.3), ("central", 0.3), ("offline", 0.17)],
)
def test_five_crossing_targets_are_told_apart(method, most):
    result = quick("binary", METHODS[method])
    truth, tracks = (
        table.pivot(index="time", columns=name, values="x")
        for table, name in ((result.truth, "target"), (result.tracks, "track"))
    )
    nearest = np.abs(truth.values[:, :, None] - tracks.values[:, None]).mean(axis=0).min(axis=1)
    assert result.accuracy["error_in_ranges"] == pytest.approx(nearest.mean())
    assert nearest.mean() < most
    assert method == "clustertrack" or result.accuracy["tracks"] == 5


def test_the_targets_start_apart_meet_and_part_and_are_counted_so():
    result = quick("binary", seed=4)
    places = result.truth.pivot(index="time", columns="target", values="x").to_numpy()
    assert np.diff(np.sort(places[[0, -1]])).min() > 4
    assert np.abs(places[10]).max() <= 3
    assert np.abs(np.diff(places, axis=0) / [-2, -1, 0.5, 1.5, 2.5] - 1).max() <= 0.2
    counts = result.counts["count"].tolist()
    assert (len(counts), counts[0], counts[-1], max(counts)) == (20, 5, 5, 5)
    assert counts[10] < 5


def test_readings_follow_the_two_radii():
    result = quick("binary", {"sensors.inner_range": 0.5, "sensors.range": 1.5})
    changes = result.readings.pivot(index="time", columns="sensor", values="state")
    on = changes.reindex(columns=result.sensors["sensor"]).ffill().fillna(0).to_numpy(bool)
    places = result.truth.pivot(index="time", columns="target", values="x").to_numpy()
    nearest = np.abs(places[:, :, None] - result.sensors["x"].to_numpy()).min(axis=1)
    assert on[nearest < 0.5].all() and not on[nearest > 1.5].any()
    assert 0.4 < on[(nearest > 0.5) & (nearest < 1.5)].mean() < 0.7


@pytest.mark.parametrize("method", METHODS)
def test_two_targets_in_the_plane(method):
    accuracy = quick("binary-plane", METHODS[method]).accuracy
    assert accuracy["error_in_ranges"] < (0.12 if method == "offline" else 0.35)


def test_the_distributed_filter_matches_the_central_one_with_one_hop_messages():
    spread, central = (quick("binary-small", METHODS[name]) for name in ("online", "central"))
    assert spread.accuracy["gospa"] == pytest.approx(central.accuracy["gospa"], rel=0.05)
    assert spread.accuracy["tracks"] == 2
    assert spread.summary["counters"]["handoffs"] > 10
    leaders = spread.tracks.merge(spread.sensors, left_on="leader", right_on="sensor")
    assert (leaders["x_x"] - leaders["x_y"]).abs().max() < 3


def test_groups_merge_when_targets_meet_and_split_when_they_part():
    settings = {"tracker.method": "online", "targets.velocities": [-0.5, 0.5], "duration": 40}
    leaders = quick("binary", settings).tracks.groupby("time")["leader"].nunique()
    assert (leaders.iloc[0], leaders.min(), leaders.iloc[-1]) == (2, 1, 2)


@pytest.mark.parametrize("method", METHODS)
def test_packing_a_restart_and_the_stored_scenario_change_no_byte(method):
    settings = {**METHODS[method], "duration": 15, "radio.loss": 0.1, "sensors.inner_range": 0.7}
    plain = quick("binary-small", settings)
    killed = {**settings, "faults": [{"kind": "kill", "at": 7.5}]}
    assert csv_bytes(quick("binary-small", killed, nodes_per_actor=1)) == csv_bytes(plain)
    assert csv_bytes(quick(plain.folder / "scenario.toml")) == csv_bytes(plain)


@pytest.mark.parametrize("method", ["online", "central", "offline"])
@pytest.mark.parametrize(("state", "symptom"), [("on", "stuck on"), ("off", "misses targets")])
def test_a_broken_sensor_is_survived_and_named(method, state, symptom):
    fault = {"kind": "stuck", "state": state, "nodes": ["s12"]}
    result = quick("binary-small", {**METHODS[method], "faults": [fault]})
    assert result.accuracy["suspect_sensors"] == [f"s12: {symptom}"]
    assert result.suspects["sensor"].unique().tolist() == ["s12"]
    assert result.accuracy["idf1"] > 0.95


def test_online_names_a_blind_sensor_that_fast_targets_pass_only_briefly():
    fault = {"kind": "stuck", "state": "off", "nodes": ["s45"]}
    settings = {"tracker.method": "online", "faults": [fault]}
    named = [quick("binary", settings, seed=seed).accuracy["suspect_sensors"] for seed in range(5)]
    assert named.count(["s45: misses targets"]) >= 3
    assert all(names in ([], ["s45: misses targets"]) for names in named)


def test_online_keeps_its_tracks_on_a_lossy_radio_and_duplicates_blame_no_sensor():
    settings = {"tracker.method": "online", "radio.loss": 0.2, "radio.duplicate": 0.3}
    scores = [quick("binary", settings, seed=seed).accuracy for seed in range(8)]
    assert sum(score["idf1"] for score in scores) / len(scores) > 0.88
    assert not any(score["suspect_sensors"] for score in scores)


@pytest.mark.parametrize("method", METHODS)
def test_the_flicker_filter_gives_the_tracks_of_steady_sensors(method):
    settings = {**METHODS[method], "duration": 20, "tracker.flicker": 0.5}
    steady = quick("binary-small", settings)
    flickering = quick("binary-small", {**settings, "sensors.flicker": 0.4})
    assert len(flickering.readings) > 1.3 * len(steady.readings)
    assert flickering.tracks["x"].tolist() == pytest.approx(steady.tracks["x"].tolist(), abs=0.2)


def test_a_sensor_stuck_where_targets_keep_passing_makes_no_spurious_track():
    fault = {"kind": "stuck", "nodes": ["s45"]}
    accuracy = quick("binary", {"tracker.method": "offline", "faults": [fault]}).accuracy
    assert (accuracy["tracks"], accuracy["suspect_sensors"]) == (5, ["s45: stuck on"])


def test_a_track_outlives_its_leader():
    settings = {"targets.count": 1, "duration": 30}
    leader = quick("binary-small", settings).tracks.set_index("time")["leader"][15.0]
    crash = {"kind": "crash", "at": 14.5, "nodes": [leader]}
    result = quick("binary-small", {**settings, "faults": [crash]})
    assert result.summary["counters"]["adoptions"] == 1
    assert result.accuracy["tracks"] == 1
    assert result.tracks["time"].max() == 30


def test_a_rebooted_base_station_finds_a_standing_target_again():
    crash = {"kind": "crash", "nodes": ["coordinator"], "at": 3, "until": 5}
    standing = {"targets.count": 1, "targets.speed_sd": 0.0, "duration": 15, "faults": [crash]}
    times = quick("binary-small", {**METHODS["central"], **standing}).tracks["time"]
    assert times[times > 11].tolist() == [12, 13, 14, 15]


def test_a_network_with_no_targets_is_silent():
    result = quick("binary-small", {"targets.count": 0})
    assert result.radio["messages"] == 0 and result.tracks.empty


def test_chaos():
    onehop.chaos("binary-small", 3, engine="inline").require()


def test_the_recovery_check_catches_a_network_that_stays_broken():
    dead = {"kind": "crash", "at": 5, "share": 1.0}
    verdict = onehop.chaos("binary-small", 1, set={"faults": [dead]}, replay=True, engine="inline")
    assert verdict.failures[0].violations[0].startswith("one track a target")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sensors.inner_range": 2.0}, "inner_range"),
        ({"targets.count": 3}, "different motions"),
        ({"area.y": [0, 5]}, "pairs"),
        ({"tracker.speed": 1.0}, "tracker.speed does not apply"),
        ({"tracker.method": "online", "tracker.reruns": 1}, "tracker.reruns does not apply"),
        ({"tracker.central": False}, "always runs at the base station"),
        ({"tracker.phase": 0.1}, "recorded"),
    ],
)
def test_settings_that_cannot_apply_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        quick("binary", settings)


def test_a_sensor_ignores_a_freak_link_from_beyond_its_survey():
    result = quick("binary", {"radio.links.model": "shadowing", "radio.links.margin": 15})
    assert result.accuracy["recall"] > 0.8
