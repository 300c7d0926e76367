"""A quick model in which the sensors' evidence adds up.

The model is a list of *cases*, such as "a target is at this point of its path". Each candidate
gives a few numbers of evidence on the cases within its range, and none on the rest:

    loss(layout) = sum over cases of  weight · cost(sum of the layout's evidence on that case)

Moving one sensor changes only the cases near it. So the model keeps the last layout that it was
asked about, with what each candidate would gain on each case, and works out only the difference.
"""

from collections.abc import Callable, Sequence

import numpy as np

from onehop.algorithms.design.model import QuickModel

Cost = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From summed evidence (one column for each case) and those cases' numbers, to their costs."""

_CHUNK = 4096  # pairs at a time, so that the arithmetic stays in the processor's cache
_GRAIN = 2.0**-16  # sums of its multiples are exact, so taking a sensor away leaves no trace


class AdditiveModel(QuickModel):
    def __init__(
        self,
        candidates: int,
        weights: np.ndarray,
        pairs: tuple[np.ndarray, np.ndarray],
        evidence: np.ndarray,
        cost: Cost,
    ) -> None:
        """`pairs` lists (candidates, cases), no pair twice. `evidence` has a column for each."""
        order = np.argsort(pairs[1], kind="stable")
        self._candidate, self._case = pairs[0][order], pairs[1][order]
        self._evidence = np.round(evidence.take(order, axis=1) / _GRAIN) * _GRAIN
        self._weights, self._cost = weights, cost
        self._first_of_case = self._case.searchsorted(np.arange(len(weights) + 1))
        self._by_candidate = np.argsort(self._candidate, kind="stable")
        self._first_of_candidate = np.append(
            0, np.bincount(self._candidate, minlength=candidates).cumsum()
        )
        self._chosen: set[int] = set()
        self._sums = np.zeros((len(evidence), len(weights)))
        self._costs = cost(self._sums, np.arange(len(weights)))
        self._changes, self._total_changes = np.zeros(len(order)), np.zeros(candidates)
        self._stale = np.ones(len(weights), dtype=bool)

    def loss(self, chosen: Sequence[int]) -> float:
        self._move_to(chosen)
        return float((self._weights * self._costs).sum())

    def losses_with(self, chosen: Sequence[int]) -> np.ndarray:
        loss = self.loss(chosen)
        pairs = _ranges(self._first_of_case, np.flatnonzero(self._stale))
        changes = self._changes_of(pairs, +1)
        self._total_changes += np.bincount(
            self._candidate[pairs], changes - self._changes[pairs], len(self._total_changes)
        )
        self._changes[pairs], self._stale[:] = changes, False
        return loss + self._total_changes

    def losses_without(self, chosen: Sequence[int]) -> np.ndarray:
        loss, sensors = self.loss(chosen), np.array(chosen, dtype=int)
        pairs = self._by_candidate[_ranges(self._first_of_candidate, sensors)]
        changes = self._changes_of(pairs, -1)
        return (
            loss + np.bincount(self._candidate[pairs], changes, len(self._total_changes))[sensors]
        )

    def evidence_of(self, chosen: Sequence[int]) -> np.ndarray:
        """The layout's summed evidence, with a column for each case."""
        self._move_to(chosen)
        return self._sums.copy()

    def _changes_of(self, pairs: np.ndarray, sign: int) -> np.ndarray:
        """What adding or removing each pair's evidence would do to the loss."""
        changes = np.empty(len(pairs))
        for first in range(0, len(pairs), _CHUNK):
            own = pairs[first : first + _CHUNK]
            cases = self._case[own]
            sums = self._sums.take(cases, axis=1) + sign * self._evidence.take(own, axis=1)
            change = self._cost(sums, cases) - self._costs[cases]
            changes[first : first + _CHUNK] = self._weights[cases] * change
        return changes

    def _move_to(self, chosen: Sequence[int]) -> None:
        wanted, touched = set(chosen), np.zeros(len(self._weights), dtype=bool)
        for candidate in wanted ^ self._chosen:
            first, last = self._first_of_candidate[candidate : candidate + 2]
            pairs = self._by_candidate[first:last]
            sign = 1 if candidate in wanted else -1
            self._sums[:, self._case[pairs]] += sign * self._evidence[:, pairs]
            touched[self._case[pairs]] = True
        cases = np.flatnonzero(touched)
        self._costs[cases] = self._cost(self._sums[:, cases], cases)
        self._chosen = wanted
        self._stale |= touched


def _ranges(firsts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """range(firsts[row], firsts[row + 1]) for each row, end to end."""
    counts = firsts[rows + 1] - firsts[rows]
    return np.repeat(firsts[rows] - counts.cumsum() + counts, counts) + np.arange(counts.sum())
