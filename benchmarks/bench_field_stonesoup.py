"""CPU of the default field tracker, radio and all, against Stone Soup on the same readings.

Stone Soup's nearest-neighbour associator gives a track one detection a scan, so each step is cut
into scans of sensors whose discs do not overlap. It is told the true noise and motion, and is only
shown the tracks near each scan. Only its tracking loop is timed; for onehop, the whole call is.
"""

import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.tree import DetectionKDTreeMixIn
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import SimpleMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

import onehop
from benchmarks.harness import Bench, replay, show, simulate
from onehop.results.scores import score_positions

REACH, CUTOFF = 25.0, 5.0
NOISE = 0.3  # m on each axis; its k-d tree needs one noise model for all detections
MEASUREMENT = LinearGaussian(4, (0, 2), NOISE**2 * np.eye(2))
EPOCH = datetime(2000, 1, 1)
Scan = tuple[float, set[Any], np.ndarray]


class TreeAssociator(DetectionKDTreeMixIn, GNNWith2DAssignment):  # type: ignore[misc]
    """Global nearest neighbour over the detections that a k-d tree finds near each track."""


def main(bench: Bench) -> None:
    targets, side = (20, 283.0) if bench.quick else (200, 919.0)
    layouts = {
        "random, as in field-10k": ("random", round(side * side / 216), 10.0),
        "grid, barely overlapping": ("grid", round(side / 35.35) ** 2, 30.0),
    }
    simulate("field-small", {"duration": 2.0})  # so that neither side is charged for imports
    rows = []
    for name, (pattern, sensors, duration) in layouts.items():
        settings = {
            "area": {"x": [0.0, side], "y": [0.0, side]},
            "sensors": {"count": sensors, "layout": pattern, "range": REACH, "position_sd": NOISE},
            "targets.count": targets,
            "duration": 4.0 if bench.quick else duration,
        }
        rows.append({"sensors": name, **compare(simulate("field", settings))})
    show(f"CPU on the same readings of {targets} targets", rows)


def compare(world: onehop.Result) -> dict[str, Any]:
    case = {name: world.folder / f"{name}.csv" for name in ("readings", "sensors", "truth")}
    began = time.process_time()
    ours = replay("field", case, {"score.cutoff": CUTOFF})
    our_cpu = time.process_time() - began
    scans = list(_scans(world))
    began = time.process_time()
    tracks = _stone_soup(scans)
    their_cpu = time.process_time() - began
    with tempfile.TemporaryDirectory() as folder:
        tracks.to_csv(Path(folder) / "tracks.csv", index=False)
        world.truth.to_csv(Path(folder) / "truth.csv", index=False)
        theirs = score_positions(Path(folder), CUTOFF).accuracy
    readings = len(world.readings)
    return {
        "readings": readings,
        "onehop ms each": 1e3 * our_cpu / readings,
        "Stone Soup ms each": 1e3 * their_cpu / readings,
        "ratio": our_cpu / their_cpu,
        "onehop GOSPA": ours.accuracy["gospa"],
        "Stone Soup GOSPA": theirs["gospa"],
    }


def _scans(world: onehop.Result) -> Iterator[Scan]:
    """Each step's detections in sets from sensors that share no target, with their positions."""
    sensors = world.sensors[["sensor", "x", "y"]]
    places = sensors[["x", "y"]].to_numpy()
    colours: dict[int, int] = {}
    for sensor, near in enumerate(KDTree(places).query_ball_point(places, 2 * REACH - 0.1)):
        colours[sensor] = min(set(range(len(near))) - {colours.get(other) for other in near})
    readings = world.readings.merge(sensors.assign(colour=list(colours.values())))
    for (seconds, _), scan in readings.groupby(["time", "colour"]):
        here = scan[["x", "y"]].to_numpy()
        sight = np.column_stack([np.cos(scan["bearing"]), np.sin(scan["bearing"])])
        points = here + scan[["range"]].to_numpy() * sight
        now = EPOCH + timedelta(seconds=seconds)
        yield seconds, {Detection(point, now, MEASUREMENT) for point in points}, here


def _stone_soup(scans: list[Scan]) -> pd.DataFrame:
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(0.05)] * 2))
    updater = KalmanUpdater(MEASUREMENT)
    gate = DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=5)
    associator = TreeAssociator(gate, predictor, updater, max_distance=10)
    prior = GaussianState(np.zeros(4), np.diag([0, 1.5**2, 0, 1.5**2]))
    initiator = SimpleMeasurementInitiator(prior)
    tracks: list[Any] = []
    rows = []
    for number, (seconds, detections, sensors) in enumerate(scans):
        now = EPOCH + timedelta(seconds=seconds)
        places = np.reshape([track.state.state_vector[[0, 2], 0] for track in tracks], (-1, 2))
        close = KDTree(sensors).query(places)[0] < REACH + 8
        near = {track for track, is_close in zip(tracks, close, strict=True) if is_close}
        spare = set(detections)
        for track, hypothesis in associator.associate(near, detections, now).items():
            if hypothesis:
                track.append(updater.update(hypothesis))
                spare.remove(hypothesis.measurement)
        tracks += initiator.initiate(spare, now)
        if number + 1 == len(scans) or scans[number + 1][0] > seconds:
            tracks = [track for track in tracks if now - track.timestamp <= timedelta(seconds=1)]
            rows += [
                (seconds, track.id, *track.state.state_vector[[0, 2], 0])
                for track in tracks
                if track.timestamp == now and len(track) > 1
            ]
    return pd.DataFrame(rows, columns=["time", "track", "x", "y"])
