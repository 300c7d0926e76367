"""Where targets come and go. A doorway, or a camera's edge, is seldom at the stated range."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

ELSEWHERE = 0.4  # times the average rate, at which targets come and go away from any door


class DoorRates(NamedTuple):
    """In times the average."""

    entries: float
    exits: float


class Doors:
    """Square cells, each as its centre and its rates of entry and exit, in times the average."""

    def __init__(
        self, size: float, cells: Iterable[Sequence[float]], origin: tuple[float, float]
    ) -> None:
        self._size, self._origin = size, origin
        self._rates = {
            (math.floor(x / size), math.floor(y / size)): DoorRates(entries, exits)
            for x, y, entries, exits in cells
        }

    def rates(self, x: float, y: float) -> DoorRates:
        """At a place that is given from the origin."""
        origin_x, origin_y = self._origin
        column, row = (x + origin_x) // self._size, (y + origin_y) // self._size
        return self._rates.get((int(column), int(row)), DoorRates(ELSEWHERE, ELSEWHERE))
