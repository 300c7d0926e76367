"""Association over a whole log: which points belong to one path.

The online filter can swap two tracks where they cross, or break one. With hindsight both show. At
each instant every path is cut into a *head*, summed up by a forward Kalman filter, and a *tail*,
summed up by a backward one. Joining a head (s, P) to a tail (t, T) gains

    ln N(s - t; 0, P + T)  -  ln (the density of that tail as a new target)  +  `break_cost`

in nats, and an assignment picks the joins with the greatest total. One sweep goes through time. It
changes only the past, so the backward filters stay true.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from onehop.algorithms.assignment import best_pairs
from onehop.algorithms.binary.coverage import BinaryCoverage, lengths
from onehop.algorithms.binary.log import StateLog
from onehop.algorithms.binary.motion import Axes, Axis, predict, speed, update
from onehop.algorithms.binary.smoothing import PathPoints, PathPrior, observe

LONGEST_GAP = 30  # steps for which a path can go unseen
_FEW_JOINS = 200
_TURN_COST = 5.0  # nats, for a sharp change of velocity at a join


class _Head(NamedTuple):
    row: int
    instant: int
    state: Axes  # predicted to the sweep's instant


class Linker:
    """`break_cost` is what it costs in nats for one path to end and another to start."""

    def __init__(
        self,
        points: PathPoints,
        coverage: BinaryCoverage,
        log: StateLog,
        prior: PathPrior,
        break_cost: float,
    ) -> None:
        self._points, self._coverage, self._log, self._prior = points, coverage, log, prior
        self._break_cost = break_cost
        self._places: list[list[float]] = points.place.tolist()
        self._variances: list[float] = self._trust().tolist()
        self._tails = self._filter_backward()

    def relinked(self) -> PathPoints:
        points = self._points
        paths: list[list[int]] = []
        path_of: dict[int, list[int]] = {}
        for row, before in self._sweep():
            if before is None:
                paths.append([])
            path_of[row] = paths[-1] if before is None else path_of.pop(before)
            path_of[row].append(row)
        rows = np.array(list(itertools.chain.from_iterable(paths)))
        linked = points.take(rows)
        linked.starts = np.isin(rows, [path[0] for path in paths])
        return _with_gaps_filled(linked, self._coverage.scale)

    def _sweep(self) -> Iterator[tuple[int, int | None]]:
        """Each row in order of time, with the row that now comes before it."""
        instants = self._points.instant.tolist()
        order = np.argsort(self._points.instant, kind="stable").tolist()
        heads: list[_Head] = []
        now = instants[order[0]]
        for instant, group in itertools.groupby(order, instants.__getitem__):
            rows = list(group)
            heads = [head for head in heads if instant - head.instant <= LONGEST_GAP]
            for _ in range(instant - now if heads else 0):
                heads = [head._replace(state=self._predict(head.state)) for head in heads]
            now = instant
            joins = self._assign(heads, rows, instant)
            new = []
            for row in rows:
                head = joins.get(row)
                yield row, head and head.row
                new.append(_Head(row, instant, self._update(head and head.state, row)))
            taken = {head.row for head in joins.values()}
            heads = new + [head for head in heads if head.row not in taken]

    def _assign(self, heads: list[_Head], rows: list[int], instant: int) -> dict[int, _Head]:
        if not heads:
            return {}
        pairs = self._gated(heads, rows)
        joins = [self._join(heads[i], rows[j], instant) for i, j in pairs]
        gains = np.array([gain for gain, _ in joins])
        left, right = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        # Checking the way across a gap is slow, so it is done only for joins that get chosen.
        checked = [heads[i].instant == instant - 1 for i, _ in pairs]
        while True:
            chosen = _best_joins(left, right, gains)
            doubtful = [n for n in chosen if not checked[n]]
            if not doubtful:
                break
            for n in doubtful:
                gains[n] += self._unseen(heads[left[n]], rows[right[n]], instant)
                checked[n] = True
        return {rows[right[n]]: heads[left[n]]._replace(state=joins[n][1]) for n in chosen}

    def _gated(self, heads: list[_Head], rows: list[int]) -> list[tuple[int, int]]:
        """Each head and row that are near enough to be worth comparing."""
        x, v, xx, _, _ = np.array([head.state for head in heads]).transpose(2, 0, 1)
        reach = 3 * np.sqrt(xx.max(axis=1)) + 2 * lengths(v) + 2 * self._coverage.scale
        near = KDTree(self._points.place[rows]).query_ball_point(x, reach, return_sorted=True)
        return [(i, j) for i, found in enumerate(near) for j in found]

    def _join(self, head: _Head, row: int, instant: int) -> tuple[float, Axes]:
        """The gain from a join, steady or with a turn, and the head's state for that case."""
        tail = self._tails[row]
        gain, state = self._agreement(head.state, tail), head.state
        if gain < -_TURN_COST / 2:
            kick = 2 * max(speed(state), self._prior.stride) ** 2
            gap = instant - head.instant  # the turn can come at any time in it
            turned = tuple(
                Axis(x, v, xx + kick * gap * gap / 3, xv + kick * gap / 2, vv + kick)
                for x, v, xx, xv, vv in state
            )
            if (turning := self._agreement(turned, tail) - _TURN_COST) > gain:
                gain, state = turning, turned
        # A link may lose to a better one, but only the readings can tell that it should just break.
        standing = head.row == row - 1 and not self._points.starts[row]
        return max(0.1 if standing else 0.0, gain + self._break_cost), state

    def _agreement(self, head: Axes, tail: Axes) -> float:
        """The log of how much likelier a tail is after a head than as a new target nearby."""
        total, usual = 0.0, (2 * self._prior.stride) ** 2
        for (x, v, xx, xv, vv), (tx, tv, txx, txv, tvv) in zip(head, tail, strict=True):
            # The tail was filtered in reversed time, which turns its velocity round.
            dx, dv, a, b, c = x - tx, v + tv, xx + txx, xv - txv, vv + tvv
            det = a * c - b * b
            total -= (c * dx * dx - 2 * b * dx * dv + a * dv * dv) / det
            shared = (v * tvv - tv * vv) / c
            total += shared * shared / usual
            total += math.log(usual * self._coverage.scale**2 / (2 * math.pi * det))
        return total / 2

    def _unseen(self, head: _Head, row: int, instant: int) -> float:
        """The evidence against going straight across a gap, from the off sensors on the way."""
        between = np.arange(head.instant + 1, instant)
        start, end = self._points.place[[head.row, row]]
        way = start + (end - start) * ((between - head.instant) / (instant - head.instant))[:, None]
        variance = np.full(way.shape, (0.4 * self._coverage.scale) ** 2)
        _, _, support = observe(self._coverage, self._log, between, way, variance)
        return float(np.minimum(support.evidence, 0.0).sum())

    def _trust(self) -> np.ndarray:
        """A variance for each place. In a crowd it owes more to the old links than to readings."""
        points, scale = self._points, self._coverage.scale
        apart = (points.instant - self._log.first) * 10.0 * scale
        spots = np.column_stack([points.place, apart])
        crowd = KDTree(spots).query_ball_point(spots, 2 * scale, return_length=True) - 1
        return points.variance.max(axis=1) + scale**2 * (0.25**2 + 0.5**2 * crowd)

    def _filter_backward(self) -> list[Axes]:
        tails: list[Axes] = [()] * len(self._points)
        for path in self._points.paths():
            state = None
            for row in reversed(path):
                tails[row] = state = self._update(state and self._predict(state), row)
        return tails

    def _predict(self, state: Axes) -> Axes:
        kick, jitter = self._prior.kick**2, (self._prior.jitter * speed(state)) ** 2
        return tuple([predict(axis, kick, jitter) for axis in state])

    def _update(self, state: Axes | None, row: int) -> Axes:
        place, variance = self._places[row], self._variances[row]
        if state is None:
            return tuple(
                [Axis(x, 0.0, variance, 0.0, (2 * self._prior.stride) ** 2) for x in place]
            )
        return tuple([update(axis, x, variance) for axis, x in zip(state, place, strict=True)])


def _best_joins(heads: np.ndarray, rows: np.ndarray, gains: np.ndarray) -> list[int]:
    """As `best_pairs`. For a few paths, a dense table is several times quicker."""
    if not 0 < len(gains) <= _FEW_JOINS:
        return list(best_pairs(heads, rows, gains).tolist())
    numbers = np.full((heads.max() + 1, rows.max() + 1), -1)
    numbers[heads, rows] = np.arange(len(gains))
    table = np.where(numbers < 0, 0.0, gains.clip(0)[numbers])
    chosen = linear_sum_assignment(table, maximize=True)
    return list(numbers[chosen][table[chosen] > 0].tolist())


def _with_gaps_filled(points: PathPoints, scale: float) -> PathPoints:
    """Gives each path a rough point at every instant that a join has skipped."""
    steps = np.where(points.starts, 1, np.diff(points.instant, prepend=0))
    source = np.repeat(np.arange(len(points)), steps)
    early = np.cumsum(steps)[source] - 1 - np.arange(len(source))
    filled = points.take(source)
    new = early > 0
    after = source[new]
    velocity = (points.place[after] - points.place[after - 1]) / steps[after, None]
    filled.instant -= early
    filled.measured[new] = filled.place[new] = points.place[after] - velocity * early[new, None]
    filled.velocity[new], filled.precision[new] = velocity, scale**-2
    return filled
