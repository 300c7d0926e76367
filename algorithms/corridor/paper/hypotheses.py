"""The paper's central tracker (its Fig. 4): one list of hypotheses over the whole corridor.

A hypothesis says who is in each gap, and when each is due at the next sensor. A crossing of the
second sensor splits every hypothesis by which target made it, as none has a speed yet. A crossing
further on goes to the target that is due first, and the hypothesis is charged for the error. The
cheapest one at the end is the answer.

`times`, `x` and the solution are as in exact.py.
"""

from typing import Any, NamedTuple

import numpy as np

from onehop.algorithms.corridor.paper.sorted_matching import BRANCHING, ErrorCost, predict

Gap = tuple[tuple[float, int], ...]
"""The targets in one gap, in order: when each is due, and the rank of its last crossing."""


class _CorridorHypothesis(NamedTuple):
    cost: float
    gaps: tuple[Gap, ...]
    trail: Any  # (sensor, rank, rank at the sensor before, the trail so far), or None


def single_list(
    times: np.ndarray, x: np.ndarray, cost: ErrorCost, pruning: float, most: int
) -> np.ndarray:
    """Hypotheses that cost over 1 + `pruning` / entries times the least are dropped."""
    sensors, targets = times.shape
    table, gap_ratio = times.tolist(), [*(np.diff(x)[1:] / np.diff(x)[:-1]).tolist(), 0.0]
    alive, entered = [_CorridorHypothesis(0.0, ((),) * sensors, None)], 0

    def moved(parent: _CorridorHypothesis, index: int, k: int, rank: int) -> _CorridorHypothesis:
        gaps, time = list(parent.gaps), table[k][rank]
        due, last = gaps[k - 1][index]
        gaps[k - 1] = gaps[k - 1][:index] + gaps[k - 1][index + 1 :]
        if k + 1 < sensors:
            onward = predict(table[k - 1][last], time, gap_ratio[k - 1])
            gaps[k] = tuple(sorted((*gaps[k], (onward, rank))))
        charge = cost(time - due) if k > 1 else 0.0
        return _CorridorHypothesis(parent.cost + charge, tuple(gaps), (k, rank, last, parent.trail))

    for event in np.argsort(times, axis=None, kind="stable").tolist():
        k, rank = divmod(event, targets)
        if k == 0:
            entered += 1
            alive = [h._replace(gaps=((*h.gaps[0], (0.0, rank)), *h.gaps[1:])) for h in alive]
            continue
        choices = range(len(alive[0].gaps[0]) if k == 1 else 1)
        children = [moved(parent, index, k, rank) for parent in alive for index in choices]
        children.sort(key=lambda hypothesis: hypothesis.cost)
        ceiling = children[0].cost * (1 + pruning / entered) + 1e-9
        # Of two that expect the same from here on, the dearer can never win.
        distinct: dict[tuple[Gap, ...], _CorridorHypothesis] = {}
        for child in children:
            if child.cost <= ceiling and len(distinct) < BRANCHING * most:
                distinct.setdefault(child.gaps, child)
        alive = list(distinct.values())
    following, trail = np.empty(times.shape, int), alive[0].trail
    while trail:
        k, rank, last, trail = trail
        following[k, last] = rank
    ranks = np.tile(np.arange(targets), (sensors, 1))
    for k in range(1, sensors):
        ranks[k] = following[k, ranks[k - 1]]
    return ranks
