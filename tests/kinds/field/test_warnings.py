"""A log that does not fit is said not to, and one that fits gets no warning."""

import numpy as np
import pandas as pd
import pytest
from field_logs import KNOWN, paths, places, ranges, sensors, track, warned

WALKERS = paths(
    np.arange(120) / 2,
    **{f"w{n}": lambda t, n=n: (4 + 3 * n) * np.exp(1j * (n + t / (4 + 3 * n))) for n in range(3)},
)
CAMERA = sensors([0], 30.0, position_sd=0.1)


def test_a_sound_log_gets_no_warning():
    assert track(places(WALKERS, 0.1), CAMERA, WALKERS).summary["warnings"] == []


def test_noise_stated_too_small():
    assert warned(track(places(WALKERS, 0.5), CAMERA), "stated noise", "sensors.position_sd")


def test_readings_in_no_track():
    layout = sensors([0, 9], 30.0, range_sd=0.1)
    assert warned(track(ranges(WALKERS, layout, 0.1), layout), "in no track", "three sensors")


def test_tracks_that_keep_breaking():
    log = places(WALKERS, 0.1)
    stiff = {"tracker": {"speed_sd": 1.0, "acceleration_variance": 1e-4, "clutter": 0.0}}
    result = track(log[log["time"] % 10 < 7], CAMERA, settings=stiff)
    assert warned(result, "end in mid-area", "tracker.coast")


def test_a_sensor_that_faces_another_way_than_stated():
    layout = sensors([-15, 15], 40.0, range_sd=0.1, bearing_sd=0.005)
    parts = []
    for name, x, turn in zip(layout["sensor"], layout["x"], (0.0, 0.3), strict=True):
        sight = (WALKERS["x"] - x + 1j * WALKERS["y"]).to_numpy() * np.exp(1j * turn)
        parts.append(
            WALKERS[["time"]].assign(sensor=name, range=abs(sight), bearing=np.angle(sight))
        )
    assert warned(track(pd.concat(parts), layout), "one sensor", "heading")


def test_an_absurd_speed():
    log = places(WALKERS, 0.1)
    result = track(log.assign(time=log["time"] / 500, x=2 * log["x"], y=2 * log["y"]), CAMERA)
    assert warned(result, "hard to believe", "time_unit")


def test_an_absurd_offset():
    layout = sensors([-14, 14, 14j, -14j, 10 + 10j, -10 - 10j], 30.0, range_sd=0.3)
    log = ranges(WALKERS, layout, 0.3)
    log.loc[log["sensor"] == "s3", "range"] += 3.0
    assert warned(track(log, layout, settings=KNOWN), "'s3'", "hard to believe")


def test_truth_in_another_frame():
    shifted = WALKERS.assign(x=WALKERS["x"] + 50)
    assert warned(track(places(WALKERS, 0.1), CAMERA, shifted), "truth", "score.cutoff")


@pytest.mark.parametrize("poses", [[0.0, 1.0], [100.0, 101.0]])
def test_poses_on_another_clock(poses):
    table = pd.DataFrame({"time": poses, "sensor": "s0", "x": 0.0, "y": 0.0})
    assert warned(track(places(WALKERS, 0.1), CAMERA, poses=table), "pose", "one clock")
