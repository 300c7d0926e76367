"""Targets for robots to chase: they follow a route, or wander."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from onehop.algorithms.keyed import generator
from onehop.algorithms.steps import step_time, steps_between
from onehop.kinds.pursuit.settings import PursuitTargetSettings
from onehop.world.paths import Crowd

SPEED_PERIOD = 20.0  # s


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
    targets: PursuitTargetSettings, box: np.ndarray, end: float, step: float, seed: int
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
