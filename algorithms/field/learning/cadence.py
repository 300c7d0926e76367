"""How often a target is reported, and whether all targets are reported together.

A camera reports everyone in each frame. Ships each report on a clock of their own, so the time
between a receiver's rows says nothing of how often any one ship is heard. With labels, that time is
read off directly. Without, each reading is paired with the later one that is least likely to lie so
near it by chance: the one with the least product of wait and squared distance.
"""

from typing import NamedTuple

import numpy as np

from onehop.algorithms.field.learning.sample import Sample, successors

_ORIGINS, _AHEAD = 1200, 1500  # readings that are paired, and how many later ones each looks at
_FEWEST = 8


class Cadence(NamedTuple):
    period: float | None
    own_clocks: bool = False
    slowest: float = 0.0  # s between the reports of the slowest targets, if unlike the rest


def cadence(sample: Sample) -> Cadence:
    scan = scan_period(sample.time, sample.sensor)
    if (sample.target >= 0).any():
        following = successors(sample.time, sample.sensor, sample.target)
        first = np.flatnonzero(following >= 0)
        waits = sample.time[following[first]] - sample.time[first]
        first, waits = first[waits > 1e-6], waits[waits > 1e-6]
        if not len(waits):
            return Cadence(scan)
        period = _usual(waits)
        slowest = _slowest(sample.target[first], waits, period)
        return Cadence(period, bool(slowest) or period > 1.3 * (scan or period), slowest)
    first, second = recurrences(sample)
    waits = sample.time[second] - sample.time[first]
    if scan is None or len(waits) < _FEWEST or np.mean(waits < 1.3 * scan) > 0.25:
        return Cadence(scan)
    period = _usual(waits)
    if (
        np.mean(np.abs(waits / period - 1) < 0.25) < 0.3
    ):  # no regular wait, so perhaps mostly clutter
        return Cadence(scan)
    # Slow reporters make few of the pairs, but much of the time. The unlikeliest pairs are false.
    chance = waits * np.abs(sample.points[second] - sample.points[first]) ** 2
    waits = np.sort(waits[chance <= np.quantile(chance, 0.8)])
    slow = float(waits[np.searchsorted(np.cumsum(waits), 0.85 * waits.sum())])
    rhythmic = np.sum(np.abs(waits / slow - 1) < 0.1) >= _FEWEST / 2
    return Cadence(period, True, slow if rhythmic and slow > 3.5 * period else 0.0)


def scan_period(times: np.ndarray, sensors: np.ndarray) -> float | None:
    """The usual time between one sensor's scans, even if each reading has its own timestamp."""
    order = np.lexsort((times, sensors))
    gaps = np.diff(times[order])[np.diff(sensors[order]) == 0]
    gaps = np.sort(gaps[gaps > 1e-6])
    if not len(gaps):
        return None
    # Gaps within a scan are many but short, and idle gaps are long but few.
    gaps = gaps[gaps <= 1.5 * gaps[int(0.85 * (len(gaps) - 1))]]
    rough = gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 4)]
    return float(np.median(gaps[(gaps > 0.6 * rough) & (gaps < 1.5 * rough)]))


def recurrences(sample: Sample, every: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of whole readings by one sensor that are likely one target's, one after the other."""
    rows = np.flatnonzero(sample.whole)
    time, sensor, points = sample.time[rows], sample.sensor[rows], sample.points[rows]
    ends = np.searchsorted(sensor, sensor, side="right")
    starts = np.searchsorted(sensor, sensor)
    pairs = []
    for first in range(0, len(rows), 1 if every else max(1, len(rows) // _ORIGINS)):
        if ends[first] - first > 0.15 * (ends[first] - starts[first]):  # the last have no future
            later = slice(first + 1, min(first + _AHEAD, ends[first]))
            waits = time[later] - time[first]
            # The floor favours the very next report of a target that stands still.
            chance = np.abs(points[later] - points[first]) ** 2 + (1e-4 * sample.reach[0]) ** 2
            chance = np.where(waits > 1e-6, waits * chance, np.inf)
            if len(chance) and chance.min() < np.inf:
                pairs.append((first, later.start + int(chance.argmin())))
    found = rows[np.array(pairs, int).reshape(-1, 2)]
    return found[:, 0], found[:, 1]


def _usual(waits: np.ndarray) -> float:
    """The middle of the commonest waits. Missed reports make longer ones, and repeats shorter."""
    logs = np.sort(np.log(waits))
    near = np.searchsorted(logs, logs + 0.25, side="right") - np.searchsorted(logs, logs - 0.25)
    usual = logs[near.argmax()]
    return float(np.exp(np.median(logs[np.abs(logs - usual) <= 0.25])))


def _slowest(targets: np.ndarray, waits: np.ndarray, period: float) -> float:
    order = np.lexsort((waits, targets))
    _, starts, counts = np.unique(targets[order], return_index=True, return_counts=True)
    # A target's quicker waits are its own interval; the slower ones may be spells out of sight.
    intervals = waits[order][starts + (counts - 1) // 3][counts >= 3]
    slow = float(np.quantile(intervals, 0.95, method="higher")) if len(intervals) else 0.0
    return slow if slow > 2.5 * period else 0.0
