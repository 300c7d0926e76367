"""Stone Soup on the cases of real paths with simulated readings, beside onehop on its defaults.

Stone Soup runs centrally, with a Kalman filter and the global nearest neighbour. It wants one
detection for each target and scan, so it is given help, and the truth picks its best settings:

- Ranging sensors: it is told which readings share a target, and gets their weighted mean.
- On/off sensors: it gets the centroid of each group of adjacent sensors that are on.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from benchmarks import field_baselines as rivals
from benchmarks.bench_field_recorded import Judge, Rival, Tables, best_settings
from benchmarks.harness import Bench, replay, show

CUTOFF = 1.0
_OWN = 16.0  # squared deviations within which a reading is a target's, and not clutter
_ADJACENT = 1.5  # times the sensors' spacing, which takes in a grid's diagonals
Detections = Iterator[tuple[float, float, float]]


class Case(NamedTuple):
    name: str
    kind: str
    step: float
    detect: Callable[[Tables, float], Detections]
    sd: float
    """Of a detection, in m."""


def fused_by_target(tables: Tables, step: float) -> Detections:
    log = rivals.located(tables).merge(tables["sensors"][["sensor", "range_sd", "bearing_sd"]])
    truth = dict(iter(tables["truth"].groupby(tables["truth"]["time"].round(3))))
    for now, scan in log.groupby(log["time"].round(3)):
        along = np.column_stack([np.cos(scan["bearing"]), np.sin(scan["bearing"])])
        across_sd = np.maximum(scan["range"] * scan["bearing_sd"], 0.02)
        axes = np.stack([along, along @ [[0, 1], [-1, 0]]], axis=1)
        axes /= np.column_stack([scan["range_sd"], across_sd])[:, :, None]
        information, points = axes.transpose(0, 2, 1) @ axes, scan[["x", "y"]].to_numpy()
        owner = -1 - np.arange(len(scan))
        if now in truth:
            offsets = truth[now][["x", "y"]].to_numpy() - points[:, None]
            misfit = np.einsum("rti,rij,rtj->rt", offsets, information, offsets)
            owner = np.where(misfit.min(axis=1) < _OWN, misfit.argmin(axis=1), owner)
        for own in (owner == each for each in np.unique(owner)):
            weighted = np.einsum("rij,rj->i", information[own], points[own])
            yield now, *np.linalg.solve(information[own].sum(axis=0), weighted)


def centroids(tables: Tables, step: float) -> Detections:
    places = tables["sensors"].set_index("sensor").reindex(columns=["x", "y"], fill_value=0.0)
    spacing = np.median(KDTree(places).query(places, k=2)[0][:, 1])
    log = tables["readings"].assign(step=np.ceil(tables["readings"]["time"] / step - 1e-6))
    states = log.pivot_table("state", "step", "sensor", aggfunc="last")
    states = states.reindex(np.arange(log["step"].min(), log["step"].max() + 1)).ffill()
    for number, on in (states == 1).iterrows():
        points = places.loc[on.index[on]].to_numpy()
        groups, group = connected_components(cdist(points, points) <= _ADJACENT * spacing)
        for each in range(groups):
            yield round(number * step, 6), *points[group == each].mean(axis=0)


CASES = (
    Case("field-zara", "field", 0.4, fused_by_target, 0.1),
    Case("binary-hall", "binary", 0.25, centroids, 0.2),
    Case("binary-plaza", "binary", 0.4, centroids, 0.2),
)


def main(bench: Bench) -> None:
    rows = []
    for case in CASES[1:2] if bench.quick else CASES:
        if files := bench.case(case.name):
            rows.append(_stone_soup(case, files, bench.quick))
            began = time.process_time()
            ours = replay(case.kind, files, {"score.cutoff": CUTOFF, **_online(case)}).accuracy
            rows.append(_row(case, "onehop, online", ours, time.process_time() - began))
    show("Real paths with simulated readings", rows)


def _online(case: Case) -> dict[str, str]:
    return {"tracker.method": "online"} if case.kind == "binary" else {}


def _stone_soup(case: Case, files: dict[str, Path], quick: bool) -> dict[str, Any]:
    tables = {name: pd.read_csv(path) for name, path in files.items()}
    tables["truth"] = tables["truth"].reindex(columns=["time", "target", "x", "y"], fill_value=0.0)
    log = pd.DataFrame(case.detect(tables, case.step), columns=["time", "x", "y"])
    grid = {"q": [0.03, 0.3], "coast": [0.5 * case.step, 1.5 * case.step], "confirm": [1, 2]}
    rival = Rival("Stone Soup", rivals.stone_soup, grid | {"sd": case.sd})
    with tempfile.TemporaryDirectory() as scratch:
        tables["truth"].to_csv(truth := Path(scratch) / "truth.csv", index=False)
        judge = Judge({**files, "truth": truth}, CUTOFF, case.step)
        best, tried = best_settings(rival, log, judge, "gospa", quick)
        row = _row(case, rival.name, *judge.trial(rival, log, best))
    chosen = " ".join(f"{name}={value:g}" for name, value in best.items())
    return row | {"settings": f"{chosen} (best of {tried})"}


def _row(case: Case, tracker: str, accuracy: dict[str, Any], cpu: float) -> dict[str, Any]:
    scores = {"GOSPA": accuracy["gospa"], "IDF1": accuracy["idf1"], "CPU (s)": cpu}
    return {"case": case.name, "tracker": tracker, **scores}
