"""Fusion: several robots' anonymous sightings of one target become one detection.

Sightings a and b, with variances va and vb on each axis (m²), may be of one target if

    |a - b|² / (va + vb) < 23

which is a chi-squared gate with two degrees of freedom. They are then joined by weighted least
squares: the place is a + (b - a) va / (va + vb), and the variance va vb / (va + vb).
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from onehop.algorithms.pursuit.assignment import pair_off
from onehop.algorithms.pursuit.geometry import Position
from onehop.algorithms.spatial import PointGrid

SAME_TARGET_GATE = 23.0  # two sightings of one target fall outside it once in 100,000 times


class FusedDetection(NamedTuple):
    place: Position
    variance: float  # on each axis
    readings: int

    def joined(self, place: Position, variance: float) -> "FusedDetection":
        share = self.variance / (self.variance + variance)
        x, y = (own + share * (new - own) for own, new in zip(self.place, place, strict=True))
        return FusedDetection((x, y), share * variance, self.readings + 1)


class RobotSightings(NamedTuple):
    """What one robot saw at one step. No two of its places are of the same target."""

    places: Sequence[Position]
    variance: float


def fuse(looks: Iterable[RobotSightings], cell: float) -> list[FusedDetection]:
    """`cell` (m) is the side of the grid that finds near sightings, and changes no result."""
    detections: list[FusedDetection] = []
    filed, widest = PointGrid(cell), 0.0
    # Robots that saw the most go first, since they tell close targets apart.
    for sightings, variance in sorted(looks, key=lambda look: -len(look.places)):
        widest = max(widest, variance)
        candidates = [
            (own, n, SAME_TARGET_GATE - gap**2 / (variance + detections[n].variance))
            for own, place in enumerate(sightings)
            for n in filed.within(place, 2 * math.sqrt(SAME_TARGET_GATE * widest))
            for gap in [math.dist(place, detections[n].place)]
        ]
        pairs = pair_off(candidates)
        for own, place in enumerate(sightings):
            if own in pairs:
                detections[pairs[own]] = detections[pairs[own]].joined(place, variance)
            else:
                filed.add(len(detections), place)
                detections.append(FusedDetection(place, variance, 1))
    return detections
