"""Designs against the true optimum, on sites with so few mounts that every subset can be run.

The optimum is the smallest subset of the mounts that meets the goal, in the simulator itself, on
the same paths. Nothing of the quick model goes into it.
"""

import itertools
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import onehop
from benchmarks.harness import Bench, show
from onehop.studies.design.goals import Goal, parse_goal


class SmallSite(NamedTuple):
    scenario: dict[str, Any]
    mounts: np.ndarray
    goals: list[str]


def sites() -> dict[str, SmallSite]:
    chance = np.random.default_rng(1)
    plane = {"area": {"x": [0.0, 16.0], "y": [0.0, 8.0]}, "score": {"cutoff": 1.0}}
    field = {"kind": "field", "duration": 40.0, "targets": {"count": 3, "speed_sd": 0.8}, **plane}
    field["sensors"] = {"range": 6.0, "range_sd": 0.2, "bearing_sd": 0.1}
    line = {"kind": "binary", "duration": 120.0, "step": 1.0, "area": {"x": [0.0, 8.0]}}
    line |= {"sensors": {"range": 1.5}, "targets": {"count": 1}, "score": {"cutoff": 1.0}}
    corridor = {"kind": "corridor", "duration": 400.0, "sensors": {"count": 13, "length": 36.0}}
    corridor["targets"] = {"mean_gap": 8.0, "speed": [0.8, 2.5], "speed_change": 0.1}
    wires = np.array([0.0, 2.0, 7.0, 12.0, 18.0, 24.0, 29.0, 33.0, 36.0])
    return {
        "field": SmallSite(
            field,
            (chance.random((7, 2)) * (16, 8)).round(1),
            ["within>=0.7", "within>=0.85", "gospa<=0.55"],
        ),
        "binary": SmallSite(
            line,
            np.sort(chance.random((8, 1)) * 8, axis=0).round(1),
            ["within>=0.6", "within>=0.8", "gospa<=0.45"],
        ),
        "corridor": SmallSite(
            corridor, wires[:, None], ["identity>=0.8", "identity>=0.9", "link>=0.95"]
        ),
    }


def main(bench: Bench) -> None:
    rows = []
    for name, site in sites().items():
        with tempfile.TemporaryDirectory() as scratch:
            goals = site.goals[:1] if bench.quick else site.goals
            rows += [{"kind": name, **row} for row in against_optimum(site, goals, Path(scratch))]
    show("Sensors in the design, and in the best of all subsets", rows)


def against_optimum(site: SmallSite, goals: list[str], folder: Path) -> list[dict[str, Any]]:
    mounts = pd.DataFrame(site.mounts, columns=["x", "y"][: site.mounts.shape[1]])
    mounts.to_csv(folder / "mounts.csv", index=False)
    scenario = _on_fixed_paths(site.scenario, folder)
    scenario["design"] = {"mounts": {"file": str(folder / "mounts.csv")}}
    ends = {0, len(mounts) - 1} if scenario["kind"] == "corridor" else set()
    known: dict[tuple[int, ...], dict[str, Any]] = {}

    def meets(subset: tuple[int, ...], goal: Goal, file: Path) -> bool:
        if subset not in known:
            mounts.iloc[list(subset)].rename_axis("sensor").to_csv(folder / "subset.csv")
            changed = {"sensors.file": folder / "subset.csv", "seed": 1001}
            known[subset] = onehop.run(file, set=changed, engine="inline", report=False).accuracy
        return known[subset][goal.measure] is not None and goal.holds(known[subset][goal.measure])

    rows = []
    for goal in map(parse_goal, goals):
        design = onehop.design(scenario, str(goal), seeds=2, compare=False, engine="inline")
        subsets = (
            subset
            for size in range(1, len(mounts) + 1)
            for subset in itertools.combinations(range(len(mounts)), size)
            if ends <= set(subset)
        )
        best = next((each for each in subsets if meets(each, goal, design.scenario)), None)
        found = len(design.sensors) if design.met else "none"
        rows.append({"goal": str(goal), "design": found, "optimum": len(best) if best else "none"})
    return rows


def _on_fixed_paths(scenario: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Otherwise the luckiest subset on one seed's paths would pass for the optimum."""
    run = onehop.run(scenario, engine="inline", report=False)
    paths = run.truth if "x" in run.truth else run.truth.merge(run.sensors, on="sensor")
    paths.drop(columns="sensor", errors="ignore").to_csv(folder / "paths.csv", index=False)
    fixed = {**scenario, "targets": {"file": str(folder / "paths.csv")}}
    return {key: value for key, value in fixed.items() if key != "duration"}
