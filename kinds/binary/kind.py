"""The `binary` kind: targets counted and tracked from on/off sensors, on a line or in the plane."""

from functools import partial

import numpy as np
from msgspec.structs import replace

from onehop.actors.binary.central import PresenceReporter
from onehop.actors.binary.online import PresenceSensor
from onehop.actors.binary.settings import BinaryConfig, BinaryTracker, completed
from onehop.actors.node import Protocol
from onehop.actors.routing import Timing
from onehop.algorithms.binary.clustertrack import ClusterTuning
from onehop.algorithms.binary.coverage import BinaryCoverage
from onehop.coordinator.base.binary.node import (
    ClusterTrackBase,
    PresenceOfflineBase,
    PresenceOnlineBase,
)
from onehop.kind import Kind, Setup, faulty_sensors
from onehop.kinds.binary.diagnosis import presence_misfits
from onehop.kinds.binary.home.kind import prepare_home
from onehop.kinds.binary.invariants import violations_of
from onehop.kinds.binary.scores import score_binary
from onehop.kinds.binary.settings import BinaryScenario, deploy
from onehop.kinds.binary.sources import recorded_presence, simulated_presence
from onehop.kinds.binary.world import coverage_of, gap_warnings, moments
from onehop.protocols.binary import (
    COUNTS,
    READINGS,
    SUSPECTS,
    TRACKS,
    BinaryHandoff,
    Change,
    SensorState,
    TrackGroup,
    Unexplained,
)
from onehop.world.files.inputs import Inputs
from onehop.world.layout import connecting_range
from onehop.world.paths import TRUTH

_GRACE = 5.0  # s after the last instant in which changes can still reach the base station


def prepare(scenario: BinaryScenario, inputs: Inputs) -> Setup:
    deployed = deploy(scenario, inputs)
    if scenario.sensors.senses == "motion":
        return prepare_home(deployed, inputs)
    scenario, layout, plane, paths = deployed
    coverage = coverage_of(layout, plane)
    inputs.warnings += gap_warnings(coverage)
    scenario, start, clock, sensed, learned = (
        recorded_presence(scenario, inputs, layout, coverage)
        if scenario.recorded
        else simulated_presence(scenario, paths, layout, coverage, inputs)
    )
    tracker, config = completed(
        scenario.tracker, scenario.recorded, clock, Timing.of(scenario.radio), coverage
    )
    # A leader must hear the sensors wherever its track can be next, and the leaders beside it.
    needed = 4 * float(coverage.outer.max()) + 2.5 * config.stride
    reach = scenario.radio.range or round(connecting_range(layout, needed) + 5e-7, 6)
    cutoff = scenario.score.cutoff or (1.0 if scenario.recorded else coverage.scale)
    scenario = replace(
        scenario,
        tracker=tracker,
        radio=replace(scenario.radio, range=reach),
        score=replace(scenario.score, cutoff=cutoff),
    )
    # Twice the hops from end to end, for detours and retries.
    latency = 2 * config.timing.hop * (np.ptp(coverage.points, axis=0).sum() / reach + 4)
    wait = _GRACE + 4 * float(latency) if tracker.central else 0.0
    faults = faulty_sensors(scenario, layout, start)
    has_truth = not scenario.recorded or scenario.truth.file is not None
    return Setup(
        scenario,
        layout,
        _protocol(tracker, config, coverage, float(latency)),
        start,
        clock.read_at(clock.last) + config.flicker + 0.9 * clock.step + wait,
        lambda: moments(sensed(), len(layout), faults, scenario.seed),
        [READINGS, TRUTH] if has_truth else [READINGS],
        partial(
            score_binary,
            scale=coverage.scale,
            cutoff=cutoff,
            since=start + scenario.score.since,
            misfits=partial(presence_misfits, layout=layout, coverage=coverage, clock=clock),
        ),
        partial(violations_of, tracker, coverage, clock),
        plane=plane,
        latched=True,
        learned=learned,
    )


def _protocol(
    tracker: BinaryTracker, config: BinaryConfig, coverage: BinaryCoverage, latency: float
) -> Protocol:
    if not tracker.central:
        node = partial(PresenceSensor, config=config)
        return Protocol(
            node, (SensorState, Unexplained, TrackGroup, BinaryHandoff), (TRACKS, SUSPECTS)
        )
    reporter = partial(PresenceReporter, config=config, refreshes=tracker.method == "online")
    relayed = partial(Protocol, reporter, (Change,))
    if tracker.method == "online":
        return relayed(
            (TRACKS, SUSPECTS), partial(PresenceOnlineBase, config=config, latency=latency)
        )
    if tracker.method == "offline":
        return relayed((TRACKS, COUNTS, SUSPECTS), partial(PresenceOfflineBase, config=config))
    assert tracker.particles and tracker.samples and tracker.reruns is not None
    density = tracker.samples / coverage.scale**coverage.dimensions
    tuning = ClusterTuning(
        tracker.particles,
        density,
        tracker.reruns,
        tracker.targets,
        tracker.path == "consensus",
        tracker.cost_ratio or np.inf,
    )
    return relayed((TRACKS, COUNTS), partial(ClusterTrackBase, config=config, tuning=tuning))


KIND = Kind("binary", BinaryScenario, prepare)
