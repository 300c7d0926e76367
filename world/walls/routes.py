"""Shortest ways on foot across a floor.

A shortest way between obstacles is straight, except where it bends round a corner that juts into
the free space. So it is a path in the graph of those corners, two being joined if the line between
them is free (Lozano-Pérez and Wesley's visibility graph). A* searches it, and a corner's lines are
only worked out when the search first reaches it.
"""

import heapq

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.polygon import orient

from onehop.protocols.errors import InputError
from onehop.world.layout import Area
from onehop.world.walls.geometry import CLEARANCE, Walls

_SLACK = 1e-6  # m, so that a line along the edge of the free space counts as free
_FURTHEST_PLACE = 1.0  # m from the floor
_SHUT_OFF = 0.1  # of the free space; if this much cannot be reached, a door is probably missing


class Footpaths:
    """`floor` is a connected piece of free space, as `walkable` gives."""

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
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(floor))
        self._triangles = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
        self._shares = np.cumsum(shapely.area(triangles)) / floor.area

    def anywhere(self, chance: np.random.Generator) -> np.ndarray:
        """A point of the floor, each as likely as any other."""
        which = min(int(self._shares.searchsorted(chance.random())), len(self._shares) - 1)
        low, high = np.sort(chance.random(2))
        return np.array([low, high - low, 1 - high]) @ self._triangles[which]

    def nearest(self, point: ArrayLike) -> np.ndarray:
        """The point of the floor that is nearest to this one."""
        return np.array(shapely.shortest_line(self.floor, shapely.Point(point)).coords[0])

    def is_clear(self, start: ArrayLike, goal: ArrayLike) -> bool:
        return self._free.contains_properly(shapely.LineString([start, goal]))

    def between(self, start: np.ndarray, goal: np.ndarray) -> np.ndarray:
        """The points of the shortest way, with both ends, which must be on the floor."""
        if self.is_clear(start, goal):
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
                self._onward[corner] = self._in_sight(corners[corner], corner)
            reach(self._onward[corner], corners[corner], walked, corner)
        way = [goal]
        while corner >= 0:
            way.append(corners[corner])
            corner = came_from[corner]
        return np.array([start, *reversed(way)])

    def _in_sight(self, point: np.ndarray, corner: int | None = None) -> list[int]:
        """The corners that a way from `point` could bend round: those that it would graze.

        If the point is itself a corner, the way must graze that too.
        """
        toward = self._corners - point
        useful = _grazes(toward, self._before, self._after) & toward.any(axis=1)
        if corner is not None:
            useful &= _grazes(toward, self._before[[corner]], self._after[[corner]])
        found = np.flatnonzero(useful)
        lines = shapely.linestrings(np.stack(np.broadcast_arrays(point, self._corners[found]), 1))
        # On a floor with holes, `covers` would be many times slower.
        return found[shapely.contains_properly(self._free, lines)].tolist()


def walkable(walls: Walls, area: Area | None, warnings: list[str]) -> shapely.Polygon:
    """The connected piece of free space in which people walk: the largest, or that of `places`."""
    free = walls.free_space(area)
    if free.is_empty:
        raise InputError("the walls leave no room to walk in the area; are they in one frame?")
    pieces = sorted(shapely.get_parts(free), key=lambda piece: (-piece.area, piece.bounds))
    if walls.places is None:
        shut_off = free.area - pieces[0].area
        if shut_off > _SHUT_OFF * free.area:
            x, y = pieces[1].representative_point().coords[0]
            warnings.append(
                f"no target enters {shut_off:,.0f} m² of the floor, such as around x = {x:.1f}, "
                f"y = {y:.1f}, as no opening of {2 * CLEARANCE:g} m leads there. If doors are "
                "drawn over the walls, name their layer with walls.doors"
            )
        return pieces[0]
    gaps = shapely.distance(shapely.points(walls.places)[:, None], pieces)
    nearest = gaps.argmin(axis=1)
    for place, piece, gap in zip(walls.places.tolist(), nearest, gaps.min(axis=1), strict=True):
        if gap > _FURTHEST_PLACE:
            raise InputError(f"walls.places: {place} is outside the area or the building")
        if piece != nearest[0]:
            raise InputError(
                f"walls.places: no door leads from {walls.places[0].tolist()} to {place}"
            )
    return pieces[nearest[0]]


def _grazes(toward: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Whether both edges at a corner lie on one side of a line through it."""
    sides = _cross(toward, before), _cross(toward, after)
    return (np.minimum(*sides) >= -_SLACK) | (np.maximum(*sides) <= _SLACK)


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
