"""Where a presence run's readings come from: simulated targets, or a recorded log."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from msgspec.structs import replace

from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.coverage import BinaryCoverage
from onehop.algorithms.steps import steps_between
from onehop.kind import faulty_sensors, refuse_given
from onehop.kinds.binary.diagnosis import absurd_speed, looks_like_motion
from onehop.kinds.binary.log import Recording, read_log, round_step
from onehop.kinds.binary.settings import BinaryScenario
from onehop.kinds.binary.targets import BinaryTargets, Meeting
from onehop.kinds.binary.truth import follow_truth, read_truth
from onehop.kinds.binary.world import Sensed, sense
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs
from onehop.world.layout import Area, area_around
from onehop.world.limits import check_steps
from onehop.world.paths import Crowd, follow, span_of
from onehop.world.site import WALKING_SD, default_area, roaming

_FIRST_MOVES = 50  # rows of `targets.file`


class PresenceWorld(NamedTuple):
    """The scenario with what its world settles, when the run starts, and what is sensed."""

    scenario: BinaryScenario
    start: float
    clock: ScanClock
    sensed: Callable[[], Iterable[Sensed]]
    learned: dict[str, float]


def recorded_presence(
    scenario: BinaryScenario, inputs: Inputs, layout: Layout, coverage: BinaryCoverage
) -> PresenceWorld:
    tracker, rows = scenario.tracker, read_log(inputs, scenario.readings, layout)
    inputs.warnings += looks_like_motion(rows, coverage)
    log = Recording(inputs, rows)
    truth = read_truth(inputs, scenario, layout, coverage.dimensions == 2)
    period = log.typical_period(tracker.flicker or 0.0)
    step = scenario.step or log.step(period)
    phase = log.phase(step) if tracker.phase is None else tracker.phase
    learned = {} if scenario.step else {"step": step}
    learned |= {"tracker.phase": phase} if tracker.phase is None else {}
    if period and not tracker.speed and tracker.method != "clustertrack":
        learned["tracker.speed"] = float(f"{2 * coverage.scale / max(period, step):.3g}")
        tracker = replace(tracker, speed=learned["tracker.speed"])
        inputs.warnings += absurd_speed(2 * coverage.scale / period)
    times = [*(log.span or ()), *(() if truth is None else span_of(truth))] or [0.0]
    first = min(times)
    duration = scenario.duration or max(round(max(times) - first, 6), step)
    check_steps(duration, step, str(scenario.readings.file))
    clock = _clock(step, phase, first, first + duration)
    clock = clock.endless() if inputs.endless else clock
    log.stop_at(end := first + duration + 1e-6)
    start = min(first, clock.time(clock.first) + min(phase, 0.0))
    scenario = replace(scenario, step=step, duration=duration, tracker=tracker)
    faults = faulty_sensors(scenario, layout, start)

    def sensed() -> Iterable[Sensed]:
        crowds = () if truth is None else follow_truth(truth, first, end, step)
        return log.sensed(clock, crowds, faults)

    return PresenceWorld(scenario, start, clock, sensed, learned)


def _clock(step: float, phase: float, first: float, last: float) -> ScanClock:
    if abs(phase) > step / 2:
        raise InputError(f"tracker.phase: must be within half a step ({step / 2:g} s) of 0")
    clock = ScanClock(step, phase, 0, 0)
    return clock._replace(first=clock.next(first), last=clock.next(last))


def simulated_presence(
    scenario: BinaryScenario,
    paths: pd.DataFrame | None,
    layout: Layout,
    coverage: BinaryCoverage,
    inputs: Inputs,
) -> PresenceWorld:
    refuse_given({"tracker.phase": scenario.tracker.phase}, "is for recorded readings")
    plane, targets = coverage.dimensions == 2, scenario.targets
    crowds: Callable[[], Iterable[Crowd]]
    if paths is not None:
        refuse_given(
            {"area": scenario.area and scenario.sensors.file}, "has no use beside two files"
        )
        start, last = span_of(paths)
        step = scenario.step or _step_for(paths, coverage.scale)
        duration = scenario.duration or max(round(last - start, 6), step)
        crowds = partial(follow, paths, start, start + duration, step)
    else:
        start, step = 0.0, scenario.step or 1.0
        duration = scenario.duration or 60 * step
        around = area_around(layout.points, coverage.scale / 2, plane)
        area, seed = scenario.area or default_area(inputs, around), scenario.seed
        targets, crowds = _motion(targets, area, coverage.scale, duration, step, seed, inputs)
    check_steps(duration, step, "duration")
    instants = steps_between(start, start + duration, step)
    clock = ScanClock(step, 0.0, instants.start, max(instants.start, instants.stop - 1))
    scenario = replace(scenario, step=step, duration=duration, targets=targets)
    sensors, seed = scenario.sensors, scenario.seed
    start = min(start, clock.time(clock.first))
    return PresenceWorld(
        scenario, start, clock, lambda: sense(crowds(), coverage, sensors, step, seed), {}
    )


def _motion(
    targets: BinaryTargets,
    area: Area,
    scale: float,
    duration: float,
    step: float,
    seed: int,
    inputs: Inputs,
) -> tuple[BinaryTargets, Callable[[], Iterable[Crowd]]]:
    if targets.velocities is not None:
        change = 0.2 if targets.speed_change is None else targets.speed_change
        targets = replace(targets, speed_change=change, acceleration=targets.acceleration or 0.0)
        return targets, Meeting(targets, area, scale, duration, step, seed).crowds
    count = 3 if targets.count is None else targets.count
    usual = min(scale / step / 2, WALKING_SD) if inputs.walls else scale / step / 2
    speed = usual if targets.speed_sd is None else targets.speed_sd
    variance = targets.acceleration_variance
    variance = (speed / step / 20) ** 2 if variance is None and not inputs.walls else variance
    targets = replace(targets, count=count, speed_sd=speed, acceleration_variance=variance)
    return targets, partial(
        roaming(inputs, area, count, speed, variance or 0.0), duration, step, seed
    )


def _step_for(paths: pd.DataFrame, scale: float) -> float:
    """A step in which the first targets cover up to half a range. Later ones are yet to come."""
    moves = paths.groupby("target")[["time", "x", "y"]].diff()
    speeds = np.hypot(moves["x"], moves["y"]) / moves["time"]
    moving = speeds[(speeds > 0) & np.isfinite(speeds)][:_FIRST_MOVES]
    return round_step(scale / 2 / float(moving.median())) if len(moving) else 1.0
