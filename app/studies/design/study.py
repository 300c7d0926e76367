"""One design from start to finish: read the brief, search, confirm, and publish the folder."""

import contextlib
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from onehop.algorithms.keyed import generator
from onehop.coordinator.engine import signals
from onehop.execution.run import Options, ProtocolLike, input_files, plan
from onehop.kind import Setup, refuse_given
from onehop.kinds.designer import HIGH, Designer, DesignReference, evenly, find_designer
from onehop.protocols.errors import InputError
from onehop.results.answer import counted
from onehop.results.folder import ResultFolder
from onehop.results.report.design_page import write_design_page
from onehop.results.report.design_words import headline, measure_text
from onehop.scenario.loading import Draft, as_values
from onehop.scenario.settings import DesignSettings
from onehop.scenario.validation import Typed
from onehop.studies.design import findings, output
from onehop.studies.design.goals import COUNT, SHARED_CHANNEL_COSTS, Goal, check_goals, parse_goal
from onehop.studies.design.mounts import Mounts
from onehop.studies.design.planner import LayoutPlanner
from onehop.studies.design.search import SEED_BLOCK, Brief, SizeSearch
from onehop.studies.design.trials import Assessment, Trials

MOST_SENSORS = 2000

_PATH_ROWS, _PATH_SEEDS = 20_000, 24  # enough of the expected paths, and the most runs for them
_PATH_TARGETS = 48
_SHORT_RUN, _LONG_RUN = 1000, 3000  # rows of the truth
_TRAFFIC = 2000  # points that stand for them on the map
# For each stage: the share of the work done before it, and the runs that it usually takes a seed.
_STAGES = {"search": (0.05, 3.0), "confirm": (0.5, 1.0), "compare": (0.65, 3.0), "": (1.0, 0.0)}


@dataclass(frozen=True)
class DesignRequest:
    """The arguments of `onehop.design`."""

    goals: Sequence[str]
    count: int | None
    any_one_dead: bool
    seeds: int | None
    compare: bool
    protocol: ProtocolLike | None
    progress: Callable[[float], None]
    log: Callable[[str], None]


def design_network(
    base: Draft, request: DesignRequest, out: Path | None, options: Options
) -> output.NetworkDesign:
    kept = tempfile.TemporaryDirectory(prefix="onehop-") if out is None else None
    path = Path(kept.name) if kept else out
    assert path is not None
    folder = ResultFolder(path, input_files([base]), lasting=kept is None)
    with (
        folder.claimed(output.FILES, options.overwrite),
        tempfile.TemporaryDirectory(prefix="onehop-") as scratch,
    ):
        study = DesignStudy(base, request, options, Path(scratch))
        try:
            with _workers(options):
                study.run()
        except BaseException as error:
            # Bad input that the first run finds leaves nothing worth keeping.
            if study.search.tried or not isinstance(error, Exception):
                with signals.uninterrupted():
                    study.publish(folder)
            raise
        study.publish(folder)
    return output.NetworkDesign(path, keep_alive=kept)


def _workers(options: Options) -> contextlib.AbstractContextManager[object]:
    """One Ray instance serves all the batches."""
    if options.engine == "inline":
        return contextlib.nullcontext()
    from onehop.coordinator.engine.ray.session import ray_session

    return ray_session(options.address)


class DesignStudy:
    def __init__(
        self, base: Draft, request: DesignRequest, options: Options, scratch: Path
    ) -> None:
        stated = base.check()[1]
        base = replace(base, values=_interpreted(base.values, as_values(stated)))
        request = _completed(request, stated.design)
        self._began, self._request, self._options = time.perf_counter(), request, options
        self._notes: list[str] = []
        goals = [parse_goal(text) for text in request.goals]
        _check_request(request, goals)
        base = self._with_radio_for(goals, base)
        self.designer = designer = _designer(base, request.protocol)
        check_goals(goals, designer.scores)
        mounts, paths = Mounts(designer), _expected_paths(designer)
        self.brief = self._brief(goals, request.seeds or _enough_seeds(designer, paths))
        self.planner = _planner(designer, mounts, paths, self.brief)
        _check_count(self.brief, self.planner)
        asked = {"require": list(map(str, goals)) or None, "count": request.count}
        asked["any_one_dead"] = request.any_one_dead or None
        self.trials = Trials(base, designer, scratch, options, request.protocol, asked)
        self.search = SizeSearch(self.brief, self.planner, self.trials, self._tell)
        self._batteries: list[dict[str, Any]] = []
        self._notes += [*designer.notes, *_notes_on(designer.scenario)]

    def run(self) -> None:
        request, search = self._request, self.search
        self._enter("search")
        search.search(usual_count=len(self.designer.reference.layout))
        self._enter("confirm")
        search.confirm()
        assert search.confirmed is not None
        self._enter("compare")
        radio = self.designer.scenario.radio
        self._batteries = findings.battery_life(search.confirmed, self.trials, radio)
        if request.compare:
            search.compare()
        request.progress(1.0)

    def publish(self, folder: ResultFolder) -> None:
        """Writes the best design so far, if there is one."""
        search, planner, designer = self.search, self.planner, self.designer
        if (design := search.best_so_far()) is None:
            return
        layout, confirmed = design.proposal.layout, search.confirmed is not None
        site = findings.map_site(planner, layout)
        summary = output.summarise_design(design, self.brief, search.tried.values(), confirmed)
        limits = findings.limits(design, self.brief, search, planner, site, self._batteries)
        summary |= {
            "kind": designer.scenario.kind,
            "installed": planner.installed,
            "reports_to_base": designer.reference.protocol.base is not None,
            "radio_range": designer.radio_range,
            "limits": list(limits) if confirmed else [],
            "blind_share": site.blind_share,
            "blind_spots": site.blind_spots,
            "battery": self._batteries,
            "paths_repeat": bool(designer.scenario.targets.file),
            "warnings": list(self._warnings(design)),
            "run": {
                "engine": self._options.engine,
                "simulations": self.trials.total,
                "wall_s": round(time.perf_counter() - self._began, 3),
            },
        }
        scenario = self.trials.scenario(design.proposal, design.seeds[0])
        output.write_scenario(folder.staged, scenario, headline(summary))
        others = [*search.passed_over, *search.confirmations]
        output.write_tables(folder.staged, search.tried.values(), others)
        picture = findings.picture_of(planner, design.proposal, site)
        write_design_page(folder.staged, summary, picture)
        output.finish_folder(folder.staged, summary)
        folder.publish()

    def _with_radio_for(self, goals: Sequence[Goal], base: Draft) -> Draft:
        """Battery life and delay are known only on the shared channel."""
        needing = [goal for goal in goals if goal.measure in SHARED_CHANNEL_COSTS]
        if not needing or base.check()[1].radio.shared:
            return base
        if "mac" in base.values.get("radio", {}):
            raise InputError(
                f"--require {needing[0]}: needs the shared channel; set radio.mac=csma"
            )
        self._notes.append(f"{needing[0]} needs the shared channel, so radio.mac is set to csma")
        return base.with_settings({"radio.mac": "csma"})

    def _brief(self, goals: list[Goal], seeds: int) -> Brief:
        request, designer = self._request, self.designer
        named = [goal.measure for goal in goals if not goal.is_cost]
        if named and not request.count and all(name in designer.partial_scores for name in named):
            goals = [*goals, parse_goal(designer.partial_scores[named[0]])]
            self._notes.append(
                f"{named[0]} leaves out the targets that have no track, so one sensor could meet "
                f"it; {goals[-1]} is required too. A goal on {goals[-1].measure} changes that"
            )
        if not named and not request.count:
            self._notes.append(
                "no goal is on a score, so the design keeps as many of the scenario's own number "
                "of sensors as the costs allow; add one to find the fewest"
            )
        measure, end = next(iter(designer.scores.items()))
        stand_in = Goal(measure, ">=", 1.0) if end == HIGH else Goal(measure, "<=", designer.cutoff)
        limits = [int(g.bound) - (not g.holds(int(g.bound))) for g in goals if g.measure == COUNT]
        return Brief(
            goals,
            next((goal for goal in goals if not goal.is_cost), stand_in),
            request.count,
            min(limits, default=None),
            request.any_one_dead,
            seeds,
            designer.scenario.seed,
        )

    def _warnings(self, design: Assessment) -> Iterator[str]:
        yield from self._notes
        if design.meets(self.brief.goals) and not design.meets(self.brief.goals, safely=True):
            yield "a goal is met by less than the standard error, so other seeds may miss it"
        runs = next(iter(design.runs.values()), [])
        said = Counter(warning for run in runs for warning in run.warnings)
        # Those of the first run, which scenario.toml repeats; and any that most runs give.
        usual = [warning for warning, times in said.items() if times > len(runs) / 2]
        yield from dict.fromkeys([*(runs[0].warnings if runs else ()), *usual])

    def _enter(self, stage: str) -> None:
        """The number of runs is not known beforehand, so the bar slows toward the stage's end."""
        names, first = list(_STAGES), self.trials.total
        (start, usual), (end, _) = _STAGES[stage], _STAGES[names[names.index(stage) + 1]]
        usual *= self.brief.seeds * (1 + 2 * self.brief.any_one_dead)

        def advance() -> None:
            done = -np.expm1(-2 * (self.trials.total - first) / usual)
            self._request.progress(float(start + (end - start) * done))

        self.trials.on_run = advance
        advance()

    def _tell(self, each: Assessment) -> None:
        goals = {goal.measure: goal for goal in (self.brief.headline, *self.brief.goals)}
        figures = [
            f"{name} {measure_text(name, each.worst(goal).mean)}"
            for name, goal in goals.items()
            if name != COUNT
        ]
        if dead := each.worst(self.brief.headline).dead:
            figures[-1] += f" with {dead} dead"
        if not each.proposal.connected:
            figures.append("not connected")
        verb = "tried" if each.stage == "search" else "checked on fresh seeds"
        what = f"{counted(each.count, 'sensor')}, {each.proposal.origin}"
        self._request.log(f"{verb} {what}: {', '.join(figures)}")


def _interpreted(given: Any, checked: Any) -> Any:
    """The scenario's values, with what each `--set` was understood to mean in place of its text."""
    if isinstance(given, Typed):
        return checked
    if isinstance(given, dict):
        found = ((k, _interpreted(v, (checked or {}).get(k))) for k, v in given.items())
        return {key: value for key, value in found if value is not None}
    if isinstance(given, list) and checked:
        return [_interpreted(*pair) for pair in zip(given, checked, strict=True)]
    return given


def _completed(request: DesignRequest, stated: DesignSettings) -> DesignRequest:
    if not request.goals and request.count is None:
        request = replace(request, goals=stated.require or (), count=stated.count)
    return replace(request, any_one_dead=request.any_one_dead or bool(stated.any_one_dead))


def _check_request(request: DesignRequest, goals: Sequence[Goal]) -> None:
    if not goals and request.count is None:
        raise InputError('give a goal, such as --require "gospa<=0.3", or a --count of sensors')
    if request.seeds is not None and not 1 <= request.seeds <= SEED_BLOCK:
        raise InputError(f"--seeds {request.seeds}: must be from 1 to {SEED_BLOCK:,}")
    if request.count is not None and not 1 <= request.count <= MOST_SENSORS:
        raise InputError(f"--count {request.count}: must be from 1 to {MOST_SENSORS:,}")


def _check_count(brief: Brief, planner: LayoutPlanner) -> None:
    places = {f"--count {brief.count}": brief.count, f"--require sensors<={brief.most}": brief.most}
    for place, count in places.items():
        if count is not None and count < planner.fewest:
            installed = f", with the {len(planner.installed):,} installed" * bool(planner.installed)
            raise InputError(f"{place}: this design needs at least {planner.fewest}{installed}")
    if brief.count and brief.count > min(planner.most, brief.most or planner.most):
        cause = f"only {planner.most:,} places are permitted; add mounts, or lower design.spacing"
        cause = cause if brief.count > planner.most else f"contradicts sensors<={brief.most}"
        raise InputError(f"--count {brief.count}: {cause}")
    if planner.most < planner.designer.fewest:
        raise InputError(f"this kind needs {planner.designer.fewest} places for sensors at least")


def _designer(base: Draft, protocol: ProtocolLike | None) -> Designer:
    scenario = base.check()[1]
    make = find_designer(scenario.kind)
    refuse_given(
        {"readings.file": scenario.recorded, "radio.links.file": scenario.radio.links.file},
        "was measured with the sensors where they stood, and says nothing of other places. Design "
        "from a simulation, with your targets' paths as targets.file",
    )

    def prepare(settings: Mapping[str, Any]) -> Setup:
        return plan(base.with_settings({"faults": None, **settings}), None, protocol).setup

    ready = plan(base, None, protocol)
    range_given = scenario.radio.range is not None
    return make(DesignReference(ready.setup, ready.inputs, range_given, prepare))


def _expected_paths(designer: Designer) -> pd.DataFrame:
    """They come from the search's own block of seeds, and never from a confirmation's."""
    scenario, runs = designer.scenario, list[pd.DataFrame]()
    for run in range(1 if scenario.targets.file else _PATH_SEEDS):
        runs.append(designer.paths((scenario.seed + run) % 2**63).assign(run=run))
        rows, targets = sum(map(len, runs)), sum(run["target"].nunique() for run in runs)
        # A few residents give many rows, but only of their own favourite places.
        if rows >= _PATH_ROWS * (1 if targets >= _PATH_TARGETS else 10):
            break
    paths = pd.concat([run for run in runs if len(run)] or runs, ignore_index=True)
    if not designer.matters(paths[["x", "y"]].to_numpy(float)).any():
        where = " in score.areas" if scenario.score.areas else ""
        raise InputError(f"the scenario has no targets{where}, so there is nothing to design for")
    return paths


def _enough_seeds(designer: Designer, paths: pd.DataFrame) -> int:
    """A long run varies less from seed to seed, and so does one whose paths come from a file."""
    rows = len(paths) / paths["run"].nunique()
    if designer.scenario.targets.file or (rows >= _LONG_RUN and not designer.paths_follow_layout):
        return 4
    return 6 if rows >= _SHORT_RUN else 8


def _planner(
    designer: Designer, mounts: Mounts, paths: pd.DataFrame, brief: Brief
) -> LayoutPlanner:
    source, points = designer.scenario.design.installed, paths[["x", "y"]].to_numpy(float)
    installed = designer.installed(source) if source.file else None
    designer.expect(paths, brief.headline.measure, generator(brief.first_seed, "paths"))
    traffic = points[evenly(designer.matters(points), _TRAFFIC)]
    return LayoutPlanner(designer, mounts, installed, traffic, brief.any_one_dead)


def _notes_on(scenario: Any) -> Iterator[str]:
    if scenario.sensors.file and not scenario.design.installed.file:
        yield (
            "the design replaces the sensors in sensors.file; to keep them and add to them, give "
            "that file as design.installed.file"
        )
    if any(getattr(fault, "nodes", None) for fault in scenario.faults):
        yield "faults name sensors, and in each layout those names belong to other places"
