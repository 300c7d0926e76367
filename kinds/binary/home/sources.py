"""Where a home's readings come from: simulated residents, or a recorded log."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from msgspec.structs import replace

from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.steps import step_time, steps_between
from onehop.kind import refuse_given
from onehop.kinds.binary.home.floor_plans import walkable
from onehop.kinds.binary.home.residents import Life, Resident
from onehop.kinds.binary.home.world import (
    USUAL_HOLD,
    TriggerLog,
    movements_along,
    news_in,
    sense_motion,
)
from onehop.kinds.binary.log import leave_out, read_log, within_duration
from onehop.kinds.binary.settings import BinaryScenario, Deployed
from onehop.kinds.binary.truth import follow_truth, read_truth
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Source
from onehop.world.limits import check_steps
from onehop.world.paths import Crowd, follow, span_of

_MOST_RESIDENTS = 1000
_STEPS = (1.0, 2.0, 5.0, 10.0, 15.0, 30.0, 60.0, 300.0, 900.0)
_MOST_INSTANTS = 600_000  # by default, which gives a year a step of one minute


class HomeWorld(NamedTuple):
    scenario: BinaryScenario
    start: float
    rows: TriggerLog
    truth: Callable[[], Iterable[Crowd]] | None


def recorded_home(deployed: Deployed, inputs: Inputs) -> HomeWorld:
    scenario, layout, plane, _ = deployed
    log = read_log(inputs, scenario.readings, layout, states_required=False)
    truth = read_truth(inputs, scenario, layout, plane)
    times = [
        time
        for table in (log, truth)
        if table is not None and len(table)
        for time in span_of(table)
    ]
    first, last = min(times, default=0.0), max(times, default=0.0)
    step = scenario.step or _step_for(scenario.duration or last - first)
    # To the next instant, so that the last trigger shows.
    whole = step_time(ScanClock(step, 0.0, 0, 0).next(last), step)
    duration = scenario.duration or max(round(whole - first, 6), step)
    news = news_in(log)
    leave_out(inputs, int((~news).sum()), "no change of state")
    log = log[news]
    log = log[: within_duration(inputs, log["time"].to_numpy(), first + duration + 1e-6)]
    rows = _triggers(log)
    scenario = replace(scenario, step=step, duration=duration)
    if truth is None:
        return HomeWorld(scenario, first, rows, None)
    crowds = partial(follow_truth, truth, first, first + duration, step)
    return HomeWorld(scenario, first, rows, crowds)


def training_log(source: Source, layout: Layout) -> TriggerLog:
    """An earlier log of the same home. It need not be on this run's clock."""
    log = read_log(Inputs(), source, layout, states_required=False, section="training")
    return _triggers(log[news_in(log)])


def _triggers(log: pd.DataFrame) -> TriggerLog:
    columns = log["time"].to_numpy(float), log["node"].to_numpy(), log["state"].to_numpy(bool)
    return TriggerLog(*columns)


def simulated_home(
    deployed: Deployed, floor: Floor, exits: Sequence[int] | None, inputs: Inputs
) -> HomeWorld:
    scenario, layout, _, paths = deployed
    sensors, targets, seed = scenario.sensors, scenario.targets, scenario.seed
    sensors = replace(
        sensors,
        hold=sensors.hold or USUAL_HOLD,
        false_triggers=sensors.false_triggers or 0.0,
        sends_off=sensors.sends_off is not False,
    )
    start, last = (0.0, 1800.0) if paths is None else span_of(paths)
    duration = scenario.duration or max(round(last - start, 6), 1.0)
    step = scenario.step or _step_for(duration)
    check_steps(duration, max(step, 5.0), "duration")
    truth: Callable[[], Iterable[Crowd]]
    if paths is None:
        if not exits:
            refuse_given({"targets.outings": targets.outings}, "needs a door; set tracker.exits")
        count = 2 if targets.count is None else targets.count
        if count > _MOST_RESIDENTS:
            raise InputError(f"targets.count: a home has at most {_MOST_RESIDENTS} people")
        outings = (2.0 if exits else 0.0) if targets.outings is None else targets.outings
        targets = replace(targets, count=count, pets=targets.pets or 0, outings=outings)
        resident: Callable[..., Resident]
        if inputs.walls is None:
            resident = partial(Resident, walkable(floor, layout), exits or (), outings)
        else:
            from onehop.kinds.binary.home.walled import residents_among  # it loads shapely

            resident = residents_among(inputs, scenario, layout, exits or (), outings)
        people = [resident(False, seed, n).live(duration) for n in range(count)]
        pets = [resident(True, seed, n).live(duration) for n in range(targets.pets or 0)]
        movements = np.concatenate([np.empty((0, 3)), *(life.movements for life in people + pets)])
        truth = partial(_crowds, people, duration, step)
    else:
        movements = movements_along(paths)
        truth = partial(follow, paths, start, start + duration, step)
    rows = sense_motion(movements, floor, sensors, (start, start + duration), seed, layout.views)
    scenario = replace(scenario, sensors=sensors, targets=targets, step=step, duration=duration)
    return HomeWorld(scenario, start, rows, truth)


def _crowds(people: Sequence[Life], duration: float, step: float) -> Iterator[Crowd]:
    instants = steps_between(0.0, duration, step)
    times = np.arange(instants.start, instants.stop) * step
    places = np.full((len(times), len(people), 2), np.nan)
    for person, life in enumerate(people):
        for corners in life.visits:
            during = slice(*times.searchsorted(corners[[0, -1], 0]))
            for axis in (0, 1):
                path = np.interp(times[during], corners[:, 0], corners[:, 1 + axis])
                places[during, person, axis] = path
    for instant, points in zip(instants, places, strict=True):
        home = np.flatnonzero(~np.isnan(points[:, 0]))
        yield Crowd(step_time(instant, step), [str(n + 1) for n in home], points[home])


def _step_for(duration: float) -> float:
    """Tracking uses each trigger's own time. The step only sets how often people are listed."""
    return next((step for step in _STEPS if duration <= _MOST_INSTANTS * step), _STEPS[-1])
