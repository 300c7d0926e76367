"""The corridor: trip-wires along a line, and who is who among those that cross them."""

from functools import partial

import msgspec
import numpy as np
from msgspec.structs import replace

from onehop.actors.corridor.node import TrackingTripWire
from onehop.actors.corridor.online import OnlineTripWire
from onehop.actors.corridor.relay import RelayTripWire
from onehop.actors.corridor.settings import CorridorTracker
from onehop.actors.corridor.sorted import SortedTripWire
from onehop.actors.corridor.state import REACH
from onehop.actors.node import Protocol
from onehop.actors.routing import Timing
from onehop.algorithms.corridor.log import places_and_lanes
from onehop.coordinator.base.corridor.central import CorridorCentralBase
from onehop.coordinator.base.corridor.node import CorridorOfflineBase
from onehop.kind import Kind, Setup
from onehop.kinds.corridor import sources
from onehop.kinds.corridor.invariants import violations
from onehop.kinds.corridor.scores import score_corridor
from onehop.kinds.corridor.sensing import TripWireSensing
from onehop.kinds.corridor.settings import CorridorScenario
from onehop.kinds.corridor.world import corridor_layout
from onehop.network.faults import Crash, schedule, sensor_faults
from onehop.protocols.corridor import (
    FULL_READINGS,
    HANDOFF_MESSAGES,
    MODEL,
    READINGS,
    RELAY_MESSAGES,
    TRACKS,
    TRUTH,
)
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs

_SLOW_WALK = 0.5  # m/s
_SHORTEST_DELAY = 5.0  # s
_ERROR_ROWS = 100  # in errors.csv over the duration, unless `step` is set


def prepare(scenario: CorridorScenario, inputs: Inputs) -> Setup:
    _check_unused(scenario, inputs)
    layout = corridor_layout(scenario.sensors, inputs, scenario.seed)
    source = _source(scenario, inputs, layout)
    scenario = _completed(scenario, layout, source, inputs)
    tracker, timing = scenario.tracker, Timing.of(scenario.radio)
    assert tracker.delay is not None
    episodes = schedule(scenario.faults, layout, scenario.seed, source.start)
    outages = [(e.nodes, e.start, e.end) for e in episodes if isinstance(e.fault, Crash)]
    sensing = TripWireSensing(
        source, scenario.sensors, sensor_faults(episodes), outages, scenario.seed
    )
    # Long enough for a slow clock to reach the delay, and for a message to cross the corridor.
    settling = 2 * tracker.delay + (len(layout) + 100) * timing.timeout
    score = partial(
        score_corridor, scenario=scenario, layout=layout, dates=inputs.dates, start=source.start
    )
    readings = FULL_READINGS if source.has_details else READINGS
    return Setup(
        scenario,
        layout,
        _protocol(tracker, timing),
        source.start,
        source.last + settling,
        sensing.moments,
        [readings, TRUTH] if source.has_truth else [readings],
        score,
        partial(violations, layout=layout, settling=tracker.delay),
        extra_files=["targets.csv", "legs.csv"],
        plane=False,
    )


def _protocol(tracker: CorridorTracker, timing: Timing) -> Protocol:
    tables = (
        [TRACKS, MODEL] if tracker.method != "sorted" and tracker.model == "learned" else [TRACKS]
    )
    # `offline` is in no hurry, so its sensors fill their frames.
    relay = partial(
        RelayTripWire, timing=timing, hold=0.0 if tracker.central else tracker.delay or 0.0
    )
    if tracker.method == "offline":
        return Protocol(
            relay,
            RELAY_MESSAGES,
            tables,
            partial(CorridorOfflineBase, settings=tracker, timing=timing),
        )
    node: type[TrackingTripWire] = SortedTripWire if tracker.method == "sorted" else OnlineTripWire
    if tracker.central:
        base = partial(CorridorCentralBase, settings=tracker, timing=timing, tracker=node)
        return Protocol(relay, RELAY_MESSAGES, tables, base)
    return Protocol(partial(node, settings=tracker, timing=timing), HANDOFF_MESSAGES, tables)


def _source(scenario: CorridorScenario, inputs: Inputs, layout: Layout) -> sources.Crossings:
    duration = scenario.duration
    if scenario.recorded:
        return sources.recorded(inputs, scenario, layout)
    if scenario.targets.file:
        return sources.along_paths(inputs, scenario.targets, layout, duration)
    return sources.simulated(scenario.targets, layout, duration, scenario.seed)


def _completed(
    scenario: CorridorScenario, layout: Layout, source: sources.Crossings, inputs: Inputs
) -> CorridorScenario:
    places = layout.x[np.unique(places_and_lanes(layout.x)[0], return_index=True)[1]]
    gaps = np.diff(places) if len(places) > 1 else np.ones(1)
    hops = min(REACH, len(places) - 1)
    farthest = float((places[hops:] - places[: len(places) - hops]).max())
    reach = scenario.radio.range or round(1.01 * farthest + 0.001, 3)
    if len(places) > 1 and reach < gaps.max():
        inputs.warnings.append(
            f"radio.range is {reach:g} m and the widest gap {gaps.max():g} m, so no track can "
            "cross that gap"
        )
    tracker, delay = scenario.tracker, scenario.tracker.delay
    if delay is None:
        delay = max(_SHORTEST_DELAY, round(REACH * float(np.median(gaps)) / _SLOW_WALK, 3))
    method = tracker.method or ("offline" if scenario.recorded else "online")
    tracker = replace(tracker, method=method, delay=delay)
    tracker.check_relevance()
    return replace(
        scenario,
        duration=source.duration,
        step=scenario.step or max(0.001, float(f"{source.duration / _ERROR_ROWS:.2g}")),
        radio=replace(scenario.radio, range=reach),
        tracker=tracker,
    )


def _check_unused(scenario: CorridorScenario, inputs: Inputs) -> None:
    sensors, targets = scenario.sensors, scenario.targets
    if scenario.score.cutoff is not None:
        raise InputError("score.cutoff does not apply: a corridor is scored by identity and link")
    if scenario.recorded and targets.file:
        raise InputError("targets.file does not apply to a recorded log; give its truth instead")
    if scenario.recorded and sensors.reliable_entry:
        raise InputError("sensors.reliable_entry does not apply: a log does not mark its entries")
    replaced = []
    if sensors.file:
        placing = ("count", "length", "start", "unevenness")
        replaced += [f"sensors.{name}" for name in _changed(sensors) if name in placing]
    if scenario.recorded or targets.file:
        replaced += [f"targets.{n}" for n in _changed(targets) if n not in ("file", "format")]
    if replaced:
        inputs.warnings.append(f"{', '.join(replaced)}: not used, as a file takes their place")


def _changed(settings: msgspec.Struct) -> list[str]:
    fields = msgspec.structs.fields(settings)
    return [field.name for field in fields if getattr(settings, field.name) != field.default]


KIND = Kind("corridor", CorridorScenario, prepare)
