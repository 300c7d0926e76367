"""A run of the binary kind with motion sensors: a home, simulated or recorded."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from onehop.actors.binary.home.central import MotionLogger, MotionReporter
from onehop.actors.binary.home.online import MotionSensor
from onehop.actors.binary.home.settings import HomeConfig
from onehop.actors.binary.settings import BinaryConfig, BinaryTracker, with_method
from onehop.actors.node import Protocol
from onehop.actors.routing import Timing
from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.home.association import Headcount
from onehop.algorithms.binary.home.detections import PirTiming, detections_of, holds_of
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.learning import LearnedHome, learn_home
from onehop.algorithms.binary.home.motion import HomeModel, default_model
from onehop.algorithms.steps import steps_between
from onehop.coordinator.base.binary.home import MotionOfflineBase, MotionOnlineBase
from onehop.kind import Setup, faulty_sensors
from onehop.kinds.binary.home.diagnosis import absurd_model
from onehop.kinds.binary.home.floor_plans import (
    PLAN_EXIT,
    PLAN_RANGES,
    addresses,
    floor_of,
    rooms_of,
)
from onehop.kinds.binary.home.invariants import HomeInvariants
from onehop.kinds.binary.home.scores import OCCUPANCY, HomeScorer
from onehop.kinds.binary.home.sources import recorded_home, simulated_home, training_log
from onehop.kinds.binary.home.world import moments_of, with_faults
from onehop.kinds.binary.settings import BinaryScenario, Deployed
from onehop.protocols.binary import PEOPLE, READINGS, SUSPECTS, Changes, Moved, Released, Roster
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs
from onehop.world.layout import connecting_range
from onehop.world.limits import check_steps
from onehop.world.paths import TRUTH

_INDOOR_RANGE = 12.0  # m of radio
_MOST_SENSORS = 50_000
_GRACE = 5.0  # s after the end in which triggers can still reach the base station


def prepare_home(deployed: Deployed, inputs: Inputs) -> Setup:
    scenario, layout, plane, _ = deployed
    if len(layout) > _MOST_SENSORS:
        raise InputError(f"{len(layout):,} motion sensors, and the limit is {_MOST_SENSORS:,}")
    tracker = with_method(scenario.tracker, scenario.recorded)
    if tracker.method == "clustertrack":
        raise InputError("tracker.method: 'clustertrack' needs presence; choose online or offline")
    if tracker.exits is None and scenario.sensors.layout in PLAN_RANGES:
        tracker = replace(tracker, exits=(PLAN_EXIT,))
    floor = floor_of(layout, scenario.sensors.file or "walls", inputs.warnings)
    exits = None if tracker.exits is None else addresses(tracker.exits, layout, "tracker.exits")
    scenario, start, rows, truth = (
        recorded_home(deployed, inputs)
        if scenario.recorded
        else simulated_home(deployed, floor, exits, inputs)
    )
    assert scenario.step and scenario.duration
    end = start + scenario.duration
    check_steps(scenario.duration, scenario.step, str(scenario.readings.file or "duration"))
    rows = with_faults(rows, faulty_sensors(scenario, layout, start), end, scenario.seed)

    # A simulated tracker knows only the data sheet. One for a log may learn from all of it.
    hold = 0.0 if scenario.sensors.sends_off is False else scenario.sensors.hold
    learns = scenario.recorded and tracker.learns is not False
    training = training_log(scenario.training, layout) if scenario.training.file else rows
    periods = training.periods(len(layout)) if learns else [[] for _ in layout.names]
    holds = holds_of(periods) if hold is None else [hold] * len(layout)
    timings = [PirTiming.of(own, tracker.stuck_after) for own in holds]
    learned: dict[str, Any] = {}
    model: HomeModel
    headcount = Headcount(tracker.people, tracker.people) if tracker.people else Headcount()
    if learns:
        fitted = learn_home(floor, detections_of(periods, timings), holds, exits, headcount)
        model, headcount = fitted.model, fitted.headcount
        learned = _in_words(fitted, layout, holds, scenario)
        inputs.warnings += absurd_model(fitted, holds, layout)
    else:
        model = default_model(floor, holds, exits or ())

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
    clock = ScanClock(scenario.step, 0.0, instants.start, max(instants.start, instants.stop - 1))
    clock = clock.endless() if inputs.endless else clock
    config = BinaryConfig(clock, Timing.of(scenario.radio), 2)
    home = HomeConfig(config, model, timings, rooms_of(layout), headcount)
    # Twice the hops from end to end, for detours and retries.
    latency = 2 * config.timing.hop * float(np.ptp(layout.points, axis=0).sum() / reach + 4)
    scorer = HomeScorer(
        layout, floor, model, clock, cutoff, start + scenario.score.since, inputs.dates
    )
    return Setup(
        scenario,
        layout,
        _protocol(tracker, home, floor, None if scenario.recorded else exits or (), latency),
        start,
        max(end, clock.read_at(clock.last)) + _GRACE + 4 * latency,
        lambda: moments_of(rows, truth() if truth else ()),
        [READINGS, TRUTH] if truth else [READINGS],
        scorer.score,
        HomeInvariants(layout, floor, clock).failures_to_recover,
        [f"{OCCUPANCY.name}.csv"],
        plane=plane,
        learned=learned,
    )


def _needed(floor: Floor) -> float:
    """A sensor must hear of someone a few sensors before they reach it."""
    return max(_INDOOR_RANGE, 3.5 * max(map(floor.spacing, range(len(floor)))))


def _in_words(
    fitted: LearnedHome, layout: Layout, holds: Sequence[float], scenario: BinaryScenario
) -> dict[str, Any]:
    zones = fitted.model.values()
    learned = {
        "sensors.hold": round(float(np.median(holds)), 2) or None,  # if they never go off
        "tracker.exits": [layout.names[sensor] for sensor in fitted.exits],
        "people_at_once": fitted.headcount.usual if fitted.headcount.usual < np.inf else None,
        "chance_of_passing_unseen": fitted.unseen,
        "false_triggers_an_hour": round(3600 * sum(zone.false for zone in zones), 1),
        "usual_wait_s": round(
            float(np.exp(np.median([s.laws[True].stay.centre for s in zones]))), 1
        ),
    }
    given: dict[str, Any] = {
        "sensors.hold": scenario.sensors.hold,
        "tracker.exits": scenario.tracker.exits,
    }
    given["people_at_once"] = scenario.tracker.people
    return {key: value for key, value in learned.items() if given.get(key) is None}


def _protocol(
    tracker: BinaryTracker,
    home: HomeConfig,
    floor: Floor,
    known_exits: Sequence[int] | None,
    latency: float,
) -> Protocol:
    tables = PEOPLE, SUSPECTS
    if tracker.method == "offline":
        base = partial(MotionOfflineBase, home=home, floor=floor, known_exits=known_exits)
        return Protocol(partial(MotionLogger, config=home.config), (Changes,), tables, base)
    if tracker.central:
        node = partial(MotionReporter, home=home)
        return Protocol(
            node, (Moved,), tables, partial(MotionOnlineBase, home=home, latency=latency)
        )
    return Protocol(partial(MotionSensor, home=home), (Moved, Released, Roster), tables)
