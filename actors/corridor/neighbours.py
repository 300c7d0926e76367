"""A trip-wire's neighbour table: who stands beside it, and who comes next on each side."""

import bisect
import itertools
from collections.abc import Iterable

from onehop.actors.corridor.state import REACH, Adjacent
from onehop.algorithms.corridor.log import SAME_PLACE
from onehop.protocols.deployment import BASE, Site


class LineNeighbours:
    """Of several sensors at one x, the one with the lowest address stands for all."""

    def __init__(self, site: Site, others: Iterable[Site] = ()) -> None:
        self.lanes = [site.id]
        """The sensors at this x, by address."""
        self.sides: dict[int, list[Adjacent]] = {1: [], -1: []}
        """By direction, the next `REACH` places, nearest first."""
        sensors = (other for other in others if other.id != BASE)
        for other in sorted(sensors, key=lambda other: abs(other.x - site.x)):
            distance, side = abs(other.x - site.x), self.sides[1 if other.x > site.x else -1]
            if distance < SAME_PLACE:
                bisect.insort(self.lanes, other.id)
            elif side and distance - side[-1].distance < SAME_PLACE:
                side[-1] = min(side[-1], Adjacent(other.id, distance))
            elif len(side) < REACH:
                side.append(Adjacent(other.id, distance))

    def direction_of(self, address: int) -> int:
        """The side on which a neighbour stands."""
        return 1 if any(other.address == address for other in self.sides[1]) else -1

    def beyond(self, address: int) -> Adjacent | None:
        """The neighbour after this one, with the distance between the two."""
        side = self.sides[self.direction_of(address)]
        for near, far in itertools.pairwise(side):
            if near.address == address:
                return Adjacent(far.address, far.distance - near.distance)
        return None
