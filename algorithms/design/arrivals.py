"""The quick model of trip-wires: how often is one target's arrival taken for another's?

A tracker that saw a target pass wires a and b expects it at the next wire c at

    t_c = t_b + (t_b - t_a) · (x_c - x_b) / (x_b - x_a)

and, with no wire a, after the time that the typical target takes. The expected paths say how late
or early each target really is. If it is off by e seconds, and other targets pass c at `rate` a
second around that time, then n = rate · |e| others arrive between the time expected and its own.
The tracker nearly always mends a small n, from the order of arrivals and from later wires, so

    mistakes = n² / (1 + n / 2)

which is straight for a large n, or one target that stops would decide the layout. With M the mean
target's sum of those along the corridor, the loss is M / (1 + M). Mistakes are not capped at one
for each gap. If they were, the best layout would give up on one long gap and bunch its wires where
tracking is easy, which raises `identity` and follows nobody from end to end.

A stretch that was calm in the expected paths may not be so tomorrow. So if the widest gap is over
`_WIDEST` times the mean, M is multiplied by the cube of that excess.

Even spacing is still not best. A short first gap measures a newcomer's speed before anyone
can overtake, and wires are worth most where targets change speed.
"""

from collections.abc import Sequence

import numpy as np

from onehop.algorithms.design.model import QuickModel

_NEIGHBOURS = 3  # arrivals on each side from which a target's local rate is taken
_WIDEST = 1.5  # mean gaps
_NO_WIRE = -1


class ArrivalModel(QuickModel):
    def __init__(self, x: np.ndarray, times: np.ndarray, rates: np.ndarray, miss: float) -> None:
        """`times[candidate, target]` is when it first passes there, or NaN; `rates` go with them.

        A wire misses a target with chance `miss`, and the prediction then spans two gaps.
        """
        self._x, self._miss = x, miss
        backward = _backward(x, times)
        # For each way along the corridor: its sign, and its targets' times and rates.
        self._flows = [
            (sign, times[:, own], rates[:, own])
            for sign, own in ((1, ~backward), (-1, backward))
            if own.any()
        ]
        self._targets = max(times.shape[1], 1)
        self._known: dict[tuple[int, int, int, int], float] = {}

    def loss(self, chosen: Sequence[int]) -> float:
        if len(chosen) < 2:
            return 1.0
        gaps = np.diff(np.sort(self._x[list(chosen)]))
        excess = max(1.0, float(gaps.max() / max(_WIDEST * gaps.mean(), 1e-9)))
        total = float(self.mistakes(chosen).sum()) * excess**3
        return total / (1 + total)

    def losses_with(self, chosen: Sequence[int]) -> np.ndarray:
        taken, loss = set(chosen), self.loss(chosen)
        everyone = range(len(self._x))
        return np.array([loss if new in taken else self.loss([*chosen, new]) for new in everyone])

    def mistakes(self, chosen: Sequence[int]) -> np.ndarray:
        """For each gap from the lowest x up, the mean target's mistakes across it."""
        wires = sorted(chosen, key=self._x.__getitem__)
        total = np.zeros(len(wires) - 1)
        for flow, (sign, _, _) in enumerate(self._flows):
            chain = [_NO_WIRE, _NO_WIRE, *wires[::sign]]
            counts = []
            for before, a, b, c in zip(chain, chain[1:], chain[2:], chain[3:], strict=False):
                count = self._mistaken(flow, a, b, c)
                if self._miss and a != _NO_WIRE:
                    count += self._miss * self._mistaken(flow, before, a, c)
                counts.append(count)
            total += counts[::sign]
        return total

    def _mistaken(self, flow: int, a: int, b: int, c: int) -> float:
        if (flow, a, b, c) not in self._known:
            x, (_, times, rates) = self._x, self._flows[flow]
            taken = times[c] - times[b]
            seen = np.isfinite(taken)
            expected = np.full(len(taken), np.median(taken[seen]) if seen.any() else 0.0)
            if a != _NO_WIRE and x[a] != x[b]:
                paced = (times[b] - times[a]) * (x[c] - x[b]) / (x[b] - x[a])
                expected = np.where(np.isfinite(paced), paced, expected)
            between = rates[c] * np.abs(taken - expected)
            counts = between * between / (1 + between / 2)
            self._known[flow, a, b, c] = float(counts[seen].sum()) / self._targets
        return self._known[flow, a, b, c]


def local_rates(times: np.ndarray) -> np.ndarray:
    """For each time in each row, how many others there are a second around it."""
    rates = np.zeros(times.shape)
    for row, own in zip(rates, times, strict=True):
        order = np.argsort(own, kind="stable")[: np.isfinite(own).sum()]
        rank = np.arange(len(order))
        low = np.maximum(rank - _NEIGHBOURS, 0)
        high = np.minimum(rank + _NEIGHBOURS, len(order) - 1)
        row[order] = (high - low) / np.maximum(own[order[high]] - own[order[low]], 1e-3)
    return rates


def _backward(x: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Which targets pass the higher places first."""
    return np.nansum(np.diff(times[np.argsort(x, kind="stable")], axis=0), axis=0) < 0
