"""Links each sensor's unlabelled readings from scan to scan, knowing nothing of the targets.

The links stand in for labels until there is a model to track with. Some are wrong, which what is
learned from them must allow for.
"""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from onehop.algorithms.assignment import best_pairs
from onehop.algorithms.field.learning.sample import Sample

_CROWD = 10_000  # pairs of readings in two scans, beyond which only near ones are looked at


def chains(sample: Sample, period: float) -> np.ndarray:
    """For each reading, the index of the same target's in the sensor's next scan, or -1."""
    starts, began, points = [0], -math.inf, sample.points
    sensors = sample.sensor.tolist()
    for index, time in enumerate(sample.time.tolist()):
        if sensors[index] != sensors[starts[-1]] or time - began > period / 2:
            starts += [index] * bool(index)
            began = time
    starts.append(len(points))
    scans = [
        (slice(low, middle), slice(middle, high))
        for low, middle, high in zip(starts, starts[1:], starts[2:], strict=False)
        if sensors[low] == sensors[middle] and sample.time[middle] - sample.time[low] < 1.5 * period
    ]
    following = np.full(len(points), -1)
    if not scans:
        return following
    moves = np.concatenate([_nearest(points[a], points[b]) for a, b in scans])
    # Most readings may be clutter, so the scale of a true move comes from the shorter ones.
    limit = max(5 * np.quantile(moves, 0.4), 0.1 * np.median(sample.reach))
    heading = np.zeros(len(points), complex)
    for before, after in scans:
        rows, columns = _linked(points[before] + 0.7 * heading[before], points[after], limit)
        rows, columns = before.start + rows, after.start + columns
        following[rows], heading[columns] = columns, points[columns] - points[rows]
    return following


def _nearest(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    if len(before) * len(after) < _CROWD:
        return np.abs(before[:, None] - after).min(axis=1)
    return KDTree(_plane(after)).query(_plane(before))[0]


def _linked(before: np.ndarray, after: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    if len(before) * len(after) < _CROWD:
        apart = np.abs(before[:, None] - after)
        # Capped, or one target leaving as another enters would shift every link along a queue.
        rows, columns = linear_sum_assignment(np.minimum(apart, limit / 2) ** 2 + 1e-3 * apart**2)
        near = apart[rows, columns] < limit
        return rows[near], columns[near]
    apart, columns = (v.ravel() for v in KDTree(_plane(after)).query(_plane(before), [1, 2, 3]))
    near = apart < limit
    rows, columns = np.repeat(np.arange(len(before)), 3)[near], columns[near]
    chosen = best_pairs(rows, columns, limit**2 - apart[near] ** 2)
    return rows[chosen], columns[chosen]


def _plane(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.real, points.imag])
