"""Simulated readings: what a robot sees from wherever it has got to.

This is the paper's (4). A robot sees each target within its range, at the true offset plus Gaussian
noise of `position_sd` metres on each axis. The host resolves a scene at the robot's true place.
"""

from collections.abc import Iterable, Iterator, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from onehop.algorithms.keyed import key, mix, uniform
from onehop.algorithms.spatial import PointGrid
from onehop.protocols.deployment import Layout, Moment, Scene, SensorFault
from onehop.protocols.pursuit import READINGS, ROBOTS, Look
from onehop.world.paths import Crowd
from onehop.world.sensor_health import health_at

_STANDARD_NORMAL = NormalDist()


class PursuitScene(Scene):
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
        self._keys, self._places = [key(name) for name in crowd.names], crowd.points.tolist()
        self._filed = PointGrid(4 * float(self._ranges.max()), enumerate(self._places))

    def seen_from(self, node: int, x: float, y: float) -> Look:
        if node in self._stuck:
            return Look(self._step, (self._phantom(node),) if self._stuck[node] else ())
        sightings = []
        for target in self._filed.within((x, y), float(self._ranges[node])):
            (target_x, target_y), noise = self._places[target], float(self._noise[node])
            state = mix(mix(self._key, node), self._keys[target])
            dx, dy = target_x - x, target_y - y
            sightings.append((dx + noise * _normal(state, 0), dy + noise * _normal(state, 1)))
        # Sorted, or their order would tell which target is which.
        return Look(self._step, tuple(sorted(sightings)))

    def rows(
        self, node: int, x: float, y: float, seen: Look
    ) -> Iterator[tuple[str, tuple[Any, ...]]]:
        yield ROBOTS.name, (self._time, node, x, y)
        for dx, dy in seen.sightings:
            yield READINGS.name, (self._time, node, x + dx, y + dy)

    def _phantom(self, node: int) -> tuple[float, float]:
        """The one sighting that a sensor which is stuck on repeats."""
        state, reach = key(self._seed, "phantom", node), float(self._ranges[node])
        return reach * (uniform(state, 0) - 0.5), reach * (uniform(state, 1) - 0.5)


def moments(
    crowds: Iterable[Crowd], layout: Layout, faults: Sequence[SensorFault], step: float, seed: int
) -> Iterator[Moment]:
    for crowd in crowds:
        scene = PursuitScene(crowd, round(crowd.time / step), layout, faults, seed)
        readings = [(node, scene) for node in range(len(layout))]
        yield Moment(crowd.time, readings, {"truth": crowd.rows()})


def _normal(state: int, word: int) -> float:
    return round(_STANDARD_NORMAL.inv_cdf(uniform(state, word) or 0.5), 9)
