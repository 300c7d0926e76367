"""Sums over the matchings of targets to one sensor's crossings.

In a matching, each target makes one crossing or none, and no two make the same. Its weight is the
product of its targets' weights, which have no unit. The chance that a target made a crossing is the
share of the total weight that those matchings have. The sum takes the targets in turn, and keeps
one weight for each set of crossings that has been used.
"""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

NOBODY = -1
_MOST_STATES = 48


class TargetWeights(NamedTuple):
    """The weights of what one target may have done: made each crossing, or none of them."""

    crossings: dict[int, float]
    none: float


def makers_of_first(targets: Sequence[TargetWeights]) -> dict[int, float]:
    """The chance that each target, or `NOBODY`, made crossing 0.

    Sums over the matchings of targets to crossings, each weighed by the product of its weights.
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


def _linked_to_first(targets: Sequence[TargetWeights]) -> list[int]:
    """The targets that compete for crossing 0, directly or through others."""
    linked, crossings = [], [0]
    for crossing in crossings:
        for index, options in enumerate(targets):
            if crossing in options.crossings and index not in linked:
                linked.append(index)
                crossings.extend(c for c in options.crossings if c not in crossings)
    return linked


def total_weight(targets: Sequence[TargetWeights]) -> float:
    """The sum over all matchings: the likelihood of the crossings, given these targets."""
    states = {0: 1.0}  # crossings used, as bits -> weight
    for crossings, none in targets:
        grown = {used: weight * none for used, weight in states.items()}
        for crossing, gain in crossings.items():
            for used, weight in states.items():
                if not used >> crossing & 1:
                    key = used | 1 << crossing
                    grown[key] = grown.get(key, 0.0) + weight * gain
        if len(grown) > _MOST_STATES:
            grown = dict(heapq.nlargest(_MOST_STATES, grown.items(), key=lambda item: item[1]))
        states = grown
    return sum(states.values())
