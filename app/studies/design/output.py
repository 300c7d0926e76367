"""A design's result folder: sensors.csv, scenario.toml, the tables, summary.json and the report."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from onehop import __version__
from onehop.execution.summary import write_summary
from onehop.result import FORMAT, Result
from onehop.results.comparison import write_frame
from onehop.results.report.design_words import headline
from onehop.scenario.loading import Draft, as_toml, self_contained
from onehop.studies.design.goals import COSTS, Goal
from onehop.studies.design.search import Brief
from onehop.studies.design.trials import INTACT, Assessment

FILES = ("sensors.csv", "scenario.toml", "curve.csv", "runs.csv", "summary.json", "report.html")


class NetworkDesign(Result):
    """A design's folder. Its tables are data frames: `sensors`, `curve` and `runs`.

    `accuracy` and `radio` hold means over the runs that confirmed it.
    """

    @property
    def met(self) -> bool:
        """Whether every goal held on seeds that the search did not use."""
        return self.summary["status"] == "met"

    @property
    def limits(self) -> list[str]:
        """Why a goal is not met, and what to try."""
        return self.summary["limits"]

    @property
    def scenario(self) -> Path:
        """The scenario that runs this layout."""
        return self.folder / "scenario.toml"

    def __repr__(self) -> str:
        return f"<NetworkDesign {self.folder}: {headline(self.summary)}>"


def write_scenario(folder: Path, scenario: Draft, remark: str) -> None:
    """With its sensors beside it, and copies of its other files under inputs/."""
    values, copies = self_contained(scenario.values)
    copies["sensors.csv"] = copies.pop(values["sensors"]["file"])
    values["sensors"]["file"] = "sensors.csv"
    (folder / "scenario.toml").write_bytes(f"# {remark}\n{as_toml(values)}".encode())
    for name, source in copies.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(source.read_bytes())


def write_tables(
    folder: Path, searched: Iterable[Assessment], others: Iterable[Assessment]
) -> None:
    """curve.csv has a row for each layout that the search tried, and runs.csv one for each run."""
    searched = sorted(searched, key=lambda each: (each.proposal.origin, each.count))
    rows = [
        {"stage": each.stage, **_label(each), "seed": seed, "dead": dead, **run.values}
        for each in (*searched, *others)
        for dead, runs in each.runs.items()
        for seed, run in zip(each.seeds, runs, strict=True)
    ]
    first = ["stage", "layout", "sensors", "seed", "dead"]
    runs = pd.DataFrame(rows, columns=None if rows else first).drop(
        columns="cutoff", errors="ignore"
    )
    write_frame(runs, folder / "runs.csv")
    curve = [
        {**_label(each), "dead": dead, "connected": int(each.proposal.connected)}
        | {name: each.value(name, dead).mean for name in runs.columns.difference(first, sort=False)}
        for each in searched
        for dead in each.runs
    ]
    write_frame(pd.DataFrame(curve, columns=None if curve else first[1:3]), folder / "curve.csv")


def _label(assessment: Assessment) -> dict[str, Any]:
    return {"layout": assessment.proposal.origin, "sensors": assessment.count}


def summarise_design(
    design: Assessment, brief: Brief, searched: Iterable[Assessment], confirmed: bool
) -> dict[str, Any]:
    """What summary.json says of the goals and the curve."""
    case = INTACT if INTACT in design.runs else next(iter(design.runs), INTACT)
    names = dict.fromkeys(name for run in design.runs.get(case, ()) for name in run.values)
    means = {name: design.value(name, case).mean for name in names}
    status = "met" if design.meets(brief.goals) else "not met"
    curve = [
        {
            **_label(each),
            **_figures(each, brief.headline),
            "meets": each.meets(brief.score_goals),
        }
        for each in sorted(searched, key=lambda each: (each.proposal.origin, each.count))
    ]
    return {
        "format": FORMAT,
        "version": __version__,
        "command": "design",
        "status": status if confirmed else "unconfirmed",
        "sensors": design.count,
        "layout": design.proposal.origin,
        "base_station": list(design.proposal.base),
        "connected": design.proposal.connected,
        "any_one_dead": brief.any_one_dead,
        "count_fixed": brief.count is not None,
        "goals": [
            {"goal": str(goal), "measure": goal.measure, "bound": goal.bound}
            | _figures(design, goal)
            | {"met": goal.holds(design.worst(goal).mean)}
            for goal in brief.goals
        ],
        "headline": {"measure": brief.headline.measure, **_figures(design, brief.headline)},
        "accuracy": {name: value for name, value in means.items() if name not in COSTS},
        "radio": {name: value for name, value in means.items() if name in COSTS},
        "seeds": {"search": brief.seeds_of(0), "confirmation": list(design.seeds) * confirmed},
        "curve": curve,
    }


def _figures(assessment: Assessment, goal: Goal) -> dict[str, Any]:
    mean, error, dead = assessment.worst(goal)
    return {"value": None if math.isnan(mean) else mean, "error": error, "dead": dead or None}


def finish_folder(folder: Path, summary: dict[str, Any]) -> None:
    written = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    write_summary(folder, {**summary, "files": sorted({*written, *FILES})})
