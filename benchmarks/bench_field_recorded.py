"""The field tracker on recorded logs, on its defaults, beside textbook trackers at their best.

onehop is told only whether to use the log's labels. Each baseline is run with every combination of
the settings listed for it, and the truth picks its best by the case's own measure. All are scored
by onehop's scoring, on the same truth at the multiples of the step that onehop chose.

A baseline's CPU is that of its tracking loop. onehop's is the whole call: reading
the files, learning, the simulated radio, writing and scoring.

For some cases alone: python -m benchmarks.bench_field_recorded DATA CASE... [--no-baselines]
"""

import argparse
import itertools
import shutil
import tempfile
import time
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks import field_baselines as rivals
from benchmarks.aircraft import NOISE, air_traffic
from benchmarks.harness import Bench, replay, show, simulate
from onehop.results.scores import score_positions
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Source
from onehop.world.paths import follow, read_paths, span_of

SCORES = {"GOSPA": "gospa", "IDF1": "idf1", "RMSE": "rmse", "recall": "recall", "NEES": "nees"}
Tables = Mapping[str, pd.DataFrame]


class Rival(NamedTuple):
    name: str
    track: Callable[..., rivals.Rows]
    settings: Mapping[str, Any]
    """A list holds values to try."""


class Case(NamedTuple):
    name: str
    labelled: bool
    cutoff: float
    measure: str
    """GOSPA or IDF1. RMSE counts only hits, so it would favour a setting that loses its target."""
    step: float
    """At whose multiples the baselines' settings are chosen."""
    rivals: Sequence[Rival]


def _uwb(height: float, sd: list[float]) -> list[Rival]:
    fit = {"window": [0.15, 1.2], "height": height, "loss": ["linear", "soft_l1"]}
    ekf = {"q": [0.3, 1.0], "sd": sd, "height": height, "gate": 3.0}
    return [
        Rival("least squares", rivals.least_squares, fit),
        Rival("gated EKF", rivals.range_ekf, ekf),
        Rival("EKF that learns offsets", rivals.range_ekf, ekf | {"offset_sd": [0.03, 0.2]}),
    ]


def _labelled(hold: list[float], **filtering: Any) -> list[Rival]:
    return [
        Rival("last reading", rivals.last_reading, {"hold": hold}),
        Rival("Kalman filter", rivals.labelled_kalman, filtering | {"coast": hold}),
    ]


def _unlabelled(name: str, hold: float, **filtering: Any) -> list[Rival]:
    return [
        Rival("the readings, untracked", rivals.detections, {"hold": hold}),
        Rival(f"Kalman filter and {name}", rivals.assigning_kalman, filtering),
    ]


def _cases() -> list[Case]:
    lab, outdoor = _uwb(1.045, sd=[0.1, 0.2]), _uwb(1.0, sd=[0.1, 0.2])
    weights = {"window": [2.0, 4.0, 6.0], "power": [0.5, 1.0, 2.0]}
    beacon = [Rival("power-weighted centroid", rivals.centroid, weights)]
    walk = {"confidence": [0.0, 0.9], "q": [0.05, 0.2], "sd": [0.3, 0.45], "confirm": 3}
    camera = _unlabelled(
        "assignment", 0.1, **walk, speed_sd=1.0, coast=[1.0, 2.0], shown=[0.3, 1.0]
    )
    camera.append(Rival("Stone Soup", rivals.stone_soup, walk | {"coast": 1.0}))
    robots = _labelled([2.0, 3.0], q=[0.001, 0.01], sd=[0.1, 0.2], speed_sd=0.1)
    sail = {"q": [0.003, 0.03], "sd": [3.0, 10.0], "speed_sd": [1.0, 4.0]}
    ships = _labelled([120.0, 200.0], **sail)
    blips = _unlabelled("nearest neighbour", 10.0, **sail, coast=400.0, shown=200.0, confirm=[1, 2])
    stroll = {"q": [0.03, 0.06, 0.1], "sd": [0.1, 0.13], "speed_sd": 0.6, "coast": [1.2, 2.0]}
    crowd = _unlabelled("assignment", 0.3, **stroll, shown=[0.4, 0.8], confirm=2)
    fly = {"q": [30.0, 100.0, 300.0], "sd": NOISE, "speed_sd": 150.0, "coast": 15.0}
    planes = _unlabelled("nearest neighbour", 10.0, **fly, shown=10.0, confirm=[1, 2])
    return [
        Case("uwb-lab-fast", True, 1.0, "gospa", 0.1, lab),
        Case("uwb-outdoor-a1", True, 5.0, "gospa", 0.1, outdoor),
        Case("uwb-outdoor-b3", True, 5.0, "gospa", 0.1, outdoor),
        Case("ble-zigzag", True, 10.0, "gospa", 0.5, beacon),
        Case("pets-s2l1", False, 1.0, "idf1", 0.14, camera),
        Case("mrclam-6", True, 1.0, "gospa", 0.5, robots),
        Case("ais-first", True, 200.0, "idf1", 10.0, ships),
        Case("ais-first", False, 200.0, "idf1", 10.0, blips),
        Case("students003", False, 1.0, "gospa", 0.4, crowd),
        Case("aircraft", False, 1000.0, "idf1", 10.0, planes),
    ]


CASES = _cases()


def main(bench: Bench, names: Sequence[str] = (), baselines: bool = True) -> None:
    simulate("field-small", {"duration": 2.0})  # so that no case is charged for imports
    for case in CASES:
        if (not names or case.name in names) and (tables := _tables(bench, case)):
            compare(case if baselines else case._replace(rivals=()), tables, bench.quick)


def _tables(bench: Bench, case: Case) -> Tables | None:
    if case.name == "aircraft":
        tables = air_traffic(seed=1)
    elif files := bench.case(case.name, "recorded"):
        if (poses := files["readings"].with_name("poses.csv")).exists():
            files["poses"] = poses
        ids = {"sensor": str, "target": str}
        tables = {name: pd.read_csv(path, dtype=ids) for name, path in files.items()}
    else:
        return None
    if not case.labelled:
        tables["readings"] = tables["readings"].drop(columns="target", errors="ignore")
    if bench.quick:
        end = tables["readings"]["time"].quantile(0.1)
        tables = {n: t[t["time"] <= end] if "time" in t else t for n, t in tables.items()}
    return tables


def compare(case: Case, tables: Tables, quick: bool) -> None:
    rows, remarks = [], []
    with tempfile.TemporaryDirectory() as scratch:
        files = {name: Path(scratch) / f"{name}.csv" for name in tables}
        for name, table in tables.items():
            table.to_csv(files[name], index=False)
        judge = final = Judge(files, case.cutoff, case.step)
        for name, smooth in (("onehop", {}), ("onehop, smoothed", {"tracker.smooth": True})):
            settings = {"score.cutoff": case.cutoff, **smooth}
            settings |= {"tracker.association": "known"} if case.labelled else {}
            began = time.process_time()
            try:
                result = replay("field", files, settings)
            except Exception as error:  # one case must not cost the others
                rows.append({"tracker": f"{name}: failed"})
                remarks.append(f"{name}: {error!r}")
                continue
            cpu, warnings = time.process_time() - began, result.summary["warnings"]
            rows.append(_row(name, result.accuracy, cpu) | {"warnings": len(warnings)})
            remarks += [f"{name}: warning: {warning}" for warning in warnings]
            if not smooth:
                step = tomllib.loads((result.folder / "scenario.toml").read_text("utf-8"))["step"]
                final = Judge(files, case.cutoff, step)
                shutil.copy(result.folder / "truth.csv", final.folder)
        log = rivals.located(tables)
        for rival in case.rivals:
            best, tried = best_settings(rival, log, judge, case.measure, quick)
            chosen = " ".join(f"{name}={value}" for name, value in best.items())
            row = _row(rival.name, *final.trial(rival, log, best))
            rows.append(row | {"settings": f"{chosen} (best of {tried})"})
    labels = "labelled" if case.labelled else "unlabelled"
    show(f"{case.name}, {labels}; cut-off {case.cutoff:g} m, step {final.step:g} s", rows)
    for remark in remarks:
        print(remark.replace(f"{scratch}/", ""))


class Judge:
    """Scores a baseline against the truth at the multiples of `step`, as onehop scores itself."""

    def __init__(self, files: Mapping[str, Path], cutoff: float, step: float) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=files["truth"].parent))
        self.step, self._cutoff = step, cutoff
        paths = read_paths(Inputs(), "truth", Source(str(files["truth"])), plane=True)
        times = pd.concat([paths[["time"]], pd.read_csv(files["readings"], usecols=["time"])])
        crowds = list(follow(paths, *span_of(times), step))
        rows = [row for crowd in crowds for row in crowd.rows()]
        truth = pd.DataFrame(rows, columns=["time", "target", "x", "y"])
        truth.round(6).to_csv(self.folder / "truth.csv", index=False)
        self._instants = np.round([crowd.time for crowd in crowds], 6)

    def trial(
        self, rival: Rival, log: pd.DataFrame, settings: Mapping[str, Any]
    ) -> tuple[dict[str, Any], float]:
        """The scores, and the CPU. The setting `confidence` hides the readings below it."""
        settings = dict(settings)
        if least := settings.pop("confidence", None):
            log = log[log["confidence"] >= least]
        began = time.process_time()
        tracks = pd.DataFrame(rival.track(log, self._instants, **settings), columns=rivals.COLUMNS)
        cpu = time.process_time() - began
        tracks.sort_values("time", kind="stable").to_csv(self.folder / "tracks.csv", index=False)
        return score_positions(self.folder, self._cutoff).accuracy, cpu


def best_settings(
    rival: Rival, log: pd.DataFrame, judge: Judge, measure: str, quick: bool
) -> tuple[dict[str, Any], int]:
    """The best settings, and how many were tried."""
    grid = {n: v if isinstance(v, list) else [v] for n, v in rival.settings.items()}
    choices = [dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())]
    if quick or len(choices) == 1:
        return choices[0], 1
    sign = -1 if measure == "idf1" else 1
    scores = [sign * judge.trial(rival, log, choice)[0][measure] for choice in choices]
    return choices[int(np.argmin(scores))], len(choices)


def _row(name: str, accuracy: Mapping[str, Any], cpu: float) -> dict[str, Any]:
    scores = {label: accuracy.get(score) for label, score in SCORES.items()}
    rounded = {label: value and round(value, 3) for label, value in scores.items()}
    return {"tracker": name, **rounded, "CPU (s)": round(cpu, 2)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--no-baselines", action="store_true")
    args = parser.parse_args()
    if unknown := set(args.cases) - {case.name for case in CASES}:
        parser.error(f"no case {min(unknown)!r}")
    main(Bench(Path(), args.data, quick=False), args.cases, not args.no_baselines)
