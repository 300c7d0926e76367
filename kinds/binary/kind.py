"""The `binary` kind: targets counted and tracked from on/off sensors, on a line or in the plane."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from msgspec.structs import replace

from onehop.actors.binary.online import OnlineSensor
from onehop.actors.binary.reporter import Reporter
from onehop.actors.binary.settings import BinaryTracker, Design, completed
from onehop.actors.node import Protocol
from onehop.actors.routing import Timing
from onehop.algorithms.binary.beat import Beat
from onehop.algorithms.binary.clustertrack import Tuning
from onehop.algorithms.binary.coverage import Coverage
from onehop.algorithms.steps import steps_between
from onehop.coordinator.base.binary.node import ClusterTrackBase, OfflineBase, OnlineBase
from onehop.kind import Kind, Setup, faulty_sensors, refuse_given
from onehop.kinds.binary.diagnosis import absurd_speed, looks_like_motion, presence_misfits
from onehop.kinds.binary.home import prepare_home
from onehop.kinds.binary.log import Recording, read_log, round_step
from onehop.kinds.binary.scores import failures_to_recover, repeated_rows, score_binary
from onehop.kinds.binary.settings import BinaryScenario, deploy
from onehop.kinds.binary.targets import BinaryTargets, Meeting
from onehop.kinds.binary.truth import follow_truth, read_truth
from onehop.kinds.binary.world import (
    Sensed,
    coverage_of,
    gap_warnings,
    moments,
    sense,
)
from onehop.protocols.binary import (
    COUNTS,
    READINGS,
    SUSPECTS,
    TRACKS,
    Call,
    Change,
    Group,
    Handoff,
    State,
)
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.results.stored import read_stored
from onehop.results.verdict import Verdict
from onehop.world.files.inputs import Inputs
from onehop.world.layout import Area, area_around, connecting_range
from onehop.world.limits import check_steps
from onehop.world.paths import TRUTH, Crowd, follow, span_of, wander

_GRACE = 5.0  # s after the last instant in which changes can still reach the coordinator
_FIRST_MOVES = 50  # rows of `targets.file`


class _World(NamedTuple):
    """The scenario with what its world settles, when the run starts, and what is sensed."""

    scenario: BinaryScenario
    start: float
    beat: Beat
    sensed: Callable[[], Iterable[Sensed]]
    learned: dict[str, float]


def prepare(scenario: BinaryScenario, inputs: Inputs) -> Setup:
    deployed = deploy(scenario, inputs)
    if scenario.sensors.senses == "motion":
        return prepare_home(deployed, inputs)
    scenario, layout, plane, paths = deployed
    coverage = coverage_of(layout, plane)
    inputs.warnings += gap_warnings(coverage)
    scenario, start, beat, sensed, learned = (
        _recorded(scenario, inputs, layout, coverage)
        if scenario.recorded
        else _simulated(scenario, paths, layout, coverage)
    )
    tracker, design = completed(
        scenario.tracker, scenario.recorded, beat, Timing.of(scenario.radio), coverage
    )
    # A leader must hear the sensors wherever its track can be next, and the leaders beside it.
    needed = 4 * float(coverage.outer.max()) + 2.5 * design.stride
    reach = scenario.radio.range or round(connecting_range(layout, needed) + 5e-7, 6)
    cutoff = scenario.score.cutoff or (1.0 if scenario.recorded else coverage.scale)
    scenario = replace(
        scenario,
        tracker=tracker,
        radio=replace(scenario.radio, range=reach),
        score=replace(scenario.score, cutoff=cutoff),
    )
    # Twice the hops from end to end, for detours and retries.
    lag = 2 * design.timing.hop * (np.ptp(coverage.points, axis=0).sum() / reach + 4)
    wait = _GRACE + 4 * float(lag) if tracker.central else 0.0
    faults = faulty_sensors(scenario, layout, start)
    has_truth = not scenario.recorded or scenario.truth.file is not None
    return Setup(
        scenario,
        layout,
        _protocol(tracker, design, coverage, float(lag)),
        start,
        beat.read_at(beat.last) + design.flicker + 0.9 * beat.step + wait,
        lambda: moments(sensed(), len(layout), faults, scenario.seed),
        [READINGS, TRUTH] if has_truth else [READINGS],
        partial(
            score_binary,
            scale=coverage.scale,
            cutoff=cutoff,
            since=start + scenario.score.since,
            misfits=partial(presence_misfits, layout=layout, coverage=coverage, beat=beat),
        ),
        partial(_violations, tracker, coverage, beat.step),
        plane=plane,
        latched=True,
        learned=learned,
    )


def _recorded(
    scenario: BinaryScenario, inputs: Inputs, layout: Layout, coverage: Coverage
) -> _World:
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
    beat = _beat(step, phase, first, first + duration)
    log.stop_at(end := first + duration + 1e-6)
    start = min(first, beat.time(beat.first) + min(phase, 0.0))
    scenario = replace(scenario, step=step, duration=duration, tracker=tracker)
    faults = faulty_sensors(scenario, layout, start)

    def sensed() -> Iterable[Sensed]:
        crowds = () if truth is None else follow_truth(truth, first, end, step)
        return log.sensed(beat, crowds, faults)

    return _World(scenario, start, beat, sensed, learned)


def _beat(step: float, phase: float, first: float, last: float) -> Beat:
    if abs(phase) > step / 2:
        raise InputError(f"tracker.phase: must be within half a step ({step / 2:g} s) of 0")
    beat = Beat(step, phase, 0, 0)
    return beat._replace(first=beat.next(first), last=beat.next(last))


def _simulated(
    scenario: BinaryScenario, paths: pd.DataFrame | None, layout: Layout, coverage: Coverage
) -> _World:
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
        area = scenario.area or area_around(layout.points, coverage.scale / 2, plane)
        targets, crowds = _motion(targets, area, coverage.scale, duration, step, scenario.seed)
    check_steps(duration, step, "duration")
    instants = steps_between(start, start + duration, step)
    beat = Beat(step, 0.0, instants.start, max(instants.start, instants.stop - 1))
    scenario = replace(scenario, step=step, duration=duration, targets=targets)
    sensors, seed = scenario.sensors, scenario.seed
    start = min(start, beat.time(beat.first))
    return _World(scenario, start, beat, lambda: sense(crowds(), coverage, sensors, step, seed), {})


def _motion(
    targets: BinaryTargets, area: Area, scale: float, duration: float, step: float, seed: int
) -> tuple[BinaryTargets, Callable[[], Iterable[Crowd]]]:
    if targets.velocities is not None:
        change = 0.2 if targets.speed_change is None else targets.speed_change
        targets = replace(targets, speed_change=change, acceleration=targets.acceleration or 0.0)
        return targets, Meeting(targets, area, scale, duration, step, seed).crowds
    count = 3 if targets.count is None else targets.count
    speed = scale / step / 2 if targets.speed_sd is None else targets.speed_sd
    variance = targets.acceleration_variance
    variance = (speed / step / 20) ** 2 if variance is None else variance
    targets = replace(targets, count=count, speed_sd=speed, acceleration_variance=variance)
    return targets, partial(wander, area, count, speed, variance, duration, step, seed)


def _step_for(paths: pd.DataFrame, scale: float) -> float:
    """A step in which the first targets cover up to half a range. Later ones are yet to come."""
    moves = paths.groupby("target")[["time", "x", "y"]].diff()
    speeds = np.hypot(moves["x"], moves["y"]) / moves["time"]
    moving = speeds[(speeds > 0) & np.isfinite(speeds)][:_FIRST_MOVES]
    return round_step(scale / 2 / float(moving.median())) if len(moving) else 1.0


def _protocol(tracker: BinaryTracker, design: Design, coverage: Coverage, lag: float) -> Protocol:
    if not tracker.central:
        node = partial(OnlineSensor, design=design)
        return Protocol(node, (State, Call, Group, Handoff), (TRACKS, SUSPECTS))
    relayed = partial(Protocol, partial(Reporter, design=design), (Change,))
    if tracker.method == "online":
        return relayed((TRACKS, SUSPECTS), partial(OnlineBase, design=design, lag=lag))
    if tracker.method == "offline":
        return relayed((TRACKS, COUNTS, SUSPECTS), partial(OfflineBase, design=design))
    assert tracker.particles and tracker.samples and tracker.reruns is not None
    density = tracker.samples / coverage.scale**coverage.dimensions
    tuning = Tuning(tracker.particles, density, tracker.reruns, tracker.targets)
    return relayed((TRACKS, COUNTS), partial(ClusterTrackBase, design=design, tuning=tuning))


def _violations(
    tracker: BinaryTracker, coverage: Coverage, step: float, folder: Path, healed_at: float
) -> list[str]:
    violations = Verdict(repeated_rows(folder) if tracker.central else [])
    if tracker.method != "clustertrack":  # which makes spurious tracks without any fault
        violations.add(failures_to_recover(folder, healed_at, coverage, step))
    else:
        violations.judge("one row a track", len(read_stored(folder / "tracks.csv")))
    return violations


KIND = Kind("binary", BinaryScenario, prepare)
