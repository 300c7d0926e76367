"""Pursuit: robots move so that each target stays within some robot's range."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from msgspec.structs import replace

from onehop.actors.pursuit.central import HEARTBEAT_STEPS
from onehop.algorithms.pursuit.geometry import Box
from onehop.algorithms.steps import step_time, steps_between
from onehop.kind import Kind, Setup, faulty_sensors
from onehop.kinds.pursuit.diagnosis import FleetDesign
from onehop.kinds.pursuit.invariants import PursuitInvariants
from onehop.kinds.pursuit.protocol import FleetGeometry, choose_planning, protocol_of
from onehop.kinds.pursuit.scores import FleetSensors, score_pursuit
from onehop.kinds.pursuit.settings import PursuitScenario, PursuitTargetSettings
from onehop.kinds.pursuit.sources import moments
from onehop.kinds.pursuit.world import generated_targets
from onehop.network.faults import Kill
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.protocols.settings import Settings
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column
from onehop.world.layout import Area, area_around, read_layout, spread
from onehop.world.limits import check_steps
from onehop.world.paths import TRUTH, Crowd, follow, read_paths, span_of

MAX_ROBOT_STEPS = 200_000_000  # every robot has a row in robots.csv at every step
_BY_METHOD: dict[str, dict[str, Any]] = {
    "lazy": {"turn": 0.35, "adapt": True, "search": True, "idle": "auto"},
    "lattice": {"turn": 0.0, "adapt": False, "search": False, "idle": "stay"},
}
_COLUMNS = [
    Column("y", "length"),
    Column("range", "length", required=False, blanks=True, positive=True),
    Column("position_sd", "length", required=False, blanks=True, positive=True),
]
S = TypeVar("S", bound=Settings)


def prepare(scenario: PursuitScenario, inputs: Inputs) -> Setup:
    if inputs.walls:
        raise InputError("walls: pursuit's robots cannot drive round walls; remove [walls]")
    scenario = _with_defaults(scenario)
    paths = read_paths(inputs, "targets", scenario.targets, True) if scenario.targets.file else None
    route = paths[["x", "y"]] if paths is not None else scenario.targets.waypoints or ()
    layout, box = _deploy(scenario, inputs, np.array(route).reshape(-1, 2))
    step = scenario.step or 1.0
    start, duration = _period(scenario.duration, paths, step)
    steps = _steps(start, duration, step, len(layout))
    end = step_time(steps[-1], step)
    geometry = FleetGeometry.of(layout, box, _span(scenario, box))
    scenario = replace(
        choose_planning(scenario, geometry),
        area=Area(*box),
        duration=duration,
        score=_filled(scenario.score, cutoff=5 * float(layout.traits["position_sd"].max())),
    )
    crowds: Callable[[], Iterable[Crowd]]
    if paths is None:
        crowds = partial(
            generated_targets, scenario.targets, np.array(box), end, step, scenario.seed
        )
    else:
        crowds = partial(follow, paths, start, end, step)
    sensing = FleetSensors(layout, faulty_sensors(scenario, layout, start))
    speed, patience = scenario.sensors.max_speed or math.inf, scenario.tracker.patience
    design = FleetDesign(
        scenario.sensors,
        scenario.tracker,
        scenario.radio,
        step,
        len(layout),
        geometry.radius,
        geometry.span,
        geometry.regional_range,
        geometry.central_is_slow(scenario.radio),
        any(not isinstance(fault, Kill) for fault in scenario.faults),
    )
    return Setup(
        scenario,
        layout,
        protocol_of(scenario, geometry),
        min(start, step_time(steps[0], step)),
        end + 0.99 * step,
        lambda: moments(crowds(), layout, sensing.faults, step, scenario.seed),
        [TRUTH],
        partial(
            score_pursuit,
            sensing=sensing,
            design=design,
            cutoff=scenario.score.cutoff or 0.0,
            since=start + scenario.score.since,
            dates=inputs.dates,
        ),
        PursuitInvariants(sensing, box, step, speed, patience, settling_steps=HEARTBEAT_STEPS),
        extra_files=["targets.csv"],
        mobile=True,
        host_tables=["robots", "readings"],
    )


def _filled(settings: S, **defaults: Any) -> S:
    unset = {name: value for name, value in defaults.items() if getattr(settings, name) is None}
    return replace(settings, **unset)


def _with_defaults(scenario: PursuitScenario) -> PursuitScenario:
    """A file replaces the settings that would have generated its contents."""
    if scenario.recorded:
        raise InputError(
            "pursuit cannot track a recorded log, since what robots see depends on where the "
            "tracker sends them. To chase recorded paths, use onehop run with targets.file"
        )
    sensors, targets, tracker = scenario.sensors, scenario.targets, scenario.tracker
    if sensors.file:
        sensors = replace(sensors, count=None, layout=None)
    else:
        sensors = _filled(sensors, count=16, layout="grid")
    if targets.file:
        targets = PursuitTargetSettings(targets.file, targets.format)
    else:
        targets = _filled(targets, count=1, speed=3.0, speed_change=0.0)
    if tracker.as_printed and tracker.method != "lattice":
        raise InputError("tracker.as_printed needs tracker.method=lattice")
    tracker = _filled(tracker, **_BY_METHOD[tracker.method])
    return _filled(replace(scenario, sensors=sensors, targets=targets, tracker=tracker), step=1.0)


def _deploy(scenario: PursuitScenario, inputs: Inputs, route: np.ndarray) -> tuple[Layout, Box]:
    """The robots' posts, and the area: by default, what holds the posts and the targets' paths."""
    sensors, area = scenario.sensors, scenario.area
    traits = {"range": sensors.range, "position_sd": sensors.position_sd}
    layout = read_layout(inputs, sensors, _COLUMNS, traits)[0] if sensors.file else None
    if area is None:
        known = np.vstack([route, layout.points]) if layout else route
        if not len(known):
            raise InputError("area is missing; give area.x and area.y")
        area = area_around(known, sensors.range / 2)
    if area.y is None:
        raise InputError("area.y is missing; robots move in the plane")
    layout = layout or spread(area, sensors.count or 0, sensors.layout or "", scenario.seed, traits)
    box = (area.x, area.y)
    strays = _outside(layout.points, box)
    if strays.any():
        name = layout.names[int(strays.argmax())]
        raise InputError(f"area: robot {name!r} of {sensors.file} stands outside it; widen it")
    if (beyond := _outside(route, box)).any():
        across, up = ([float(v.min()), float(v.max())] for v in route.T)
        inputs.warnings.append(
            f"{beyond.mean():.0%} of the points on the targets' paths are outside the area, where "
            f"robots do not go; area.x = {across} and area.y = {up} would hold them all"
        )
    return layout, box


def _outside(places: np.ndarray, box: Box) -> np.ndarray:
    low, high = np.array(box).T
    return np.asarray(((places < low) | (places > high)).any(axis=1))


def _period(duration: float | None, paths: pd.DataFrame | None, step: float) -> tuple[float, float]:
    """When the run starts, and how long it lasts."""
    if paths is not None:
        first, last = span_of(paths)
        return first, duration or round(last - first, 6) or step
    if duration is None:
        raise InputError("duration is missing; only a run with targets.file can do without")
    return 0.0, duration


def _steps(start: float, duration: float, step: float, robots: int) -> range:
    check_steps(duration, step, "duration")
    steps = steps_between(start, start + duration, step)
    if not steps:
        raise InputError(f"step: no multiple of {step:g} s falls within the run's {duration:g} s")
    if len(steps) * robots > MAX_ROBOT_STEPS:
        raise InputError(
            f"duration: {robots:,} robots for {len(steps):,} steps is over the limit of "
            f"{MAX_ROBOT_STEPS:,} rows in robots.csv; shorten the run or set a longer step"
        )
    return steps


def _span(scenario: PursuitScenario, box: Box) -> float:
    """The diagonal of the area, stretched to take in a base station that stands outside it."""
    spot = (scenario.coordinator.x, scenario.coordinator.y)
    axes = [span if at is None else (*span, at) for span, at in zip(box, spot, strict=True)]
    return math.hypot(*(max(axis) - min(axis) for axis in axes))


KIND = Kind("pursuit", PursuitScenario, prepare)
