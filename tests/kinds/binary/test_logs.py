"""Recorded logs of binary sensors."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from support import quick

import onehop

SENSORS = pd.DataFrame({"sensor": [f"{n:03}" for n in range(8)], "x": np.arange(8.0), "range": 1.0})
METHODS = ("clustertrack", "online", "offline")


def track(readings, sensors=SENSORS, truth=None, settings=None):
    readings = pd.DataFrame(readings, columns=["time", "sensor", "state"])
    return onehop.track(
        "binary", readings, sensors, truth, set=settings, engine="inline", report=False
    )


def walk(start, speed):
    """The exact times at which a walker who enters at `start` switches each sensor."""
    return [
        (start + (x + edge) / speed, name, state)
        for name, x in zip(SENSORS["sensor"], SENSORS["x"], strict=True)
        for edge, state in ((0.001, 1), (1.999, 0))
    ]


def stored(result):
    return tomllib.loads((result.folder / "scenario.toml").read_text())


@pytest.mark.parametrize("method", METHODS)
def test_days_of_irregular_events_in_epoch_seconds(method):
    starts, speeds = 1.7e9 + np.array([0.123, 90_000.71, 400_000.37]), [1.13, 1.37, 0.93]
    rows = [row for walker in zip(starts, speeds, strict=True) for row in walk(*walker)]
    repeats = [(time + 0.31, name, 1) for time, name, state in rows if state]
    result = track(rows + repeats, settings={"tracker.method": method})
    assert stored(result)["step"] == 0.25
    assert result.summary["inputs"]["readings"]["left_out"] == {"no change of state": len(repeats)}
    assert result.radio["messages"] < 500
    paths = [path for _, path in result.tracks.groupby("track", sort=False)]
    for path, start, speed in zip(paths, starts, speeds, strict=True):
        error = (path["x"] - ((path["time"] - start) * speed - 1)).abs().mean()
        assert error < (0.1 if method == "offline" else 0.3)


def test_a_log_sampled_off_the_multiples_of_its_step_is_not_late():
    rows = [(np.ceil((time - 0.15) / 0.4) * 0.4 + 0.15, *rest) for time, *rest in walk(1.0, 1.3)]
    result = track(rows)
    assert (stored(result)["step"], stored(result)["tracker"]["phase"]) == (0.4, 0.15)
    assert abs((result.tracks["x"] - ((result.tracks["time"] - 1) * 1.3 - 1)).mean()) < 0.08


def test_a_simulated_run_replays_from_its_own_files():
    run = quick("binary", {"tracker.method": "offline", "sensors.inner_range": 0.8})
    files = [run.folder / f"{name}.csv" for name in ("readings", "sensors", "truth")]
    replay = onehop.track("binary", *files, engine="inline", report=False)
    assert replay.counts.equals(run.counts)
    assert replay.accuracy["gospa"] == pytest.approx(run.accuracy["gospa"], rel=0.1)


def test_far_off_coordinates_give_the_same_tracks():
    for method in ("online", "offline"):
        near, far = (
            track(
                walk(0, 1.1), SENSORS.assign(x=SENSORS["x"] + by), None, {"tracker.method": method}
            )
            for by in (0, 5e6)
        )
        assert (far.tracks["x"] - 5e6).tolist() == pytest.approx(
            near.tracks["x"].tolist(), abs=0.02
        )


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_log_and_one_pulse_at_one_sensor(method):
    assert track([], settings={"tracker.method": method}).tracks.empty
    pulse = [(-3.0, "000", 1), (-3.0, "000", 0)]
    result = track(pulse, SENSORS[:1], settings={"tracker.method": method})
    # With hindsight, one reading is too little to make a target of.
    assert result.tracks["time"].tolist() == ([] if method == "offline" else [-3.0])


def test_faults_act_on_a_recorded_log_too():
    stuck = {"kind": "stuck", "nodes": ["005"], "at": 20, "until": 40}
    noisy = {"kind": "noisy", "nodes": ["002"], "at": 45, "until": 55, "factor": 30}
    result = track(walk(0, 1.0) + walk(60.1, 1.0), settings={"faults": [stuck, noisy]})
    added = result.readings.query("15 < time < 58")
    assert added.query("sensor == '005'")["state"].tolist() == [1, 0]
    assert len(added.query("sensor == '002'")) > 2
    assert "005: stuck on" in result.accuracy["suspect_sensors"]


def test_sensors_too_far_apart_to_track_with_get_a_warning():
    result = track(walk(0, 1.0), SENSORS.assign(x=SENSORS["x"] * 30))
    assert "corridor" in result.summary["warnings"][0]


def test_recorded_paths_get_sensors_over_them(tmp_path):
    times = np.arange(0, 8, 0.1)
    paths = pd.DataFrame({"time": times + 100, "target": "a", "x": times, "y": times / 2})
    paths.to_csv(tmp_path / "paths.csv", index=False)
    result = quick({"kind": "binary", "targets": {"file": str(tmp_path / "paths.csv")}})
    assert result.accuracy["tracks"] == 1 and result.accuracy["rmse"] < 0.35
