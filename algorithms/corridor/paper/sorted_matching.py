"""Sorted matching, and its competing hypotheses for the first interval.

From Geyik and Szymanski, "Multi-Target Tracking and Identification by a Vector of Sensors".

A target that crossed the last two sensors at t1 and t2 is due at the next at t2 + r * (t2 - t1),
where r is the ratio of the two gaps (their Eq. 2). The cost is the sum of the squared errors, in
s^2 (Eq. 1), or of their sizes, in s (Eq. 3). Giving the nth crossing to the nth prediction makes
either cost least at one sensor (Theorem 1).
"""

import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple

ErrorCost = Callable[[float], float]

BRANCHING = 8  # new hypotheses tie until a cost tells them apart, so this many times more may live
_ROUNDING = 1e-9


def squared(error: float) -> float:
    return error * error


COSTS: dict[str, ErrorCost] = {"squared": squared, "absolute": abs}


def predict(before: float, last: float, gap_ratio: float) -> float:
    """When a target that keeps its speed will cross a gap `gap_ratio` times as long as its last."""
    return last + gap_ratio * (last - before)


def next_due(predicted: Sequence[float]) -> int:
    """Which prediction takes the next crossing. Crossings come in order, so this sorts both."""
    return min(range(len(predicted)), key=predicted.__getitem__)


class FirstInterval(NamedTuple):
    """What is known at the second sensor of the first three. All lists are in order of time."""

    inside: Sequence[float]  # entries of the targets in the first interval now
    entries: Sequence[float]  # later entries
    second: Sequence[float]  # crossings here, starting with the one to settle
    third: Sequence[float]
    due: Sequence[float]  # predictions at the third sensor that were settled earlier
    gap_ratio: float  # the second gap over the first


class _EntryHypothesis(NamedTuple):
    cost: float
    choice: int  # which of `inside` made the crossing to settle
    waiting: tuple[float, ...]  # entries of targets short of the second sensor
    due: tuple[float, ...]  # sorted predictions at the third


def first_interval(window: FirstInterval, cost: ErrorCost, pruning: float, most: int) -> int:
    """Which of `window.inside` made the first of `window.second`, by the cheapest hypothesis.

    A crossing of the second sensor splits each hypothesis by who made it, and one of the third
    charges each for its error. Those that cost over 1 + `pruning` / entries times the least go.
    """
    now, *later = window.second
    start = _EntryHypothesis(0.0, -1, tuple(window.inside), tuple(sorted(window.due)))
    alive = _split(start, now, window.gap_ratio)
    entered = len(window.inside)
    sensors = (window.entries, later, window.third)
    for time, sensor in heapq.merge(*([(t, k) for t in ts] for k, ts in enumerate(sensors))):
        if sensor == 0:
            entered += 1
            alive = [_EntryHypothesis(c, n, (*waiting, time), due) for c, n, waiting, due in alive]
        elif sensor == 1:
            alive = [child for parent in alive for child in _split(parent, time, window.gap_ratio)]
            del alive[BRANCHING * most :]
        elif alive[0].due:
            charged = [_EntryHypothesis(c + cost(time - d[0]), n, w, d[1:]) for c, n, w, d in alive]
            alive = _pruned(charged, pruning / entered, most)
        if all(hypothesis.choice == alive[0].choice for hypothesis in alive):
            break
    return alive[0].choice


def _split(parent: _EntryHypothesis, time: float, gap_ratio: float) -> list[_EntryHypothesis]:
    cost, choice, waiting, due = parent
    children = [
        _EntryHypothesis(
            cost,
            index if choice < 0 else choice,
            waiting[:index] + waiting[index + 1 :],
            tuple(sorted((*due, predict(entry, time, gap_ratio)))),
        )
        for index, entry in enumerate(waiting)
    ]
    return children or [parent]


def _pruned(
    hypotheses: list[_EntryHypothesis], epsilon: float, most: int
) -> list[_EntryHypothesis]:
    hypotheses.sort()
    ceiling = hypotheses[0].cost * (1 + epsilon) + _ROUNDING
    # Of two that expect the same from here on, the dearer can never win.
    distinct: dict[object, _EntryHypothesis] = {}
    for hypothesis in hypotheses:
        if hypothesis.cost > ceiling or len(distinct) == most:
            break
        distinct.setdefault((hypothesis.waiting, hypothesis.due), hypothesis)
    return list(distinct.values())
