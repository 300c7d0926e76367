"""The tracks if nobody overtakes: first in, first out, with room for missed and false crossings.

In a platoon, many targets leave a sensor before the first reaches the next, and each crossing could
follow any of dozens. Weighing links one by one then gets nowhere, though their order tells all. So
the crossings of neighbouring places are aligned as two texts are, by dynamic programming.
"""

import itertools
import math

import numpy as np
from scipy.ndimage import median_filter

from onehop.algorithms.compiling import compiled
from onehop.algorithms.corridor.log import CrossingLog
from onehop.algorithms.corridor.offline.track import NONE

_BAND = 24  # ranks by which an alignment may stray from the diagonal
_SKIP = 7.0  # cost of leaving a crossing out, in nats
_ROUNDS = 3
_NEIGHBOURS = 15  # whose paces stand in for that of a target that has none yet
_LEAST_SCALE = 1e-5


def in_order(log: CrossingLog, by_lane: bool = False) -> np.ndarray:
    """For each crossing, the one before it in its track; `by_lane` if nobody changes lane."""
    if not by_lane:
        return _in_one_file(log)
    before = np.full(len(log.time), NONE)
    for lane in np.unique(log.lane):
        own = np.flatnonzero(log.lane == lane)
        places, place = np.unique(log.place[own], return_inverse=True)
        part = CrossingLog(
            log.time[own], place, log.x[places], *(values[own] for values in log[3:])
        )
        before[own] = np.append(own, NONE)[_in_one_file(part)]
    return before


def _in_one_file(log: CrossingLog) -> np.ndarray:
    before, pace = np.full(len(log.time), NONE), np.full(len(log.time), np.nan)
    directions = np.where(log.direction != 0, log.direction, _directions(log))
    for direction in (1, -1):
        going = np.flatnonzero(directions == direction)
        going = going[np.argsort(log.place[going], kind="stable")]
        groups = np.split(going, np.flatnonzero(np.diff(log.place[going])) + 1)
        missed, due = groups[0][:0], np.empty(0)
        for seen, finish in itertools.pairwise(groups[::direction]):
            length = abs(log.x[log.place[finish[0]]] - log.x[log.place[seen[0]]])
            # One that was missed here keeps its place in the line, for one more leg.
            left = np.append(log.time[seen] + log.stood[seen], due)
            order = np.argsort(left, kind="stable")
            start, left = np.append(seen, missed)[order], left[order]
            a, b = _leg(left, pace[start] + math.log(length), log.time[finish])
            before[finish[b]] = start[a]
            pace[finish[b]] = np.log((log.time[finish[b]] - left[a]) / length)
            lost = (order < len(seen)) & (np.bincount(a, minlength=len(left)) == 0)
            lost &= len(a) > 0
            missed, due = start[lost], left[lost]
            if lost.any():
                due = np.interp(due, left[a], log.time[finish[b]] - left[a]) + due
    return before


def _directions(log: CrossingLog) -> np.ndarray:
    """Splits the log wherever all places have counted alike, and finds which way each part goes."""
    order, sizes = np.argsort(log.place, kind="stable"), np.bincount(log.place)
    seen = np.empty(len(order), np.int64)
    seen[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    # Counts are all equal when the sum of their squares is the least that their total allows.
    empty = np.cumsum(2 * seen + 1) * len(sizes) == np.arange(1, len(order) + 1) ** 2
    part = np.cumsum(empty) - empty
    time = log.time - (np.bincount(part, log.time) / np.bincount(part))[part]
    return np.where(np.bincount(part, time * log.place) >= 0, 1, -1)[part]


def _leg(left: np.ndarray, own: np.ndarray, came: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which departures go with which arrivals. `own` is the log travel time at each one's pace.

    In an even stream, pairs that are all out by one look like a slower leg. So where the counts
    differ, the search starts from the front of the line and from its back as well.
    """
    a, extra = np.arange(len(left)), len(came) - len(left)
    starts = [a * len(came) // len(left), *([a, a + extra] if 0 < abs(extra) <= _BAND else [])]
    return min((_refined(left, own, came, b) for b in starts), key=lambda found: found[0])[1:]


def _refined(
    left: np.ndarray, own: np.ndarray, came: np.ndarray, b: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Learns the leg and aligns it in turn, from the arrival `b` for each departure."""
    a = np.flatnonzero((b >= 0) & (b < len(came)))
    a = a[came[b[a]] > left[a]]
    b, cost = b[a], math.inf
    for _ in range(_ROUNDS):
        if not len(a):
            break
        travel = np.log(came[b] - left[a])
        crowd = median_filter(travel, _NEIGHBOURS, mode="mirror")
        centre = np.interp(np.arange(len(left)), a, crowd)
        scale = np.full(len(left), _scale(travel - crowd))
        if (paced := np.isfinite(own[a])).any():
            change = (travel - own[a])[paced]
            drift, known = np.median(change), np.isfinite(own)
            centre[known], scale[known] = own[known] + drift, _scale(change - drift)
        partner = _aligned(left, centre, scale, came)
        a = np.flatnonzero(partner != NONE)
        b = partner[a]
        z = (np.log(came[b] - left[a]) - centre[a]) / scale[a]
        cost = (2.5 * np.log1p(z * z / 4) + np.log(scale[a]) - 2 * _SKIP).sum()
    return cost, a, b


def _scale(errors: np.ndarray) -> float:
    return max(float(np.quantile(np.abs(errors), 0.75)), _LEAST_SCALE)


@compiled
def _aligned(
    left: np.ndarray, centre: np.ndarray, scale: np.ndarray, came: np.ndarray
) -> np.ndarray:
    """For each departure, its arrival in the cheapest pairing that keeps the order, or NONE."""
    n, m, width = len(left), len(came), 2 * _BAND + 1 + len(came) // len(left)
    # cost[a, k] pairs the first a departures with the first b = a * m // n - _BAND + k arrivals.
    cost, choice = np.full((n + 1, width), np.inf), np.full((n + 1, width), 0, np.int8)
    cost[0, _BAND] = 0.0
    for a in range(n + 1):
        shift = a * m // n - (a - 1) * m // n
        for k in range(width):
            b = a * m // n - _BAND + k
            if not 0 <= b <= m:
                continue
            if k and cost[a, k - 1] + _SKIP < cost[a, k]:
                cost[a, k], choice[a, k] = cost[a, k - 1] + _SKIP, 1
            if a and k + shift < width and cost[a - 1, k + shift] + _SKIP < cost[a, k]:
                cost[a, k], choice[a, k] = cost[a - 1, k + shift] + _SKIP, 2
            if a and b and 0 < k + shift <= width and came[b - 1] > left[a - 1]:
                z = (math.log(came[b - 1] - left[a - 1]) - centre[a - 1]) / scale[a - 1]
                paired = cost[a - 1, k + shift - 1] + min(2.5 * math.log(1 + z * z / 4), _SKIP)
                if paired < cost[a, k]:
                    cost[a, k], choice[a, k] = paired, 3
    partner, a, b = np.full(n, NONE), n, m
    while a and b:
        step = choice[a, b - a * m // n + _BAND]
        if step == 3:
            partner[a - 1] = b - 1
        a, b = a - (step >> 1), b - (step & 1)
    return partner
