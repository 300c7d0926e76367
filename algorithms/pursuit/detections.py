"""Joins several robots' anonymous sightings of one target into one detection."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from onehop.algorithms.pursuit.geometry import Point
from onehop.algorithms.pursuit.pairing import Grid, pair_off

_GATE = 23.0  # two sightings of one target are further apart than this once in 100,000 times


class Detection(NamedTuple):
    place: Point
    variance: float  # on each axis
    readings: int

    def joined(self, place: Point, variance: float) -> "Detection":
        share = self.variance / (self.variance + variance)
        x, y = (own + share * (new - own) for own, new in zip(self.place, place, strict=True))
        return Detection((x, y), share * variance, self.readings + 1)


def fuse(looks: Iterable[tuple[Sequence[Point], float]], cell: float) -> list[Detection]:
    """Each look is one robot's sightings, all of different targets, and their variance."""
    detections: list[Detection] = []
    filed, widest = Grid(cell), 0.0
    # Robots that saw the most go first, since they tell close targets apart.
    for sightings, variance in sorted(looks, key=lambda look: -len(look[0])):
        widest = max(widest, variance)
        candidates = [
            (own, n, _GATE - math.dist(place, other.place) ** 2 / (variance + other.variance))
            for own, place in enumerate(sightings)
            for n in filed.within(place, 2 * math.sqrt(_GATE * widest))
            for other in [detections[n]]
        ]
        pairs = pair_off(candidates)
        for own, place in enumerate(sightings):
            if own in pairs:
                detections[pairs[own]] = detections[pairs[own]].joined(place, variance)
            else:
                filed.add(len(detections), place)
                detections.append(Detection(place, variance, 1))
    return detections
