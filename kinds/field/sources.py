"""The world of a field run, simulated or recorded, before anything is learned from it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from onehop.actors.field.settings import FieldTrackerSettings
from onehop.algorithms.field.learning.cadence import cadence
from onehop.algorithms.steps import step_at_or_after, step_at_or_before, step_time
from onehop.kind import faulty_sensors, refuse_given
from onehop.kinds.field import log as field_log
from onehop.kinds.field.detections import Instant
from onehop.kinds.field.flaws import FlawSettings
from onehop.kinds.field.instruments import Instruments
from onehop.kinds.field.poses import read_poses
from onehop.kinds.field.sampling import raw_sample
from onehop.kinds.field.settings import (
    FieldTargetSettings,
    SensorSettings,
    field_layout,
    lacking_noise,
    simulated_quantities,
    with_defaults,
)
from onehop.kinds.field.walled import readings_behind_walls
from onehop.kinds.field.world import FieldSimulation, tiles_of
from onehop.protocols.errors import InputError
from onehop.scenario.settings import Scenario
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Source
from onehop.world.layout import Area, area_around
from onehop.world.limits import check_steps
from onehop.world.paths import Crowd, follow, read_paths, span_of
from onehop.world.site import default_area, roaming, surveyed

_TIMED = 50_000  # readings from which a log's period is found
_REHEARSAL_STEPS, _REHEARSAL_READINGS = range(20, 200), 1500  # it ends when it has enough
_ELSEWHERE = 1 << 40  # added to a seed or a step's number, for draws that the run never makes


class FieldScenario(Scenario, frozen=True, kw_only=True):
    area: Area | None = None
    sensors: SensorSettings = SensorSettings()
    poses: Source = Source()
    targets: FieldTargetSettings = FieldTargetSettings()
    tracker: FieldTrackerSettings = FieldTrackerSettings()


class Stage(NamedTuple):
    scenario: FieldScenario
    instruments: Instruments
    instants: Callable[[], Iterator[Instant]]
    """Before any sensor fault."""
    calibration: Callable[[], Iterator[Instant]]
    """What the tracker's settings are learned from: a log itself, or a simulation's rehearsal."""
    first: float
    last: float
    step: float
    period: float
    has_truth: bool
    heard: np.ndarray
    """Which sensors go by signal strength."""
    extras: list[str]
    """Those of rssi and confidence that the readings have."""
    lacking: list[str]
    """The deviations of noise that must be learned."""
    simulation: FieldSimulation | None = None
    """If hosts can run it for themselves."""


def simulated(scenario: FieldScenario, inputs: Inputs) -> Stage:
    targets, step, seed = scenario.targets, scenario.step or 1.0, scenario.seed
    paths = read_paths(inputs, "targets", targets, plane=True) if targets.file else None
    sensors, targets, area = with_defaults(scenario.sensors, targets, scenario.area, paths, inputs)
    if sensors.measures == "rssi" and scenario.tracker.association != "known":
        raise InputError('sensors.measures = "rssi" needs tracker.association = "known"')
    layout = simulated_quantities(field_layout(sensors, area, seed, inputs), sensors.measures)
    if paths is None:
        around = area_around(layout.points, float(layout.traits["range"].min()) / 2)
        area = area or default_area(inputs, around)
        first, duration = 0.0, scenario.duration or 30.0
        motion = (targets.count or 0, targets.speed_sd or 0.0, targets.acceleration_variance or 0.0)
        roam = roaming(inputs, area, *motion, targets.stops, targets.turns)
        crowds: Callable[[], Iterator[Crowd]] = partial(roam, duration, step, seed)
        rehearsed = partial(roam, _REHEARSAL_STEPS.stop * step, step, seed + _ELSEWHERE)
    else:
        start, end = span_of(paths)
        first = step_time(step_at_or_after(start, step), step)
        duration = scenario.duration or max(round(end - first, 6), step)
        crowds = partial(follow, paths, first, first + duration, step)
        until = max(first, min(end, first + _REHEARSAL_STEPS.stop * step))
        rehearsed = partial(follow, paths, first, until, step)
    check_steps(duration, step, "duration")
    last = step_time(step_at_or_before(first + duration, step), step)
    scenario = replace(scenario, area=area, sensors=sensors, targets=targets)
    scenario = replace(scenario, step=step, duration=duration)
    poses = read_poses(inputs, scenario.poses, layout)
    instruments = Instruments(surveyed(inputs, layout, poses.moving), poses)

    simulation = FieldSimulation(
        crowds, instruments, sensors, tiles_of(layout), targets.height, step, seed
    )

    def rehearsal() -> Iterator[Instant]:
        """One tile of the same hardware on another day. Its length owes nothing to `duration`."""
        another_day = simulation._replace(crowds=rehearsed, first_draw=_ELSEWHERE)
        instants = another_day.instants([another_day.busiest_tile()])
        readings = 0
        for steps, instant in enumerate(instants, 1):
            yield instant
            readings += len(instant.detections.node)
            if steps in _REHEARSAL_STEPS and readings >= _REHEARSAL_READINGS:
                return

    heard = instruments.relative
    extras = ["rssi"] * bool(heard.any()) + ["confidence"] * sensors.flaws.confidence
    return Stage(
        scenario,
        instruments,
        simulation.instants,
        rehearsal,
        first,
        last,
        step,
        step,
        True,
        heard,
        extras,
        [],
        simulation if inputs.walls is None else None,  # walkers need the floor plan
    )


def recorded(scenario: FieldScenario, inputs: Inputs) -> Stage:
    _refuse_simulation_keys(scenario)
    layout = field_layout(scenario.sensors, None, scenario.seed, inputs)
    poses, labelled = (
        read_poses(inputs, scenario.poses, layout),
        scenario.tracker.association == "known",
    )
    log, placed = field_log.read_log(inputs, scenario.readings, layout, poses, labelled)
    truth = None
    if scenario.truth.file:
        truth = read_paths(inputs, "truth", scenario.truth, True, scenario.score.max_gap)
    period = scenario.tracker.model.period
    if period is None:
        learned = cadence(raw_sample(log.take(slice(_TIMED)).in_order(), layout, poses, labelled))
        period = field_log.log_period(log, learned.period) or scenario.step or 1.0
    step = scenario.step or max(period, 1e-3)
    tracker, on_steps = scenario.tracker, scenario.tracker.model.on_steps
    on_steps = field_log.lie_on_steps(log.time, step) if on_steps is None else on_steps
    tracker = replace(tracker, model=replace(tracker.model, on_steps=on_steps))
    first, last = field_log.log_span(log, truth, step, on_steps, scenario.duration)
    check_steps(last - first, step, str(scenario.readings.file))
    log = field_log.until(log, last, step, on_steps, inputs)
    placed, heard = placed[: len(log.node)], field_log.heard_by_strength(log, len(layout))
    layout = field_log.logged_quantities(layout, log, placed)
    layout = surveyed(inputs, layout, poses.moving)
    inputs.warnings += readings_behind_walls(log, layout, poses)
    faults = faulty_sensors(scenario, layout, first)

    def instants() -> Iterator[Instant]:
        crowds = () if truth is None else follow(truth, first, last, step)
        return field_log.replay(log, crowds, faults, (first, last), step, on_steps)

    duration = scenario.duration or round(max(last - first, step), 6)
    return Stage(
        replace(scenario, step=step, duration=duration, tracker=tracker),
        Instruments(layout, poses),
        instants,
        instants,
        first,
        last,
        step,
        period,
        truth is not None,
        heard,
        [name for name in ("rssi", "confidence") if np.isfinite(getattr(log, name)).any()],
        lacking_noise(layout, log.node, log.range, log.bearing, placed),
    )


def _refuse_simulation_keys(scenario: FieldScenario) -> None:
    sensors = scenario.sensors
    if sensors.file is None:
        raise InputError("readings.file needs sensors.file")
    given = {
        "area": scenario.area is not None,
        "targets": scenario.targets != FieldTargetSettings(),
        "sensors.measures": sensors.measures != "both",
        "sensors.flaws": sensors.flaws != FlawSettings(),
        **{
            f"sensors.{key}": getattr(sensors, key)
            for key in ("count", "layout", "miss", "clutter")
        },
    }
    refuse_given(given, "is for a simulation, and has no meaning with readings.file")
