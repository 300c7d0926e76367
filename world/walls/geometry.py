"""`Walls`: what a floor plan says about sight, radio and room to walk.

A plan is a set of straight segments, in metres. An architect draws a wall as its two faces, and a
table gives it as one line. Both must count as one wall, so segments that a path crosses within
`THICKEST` of each other are the same wall.

Shapely finds the segments near a line, and builds the polygons. Whether a segment is crossed is
decided by `algorithms/sight.py`, so that the simulator and the nodes always agree.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from onehop.algorithms.sight import ON_WALL, View, crossing
from onehop.world.layout import Area

THICKEST = 0.55  # m between the two faces of one wall
CLEARANCE = 0.25  # m that a walker's centre keeps from a wall, so a door must be twice as wide
_SMALLEST_ROOM = 1.0  # m²
_INDOORS = 0.4  # of the plan's convex hull: with one enclosed part this large, it is a building
_FORECOURT = 2.0  # m by which an area may pass a building, and still mean its inside
_PAIRS_AT_ONCE = 20_000
_RAYS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Walls:
    """Points are arrays whose last axis is (x, y). Where two are given, they are broadcast."""

    segments: np.ndarray
    """x1, y1, x2, y2 of each."""
    losses: np.ndarray
    """dB that each takes from a radio link."""
    opaque: np.ndarray
    """Whether each blocks sensing. All of them block walking."""
    doorways: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    """The segment across each opening. It blocks nothing, and only tells rooms apart."""
    places: np.ndarray | None = None
    """Where simulated targets walk to, if not anywhere."""

    def visible(self, starts: ArrayLike, ends: ArrayLike) -> np.ndarray:
        """Whether each pair of points has a line of sight."""
        shape, pairs, walls, _ = self._crossings(starts, ends)
        blocked = np.bincount(pairs[self.opaque[walls]], minlength=math.prod(shape))
        return (blocked == 0).reshape(shape)

    def crossed(self, starts: ArrayLike, ends: ArrayLike) -> np.ndarray:
        """How many walls, opaque or not, stand between each pair of points."""
        return self._summed(starts, ends, np.ones(len(self.segments))).astype(int)

    def loss_db(self, starts: ArrayLike, ends: ArrayLike) -> np.ndarray:
        """What the walls between each pair of points take from a radio link."""
        return self._summed(starts, ends, self.losses)

    def seen_from(self, origin: ArrayLike, points: ArrayLike, reach: float) -> np.ndarray:
        """Which points are in sight and within `reach`. For many, it is quicker than `visible`."""
        origin, points = np.asarray(origin, float), np.asarray(points, float)
        seen = np.hypot(*np.moveaxis(points - origin, -1, 0)) <= reach
        view = np.reshape(self.view(origin, reach), (-1, 1, 4))
        seen[seen] = np.isnan(crossing(origin, points[seen], view)).all(axis=0)
        return seen

    def view(self, origin: ArrayLike, reach: float) -> View:
        """The opaque segments within `reach` that are not wholly behind others.

        Between the directions of two neighbouring ends of segments, the nearest segment stays the
        same, because `_opaque_pieces` never cross. So one ray in each such wedge finds them all.
        """
        origin = np.asarray(origin, float)
        pieces, tree = self._opaque_pieces
        near = pieces[np.sort(tree.query(shapely.Point(origin), "dwithin", reach))]
        if len(near) > 1:
            x, y = (near.reshape(-1, 2) - origin).T
            edges = np.unique(np.arctan2(y, x))
            middles = (edges + np.append(edges[1:], edges[0] + math.tau)) / 2
            rays = np.column_stack([np.cos(middles), np.sin(middles)])
            tips = origin + 1e4 * (np.hypot(x, y).max() + 1) * rays
            nearest = []
            for chunk in _chunks(len(tips), _RAYS_AT_ONCE):
                shares = crossing(origin, tips[chunk, None], near)
                nearest.append(np.nanargmin(shares[~np.isnan(shares).all(axis=1)], axis=1))
            near = near[np.unique(np.concatenate(nearest))]
        return tuple(map(tuple, near.tolist()))

    def distance(self, points: ArrayLike) -> np.ndarray:
        """Metres from each point to the nearest wall."""
        return shapely.distance(shapely.points(points), self.lines)

    @cached_property
    def lines(self) -> BaseGeometry:
        return shapely.multilinestrings(lines_of(self.segments))

    @cached_property
    def area(self) -> Area:
        """The rectangle round the plan. A lone straight wall gets as much room as it is long."""
        left, bottom, right, top = self.lines.bounds
        dx = (top - bottom) / 2 if right - left < THICKEST else 0.0
        dy = (right - left) / 2 if top - bottom < THICKEST else 0.0
        return Area((left - dx, right + dx), (bottom - dy, top + dy))

    @property
    def is_building(self) -> bool:
        """Whether the walls enclose a floor, rather than stand about in the open."""
        return self._building is not None

    @cached_property
    def rooms(self) -> list[shapely.Polygon]:
        """The spaces that walls and doorways enclose, largest first, less the insides of walls."""
        rooms = [
            space
            for space in self._enclosed
            if space.area >= _SMALLEST_ROOM and not space.buffer(-THICKEST / 2).is_empty
        ]
        return sorted(rooms, key=lambda room: (-round(room.area, 6), room.bounds))

    def room_of(self, points: ArrayLike) -> np.ndarray:
        """Each point's index in `rooms`, or -1. A point on a boundary is in the larger room."""
        x, y = np.moveaxis(np.asarray(points, float), -1, 0)
        found = np.full(x.shape, -1)
        for number, room in reversed(list(enumerate(self.rooms))):
            found[shapely.intersects_xy(room, x, y)] = number
        return found

    def ground(self, area: Area | None = None) -> BaseGeometry:
        """Where targets and sensors belong: the inside of the building, or else all of the area.

        It is all of the area if the walls enclose little, or the area reaches well beyond them.
        """
        area = area or self.area
        assert area.y is not None
        whole = shapely.box(area.x[0], area.y[0], area.x[1], area.y[1])
        surroundings = self.lines.envelope.buffer(_FORECOURT, join_style="mitre")
        if self._building is not None and surroundings.covers(whole):
            return whole.intersection(self._building)
        return whole

    def free_space(self, area: Area | None = None, clearance: float = CLEARANCE) -> BaseGeometry:
        """The part of `ground` that is `clearance` from every wall. It may be in several pieces."""
        solid = shapely.buffer(lines_of(self.segments), clearance, cap_style="square")
        return self.ground(area).difference(shapely.union_all(solid))

    @cached_property
    def _enclosed(self) -> list[shapely.Polygon]:
        """Each line is drawn a little too long, so that one that ends on another does cut it."""
        segments = np.concatenate([self.segments, self.doorways])
        spans = segments[:, 2:] - segments[:, :2]
        extra = 2 * ON_WALL * spans / np.hypot(*spans.T)[:, None]
        noded = shapely.union_all(lines_of(segments + np.hstack([-extra, extra])), grid_size=1e-6)
        return list(shapely.get_parts(shapely.polygonize(shapely.get_parts(noded))))

    @cached_property
    def _building(self) -> BaseGeometry | None:
        enclosed = shapely.union_all(self._enclosed)
        largest = shapely.area(shapely.get_parts(enclosed)).max(initial=0.0)
        return enclosed if self.rooms and largest > _INDOORS * self.lines.convex_hull.area else None

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(lines_of(self.segments))

    @cached_property
    def _opaque_pieces(self) -> tuple[np.ndarray, shapely.STRtree]:
        """The opaque segments, split wherever they cross."""
        pieces, _ = segments_of([shapely.union_all(lines_of(self.segments[self.opaque]))])
        return pieces, shapely.STRtree(lines_of(pieces))

    def _crossings(
        self, starts: ArrayLike, ends: ArrayLike
    ) -> tuple[tuple[int, ...], np.ndarray, np.ndarray, np.ndarray]:
        """The shape of the pairs; then for each crossing its pair, its segment, and its depth.

        Crossings are in order along each pair's line. The depth is how far a crossing lies behind
        the one before, measured square to the wall.
        """
        both = np.concatenate(np.broadcast_arrays(starts, ends), axis=-1, dtype=float)
        paths = both.reshape(-1, 4)
        found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        for chunk in _chunks(len(paths), _PAIRS_AT_ONCE):
            pairs, walls = self._tree.query(lines_of(paths[chunk]))
            pairs += chunk.start
            shares = crossing(paths[pairs, :2], paths[pairs, 2:], self.segments[walls])
            hit = ~np.isnan(shares)
            found.append((pairs[hit], walls[hit], shares[hit]))
        pairs, walls, shares = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((walls, shares, pairs))
        pairs, walls, shares = pairs[order], walls[order], shares[order]
        (dx, dy), (wx, wy) = ((s[:, 2:] - s[:, :2]).T for s in (paths[pairs], self.segments[walls]))
        depths = np.diff(shares, prepend=0.0) * np.abs(dx * wy - dy * wx) / np.hypot(wx, wy)
        depths[np.diff(pairs, prepend=-1) != 0] = np.inf
        return both.shape[:-1], pairs, walls, depths

    def _summed(self, starts: ArrayLike, ends: ArrayLike, values: np.ndarray) -> np.ndarray:
        """Over the walls between each pair, the sum of the highest value among a wall's faces."""
        shape, pairs, walls, depths = self._crossings(starts, ends)
        firsts = np.flatnonzero(depths > THICKEST)
        highest = np.maximum.reduceat(values[walls], firsts)
        return np.bincount(pairs[firsts], highest, math.prod(shape)).astype(float).reshape(shape)


def lines_of(segments: np.ndarray) -> np.ndarray:
    return shapely.linestrings(segments.reshape(-1, 2, 2))


def segments_of(geometries: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The straight pieces of lines and polygons' outlines, and the index of each one's source."""
    parts, sources = shapely.get_parts(geometries, return_index=True)
    filled = shapely.get_dimensions(parts) == 2
    parts[filled] = shapely.boundary(parts[filled])
    lines, of_part = shapely.get_parts(parts, return_index=True)
    points, of_line = shapely.get_coordinates(lines, return_index=True)
    joined = (np.diff(of_line) == 0) & (points[1:] != points[:-1]).any(axis=1)
    return np.hstack([points[:-1], points[1:]])[joined], sources[of_part[of_line[:-1][joined]]]


def _chunks(count: int, size: int) -> Iterator[slice]:
    return (slice(first, first + size) for first in range(0, count, size))
