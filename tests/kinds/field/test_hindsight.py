"""The smoother against the textbook's, and what `tracker.smooth` adds to a run."""

import numpy as np
import pytest
from field_logs import KNOWN, paths, places, sensors, track
from support import csv_bytes, quick

from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.sensor import Observation, data_sheet
from onehop.algorithms.field.smoothing import TrackHistory, smooth

SMOOTH = {"tracker.smooth": True}


@pytest.mark.parametrize("seed", range(3))
def test_it_is_the_rauch_tung_striebel_smoother(seed):
    chance, dt, q, sd = np.random.default_rng(seed), 0.5, 2.0, 0.3
    model = FieldModel(dt, q / dt, 4.0, 0.0, 16.0, None, dt, True, manoeuvre_variance=q / dt)
    seen = 20 + 10j + np.arange(16) * dt + chance.uniform(-0.2, 0.2, (16, 2)) @ [1, 1j]
    steps = [step for step in range(1, 16) if step not in (6, 7)]
    sensor = data_sheet(0, -1e4, 0.0, {"range": 1e5, "position_sd": sd})
    sights = seen + 1e4
    readings = [
        (n, Observation(sensor, 0, abs(sights[n]), np.angle(sights[n]), 0.0)) for n in steps
    ]
    found = smooth(TrackHistory("t", 0, np.tile([20.0, 10.0, 0, 0], (16, 1)), readings), model)

    move, pick = np.eye(4) + dt * np.eye(4, k=2), np.eye(2, 4)
    noise = q * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
    means, spreads = [np.array([20.0, 10.0, 0, 0])], [np.diag([1e7, 1e7, 4.0, 4.0])]
    for step in range(1, 16):
        mean, spread = move @ means[-1], move @ spreads[-1] @ move.T + noise
        gain = spread @ pick.T @ np.linalg.inv(spread[:2, :2] + sd**2 * np.eye(2)) * (step in steps)
        means.append(mean + gain @ ([seen[step].real, seen[step].imag] - mean[:2]))
        spreads.append(spread - gain @ pick @ spread)
    for step in range(14, 0, -1):
        ahead = move @ spreads[step] @ move.T + noise
        gain = spreads[step] @ move.T @ np.linalg.inv(ahead)
        means[step] = means[step] + gain @ (means[step + 1] - move @ means[step])
        spreads[step] = spreads[step] + gain @ (spreads[step + 1] - ahead) @ gain.T
    np.testing.assert_allclose(found.path.states[1:], means[1:], atol=1e-4)
    np.testing.assert_allclose(found.covariances[1:], spreads[1:], atol=1e-4)


@pytest.mark.parametrize(
    "settings", [{}, KNOWN, {"sensors.measures": "range", "sensors.count": 60}]
)
def test_hindsight_beats_the_online_tracks(settings):
    settings = {"duration": 20.0, **settings}
    online, smoothed = (quick("field-small", {**settings, **extra}) for extra in ({}, SMOOTH))
    assert smoothed.accuracy["gospa"] < 0.97 * online.accuracy["gospa"]
    assert smoothed.summary["radio"] == online.summary["radio"]
    assert list(smoothed.tracks) == list(online.tracks)
    assert csv_bytes(quick(smoothed.folder / "scenario.toml", nodes_per_actor=7)) == csv_bytes(
        smoothed
    )


def test_broken_tracks_are_rejoined_and_strangers_are_not():
    times = {"a": np.arange(80) / 2, "b": np.arange(30) / 2, "c": np.arange(40, 80) / 2}
    truth = paths(times, a=lambda t: t - 20 + 4j, b=lambda t: t - 20 - 6j, c=lambda t: 15 - t - 7j)
    log = places(truth, 0.1)
    log = log[(log["target"] != "a") | ~log["time"].between(14, 24)]
    layout, brief = sensors([0], 40.0, position_sd=0.1), {"tracker.model.lifetime": 2.0}
    brief |= {"tracker.model.miss": 0.02, "tracker.model.miss_again": 0.25}
    assert track(log, layout, truth, brief).tracks["track"].nunique() == 4
    result = track(log, layout, truth, {**brief, **SMOOTH})
    assert result.tracks["track"].nunique() == 3 and result.accuracy["idf1"] > 0.99


def test_nothing_to_smooth():
    assert quick("field-small", {"targets.count": 0, "duration": 3.0, **SMOOTH}).tracks.empty
