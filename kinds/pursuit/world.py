"""Targets for robots to chase, and what a robot sees from wherever it has got to."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import NormalDist
from typing import Annotated, Any

import numpy as np

from onehop.algorithms.keyed import generator, key, mix, uniform
from onehop.algorithms.steps import step_time, steps_between
from onehop.protocols.deployment import Layout, Moment, Scene, SensorFault
from onehop.protocols.errors import InputError
from onehop.protocols.pursuit import READINGS, ROBOTS, Look
from onehop.protocols.settings import chance, doc
from onehop.world.files.source import Source
from onehop.world.layout import Pattern, SensorCount
from onehop.world.limits import MAX_TARGETS
from onehop.world.paths import Crowd
from onehop.world.sensor_health import health_at

SPEED_PERIOD = 20.0  # s
_STANDARD_NORMAL = NormalDist()


class RobotSettings(Source, frozen=True):
    """The fleet. A file gives `sensor,x,y`, and optionally `range` and `position_sd`."""

    count: SensorCount | None = None
    layout: Pattern | None = None
    range: Annotated[float, doc("m within which a robot sees every target", gt=0)] = 8.0
    position_sd: Annotated[float, doc("m of noise on each axis of a sighting", ge=1e-3)] = 1.0
    max_speed: Annotated[float, doc("m/s; unlimited by default", gt=0)] | None = None


class TargetSettings(Source, frozen=True):
    """Targets follow `waypoints` or a `time,target,x,y` file; with neither, they wander."""

    count: Annotated[int, doc("how many; 1 by default", ge=0, le=MAX_TARGETS)] | None = None
    waypoints: (
        Annotated[
            tuple[tuple[float, float], ...],
            doc("a route with the targets evenly along it: laps, or there and back", min_length=2),
        ]
        | None
    ) = None
    speed: Annotated[float, doc("m/s on average; 3 by default", ge=0)] | None = None
    speed_change: (
        Annotated[float, chance("share by which the speed swings, every 20 s; 0 by default")] | None
    ) = None

    def __post_init__(self) -> None:
        if self.waypoints and len(set(self.waypoints)) == 1:
            raise InputError("waypoints must not all be the same point")


def _distances(
    count: int, speed: float, change: float, end: float, step: float, seed: int
) -> Iterator[tuple[float, np.ndarray]]:
    """How far each target has gone at each step, at speed * (1 + change * sin(wt + its phase))."""
    phases = (2 * math.pi * generator(seed, "phases").random(count)).tolist()
    rate = 2 * math.pi / SPEED_PERIOD
    for index in steps_between(0.0, end, step):
        time = step_time(index, step)
        swings = np.array([math.cos(phase) - math.cos(rate * time + phase) for phase in phases])
        yield time, speed * (time + change / rate * swings)


def generated_targets(
    targets: TargetSettings, box: np.ndarray, end: float, step: float, seed: int
) -> Iterator[Crowd]:
    """`box` holds the spans of x and y, within which targets without a route wander."""
    count, speed = targets.count or 0, targets.speed or 0.0
    names = [str(number + 1) for number in range(count)]
    gone = _distances(count, speed, targets.speed_change or 0.0, end, step, seed)
    if targets.waypoints:
        places = _along(targets.waypoints, count, gone)
    else:
        places = _wandering(box, count, gone, step, seed)
    return (Crowd(time, names, np.round(points, 6)) for time, points in places)


def _along(
    waypoints: Sequence[tuple[float, float]], count: int, gone: Iterable[tuple[float, np.ndarray]]
) -> Iterator[tuple[float, np.ndarray]]:
    closed = waypoints[0] == waypoints[-1]
    lap = np.array(waypoints if closed else [*waypoints, *waypoints[-2::-1]])
    marks = np.r_[0.0, np.cumsum(np.sqrt((np.diff(lap, axis=0) ** 2).sum(axis=1)))]
    starts = np.arange(count) * marks[len(waypoints) - 1] / max(count, 1)
    for time, distances in gone:
        at = np.mod(starts + distances, marks[-1])
        yield time, np.column_stack([np.interp(at, marks, axis) for axis in lap.T])


def _wandering(
    box: np.ndarray, count: int, gone: Iterable[tuple[float, np.ndarray]], step: float, seed: int
) -> Iterator[tuple[float, np.ndarray]]:
    """Headings drift by 0.2 rad in a second, and targets bounce off the edges."""
    draws = generator(seed, "targets")
    low, size = box[:, 0], box[:, 1] - box[:, 0]
    unfolded = draws.random((count, 2)) * size
    headings = draws.random(count) * 2 * math.pi
    before = np.zeros(count)
    for time, distances in gone:
        ways = np.array([(math.cos(h), math.sin(h)) for h in headings.tolist()]).reshape(-1, 2)
        unfolded = unfolded + ways * (distances - before)[:, None]
        yield time, low + size - np.abs(np.mod(unfolded, 2 * size) - size)
        headings, before = headings + draws.normal(0.0, 0.2 * math.sqrt(step), count), distances


class Field(Scene):
    """The targets at one step, filed by grid cell so that a look costs the same in any crowd."""

    def __init__(
        self, crowd: Crowd, step: int, layout: Layout, faults: Sequence[SensorFault], seed: int
    ) -> None:
        self._step, self._seed, self._time = step, seed, crowd.time
        self._key = key(seed, "sighting", step)
        health = health_at(faults, len(layout), crowd.time)
        self._ranges = layout.traits["range"]
        self._noise = layout.traits["position_sd"] * health.noise
        self._stuck = dict.fromkeys(np.flatnonzero(health.stuck_off).tolist(), False)
        self._stuck |= dict.fromkeys(np.flatnonzero(health.stuck_on).tolist(), True)
        reach = float(self._ranges.max())
        self._side = 2 * reach
        self._cells: defaultdict[tuple[int, int], list[tuple[int, float, float]]] = defaultdict(
            list
        )
        for name, (x, y) in zip(crowd.names, crowd.points.tolist(), strict=True):
            column, row = self._cell(x - reach, y - reach)
            for cell in (
                (column, row),
                (column + 1, row),
                (column, row + 1),
                (column + 1, row + 1),
            ):
                self._cells[cell].append((key(name), x, y))

    def seen_from(self, node: int, x: float, y: float) -> Look:
        if node in self._stuck:
            return Look(self._step, (self._phantom(node),) if self._stuck[node] else ())
        sightings = []
        for target, target_x, target_y in self._cells.get(self._cell(x, y), ()):
            dx, dy = target_x - x, target_y - y
            if math.hypot(dx, dy) <= self._ranges[node]:
                state, noise = mix(mix(self._key, node), target), float(self._noise[node])
                sightings.append((dx + noise * _normal(state, 0), dy + noise * _normal(state, 1)))
        # Sorted, or their order would tell which target is which.
        return Look(self._step, tuple(sorted(sightings)))

    def rows(
        self, node: int, x: float, y: float, seen: Look
    ) -> Iterator[tuple[str, tuple[Any, ...]]]:
        yield ROBOTS.name, (self._time, node, x, y)
        for dx, dy in seen.sightings:
            yield READINGS.name, (self._time, node, x + dx, y + dy)

    def _cell(self, x: float, y: float) -> tuple[int, int]:
        return math.floor(x / self._side), math.floor(y / self._side)

    def _phantom(self, node: int) -> tuple[float, float]:
        """The one sighting that a sensor which is stuck on repeats."""
        state, reach = key(self._seed, "phantom", node), float(self._ranges[node])
        return reach * (uniform(state, 0) - 0.5), reach * (uniform(state, 1) - 0.5)


def moments(
    crowds: Iterable[Crowd], layout: Layout, faults: Sequence[SensorFault], step: float, seed: int
) -> Iterator[Moment]:
    for crowd in crowds:
        scene = Field(crowd, round(crowd.time / step), layout, faults, seed)
        readings = [(node, scene) for node in range(len(layout))]
        yield Moment(crowd.time, readings, {"truth": crowd.rows()})


def _normal(state: int, word: int) -> float:
    return round(_STANDARD_NORMAL.inv_cdf(uniform(state, word) or 0.5), 9)
