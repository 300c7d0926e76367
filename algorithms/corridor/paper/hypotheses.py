"""The paper's central tracker (its Fig. 4): one list of hypotheses over the whole corridor.

A hypothesis says who is in each gap, and when each is due at the next sensor. A crossing of the
second sensor splits every hypothesis by which target made it, as none has a speed yet. A crossing
further on goes to the target that is due first, and the hypothesis is charged for the error. After
each crossing, those that cost over 1 + `pruning` / entries times the least are dropped.

`times`, `x` and the solution are as in exact.py.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from onehop.algorithms.corridor.paper.sorted_matching import BRANCHING, ErrorCost, predict

GapContents = tuple[tuple[float, int], ...]
"""The targets in one gap, in order: when each is due, and the rank of its last crossing."""


class _Match(NamedTuple):
    """The latest decision of a hypothesis. Hypotheses share the decisions that they agree on."""

    sensor: int
    rank: int
    rank_before: int  # of the same target's crossing of the sensor before
    earlier: "_Match | None"


class _CorridorHypothesis(NamedTuple):
    cost: float
    gaps: tuple[GapContents, ...]
    match: _Match | None


def single_list(
    times: np.ndarray, x: np.ndarray, cost: ErrorCost, pruning: float, most: int
) -> np.ndarray:
    """The solution by the hypothesis that is cheapest at the end."""
    (targets,) = targets_after(times, x, cost, pruning, most, [math.inf])
    return np.argsort(targets, axis=1)


def targets_after(
    times: np.ndarray,
    x: np.ndarray,
    cost: ErrorCost,
    pruning: float,
    most: int,
    delays: list[float],
) -> np.ndarray:
    """By delay, sensor and rank: whose that crossing is, by the cheapest hypothesis by then.

    Targets are numbered in order of entry. An answer is never taken back, so with a short delay two
    crossings of one sensor may be given to the same target.
    """
    sensors, count = times.shape
    events = np.argsort(times, axis=None, kind="stable").tolist()
    moments = [*times.ravel()[events].tolist(), math.inf]
    targets = np.empty((len(delays), sensors, count), int)
    before = [[0] * count for _ in range(sensors)]
    answered, held = [0] * len(delays), None
    for number, best in enumerate(_cheapest(times, x, events, cost, pruning, most)):
        _rewrite(before, held, best)
        held = best
        for n, delay in enumerate(delays):
            while answered[n] <= number and (
                moments[answered[n]] + delay < moments[number + 1] or number + 1 == len(events)
            ):
                sensor, rank = divmod(events[answered[n]], count)
                target = rank
                for k in range(sensor, 0, -1):
                    target = before[k][target]
                targets[n, sensor, rank] = target
                answered[n] += 1
    return targets


def _rewrite(before: list[list[int]], old: _Match | None, new: _Match | None) -> None:
    """Writes the decisions of `new` over those of `old`, as far back as the two differ."""
    while new is not None and new is not old:
        before[new.sensor][new.rank] = new.rank_before
        if old is not None and (old.sensor, old.rank) == (new.sensor, new.rank):
            old = old.earlier
        new = new.earlier


def _cheapest(
    times: np.ndarray, x: np.ndarray, events: list[int], cost: ErrorCost, pruning: float, most: int
) -> Iterator[_Match | None]:
    """After each crossing, the decisions of the cheapest hypothesis."""
    sensors, count = times.shape
    table, gap_ratio = times.tolist(), [*(np.diff(x)[1:] / np.diff(x)[:-1]).tolist(), 0.0]
    alive, entered = [_CorridorHypothesis(0.0, ((),) * sensors, None)], 0

    def moved(parent: _CorridorHypothesis, index: int, k: int, rank: int) -> _CorridorHypothesis:
        """The target at `index` of the gap before sensor k makes that sensor's crossing `rank`."""
        gaps, time = list(parent.gaps), table[k][rank]
        due, last = gaps[k - 1][index]
        gaps[k - 1] = gaps[k - 1][:index] + gaps[k - 1][index + 1 :]
        if k + 1 < sensors:
            onward = predict(table[k - 1][last], time, gap_ratio[k - 1])
            gaps[k] = tuple(sorted((*gaps[k], (onward, rank))))
        charge = cost(time - due) if k > 1 else 0.0
        match = _Match(k, rank, last, parent.match)
        return _CorridorHypothesis(parent.cost + charge, tuple(gaps), match)

    for event in events:
        k, rank = divmod(event, count)
        if k == 0:
            entered += 1
            alive = [h._replace(gaps=((*h.gaps[0], (0.0, rank)), *h.gaps[1:])) for h in alive]
        else:
            choices = range(len(alive[0].gaps[0]) if k == 1 else 1)
            children = [moved(parent, index, k, rank) for parent in alive for index in choices]
            alive = _pruned(children, pruning / entered, BRANCHING * most)
        yield alive[0].match


def _pruned(
    hypotheses: list[_CorridorHypothesis], epsilon: float, most: int
) -> list[_CorridorHypothesis]:
    hypotheses.sort(key=lambda hypothesis: hypothesis.cost)
    ceiling = hypotheses[0].cost * (1 + epsilon) + 1e-9
    # Of two that expect the same from here on, the dearer can never win.
    distinct: dict[tuple[GapContents, ...], _CorridorHypothesis] = {}
    for hypothesis in hypotheses:
        if hypothesis.cost <= ceiling and len(distinct) < most:
            distinct.setdefault(hypothesis.gaps, hypothesis)
    return list(distinct.values())
