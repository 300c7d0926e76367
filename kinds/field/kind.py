"""The field kind: sensors in the plane that share out targets, and fuse and relay their tracks."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from onehop.actors.field.central import RelayingSensor
from onehop.actors.field.node import FieldSensor
from onehop.actors.field.settings import Rules, TrackerSettings, fitted
from onehop.actors.node import Protocol
from onehop.actors.routing import Timing
from onehop.algorithms.field.motion import Model
from onehop.algorithms.steps import step_at_or_after, step_at_or_before, step_time
from onehop.coordinator.base.field.node import FusionCentre
from onehop.kind import Kind, Setup, faulty_sensors, refuse_given
from onehop.kinds.field import log as field_log
from onehop.kinds.field.invariants import FieldChecks
from onehop.kinds.field.settings import (
    QUANTITIES,
    SensorSettings,
    TargetSettings,
    field_layout,
    lacking_noise,
    simulated_quantities,
    trait,
    with_defaults,
    with_noise,
)
from onehop.kinds.field.tuning import first_echoes, motion_of, unstated_noise
from onehop.kinds.field.world import Instant, Instruments, afflict, moment, readings_table, sense
from onehop.protocols.deployment import Moment
from onehop.protocols.errors import InputError
from onehop.protocols.field import ALLOCATION, MESSAGES, TRACKS
from onehop.results.scores import Scores, score_positions
from onehop.scenario.settings import Scenario
from onehop.world.files.inputs import Inputs
from onehop.world.layout import Area, area_around, connecting_range
from onehop.world.limits import check_steps
from onehop.world.paths import TRUTH, follow, read_paths, span_of, wander


class FieldScenario(Scenario, frozen=True, kw_only=True):
    area: Area | None = None
    sensors: SensorSettings = SensorSettings()
    targets: TargetSettings = TargetSettings()
    tracker: TrackerSettings = TrackerSettings()


class _Stage(NamedTuple):
    """The world of a run, simulated or recorded, before any sensor fault."""

    scenario: FieldScenario
    instruments: Instruments
    instants: Callable[[], Iterator[Instant]]
    first: float
    last: float
    step: float
    period: float
    has_truth: bool


def prepare(scenario: FieldScenario, inputs: Inputs) -> Setup:
    stage = _recorded(scenario, inputs) if scenario.recorded else _simulated(scenario, inputs)
    instruments, layout = stage.instruments, stage.instruments.layout
    scenario, rules = _tuned(stage, inputs)
    labelled, cutoff = rules.model.labelled, scenario.score.cutoff or 1.0
    faults = faulty_sensors(scenario, layout, stage.first)

    def world() -> Iterator[Moment]:
        for instant in stage.instants():
            yield moment(afflict(instant, instruments, faults), instruments, labelled)

    def score(folder: Path) -> Scores:
        since = stage.first + scenario.score.since
        return score_positions(folder, cutoff, since) if stage.has_truth else Scores()

    capacity = trait(layout, "capacity", math.inf)
    quantities = np.sum([trait(layout, name, 1.0) for name in QUANTITIES], axis=0)
    central = scenario.tracker.central
    protocol = Protocol(
        partial(RelayingSensor if central else FieldSensor, rules=rules),
        MESSAGES,
        (TRACKS, ALLOCATION),
        partial(FusionCentre, rules=rules) if central else None,
    )
    return Setup(
        scenario,
        layout,
        protocol,
        stage.first,
        stage.last + 0.99 * stage.step,
        world,
        [readings_table(labelled), *([TRUTH] if stage.has_truth else [])],
        score,
        FieldChecks(layout, capacity, quantities, stage.period, cutoff, scenario.tracker.coast),
    )


def _simulated(scenario: FieldScenario, inputs: Inputs) -> _Stage:
    targets, step = scenario.targets, scenario.step or 1.0
    paths = read_paths(inputs, "targets", targets, plane=True) if targets.file else None
    sensors, targets, area = with_defaults(scenario.sensors, targets, scenario.area, paths, inputs)
    layout = field_layout(sensors, area, scenario.seed, inputs)
    layout = simulated_quantities(layout, sensors.measures)
    if paths is None:
        area = area or area_around(layout.points, float(layout.traits["range"].min()) / 2)
        first, duration = 0.0, scenario.duration or 30.0
        motion = (targets.count or 0, targets.speed_sd or 0.0, targets.acceleration_variance or 0.0)
        crowds = partial(wander, area, *motion, duration, step, scenario.seed)
    else:
        start, end = span_of(paths)
        first = step_time(step_at_or_after(start, step), step)
        duration = scenario.duration or max(round(end - first, 6), step)
        crowds = partial(follow, paths, first, first + duration, step)
    check_steps(duration, step, "duration")
    last = step_time(step_at_or_before(first + duration, step), step)
    scenario = replace(scenario, area=area, sensors=sensors, targets=targets)
    scenario = replace(scenario, step=step, duration=duration)
    instruments = Instruments(layout, scenario.seed)

    def instants() -> Iterator[Instant]:
        return sense(crowds(), instruments, sensors)

    return _Stage(scenario, instruments, instants, first, last, step, step, has_truth=True)


def _recorded(scenario: FieldScenario, inputs: Inputs) -> _Stage:
    _refuse_simulation_keys(scenario)
    layout = field_layout(scenario.sensors, None, scenario.seed, inputs)
    labelled = scenario.tracker.association == "known"
    log, placed = field_log.read_log(inputs, scenario.readings, layout, labelled)
    truth = None
    if scenario.truth.file:
        truth = read_paths(inputs, "truth", scenario.truth, True, scenario.score.max_gap)
    period = field_log.log_period(log) or scenario.step or 1.0
    step = scenario.step or max(period, 1e-3)
    first, last = field_log.log_span(log, truth, step, scenario.duration)
    check_steps(last - first, step, str(scenario.readings.file))
    log = field_log.until(log, last, step, inputs)
    layout = field_log.logged_quantities(layout, log)
    faults = faulty_sensors(scenario, layout, first)

    def instants() -> Iterator[Instant]:
        crowds = () if truth is None else follow(truth, first, last, step)
        return field_log.replay(log, crowds, faults, (first, last), step)

    if lacking := lacking_noise(layout, log.node, log.range, log.bearing, placed[: len(log.node)]):
        noise, guessed = unstated_noise(first_echoes(instants(), period), layout, period, lacking)
        if guessed:
            keys = ", ".join(f"sensors.{name}" for name in lacking)
            inputs.warnings.append(f"too few readings to learn the noise from; set {keys}")
        layout = with_noise(layout, noise)
        scenario = replace(scenario, sensors=replace(scenario.sensors, **noise))
    duration = scenario.duration or round(max(last - first, step), 6)
    scenario = replace(scenario, step=step, duration=duration)
    instruments = Instruments(layout, scenario.seed)
    return _Stage(scenario, instruments, instants, first, last, step, period, truth is not None)


def _refuse_simulation_keys(scenario: FieldScenario) -> None:
    sensors = scenario.sensors
    if sensors.file is None:
        raise InputError("readings.file needs sensors.file")
    given = {
        "area": scenario.area is not None,
        "targets": scenario.targets != TargetSettings(),
        "sensors.measures": sensors.measures != "both",
        **{
            f"sensors.{key}": getattr(sensors, key)
            for key in ("count", "layout", "miss", "clutter")
        },
    }
    refuse_given(given, "is for a simulation, and has no meaning with readings.file")


def _tuned(stage: _Stage, inputs: Inputs) -> tuple[FieldScenario, Rules]:
    """The scenario with the tracker's, the radio's and the score's settings derived."""
    scenario, layout, step = stage.scenario, stage.instruments.layout, stage.step
    tracker, hop = scenario.tracker, Timing.of(scenario.radio).hop
    speed, change, clutter = tracker.speed_sd, tracker.acceleration_variance, tracker.clutter
    if speed is None or change is None or clutter is None:
        echoes = first_echoes(stage.instants(), stage.period)
        motion = motion_of(echoes, stage.instruments, stage.period, step)
        if motion.guessed and len(echoes.node) and not (speed and change):
            inputs.warnings.append(
                "too few readings to learn the motion from; "
                "set tracker.speed_sd and tracker.acceleration_variance"
            )
        speed, change = speed or motion.speed_sd, change or motion.acceleration_variance
        clutter = motion.clutter if clutter is None else clutter
    tracker = replace(tracker, speed_sd=speed, acceleration_variance=change, clutter=clutter)
    tracker = fitted(tracker, step, hop)
    reach = float(layout.traits["range"].max())
    radio_range = scenario.radio.range
    if radio_range is None:  # twice the sensing range, and one step of motion
        radio_range = float(f"{2 * reach + max(0.2 * reach, 2.5 * speed * stage.period):.3g}")
        radio_range = connecting_range(layout, radio_range) if tracker.central else radio_range
    inputs.warnings += _radio_warnings(tracker, radio_range, reach, hop, step)
    cutoff = scenario.score.cutoff or (1.0 if scenario.recorded else round(reach / 5, 6))
    scenario = replace(
        scenario,
        tracker=tracker,
        radio=replace(scenario.radio, range=radio_range),
        score=replace(scenario.score, cutoff=cutoff),
    )
    labelled = tracker.association == "known"
    model = Model(
        step, change, speed**2, clutter, tracker.gate**2, tracker.coast, stage.period, labelled
    )
    origin = (float(np.median(layout.x).round()), float(np.median(layout.y).round()))
    return scenario, Rules(tracker, model, hop, origin, len(layout), scenario.sensors.measurement_j)


def _radio_warnings(
    tracker: TrackerSettings, radio_range: float, reach: float, hop: float, step: float
) -> Iterator[str]:
    if radio_range < 2 * reach and not tracker.central:
        yield (
            "radio.range is under twice the sensing range, so sensors that see one target may not "
            "hear each other, and may each track it"
        )
    if hop > step / 20:
        yield (
            f"a hop takes up to {hop:g} s, so the exchanges of one {step:g} s step will run late; "
            "lower radio.delay and radio.jitter, or set a longer step"
        )


KIND = Kind("field", FieldScenario, prepare)
