"""The ways in which real sensors and targets differ from the paper's, one at a time."""

import numpy as np
import pandas as pd
import pytest
from field_logs import KNOWN, paths, places, ranges, sensors, track
from support import csv_bytes, quick

from onehop.protocols.errors import InputError

ROOM = [0, 8, 8 + 6j, 6j, 4 - 1j]
LAP = paths(np.arange(150) / 5, tag=lambda t: 4 + 3j + 3 * np.cos(t / 4) + 2j * np.sin(t / 3))
CAMERA = sensors([0], 40.0)


def test_a_tag_far_outside_its_anchors():
    truth = paths(np.arange(40) / 2, tag=lambda t: -9 + 8j + (0.3 - 0.5j) * t)
    layout = sensors([0, 2.5, 2.5 + 2j, 2j], 70.0, range_sd=0.04)
    accuracy = track(ranges(truth, layout, 0.04), layout, truth, KNOWN).accuracy
    assert accuracy["recall"] > 0.95 and accuracy["rmse"] < 0.15


def test_a_mirror_image_is_left_once_more_anchors_speak():
    truth = paths(np.arange(100) / 4, tag=lambda t: 3 + 0.2 * t + 0.5j * np.abs(t - 9))
    layout = sensors([0, 12, 12 + 9j, 9j], 25.0, range_sd=0.05)
    log = ranges(truth, layout, 0.05)
    log = log[~(log["time"].between(7, 13) & (log["sensor"] > "s1"))]
    errors = track(log, layout, truth, KNOWN).errors
    assert errors["error"][errors["time"] >= 14].max() < 0.3


@pytest.mark.parametrize("labels", [KNOWN, {}])
def test_offsets_and_the_tags_height_are_learned(labels):
    layout = sensors(ROOM, 15.0, z=[3.0, 0.3, 3.0, 0.4, 2.8])
    offsets = dict(zip(layout["sensor"], [0.05, 0.22, 0.1, 0.18, 0.3], strict=True))
    log = ranges(LAP, layout, 0.03, height=1.6)
    result = track(log.assign(range=log["range"] + log["sensor"].map(offsets)), layout, LAP, labels)
    learned = result.summary["learned"]
    assert learned["tracker.model.offsets"] == pytest.approx(offsets, abs=0.06)
    assert learned["tracker.target_height"] == pytest.approx(1.6, abs=0.2)
    assert result.accuracy["rmse"] < 0.06 and 0.7 < result.accuracy["nees"] < 6
    assert csv_bytes(quick(result.folder / "scenario.toml")) == csv_bytes(result)


def test_sound_anchors_get_no_offsets():
    layout = sensors(ROOM, 15.0)
    learned = track(ranges(LAP, layout, 0.05), layout, LAP, KNOWN).summary["learned"]
    assert "tracker.model.offsets" not in learned
    assert learned["sensors.range_sd"] == pytest.approx(0.05, rel=0.2)


def test_a_hidden_anchor_and_wild_readings():
    layout, chance = sensors(ROOM, 15.0), np.random.default_rng(2)
    log = ranges(LAP, layout, 0.05)
    log.loc[(log["sensor"] == "s2") & log["time"].between(8, 14), "range"] += 0.8
    log["range"] += (chance.random(len(log)) < 0.03) * chance.uniform(0, 4, len(log))
    accuracy = track(log, layout, LAP, KNOWN).accuracy
    assert accuracy["rmse"] < 0.08 and accuracy["nees"] < 6


def test_anchors_polled_in_turn_start_a_track_across_steps():
    layout = sensors(ROOM, 15.0, range_sd=0.03)
    log = ranges(LAP, layout, 0.03)
    log = log[(log["time"] * 5).round() % 5 == log["sensor"].str[1].astype(int)]
    accuracy = track(log, layout, LAP, {**KNOWN, "step": 0.2}).accuracy
    assert accuracy["recall"] > 0.95 and accuracy["rmse"] < 0.2


@pytest.mark.parametrize("law", [{}, {"rssi_at_1m": -50.0, "path_loss_exponent": 2.6}])
def test_signal_strength(law):
    layout = sensors([x + 1j * y for x in (0, 6, 12) for y in (0, 5, 10)], 30.0, **law)
    truth = paths(np.arange(200) / 2, tag=lambda t: 6 + 5j + 5 * np.sin(t / 9) + 4j * np.sin(t / 6))
    log = ranges(truth, layout, 0.0)
    noise = np.random.default_rng(3).normal(0, 4, len(log))
    log["rssi"] = (-50 - 26 * np.log10(log.pop("range").clip(0.5)) + noise).round()
    result = track(log, layout, truth, {**KNOWN, "score.cutoff": 5.0})
    assert result.accuracy["rmse"] < 1.25 and result.accuracy["recall"] > 0.98
    assert result.sensors["path_loss_exponent"][0] == pytest.approx(2.6, abs=0.35)
    assert result.sensors["rssi_sd"][0] == pytest.approx(4, abs=0.6)
    assert csv_bytes(quick(result.folder / "scenario.toml")) == csv_bytes(result)
    with pytest.raises(InputError, match="association=known"):
        track(log, layout)


@pytest.mark.parametrize("settings", [{}, KNOWN, {"tracker.central": True}])
def test_a_sensor_that_moves_and_turns(settings):
    times = np.arange(60) / 2
    truth = paths(times, rover=lambda t: 6 + 0.3 * t + 2j * np.sin(t / 5))
    origin, heading = 0.3 * times - 1j * np.cos(times / 4), 0.4 * np.sin(times / 3)
    poses = pd.DataFrame({"time": times, "sensor": "s0", "x": origin.real, "y": origin.imag})
    sight = (truth["x"] + 1j * truth["y"] - origin).to_numpy() * np.exp(-1j * heading)
    log = truth[["time", "target"]].assign(sensor="s0", range=abs(sight), bearing=np.angle(sight))
    layout = sensors([-1j, 3], 10.0, fov=2.5, range_sd=0.05, bearing_sd=0.01)
    # A heading that passes through a whole turn must not swing back the long way.
    poses = poses.assign(heading=heading % (2 * np.pi))[::2]
    result = track(log, layout, truth, settings, poses=poses)
    assert result.accuracy["idf1"] > 0.95 and result.accuracy["rmse"] < 0.08
    assert csv_bytes(quick(result.folder / "scenario.toml")) == csv_bytes(result)


def test_bearings_run_from_the_heading():
    times = np.arange(20) / 2
    sight = (-5 + 1j * (times - 4)) * np.exp(-3j)
    log = pd.DataFrame(
        {"time": times, "sensor": "s0", "range": abs(sight), "bearing": np.angle(sight)}
    )
    tracks = track(log, sensors([0], 20.0, heading=3.0, range_sd=0.05, bearing_sd=0.01)).tracks
    assert len(tracks) == 20 and np.allclose(tracks["x"], -5, atol=0.02)


@pytest.mark.parametrize("labels", [KNOWN, {}])
def test_ships_on_their_own_clocks_some_moored(labels):
    routes = {
        f"v{n}": lambda t, n=n: 900j * n - 2000 + (3 + n) * t * np.exp(0.0004j * t)
        for n in range(6)
    }
    routes |= {f"m{n}": lambda t, n=n: -1500j - 400 * n for n in range(4)}
    waits = {name: 90 if name[0] == "m" else 10 for name in routes}
    times = {name: np.arange(1.07 * n, 900, waits[name]) for n, name in enumerate(routes)}
    truth = paths(times, **routes)
    result = track(
        places(truth, 2.0), sensors([0], 20_000.0), truth, {**labels, "score.cutoff": 100}
    )
    learned = result.summary["learned"]
    assert learned["tracker.model.period"] == 10 and 2 < learned["tracker.speed_sd"] < 10
    assert result.tracks["track"].nunique() == 10 and result.accuracy["recall"] > 0.9


def test_reports_early_and_late_in_a_step():
    times = {"a": np.arange(0.4, 200, 10), "b": np.arange(8.8, 200, 10)}
    truth = paths(times, a=lambda t: 900 + 4j * t, b=lambda t: -700 + 3 * t)
    layout, settings = sensors([0], 9000.0, position_sd=4.0), {"step": 10, "score.cutoff": 60}
    result = track(places(truth, 4.0), layout, truth, settings)
    assert result.tracks["track"].nunique() == 2 and result.accuracy["recall"] > 0.9


@pytest.mark.parametrize("places_", [[0], [0, 5j, 5]])
def test_a_track_outlives_an_occlusion(places_):
    truth = paths(np.arange(60) / 2, walker=lambda t: -12 + 0.9 * t + 3j)
    layout = sensors(places_, 30.0, position_sd=0.1)
    log = pd.concat(places(truth, 0.1, n).assign(sensor=f"s{n}") for n in range(len(layout)))
    result = track(log[~log["time"].between(12, 15)], layout, truth)
    assert result.tracks["track"].nunique() == 1 and result.accuracy["idf1"] > 0.9


def test_stopping_turning_and_setting_off():
    def errand(t):
        return np.minimum(t, 10) + 1.4j * np.clip(t - 18, 0, 8) - 0.1 * np.maximum(t - 26, 0) ** 2

    truth = paths(np.arange(140) / 4, walker=errand)
    result = track(places(truth, 0.1), CAMERA, truth)
    assert result.accuracy["idf1"] > 0.98 and result.accuracy["rmse"] < 0.13
    standing = result.tracks[result.tracks["time"].between(13, 17.5)]
    assert np.hypot(standing["vx"], standing["vy"]).mean() < 0.12


def test_targets_that_pass_within_their_noise_keep_their_ids():
    kept = 0
    truth = paths(np.arange(-20, 21) / 2, a=lambda t: t + 0.25j * t, b=lambda t: t - 0.25j * t)
    for seed in range(6):
        kept += track(places(truth, 0.15, seed), CAMERA, truth).accuracy["idf1"] > 0.95
    assert kept >= 5


def test_a_detectors_confidence_is_used():
    world = {"sensors": {"count": 1, "layout": "grid", "range": 25.0, "position_sd": 0.25}}
    world |= {
        "kind": "field",
        "area": {"x": [-12, 12], "y": [-12, 12]},
        "step": 0.5,
        "duration": 12.0,
    }
    run = quick(
        world, {"sensors.clutter": 5.0, "sensors.miss": 0.2, "sensors.flaws.confidence": True}
    )
    doubts = run.summary["learned"]["tracker.model.doubts"]
    assert doubts[0] > 10 * doubts[-1]
    blind = track(
        run.readings.drop(columns="confidence"), run.sensors, run.truth, {"score.cutoff": 5.0}
    )
    assert run.accuracy["gospa"] < blind.accuracy["gospa"]


def test_truth_is_not_made_up_across_a_gap():
    truth = paths(np.r_[0:10:0.5, 20:30:0.5], walker=lambda t: t - 12 + 3j)
    result = track(places(truth, 0.1), CAMERA, truth, KNOWN)
    assert len(result.truth) == 40 and not result.tracks["time"].between(15, 19.5).any()


@pytest.mark.parametrize(
    ("settings", "changed"),
    [
        ({"sensors.flaws.offset_sd": 0.3}, "range"),
        ({"sensors.flaws.wild": 0.1}, "range"),
        ({"sensors.flaws.hidden": 0.1}, "range"),
        ({"sensors.flaws.occlusion": 0.15}, "time"),
        ({"sensors.flaws.clocks": "sensors"}, "time"),
        ({"sensors.flaws.clocks": "targets"}, "time"),
        ({"sensors.z": 5.0, "targets.height": 2.0}, "range"),
        ({"sensors.heading": 1.0, "sensors.fov": 4.5}, "bearing"),
        ({"targets.stops": 0.3, "targets.turns": 0.3}, "range"),
        ({"sensors.measures": "rssi", "sensors.rssi_sd": 2.0}, "range"),
    ],
)
def test_the_simulator_has_each_flaw_and_the_tracker_copes(settings, changed):
    world = {**KNOWN, "duration": 15.0, "sensors.count": 50}
    flawed = quick("field-small", {**world, **settings})
    assert not flawed.readings[changed].equals(quick("field-small", world).readings[changed])
    assert flawed.accuracy["idf1"] > 0.85 and flawed.accuracy["nees"] < 6


def test_simulated_readings_follow_the_geometry():
    exact = {"range_sd": 1e-6, "bearing_sd": 1e-6, "z": 4.0, "heading": 2.0, "fov": 3.0}
    run = quick("field-small", {**KNOWN, "duration": 5.0, "sensors": exact, "targets.height": 1.5})
    rows = run.readings.merge(run.truth).merge(run.sensors, on="sensor", suffixes=("", "_s"))
    sight = (rows["x"] - rows["x_s"] + 1j * (rows["y"] - rows["y_s"])).to_numpy()
    assert np.allclose(rows["range"], np.hypot(abs(sight), 2.5), atol=1e-4)
    assert np.allclose(rows["bearing"], np.angle(sight * np.exp(-2j)), atol=1e-4)
    assert 1.0 < rows["bearing"].abs().max() <= 1.5001
