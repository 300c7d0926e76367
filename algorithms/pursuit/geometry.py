"""Ellipses, and what equal discs leave uncovered of a convex polygon."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from onehop.algorithms.kalman import Symmetric

Point = tuple[float, float]
Box = tuple[tuple[float, float], tuple[float, float]]
"""The spans of x and of y."""

_ON_THE_RIM = 1e-7  # of the radius; a point this near a circle is neither inside nor outside


def ring(sides: int) -> list[Point]:
    """The corners, anticlockwise, of the regular polygon drawn around the unit circle."""
    reach, turn = 1 / math.cos(math.pi / sides), 2 * math.pi / sides
    # Rounded, since the last bit of a sine differs between machines.
    return [
        (round(reach * math.cos(turn * n), 12), round(reach * math.sin(turn * n), 12))
        for n in range(sides)
    ]


_OUTLINE = ring(16)
OUTLINE_REACH = _OUTLINE[0][0]
"""An ellipse this many times as large holds the outline."""


class Ellipse(NamedTuple):
    """A centre, two half axes, and the direction of the major one."""

    x: float
    y: float
    major: float
    minor: float
    cos: float = 1.0
    sin: float = 0.0

    @classmethod
    def of_error(cls, x: float, y: float, spread: Symmetric, sigmas: float) -> "Ellipse":
        xx, xy, yy = spread
        mean, half = (xx + yy) / 2, (xx - yy) / 2
        gap = math.hypot(half, xy)
        major, minor = (sigmas * math.sqrt(max(v, 1e-12)) for v in (mean + gap, mean - gap))
        if gap <= 1e-9 * mean:
            return cls(x, y, major, minor)
        dx, dy = (half + gap, xy) if half >= 0 else (xy, gap - half)
        length = math.hypot(dx, dy)
        return cls(x, y, major, minor, dx / length, dy / length)

    @property
    def centre(self) -> Point:
        return self.x, self.y

    def scaled(self, factor: float) -> "Ellipse":
        return self._replace(major=self.major * factor, minor=self.minor * factor)

    def place(self, offsets: Sequence[Point]) -> list[Point]:
        """Points given along the major and the minor axis, in the plane's coordinates."""
        x, y, _, _, cos, sin = self
        return [(x + cos * a - sin * b, y + sin * a + cos * b) for a, b in offsets]

    def outline(self) -> list[Point]:
        """A convex polygon that holds the ellipse."""
        return self.place([(self.major * a, self.minor * b) for a, b in _OUTLINE])


def toward(start: Point, goal: Point, most: float) -> Point:
    """Where a drive to `goal` ends if it may be no longer than `most`."""
    length = math.dist(start, goal)
    if length <= most:
        return goal
    share = most / length
    return start[0] + share * (goal[0] - start[0]), start[1] + share * (goal[1] - start[1])


def clamp(point: Point, box: Box) -> Point:
    (left, right), (bottom, top) = box
    return min(max(point[0], left), right), min(max(point[1], bottom), top)


def clip(polygon: list[Point], box: Box) -> list[Point]:
    """The part of a convex polygon that lies in a box, by Sutherland and Hodgman's method."""
    for axis, (low, high) in enumerate(box):
        for limit, sign in ((low, -1), (high, 1)):
            beyond = [sign * (point[axis] - limit) for point in polygon]
            if max(beyond, default=0.0) <= 0:
                continue
            kept = []
            for n, (end, over) in enumerate(zip(polygon, beyond, strict=True)):
                start, before = polygon[n - 1], beyond[n - 1]
                if before * over < 0:
                    kept.append(_between(start, end, before / (before - over)))
                if over <= 0:
                    kept.append(end)
            polygon = kept
    return polygon


def uncovered(polygon: Sequence[Point], centres: Sequence[Point], radius: float) -> list[Point]:
    """The corners of what the discs leave of a convex polygon; none if they cover it.

    Discs bite concave arcs out of it, so one more disc that holds these corners holds all the rest.
    """
    inner = radius * (1 - _ON_THE_RIM)
    corners = list(polygon)
    for centre in centres:
        if all(math.dist(centre, corner) < inner for corner in polygon):
            return []
    edges = list(zip(polygon, [*polygon[1:], *polygon[:1]], strict=True))
    for centre in centres:
        corners += _edge_crossings(edges, centre, radius)
    crossings = [
        point
        for pair in itertools.combinations(centres, 2)
        for point in _circle_crossings(*pair, radius)
    ]
    for centre in centres:
        corners = [point for point in corners if math.dist(centre, point) >= inner]
        crossings = [point for point in crossings if math.dist(centre, point) >= inner]
    return corners + [
        (x, y)
        for x, y in crossings
        if all((bx - ax) * (y - ay) >= (by - ay) * (x - ax) for (ax, ay), (bx, by) in edges)
    ]


def nearest_holding(start: Point, points: Sequence[Point], radius: float) -> Point | None:
    """The centre nearest to `start` of a disc that holds all the points; None if none does.

    Each round adds the worst point to those that bind, and the new centre is on its circle.
    """
    outer = radius * (1 + _ON_THE_RIM)
    centre = start
    binding: list[Point] = []
    while points:
        distances = [math.dist(centre, point) for point in points]
        farthest = max(distances)
        if farthest <= outer:
            break
        worst = points[distances.index(farthest)]
        options = [toward(worst, start, radius)]
        for other in binding:
            options += _circle_crossings(worst, other, radius)
        binding.append(worst)
        options = [o for o in options if all(math.dist(o, point) <= outer for point in binding)]
        if not options:
            return None
        centre = min(options, key=lambda option: math.dist(option, start))
    return centre


def _between(start: Point, end: Point, share: float) -> Point:
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])


def _edge_crossings(
    edges: Sequence[tuple[Point, Point]], centre: Point, radius: float
) -> Iterator[Point]:
    cx, cy = centre
    for start, end in edges:
        dx, dy, ox, oy = end[0] - start[0], end[1] - start[1], start[0] - cx, start[1] - cy
        squared, along = dx * dx + dy * dy, dx * ox + dy * oy
        discriminant = along * along - squared * (ox * ox + oy * oy - radius * radius)
        if discriminant > 0:
            root = math.sqrt(discriminant)
            for share in ((-along - root) / squared, (-along + root) / squared):
                if 0 <= share <= 1:
                    yield _between(start, end, share)


def _circle_crossings(one: Point, other: Point, radius: float) -> list[Point]:
    dx, dy = other[0] - one[0], other[1] - one[1]
    squared = dx * dx + dy * dy
    if not 0 < squared <= 4 * radius * radius:
        return []
    side = math.sqrt(max(radius * radius / squared - 0.25, 0.0))
    x, y = one[0] + dx / 2, one[1] + dy / 2
    return [(x - side * dy, y + side * dx), (x + side * dy, y - side * dx)]
