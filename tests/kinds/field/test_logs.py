"""`onehop track field` on logs in every form that the kind reads."""

import numpy as np
import pandas as pd
import pytest
from support import csv_bytes, quick

import onehop
from onehop.protocols.errors import InputError

SENSORS = pd.DataFrame(
    {"sensor": ["007", "b", "c", "d"], "x": [0, 12, 0, 12], "y": [0, 0, 12, 12], "range": 20.0}
)
STATED = SENSORS.assign(range_sd=0.05, bearing_sd=0.01)


def walk(times):
    """Two walkers on arcs."""
    rows = [
        (time, name, 6 + radius * np.cos(turn * time), 6 + radius * np.sin(turn * time))
        for time in times
        for name, radius, turn in (("ann", 4.5, 0.2), ("bob", 2.0, -0.3))
    ]
    return pd.DataFrame(rows, columns=["time", "target", "x", "y"])


def log_of(paths, sensors=SENSORS):
    chance, pairs = np.random.default_rng(0), paths.merge(sensors, how="cross")
    dx, dy = pairs["x_x"] - pairs["x_y"], pairs["y_x"] - pairs["y_y"]
    return pairs[["time", "sensor"]].assign(
        range=np.hypot(dx, dy) + chance.normal(0, 0.05, len(pairs)),
        bearing=np.arctan2(dy, dx) + chance.normal(0, 0.01, len(pairs)),
    )


def track(readings, sensors=STATED, truth=None, **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return onehop.track(
        "field", readings, sensors, truth, set=settings, engine="inline", report=False
    )


TRUTH = walk(np.arange(40) / 2)
LOG = log_of(TRUTH)


def assert_good(result, rmse=0.1):
    assert result.accuracy["idf1"] > 0.97 and result.accuracy["rmse"] < rmse


def test_unstated_noise_is_learned_and_stored():
    result = track(LOG, SENSORS, TRUTH)
    assert_good(result)
    assert result.sensors["range_sd"][0] == pytest.approx(0.05, rel=0.3)
    assert result.sensors["bearing_sd"][0] == pytest.approx(0.01, rel=0.3)
    assert csv_bytes(quick(result.folder / "scenario.toml")) == csv_bytes(result)


@pytest.mark.parametrize("scale", [1.0, 6.0])
def test_motion_and_clutter_are_learned(scale):
    world = {"speed_sd": scale / 2, "acceleration_variance": 0.05 * scale, "count": 8}
    result = quick("field", {"targets": world, "sensors.clutter": 0.1, "duration": 12.0})
    stored = (result.folder / "scenario.toml").read_text().partition("[tracker]")[2]
    learned = dict(line.split(" = ") for line in stored.splitlines() if " = " in line)
    assert 0.5 < float(learned["acceleration_variance"]) / (0.05 * scale) < 2.5
    assert 0.7 < float(learned["speed_sd"]) / (scale / 2) < 2.2
    assert 0.07 < float(learned["clutter"]) < 0.14


def test_positions_without_noise():
    positions = TRUTH.drop(columns="target").merge(SENSORS[["sensor"]], how="cross")
    assert_good(track(positions, SENSORS, TRUTH), rmse=0.03)


@pytest.mark.parametrize("absent", ["range", "bearing"])
def test_a_missing_column_or_empty_cells(absent):
    assert_good(track(LOG.drop(columns=absent), truth=TRUTH), rmse=0.15)
    some = LOG.assign(**{absent: LOG[absent].where(LOG["sensor"] < "c")})
    result = track(some, truth=TRUTH)
    assert_good(result)
    assert result.sensors[f"measures_{absent}"].tolist() == [1, 1, 0, 0]


def test_labels_are_used_only_when_asked():
    labelled = LOG.assign(target=np.repeat(TRUTH["target"].to_numpy(), 4))
    labelled.loc[5, "target"] = None
    known = track(labelled, truth=TRUTH, tracker__association="known")
    assert set(known.tracks["track"]) == {"ann", "bob"}
    assert known.summary["inputs"]["readings"]["left_out"] == {"no target": 1}
    assert "tracker.association=known" in track(labelled).summary["warnings"][0]


@pytest.mark.parametrize("central", [False, True])
def test_sensors_that_scan_between_the_steps(central):
    log = pd.concat(log_of(walk(np.arange(40) / 2 - 0.1 * n), SENSORS[n : n + 1]) for n in range(4))
    result = track(log, truth=TRUTH, tracker__central=central)
    assert set(result.tracks["time"]) == set(TRUTH["time"])
    assert_good(result)


def test_jittered_epoch_times_and_a_long_gap():
    shift = 1.7e9 + 3000 * (LOG["time"] >= 10)
    jitter = np.random.default_rng(1).uniform(-0.02, 0.02, len(LOG))
    result = track(LOG.assign(time=LOG["time"] + shift + jitter))
    assert result.tracks["track"].nunique() == 4 and len(result.tracks) == 80
    assert (result.tracks["time"] % 0.5 == 0).all()


@pytest.mark.parametrize("step", [0.1, 1.0])
def test_a_step_other_than_the_logs(step):
    assert_good(track(LOG, truth=TRUTH, step=step), rmse=0.2)


def test_the_past_does_not_depend_on_the_future():
    fixed = {"tracker": {"speed_sd": 1.0, "acceleration_variance": 0.1, "clutter": 0.0}}
    whole, half = track(LOG, **fixed).tracks, track(LOG[LOG["time"] < 10], **fixed).tracks
    pd.testing.assert_frame_equal(whole[whole["time"] < 10], half)


def test_capacity_and_sensor_faults_apply_to_a_log():
    stuck = {"kind": "stuck", "state": "off", "at": 10.0, "nodes": ["007"]}
    result = track(LOG, STATED.assign(capacity=1), TRUTH, faults=[stuck])
    assert result.allocation.groupby(["time", "sensor"]).size().max() == 1
    assert result.readings.query("sensor == '007'")["time"].max() == 9.5
    assert_good(result)


@pytest.mark.parametrize("rows", [0, 1])
def test_a_log_with_next_to_nothing(rows):
    result = track(LOG[:rows], SENSORS)
    assert result.tracks.empty and len(result.readings) == rows


@pytest.mark.parametrize(
    ("readings", "sensors", "settings", "message"),
    [
        (LOG[["time", "sensor"]], STATED, {}, "line 2: a reading needs a range"),
        (LOG.assign(range=-5.0), STATED, {}, "line 2: the range is negative"),
        (LOG.assign(bearing=np.degrees(LOG["bearing"])), STATED, {}, "angle_unit"),
        (LOG, STATED.drop(columns="range"), {}, "sensor '007' has no range"),
        (LOG, STATED.assign(capacity=1.5), {}, "not a whole number"),
        (LOG, STATED, {"tracker.association": "known"}, "target"),
        (LOG, STATED, {"sensors.clutter": 0.1}, "sensors.clutter is for a simulation"),
        (LOG, STATED, {"tracker.subgradient.elected": True}, "need method"),
        (LOG, STATED, {"tracker.method": "all-on", "tracker.energy_price": 1.0}, "energy_price"),
    ],
)
def test_bad_input_is_named(readings, sensors, settings, message):
    with pytest.raises(InputError, match=message):
        track(readings, sensors, **settings)


def test_a_simulation_from_files(tmp_path):
    TRUTH.to_csv(tmp_path / "paths.csv", index=False)
    STATED.assign(range_sd=[0.05, 0.05, None, 0.05]).to_csv(tmp_path / "sensors.csv", index=False)
    scenario = {"kind": "field", "step": 0.5, "targets": {"file": str(tmp_path / "paths.csv")}}
    assert_good(quick(scenario), rmse=0.3)
    result = quick({**scenario, "sensors": {"file": str(tmp_path / "sensors.csv")}})
    assert_good(result)
    assert set(result.readings[result.readings["range"].isna()]["sensor"]) == {"c"}
