"""Ellipses, and what equal discs leave uncovered of a convex polygon."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from onehop.algorithms.kalman import Symmetric

Position = tuple[float, float]
Box = tuple[tuple[float, float], tuple[float, float]]
"""The spans of x and of y."""

_ON_THE_RIM = 1e-7  # of the radius; a point this near a circle is neither inside nor outside


def ring(sides: int) -> list[Position]:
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
        """The paper's (6): half axes of `sigmas` times the roots of the covariance's eigenvalues.

        Those are (Pxx + Pyy) / 2 ± √(((Pxx - Pyy) / 2)² + Pxy²), in m².
        """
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
    def centre(self) -> Position:
        return self.x, self.y

    def scaled(self, factor: float) -> "Ellipse":
        return self._replace(major=self.major * factor, minor=self.minor * factor)

    def place(self, offsets: Sequence[Position]) -> list[Position]:
        """Points given along the major and the minor axis, in the plane's coordinates."""
        x, y, _, _, cos, sin = self
        return [(x + cos * a - sin * b, y + sin * a + cos * b) for a, b in offsets]

    def outline(self) -> list[Position]:
        """A convex polygon that holds the ellipse."""
        return self.place([(self.major * a, self.minor * b) for a, b in _OUTLINE])


def plus(point: Position, offset: Position) -> Position:
    (x, y), (dx, dy) = point, offset
    return x + dx, y + dy


def minus(point: Position, origin: Position) -> Position:
    (x, y), (x0, y0) = point, origin
    return x - x0, y - y0


def toward(start: Position, goal: Position, most: float) -> Position:
    """Where a drive to `goal` ends if it may be no longer than `most`."""
    length = math.dist(start, goal)
    if length <= most:
        return goal
    return _between(start, goal, most / length)


def clamp(point: Position, box: Box) -> Position:
    (x, y), ((left, right), (bottom, top)) = point, box
    return min(max(x, left), right), min(max(y, bottom), top)


def clip(polygon: list[Position], box: Box) -> list[Position]:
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


def uncovered(
    polygon: Sequence[Position], centres: Sequence[Position], radius: float
) -> list[Position]:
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


def nearest_holding(start: Position, points: Sequence[Position], radius: float) -> Position | None:
    """The centre nearest to `start` of a disc that holds all the points; None if none does.

    Each round adds the worst point to those that bind, and the new centre is on its circle.
    """
    outer = radius * (1 + _ON_THE_RIM)
    centre = start
    binding: list[Position] = []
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


def _between(start: Position, end: Position, share: float) -> Position:
    (x0, y0), (x1, y1) = start, end
    return x0 + share * (x1 - x0), y0 + share * (y1 - y0)


def _edge_crossings(
    edges: Sequence[tuple[Position, Position]], centre: Position, radius: float
) -> Iterator[Position]:
    """Solves |start + t (end - start) - centre| = radius for t from 0 to 1, on each edge."""
    for start, end in edges:
        (dx, dy), (ox, oy) = minus(end, start), minus(start, centre)
        squared, along = dx * dx + dy * dy, dx * ox + dy * oy
        discriminant = along * along - squared * (ox * ox + oy * oy - radius * radius)
        if discriminant > 0:
            root = math.sqrt(discriminant)
            for share in ((-along - root) / squared, (-along + root) / squared):
                if 0 <= share <= 1:
                    yield _between(start, end, share)


def _circle_crossings(one: Position, other: Position, radius: float) -> list[Position]:
    """Where two equal circles meet: either side of the point halfway between their centres."""
    (x0, y0), (x1, y1) = one, other
    dx, dy = x1 - x0, y1 - y0
    squared = dx * dx + dy * dy
    if not 0 < squared <= 4 * radius * radius:
        return []
    side = math.sqrt(max(radius * radius / squared - 0.25, 0.0))
    x, y = x0 + dx / 2, y0 + dy / 2
    return [(x - side * dy, y + side * dx), (x + side * dy, y - side * dx)]
