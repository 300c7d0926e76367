"""Designed layouts against the best grids, on real paths that the design never saw.

Each recording's targets are split in two, by when they enter. Layouts are made from the first half
and simulated on the second. In the field the grids get an advantage: of the few that the quick
model likes best for a size, the one that turns out best on the second half is taken.
"""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import onehop
from benchmarks.harness import Bench, show
from onehop.execution.run import Options
from onehop.scenario.loading import draft
from onehop.studies.design.planner import Proposal
from onehop.studies.design.study import DesignRequest, DesignStudy
from onehop.studies.design.trials import INTACT, Assessment
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Format, Source
from onehop.world.paths import read_paths

PLAZA = {"step": 0.4, "area": {"x": [-7.5, 6.5], "y": [5.0, 21.0]}, "score": {"cutoff": 1.0}}
FIELD = {"range": 4.0, "range_sd": 0.1, "bearing_sd": 0.05, "miss": 0.1, "clutter": 0.02}
CORRIDORS = {
    "uo-050-180-180.txt": Format(
        names=("target", "time", "y", "x"), frame_rate=16.0, length_unit="cm"
    ),
    "i80_subset.derived.csv": Format(columns={"x": "local_y"}, frame_rate=10.0),
}


class Halves:
    """One scenario on two sets of targets: `designing` makes layouts, and `score` judges them."""

    def __init__(
        self, first: Any, second: Any, measure: str, seeds: Sequence[int], folder: Path
    ) -> None:
        self.designing, self.judging = (_study(each, folder) for each in (first, second))
        self._measure, self._seeds = measure, seeds

    def assess(self, proposal: Proposal) -> Assessment:
        assessment = Assessment(proposal, "benchmark", self._seeds)
        self.judging.trials.run([assessment], lambda _: [INTACT])
        return assessment

    def score(self, proposal: Proposal) -> float:
        return self.assess(proposal).value(self._measure).mean

    def designed(self, counts: Sequence[int]) -> dict[int, float]:
        return {n: self.score(self.designing.planner.designed(n)) for n in counts}

    def grids(self, counts: Sequence[int], tries: int, fitted: bool) -> dict[int, float]:
        planner = self.designing.planner
        return {n: min(map(self.score, planner.best_grids(n, tries, fitted))) for n in counts}


def main(bench: Bench) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for part in (field, presence, motion, corridors):
            part(bench, Path(scratch))


def field(bench: Bench, folder: Path) -> None:
    if not (case := bench.case("field-zara")):
        return
    first, second = _split({"kind": "field", "sensors": FIELD, **PLAZA}, case["truth"], folder)
    halves = Halves(first, second, "gospa", [101, 102][: 2 - bench.quick], folder)
    designed = halves.designed([8] if bench.quick else [6, 8, 10, 12])
    curves = {
        "grid over the site": halves.grids([10, 12, 14, 16, 18, 20], 2, fitted=False),
        "grid fitted to the paths": halves.grids([7, 8, 10, 12, 14, 16], 3, fitted=True),
    }
    _compare("field-zara, GOSPA on the second half", designed, curves)
    hindsight = {n: halves.score(halves.judging.planner.designed(n)) for n in designed}
    _compare("The same, but designed on the second half itself", hindsight, curves)

    design = onehop.design(first, "gospa<=0.25", compare=False, engine="inline")
    settings = {"targets.file": second["targets"]["file"]}
    judged = onehop.run(design.scenario, set=settings, engine="inline", report=False)
    row = {"sensors": len(design.sensors), "first half": design.accuracy["gospa"]}
    show("The command, for gospa<=0.25", [row | {"second half": judged.accuracy["gospa"]}])


def presence(bench: Bench, folder: Path) -> None:
    if not (case := bench.case("binary-plaza")):
        return
    scenario = {"kind": "binary", "sensors": {"range": 0.75}, **PLAZA}
    halves = Halves(*_split(scenario, case["truth"], folder), "gospa", [101], folder)
    curves = {
        "grid over the site": halves.grids([200, 300], 1, fitted=False),
        "grid fitted to the paths": halves.grids([140, 200, 280], 1, fitted=True),
    }
    designed = halves.designed([140] if bench.quick else [100, 140])
    _compare("binary-plaza, GOSPA on the second half", designed, curves)


def motion(bench: Bench, folder: Path) -> None:
    """Simulated residents, since no recording has a home's true paths. Other seeds judge."""
    scenario = {"kind": "binary", "sensors": {"senses": "motion", "layout": "flat", "miss": 0.25}}
    halves = Halves(scenario, scenario, "gospa", [101, 102], folder)
    curves = {"best grid": halves.grids([12, 18, 27], 1, fitted=True)}
    _compare("Motion sensors in the flat, GOSPA", halves.designed([12, 18]), curves)


def corridors(bench: Bench, folder: Path) -> None:
    simulated = draft("corridor-small").with_settings({"radio.mac": "ideal"}).values
    cases = {"corridor-small": (simulated, simulated, [101, 102, 103])}
    for name, form in CORRIDORS.items() if bench.data else ():
        source = Source(str(bench.data / "as-saved" / name), form)
        paths = read_paths(Inputs(), "targets", source, plane=False)[["time", "target", "x"]]
        paths.to_csv(folder / "paths.csv", index=False)
        own = paths.groupby("target")["x"]
        start, end = np.ceil(own.min().quantile(0.75)), np.floor(own.max().quantile(0.25))
        sensors = {"start": float(start), "length": float(end - start)}
        halves = _split(
            {"kind": "corridor", "sensors": sensors}, folder / "paths.csv", folder, name
        )
        cases[f"{name}, {end - start:g} m"] = (*halves, [101])
    for name, (first, second, seeds) in cases.items():
        halves, rows = Halves(first, second, "identity", seeds, folder), []
        for count in [4] if bench.quick else [4, 6, 8, 12]:
            row: dict[str, Any] = {"sensors": count}
            planner = halves.designing.planner
            for label, layout in (("uneven", planner.designed), ("even", planner.grid)):
                judged = halves.assess(layout(count))
                row |= {f"{label}: {m}": judged.value(m).mean for m in ("identity", "end_to_end")}
            rows.append(row)
        show(f"Corridor: {name}", rows)


def _split(
    scenario: Mapping[str, Any], file: Path, folder: Path, name: str = "paths"
) -> list[dict[str, Any]]:
    paths = pd.read_csv(file)
    entries = paths.groupby("target")["time"].min().sort_values(kind="stable")
    early, halves = paths["target"].isin(entries.index[: len(entries) // 2]), []
    for half, rows in (("first", early), ("second", ~early)):
        paths[rows].to_csv(path := folder / f"{name}-{half}.csv", index=False)
        halves.append({**scenario, "targets": {"file": str(path)}})
    return halves


def _study(scenario: Any, folder: Path) -> DesignStudy:
    request = DesignRequest([], 3, False, 1, False, None, lambda share: None, print)
    return DesignStudy(
        draft(scenario), request, Options("inline"), Path(tempfile.mkdtemp(dir=folder))
    )


def _compare(title: str, designed: dict[int, float], curves: dict[str, dict[int, float]]) -> None:
    rows = []
    for count, error in designed.items():
        row: dict[str, Any] = {"designed": count, "GOSPA": error}
        for name, curve in curves.items():
            # A larger grid can always do as well as a smaller one, by leaving sensors out.
            sizes, best = list(curve), np.minimum.accumulate(list(curve.values()))
            needed = float(np.interp(-error, -best, sizes))
            beyond = "over " * int(error < best[-1]) + "under " * int(error > best[0])
            row[name] = f"{beyond}{needed:.1f} ({1 - count / needed:.0%} saved)"
        rows.append(row)
    show(f"{title}; and the sensors that a grid needs to match it", rows)
    show(
        "The grids",
        [{"grid": name} | {str(n): e for n, e in c.items()} for name, c in curves.items()],
    )
