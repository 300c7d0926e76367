"""A run of the binary kind with motion sensors: a home, simulated or recorded."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from onehop.actors.binary.home import Home, MotionSensor
from onehop.actors.binary.reporter import MotionLogger, MotionReporter
from onehop.actors.binary.settings import BinaryTracker, Design, with_method
from onehop.actors.node import Protocol
from onehop.actors.routing import Timing
from onehop.algorithms.binary.beat import Beat
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.habits import Habits, usual_habits
from onehop.algorithms.binary.home.learning import Learned, learn
from onehop.algorithms.binary.home.search import Company
from onehop.algorithms.binary.home.sightings import Device, holds_of, sightings_of
from onehop.algorithms.steps import step_time, steps_between
from onehop.coordinator.base.binary.home import OfflineHomeBase, OnlineHomeBase
from onehop.kind import Setup, faulty_sensors, refuse_given
from onehop.kinds.binary.diagnosis import absurd_habits
from onehop.kinds.binary.floor_plans import (
    PLAN_EXIT,
    PLAN_RANGES,
    addresses,
    floor_of,
    rooms_of,
    walkable,
)
from onehop.kinds.binary.home_scores import OCCUPANCY, Judge
from onehop.kinds.binary.log import leave_out, read_log, within_duration
from onehop.kinds.binary.residents import Life, Resident
from onehop.kinds.binary.settings import BinaryScenario, Deployed
from onehop.kinds.binary.triggers import (
    USUAL_HOLD,
    Rows,
    moments_of,
    movements_along,
    news_in,
    sense_motion,
    with_faults,
)
from onehop.kinds.binary.truth import follow_truth, read_truth
from onehop.protocols.binary import PEOPLE, READINGS, SUSPECTS, Changes, Moved, Released, Roll
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs
from onehop.world.layout import connecting_range
from onehop.world.limits import check_steps
from onehop.world.paths import TRUTH, Crowd, follow, span_of

_STEPS = (1.0, 2.0, 5.0, 10.0, 15.0, 30.0, 60.0, 300.0, 900.0)
_MOST_INSTANTS = 600_000  # by default, which gives a year a step of one minute
_INDOOR_RANGE = 12.0  # m of radio
_MOST_SENSORS, _MOST_RESIDENTS = 5000, 100
_GRACE = 5.0  # s after the end in which triggers can still reach the coordinator


class _World(NamedTuple):
    scenario: BinaryScenario
    start: float
    rows: Rows
    truth: Callable[[], Iterable[Crowd]] | None


def prepare_home(deployed: Deployed, inputs: Inputs) -> Setup:
    scenario, layout, plane, _ = deployed
    if len(layout) > _MOST_SENSORS:
        raise InputError(f"{len(layout):,} motion sensors, and the limit is {_MOST_SENSORS:,}")
    tracker = with_method(scenario.tracker, scenario.recorded)
    if tracker.method == "clustertrack":
        raise InputError("tracker.method: 'clustertrack' needs presence; choose online or offline")
    if tracker.exits is None and scenario.sensors.layout in PLAN_RANGES:
        tracker = replace(tracker, exits=(PLAN_EXIT,))
    floor = floor_of(layout, scenario.sensors.file, inputs.warnings)
    exits = None if tracker.exits is None else addresses(tracker.exits, layout, "tracker.exits")
    scenario, start, rows, truth = (
        _recorded(deployed, inputs) if scenario.recorded else _simulated(deployed, floor, exits)
    )
    assert scenario.step and scenario.duration
    end = start + scenario.duration
    check_steps(scenario.duration, scenario.step, str(scenario.readings.file or "duration"))
    rows = with_faults(rows, faulty_sensors(scenario, layout, start), end, scenario.seed)

    # A simulated tracker knows only the data sheet. One for a log may learn from all of it.
    hold = 0.0 if scenario.sensors.sends_off is False else scenario.sensors.hold
    spells = rows.spells(len(layout)) if scenario.recorded else []
    holds = holds_of(spells) if hold is None else [hold] * len(layout)
    devices = [Device.of(own, tracker.stuck_after) for own in holds]
    learned: dict[str, Any] = {}
    habits: Habits
    company = Company(tracker.people, tracker.people) if tracker.people else Company()
    if scenario.recorded:
        lesson = learn(floor, sightings_of(spells, devices), holds, exits, company)
        habits, company = lesson.habits, lesson.company
        learned = _in_words(lesson, layout, holds, scenario)
        inputs.warnings += absurd_habits(lesson, holds, layout)
    else:
        habits = usual_habits(floor, holds, exits or ())

    reach = scenario.radio.range or round(connecting_range(layout, _needed(floor)) + 5e-7, 6)
    cutoff = scenario.score.cutoff or (1.0 if scenario.recorded else 2.0)
    scenario = replace(
        scenario,
        tracker=tracker,
        radio=replace(scenario.radio, range=reach),
        score=replace(scenario.score, cutoff=cutoff),
    )
    assert scenario.step
    instants = steps_between(start, end, scenario.step)
    beat = Beat(scenario.step, 0.0, instants.start, max(instants.start, instants.stop - 1))
    design = Design(beat, Timing.of(scenario.radio), 2)
    home = Home(design, habits, devices, rooms_of(layout), company)
    # Twice the hops from end to end, for detours and retries.
    lag = 2 * design.timing.hop * float(np.ptp(layout.points, axis=0).sum() / reach + 4)
    judge = Judge(layout, floor, habits, beat, cutoff, start + scenario.score.since, inputs.dates)
    return Setup(
        scenario,
        layout,
        _protocol(tracker, home, floor, None if scenario.recorded else exits or (), lag),
        start,
        max(end, beat.read_at(beat.last)) + _GRACE + 4 * lag,
        lambda: moments_of(rows, truth() if truth else ()),
        [READINGS, TRUTH] if truth else [READINGS],
        judge.score,
        judge.failures_to_recover,
        [f"{OCCUPANCY.name}.csv"],
        plane=plane,
        learned=learned,
    )


def _recorded(deployed: Deployed, inputs: Inputs) -> _World:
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
    whole = step_time(Beat(step, 0.0, 0, 0).next(last), step)
    duration = scenario.duration or max(round(whole - first, 6), step)
    news = news_in(log)
    leave_out(inputs, int((~news).sum()), "no change of state")
    log = log[news]
    log = log[: within_duration(inputs, log["time"].to_numpy(), first + duration + 1e-6)]
    rows = Rows(log["time"].to_numpy(float), log["node"].to_numpy(), log["state"].to_numpy(bool))
    scenario = replace(scenario, step=step, duration=duration)
    if truth is None:
        return _World(scenario, first, rows, None)
    crowds = partial(follow_truth, truth, first, first + duration, step)
    return _World(scenario, first, rows, crowds)


def _simulated(deployed: Deployed, floor: Floor, exits: Sequence[int] | None) -> _World:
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
        resident = partial(Resident, walkable(floor, layout), exits or (), outings)
        people = [resident(False, seed, n).live(duration) for n in range(count)]
        pets = [resident(True, seed, n).live(duration) for n in range(targets.pets or 0)]
        movements = np.concatenate([np.empty((0, 3)), *(life.movements for life in people + pets)])
        truth = partial(_crowds, people, duration, step)
    else:
        movements = movements_along(paths)
        truth = partial(follow, paths, start, start + duration, step)
    rows = sense_motion(movements, floor, sensors, (start, start + duration), seed)
    scenario = replace(scenario, sensors=sensors, targets=targets, step=step, duration=duration)
    return _World(scenario, start, rows, truth)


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


def _needed(floor: Floor) -> float:
    """A sensor must hear of someone a few sensors before they reach it."""
    return max(_INDOOR_RANGE, 3.5 * max(map(floor.spacing, range(len(floor)))))


def _in_words(
    lesson: Learned, layout: Layout, holds: Sequence[float], scenario: BinaryScenario
) -> dict[str, Any]:
    spots = lesson.habits.values()
    learned = {
        "sensors.hold": round(float(np.median(holds)), 2) or None,  # if they never go off
        "tracker.exits": [layout.names[sensor] for sensor in lesson.exits],
        "people_at_once": lesson.company.usual if lesson.company.usual < np.inf else None,
        "chance_of_passing_unseen": lesson.unseen,
        "false_triggers_an_hour": round(3600 * sum(spot.false for spot in spots), 1),
        "usual_wait_s": round(
            float(np.exp(np.median([s.manners[1].stay.centre for s in spots]))), 1
        ),
    }
    given: dict[str, Any] = {
        "sensors.hold": scenario.sensors.hold,
        "tracker.exits": scenario.tracker.exits,
    }
    given["people_at_once"] = scenario.tracker.people
    return {key: value for key, value in learned.items() if given.get(key) is None}


def _protocol(
    tracker: BinaryTracker, home: Home, floor: Floor, learn_with: Sequence[int] | None, lag: float
) -> Protocol:
    tables = PEOPLE, SUSPECTS
    if tracker.method == "offline":
        base = partial(OfflineHomeBase, home=home, floor=floor, learn_with=learn_with)
        return Protocol(partial(MotionLogger, design=home.design), (Changes,), tables, base)
    if tracker.central:
        node = partial(MotionReporter, home=home)
        return Protocol(node, (Moved,), tables, partial(OnlineHomeBase, home=home, lag=lag))
    return Protocol(partial(MotionSensor, home=home), (Moved, Released, Roll), tables)
