"""Finds the points in a box without looking at the rest, and without importing SciPy."""

import math
from collections import defaultdict
from collections.abc import Sequence


class PointGrid:
    def __init__(self, points: Sequence[Sequence[float]]) -> None:
        self._points = points
        self._cells: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
        self._size = 1.0
        if len(points) > 8:  # about two points to a cell, where they are dense
            spans = [sorted([point[axis] for point in points]) for axis in (0, 1)]
            width, height = (span[-len(span) // 10] - span[len(span) // 10] for span in spans)
            self._size = math.sqrt(3 * width * height / len(points))
            self._size = max(self._size, max(width, height) / len(points), 1e-9)
            for number, point in enumerate(points):
                self._cells[int(point[0] // self._size), int(point[1] // self._size)].append(number)

    def within(self, left: float, bottom: float, right: float, top: float) -> list[int]:
        """The numbers of the points in a box, in order."""
        size, points = self._size, self._points
        near: Sequence[int] = range(len(points))
        if self._cells and (right - left + size) * (top - bottom + size) < len(points) * size**2:
            near = sorted(
                number
                for column in range(int(left // size), int(right // size) + 1)
                for row in range(int(bottom // size), int(top // size) + 1)
                for number in self._cells.get((column, row), ())
            )
        return [n for n in near if left <= points[n][0] <= right and bottom <= points[n][1] <= top]
