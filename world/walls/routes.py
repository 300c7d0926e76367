"""Shortest ways on foot across a floor.

A shortest way between obstacles is straight, except where it bends round a corner that juts into
the free space. So it is a path in the graph of those corners, two being joined if the line between
them is free (Lozano-Pérez and Wesley's visibility graph). A* searches it, and a corner's lines are
only worked out when the search first reaches it.
"""

import heapq

import numpy as np
import shapely
from shapely.geometry.polygon import orient

_SLACK = 1e-6  # m, so that a line along the edge of the free space counts as free


class Routes:
    """`floor` is one connected piece of `Walls.free_space`."""

    def __init__(self, floor: shapely.Polygon) -> None:
        self.floor = floor
        self._free = floor.buffer(_SLACK, join_style="mitre")
        shapely.prepare(self._free)
        outline = orient(floor.simplify(_SLACK / 10))  # the floor is on the left of each ring
        rings = [np.array(ring.coords)[:-1] for ring in (outline.exterior, *outline.interiors)]
        points = np.concatenate(rings)
        before = np.concatenate([np.roll(ring, 1, axis=0) for ring in rings]) - points
        after = np.concatenate([np.roll(ring, -1, axis=0) for ring in rings]) - points
        juts = _cross(before, after) > 0
        self._corners, self._before, self._after = points[juts], before[juts], after[juts]
        self._onward: dict[int, list[int]] = {}

    def between(self, start: np.ndarray, goal: np.ndarray) -> np.ndarray:
        """The points of the shortest way, with both ends, which must be on the floor."""
        if self._free.covers(shapely.LineString([start, goal])):
            return np.array([start, goal])
        corners, last = self._corners, set(self._in_sight(goal))
        left = np.hypot(*(corners - goal).T).tolist()
        came_from: dict[int, int] = {}
        frontier: list[tuple[float, float, int, int]] = []

        def reach(onward: list[int], here: np.ndarray, walked: float, corner: int) -> None:
            lengths = walked + np.hypot(*(corners[onward] - here).T)
            for other, metres in zip(onward, lengths.tolist(), strict=True):
                if other not in came_from:
                    heapq.heappush(frontier, (metres + left[other], metres, other, corner))

        reach(self._in_sight(start), start, 0.0, -1)
        while True:
            _, walked, corner, previous = heapq.heappop(frontier)
            if corner in came_from:
                continue
            came_from[corner] = previous
            if corner in last:
                break
            if corner not in self._onward:
                self._onward[corner] = self._in_sight(corners[corner])
            reach(self._onward[corner], corners[corner], walked, corner)
        way = [goal]
        while corner >= 0:
            way.append(corners[corner])
            corner = came_from[corner]
        return np.array([start, *reversed(way)])

    def _in_sight(self, point: np.ndarray) -> list[int]:
        """The corners that a way from `point` could bend round: those that it would graze."""
        toward = self._corners - point
        grazed = np.flatnonzero(_cross(toward, self._before) * _cross(toward, self._after) >= -1e-9)
        ends = np.stack(np.broadcast_arrays(point, self._corners[grazed]), axis=1)
        apart = (ends[:, 0] != ends[:, 1]).any(axis=1)
        return grazed[apart & shapely.covers(self._free, shapely.linestrings(ends))].tolist()


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
