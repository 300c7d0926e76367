"""The floor of a home, as far as its sensors describe it: what lies next to what."""

import heapq
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

NEARBY = 24  # sensors that count as within a walk of any one; all the others are equally far
_SMALL = 500  # sensors, up to which measuring to them all is quicker than a tree


class Floor:
    """Sensors with their places and ranges. `doors` lists those that each one leads to directly.

    Without doors, a person can walk straight from any sensor to any other.
    """

    def __init__(
        self, points: np.ndarray, ranges: np.ndarray, doors: Sequence[Sequence[int]] | None = None
    ) -> None:
        self.points, self.ranges, self.doors = points, ranges, doors
        self.plane = bool(points[:, 1].any())
        self._places = points.tolist()
        self._walks: dict[int, dict[int, tuple[float, int]]] = {}
        self._spacings: dict[int, float] = {}
        self._tree: Any = None

    def __len__(self) -> int:
        return len(self.points)

    def distance(self, a: int, b: int) -> float:
        return math.dist(self._places[a], self._places[b])

    def spacing(self, sensor: int) -> float:
        """The metres to the next sensor. One nearer than half a range watches the same spot."""
        if sensor not in self._spacings:
            reach = float(self.ranges[sensor])
            _, gaps = self._nearest(sensor, NEARBY + 1)
            if gaps[-1] <= reach / 2:
                _, gaps = self._nearest(sensor, len(self))
            apart = gaps[gaps > reach / 2]
            self._spacings[sensor] = float(apart.min()) if len(apart) else reach
        return self._spacings[sensor]

    def walks(self, start: int) -> dict[int, tuple[float, int]]:
        """For each nearby sensor, the metres on foot from `start` and the sensor just before it."""
        if start not in self._walks:
            self._walks[start] = self._shortest(start, NEARBY + 1)
        return self._walks[start]

    def between(self, start: int, end: int) -> list[int]:
        """The sensors passed on the way, in order; none if the way is not known."""
        walks = self.walks(start)
        if self.doors is None or start == end:
            return []
        if end not in walks and end not in (walks := self._shortest(start, len(self), end)):
            return []
        passed = []
        while (end := walks[end][1]) != start:
            passed.append(end)
        return passed[::-1]

    def overlap(self, a: int, b: int) -> bool:
        """Whether someone who stays in one spot can trigger both."""
        joined = self.doors is None or b in self.doors[a]
        return joined and self.distance(a, b) < 0.9 * (self.ranges[a] + self.ranges[b])

    def _nearest(self, sensor: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The nearest sensors, this one among them, and their distances. Ties go by address."""
        here = self.points[sensor]
        if len(self) <= max(count, _SMALL):
            near = np.arange(len(self))
        else:
            if self._tree is None:
                from scipy.spatial import KDTree  # no sensor gets here, so no host imports it

                self._tree = KDTree(self.points)
            (furthest,), _ = self._tree.query(here, k=[count])
            near = np.array(self._tree.query_ball_point(here, furthest + 1e-6, return_sorted=True))
        gaps = np.hypot(*(self.points[near] - here).T)
        order = np.argsort(gaps, kind="stable")[:count]
        return near[order], gaps[order]

    def _shortest(self, start: int, most: int, goal: int = -1) -> dict[int, tuple[float, int]]:
        """Dijkstra's search, which stops after `most` sensors or at the `goal`."""
        if self.doors is None:
            nearest = zip(*(side.tolist() for side in self._nearest(start, most)), strict=True)
            return {other: (gap, start) for other, gap in nearest if other != start}
        found: dict[int, tuple[float, int]] = {}
        frontier = [(0.0, start, start)]
        while frontier and len(found) < most and goal not in found:
            metres, sensor, before = heapq.heappop(frontier)
            if sensor not in found:
                found[sensor] = metres, before
                for other in self.doors[sensor]:
                    heapq.heappush(frontier, (metres + self.distance(sensor, other), other, sensor))
        del found[start]
        return found
