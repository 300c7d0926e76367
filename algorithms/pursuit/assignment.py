"""Assignment: which robot drives to which spot.

The paper's (9) and (10) ask for the one-to-one pairing with the least total distance,

    min Σ c(i, j) x(i, j),   c(i, j) = |robot i - spot j|,   x(i, j) in {0, 1}

which the Hungarian method finds. It takes cubic time, so a large fleet is paired over a sparse set
of near candidates instead.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from onehop.algorithms.assignment import best_pairs
from onehop.algorithms.pursuit.geometry import Position

TravelCost = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Of sending robots, given the numbers of the spots and the distances to them."""

_MOST_DENSE_PAIRS = 250_000
_CANDIDATES = 16


def pair_off(candidates: Sequence[tuple[int, int, float]]) -> dict[int, int]:
    """Of (left, right, gain), the one-to-one pairs with the greatest total gain."""
    useful = [(left, right, gain) for left, right, gain in candidates if gain > 0]
    pairs = {left: right for left, right, _ in useful}
    if len(set(pairs.values())) == len(useful):
        return pairs
    lefts, rights, gains = map(np.array, zip(*useful, strict=True))
    best = best_pairs(lefts, rights, gains)
    return dict(zip(lefts[best].tolist(), rights[best].tolist(), strict=True))


def assign(
    spots: Sequence[Position], robots: Mapping[int, Position], cost: TravelCost | None = None
) -> dict[int, int]:
    """Each chosen robot's spot, at the least total cost; by default that is the distance.

    This is the Hungarian assignment. In a large fleet a spot considers only its nearest robots,
    and those left without one try again among the rest.
    """
    names, places = np.array(list(robots), dtype=int), np.array(list(robots.values()))
    waiting, goals = np.arange(len(spots)), np.array(spots)
    chosen: dict[int, int] = {}
    while len(waiting) and len(names):
        if len(waiting) * len(names) <= _MOST_DENSE_PAIRS:
            distances = np.sqrt(((goals[waiting, None] - places) ** 2).sum(axis=2))
            rows, columns = linear_sum_assignment(
                cost(waiting[:, None], distances) if cost else distances
            )
            return chosen | dict(zip(names[columns].tolist(), waiting[rows].tolist(), strict=True))
        count = min(_CANDIDATES, len(names))
        distances, columns = (a.ravel() for a in KDTree(places).query(goals[waiting], count))
        rows = np.repeat(np.arange(len(waiting)), count)
        costs = cost(waiting[rows], distances) if cost else distances
        best = best_pairs(rows, columns, 4 * costs.max() + 1 - costs)
        rows, columns = rows[best], columns[best]
        chosen |= zip(names[columns].tolist(), waiting[rows].tolist(), strict=True)
        waiting = np.delete(waiting, rows)
        names, places = np.delete(names, columns), np.delete(places, columns, axis=0)
    return chosen
