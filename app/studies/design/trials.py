"""Real simulations of a proposed layout, as Ray tasks or in turn, and what they measured."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from onehop.execution.batch import Failure, run_all
from onehop.execution.run import Options, ProtocolLike, plan, scratch_run
from onehop.kinds.designer import Designer
from onehop.protocols.deployment import BASE_NAME, Layout
from onehop.protocols.errors import InputError, OnehopError
from onehop.results.comparison import write_frame
from onehop.scenario.loading import Draft
from onehop.studies.design.goals import COSTS, COUNT, LIFETIME, Goal
from onehop.studies.design.planner import Proposal

INTACT = ""
"""In place of a dead sensor's name, for a run in which none is dead."""


class RunMeasures(NamedTuple):
    """What is kept of one run."""

    values: dict[str, float]
    lifetimes: dict[str, float]
    """Days, by sensor. Only the shared channel gives them."""
    energy_by_state: dict[str, float]
    warnings: list[str]


class MeanValue(NamedTuple):
    """A measure's mean over seeds, its standard error, and which sensor was dead."""

    mean: float
    error: float
    dead: str = INTACT


@dataclass(eq=False)
class Assessment:
    """A proposal, and its runs so far by the dead sensor. Each list has a run for each seed."""

    proposal: Proposal
    stage: str
    seeds: Sequence[int]
    runs: dict[str, list[RunMeasures]] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return len(self.proposal.layout)

    def value(self, measure: str, dead: str = INTACT) -> MeanValue:
        values = [run.values[measure] for run in self.runs.get(dead, ()) if measure in run.values]
        if not values:
            return MeanValue(math.nan, 0.0, dead)
        error = np.std(values, ddof=1) / math.sqrt(len(values)) if len(values) > 1 else 0.0
        return MeanValue(math.fsum(values) / len(values), float(error), dead)

    def worst(self, goal: Goal) -> MeanValue:
        """Of the cases that were run, the one that is furthest from a goal."""
        values = [self.value(goal.measure, dead) for dead in self.runs or [INTACT]]
        return max(values, key=lambda value: goal.shortfall(value.mean))

    def meets(self, goals: Sequence[Goal], safely: bool = False) -> bool:
        """`safely` asks for one standard error to spare, so that other seeds should agree."""
        held = (goal.holds(self._judged(goal, safely)) for goal in goals)
        return self.proposal.connected and all(held)

    def shortfall(self, goals: Sequence[Goal], safely: bool = False) -> float:
        worst = max((goal.shortfall(self._judged(goal, safely)) for goal in goals), default=0.0)
        return worst if self.proposal.connected else max(worst, 0.0) + 1

    def _judged(self, goal: Goal, safely: bool) -> float:
        mean, error, _ = self.worst(goal)
        return mean - safely * goal.sign * error


class Trials:
    def __init__(
        self,
        base: Draft,
        designer: Designer,
        scratch: Path,
        options: Options,
        protocol: ProtocolLike | None,
        asked: Mapping[str, Any],
    ) -> None:
        """`asked` holds the keys of `[design]` that record what the layouts are for."""
        self._asked = asked
        self._base, self._designer, self._scratch, self._options = base, designer, scratch, options
        self._work = functools.partial(_measure, protocol=protocol, rescore=designer.rescorer())
        self._files: dict[Proposal, Path] = {}
        self.on_run: Callable[[], None] = lambda: None
        self.total = 0

    def scenario(self, proposal: Proposal, seed: int) -> Draft:
        """The user's scenario with this layout in place of its own."""
        designer, layout = self._designer, proposal.layout
        if proposal not in self._files:
            self._files[proposal] = self._scratch / f"sensors-{len(self._files)}.csv"
            write_frame(sensors_table(layout, designer.plane), self._files[proposal])
        settings = {
            **designer.settings(layout),
            **{f"design.{key}": value for key, value in self._asked.items()},
            "seed": seed,
            "sensors.file": self._files[proposal],
            "sensors.format": None,
            "coordinator.x": proposal.base[0],
            "coordinator.y": proposal.base[1],
        }
        if origin := designer.scenario.walls.format.origin:  # the layout is in metres from there
            settings["walls.format.origin"] = origin
        if designer.paths_follow_layout:
            settings["targets.file"] = self._paths_file(seed)
        # Errors should name the user's file and flags, and not these keys.
        return Draft(self._base.origin, self._base.with_settings(settings).values)

    def run(
        self,
        assessments: Sequence[Assessment],
        deaths: Callable[[Assessment], Sequence[str]],
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        """Adds to each assessment a run for each of its seeds and each of these dead sensors."""
        cases = [(each, dead) for each in assessments for dead in deaths(each)]
        drafts = [
            _with_death(self.scenario(each.proposal, seed).with_settings(settings or {}), dead)
            for each, dead in cases
            for seed in each.seeds
        ]
        outcomes: dict[int, RunMeasures] = {}
        with run_all(self._work, drafts, self._options) as finished:
            for number, outcome in finished:
                if isinstance(outcome, Failure):
                    cause = f"a simulation of the design failed: {outcome.cause}"
                    raise (InputError if outcome.bad_input else OnehopError)(cause)
                outcomes[number] = outcome
                self.total += 1
                self.on_run()
        in_order = (outcomes[number] for number in range(len(drafts)))
        for each, dead in cases:
            each.runs[dead] = [next(in_order) for _ in each.seeds]

    def _paths_file(self, seed: int) -> Path:
        if not (path := self._scratch / f"targets-{seed}.csv").exists():
            paths = self._designer.paths(seed).round(6)
            write_frame(paths if self._designer.plane else paths.drop(columns="y"), path)
        return path


def sensors_table(layout: Layout, plane: bool) -> pd.DataFrame:
    places = {"x": layout.x, "y": layout.y} if plane else {"x": layout.x}
    # As text, since the digits of a map coordinate outrun those that a table of scores keeps.
    columns = {name: [repr(value) for value in values.tolist()] for name, values in places.items()}
    return pd.DataFrame({"sensor": layout.names, **columns, **layout.traits, **layout.labels})


def _with_death(scenario: Draft, dead: str) -> Draft:
    if dead == INTACT:
        return scenario
    faults = [*scenario.values.get("faults", ()), {"kind": "crash", "nodes": [dead]}]
    return scenario.with_settings({"faults": faults})


def _measure(
    scenario: Draft,
    protocol: ProtocolLike | None,
    rescore: Callable[[Path], dict[str, float]] | None,
) -> RunMeasures:
    result = scratch_run(plan(scenario, None, protocol))
    radio = {**result.radio, LIFETIME: result.radio.get("lifetime_first_days")}
    values = {**result.accuracy, **(rescore(result.folder) if rescore else {})}
    values |= {name: radio.get(name) for name in COSTS} | {COUNT: result.summary["sensors"]}
    lifetimes = {}
    if LIFETIME in result.nodes:
        sensors = result.nodes[result.nodes["node"] != BASE_NAME]
        lifetimes = sensors.set_index("node")[LIFETIME].dropna().to_dict()
    return RunMeasures(
        {name: float(value) for name, value in values.items() if type(value) in (int, float)},
        lifetimes,
        radio.get("sensors_energy_by_state_j", {}),
        result.summary["warnings"],
    )
