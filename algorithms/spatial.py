"""Finds the points near a place without looking at the rest.

The plane is cut into square cells, and each point is filed under its cell. A query reads only the
cells that it overlaps. Unlike SciPy's k-d tree, this takes new points at any time, is quick for a
handful, and costs a sensor's host no import. Use the k-d tree for whole arrays of queries.
"""

import math
from collections.abc import Iterable, Sequence

_FEW = 8  # points, among which a search is quicker than an index

Entry = tuple[int, float, float]
"""A point's number, x and y."""


class PointGrid:
    """Numbered points. A point is any sequence that starts with x and y."""

    def __init__(self, side: float, points: Iterable[tuple[int, Sequence[float]]] = ()) -> None:
        self._side = side
        self._cells: dict[tuple[int, int], list[Entry]] = {}
        self._entries: list[Entry] = []
        for number, point in points:
            self.add(number, point)

    @classmethod
    def of(cls, points: Sequence[Sequence[float]]) -> "PointGrid":
        """The points by their places in the list, at about two to a cell where they are dense."""
        if len(points) <= _FEW:
            return cls(math.inf, enumerate(points))
        # The outer tenths are left out, so that one stray point cannot make the cells huge.
        spans = [sorted([point[axis] for point in points]) for axis in (0, 1)]
        width, height = (span[-len(span) // 10] - span[len(span) // 10] for span in spans)
        side = math.sqrt(3 * width * height / len(points))
        return cls(max(side, max(width, height) / len(points), 1e-9), enumerate(points))

    def add(self, number: int, point: Sequence[float]) -> None:
        _, x, y = entry = number, point[0], point[1]
        self._entries.append(entry)
        self._cells.setdefault((int(x // self._side), int(y // self._side)), []).append(entry)

    def in_box(self, left: float, bottom: float, right: float, top: float) -> list[int]:
        """The numbers of the points in a box, in ascending order."""
        near = self._near(left, bottom, right, top)
        return sorted([n for n, x, y in near if left <= x <= right and bottom <= y <= top])

    def within(self, point: Sequence[float], distance: float) -> list[int]:
        """The numbers of the points within `distance` of a point, in ascending order."""
        at_x, at_y = point[0], point[1]
        near = self._near(at_x - distance, at_y - distance, at_x + distance, at_y + distance)
        return sorted([n for n, x, y in near if math.hypot(x - at_x, y - at_y) <= distance])

    def _near(self, left: float, bottom: float, right: float, top: float) -> list[Entry]:
        """The points of every cell that a box touches; or all points, if those are fewer."""
        side, cells = self._side, self._cells
        if not (right - left + side) * (top - bottom + side) < len(self._entries) * side * side:
            return self._entries
        return [
            entry
            for column in range(int(left // side), int(right // side) + 1)
            for row in range(int(bottom // side), int(top // side) + 1)
            for entry in cells.get((column, row), ())
        ]
