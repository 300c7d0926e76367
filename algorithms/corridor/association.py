"""Whose crossing is this? One sensor's answer, from likelihoods."""

import heapq
import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from onehop.algorithms.corridor.motion import Arrival, Experience, widening

NOBODY = -1
_MOST_STATES = 48
_FOLLOWED = 2  # of a sensor's crossings that a target may have made
_MOST_MISSES = 1  # in a row, after which a path is not followed further
_NEGLIGIBLE = 0.01  # of a likelihood ratio, below which a path is not followed further


class Options(NamedTuple):
    """The weights of what one target may have done: made each crossing, or none of them."""

    crossings: dict[int, float]
    none: float


def makers_of_first(targets: Sequence[Options]) -> dict[int, float]:
    """The chance that each target, or `NOBODY`, made crossing 0.

    Sums over the matchings of targets to crossings, each weighed by the product of its options.
    It is exact unless there are more than `_MOST_STATES` ways to use the crossings.
    """
    rivals = _linked_to_first(targets)
    if len(rivals) == 1:
        crossings, none = targets[rivals[0]]
        chance = crossings[0] / (none + sum(crossings.values()))
        return {rivals[0]: chance, NOBODY: 1 - chance}
    states = {(0, NOBODY): 1.0}  # (crossings used, as bits; maker of crossing 0) -> weight
    for place, index in enumerate(rivals):
        crossings, none = targets[index]
        # Crossings that no later target wants need not be told apart.
        wanted = sum(1 << c for c in {c for i in rivals[place + 1 :] for c in targets[i].crossings})
        scale = max(none, *crossings.values())
        grown: dict[tuple[int, int], float] = {}
        for (used, maker), weight in states.items():
            key = (used & wanted, maker)
            grown[key] = grown.get(key, 0.0) + weight * none / scale
            for crossing, gain in crossings.items():
                if not used >> crossing & 1:
                    key = ((used | 1 << crossing) & wanted, maker if crossing else index)
                    grown[key] = grown.get(key, 0.0) + weight * gain / scale
        if len(grown) > _MOST_STATES:
            grown = dict(heapq.nlargest(_MOST_STATES, grown.items(), key=lambda item: item[1]))
        total = sum(grown.values())
        states = {key: weight / total for key, weight in grown.items()}
    return {maker: weight for (_, maker), weight in states.items()}


def _linked_to_first(targets: Sequence[Options]) -> list[int]:
    """The targets that compete for crossing 0, directly or through others."""
    linked, crossings = [], [0]
    for crossing in crossings:
        for index, options in enumerate(targets):
            if crossing in options.crossings and index not in linked:
                linked.append(index)
                crossings.extend(c for c in options.crossings if c not in crossings)
    return linked


class Station(NamedTuple):
    """What a sensor further on has seen."""

    gaps: int
    distance: float
    crossings: Sequence[float]
    until: float
    rate: float  # of its triggers
    spread: float
    miss: float


class Motion(NamedTuple):
    """A target's last crossing and pace. `place` and `gaps` count from the deciding sensor."""

    time: float
    place: float
    gaps: int
    pace: float | None
    pace_gaps: int


def arrival_at(
    motion: Motion, place: float, gaps: int, spread: float, experience: Experience
) -> Arrival:
    distance = place - motion.place
    if motion.pace is None:
        return experience.any_arrival(motion.time, distance)
    scale = spread * widening(motion.pace_gaps, gaps - motion.gaps)
    return Arrival(motion.time, math.log(motion.pace * distance), scale)


def support(motion: Motion, ahead: Sequence[Station], experience: Experience) -> float:
    """How much likelier what the sensors ahead saw is with this target than by chance."""
    if not ahead:
        return 1.0
    station, further = ahead[0], ahead[1:]
    arrival = arrival_at(motion, station.distance, station.gaps, station.spread, experience)
    seen = 1 - station.miss
    times = station.crossings
    near = times[bisect_right(times, arrival.earliest) : bisect_right(times, arrival.expiry)]
    ratios = sorted([(seen * arrival.density(t) / station.rate, t) for t in near], reverse=True)
    total = 1 - seen * arrival.by(station.until)
    if station.gaps - motion.gaps <= _MOST_MISSES or station.miss > 0.5:
        total *= support(motion, further, experience)
    followed = _FOLLOWED if motion.pace else 4 * _FOLLOWED
    for rank, (ratio, time) in enumerate(ratios):
        if further and rank < followed and ratio > _NEGLIGIBLE:
            pace = (time - motion.time) / (station.distance - motion.place)
            moved = Motion(time, station.distance, station.gaps, pace, station.gaps - motion.gaps)
            ratio *= support(moved, further, experience)
        total += ratio
    return total
