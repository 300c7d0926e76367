"""Learns how often targets come, go and are missed, and how much of what is seen is false."""

import math
from typing import NamedTuple

import numpy as np

from onehop.algorithms.field.doors import ELSEWHERE
from onehop.algorithms.field.learning.sample import Sample, rounded, successors

_BINS, _FEWEST_VISITS, _MOST_DOORS = 6, 15, 120


class Presence(NamedTuple):
    """The fields of `Model` that have these names."""

    miss: float
    miss_again: float
    lifetime: float
    births: float


def presence(sample: Sample, period: float, slowest: float) -> Presence:
    """From readings that are labelled by target. Each count starts from a few usual cases."""
    sample = sample.take(sample.target >= 0)
    following = successors(sample.time, sample.target)
    first = np.flatnonzero(following >= 0)
    waits = sample.time[following[first]] - sample.time[first]
    interval = np.full(len(waits), period)
    if slowest:  # a wait is long only beside the target's own last one
        before = np.full(len(following), slowest)
        before[following[first]] = waits
        interval = np.clip(before[first], period, slowest)
    missed = np.round(waits / interval)[waits > period / 4] - 1
    once, four_times = int((missed >= 1).sum()), int((missed >= 4).sum())
    miss = (once + 0.6) / (len(missed) + 20)
    again = math.sqrt((four_times + 1) / (once + 4))
    start, end = sample.time.min(), sample.time.max()
    margin = max(5 * period, 1.5 * slowest)
    left = int((sample.time[following < 0] < end - margin).sum())
    came = int((np.delete(sample.time, following[first]) > start + margin).sum())
    lifetime = (float(waits.sum()) + 40 * period) / (left + 1)
    scans = len(np.unique(sample.sensor)) * (end - start) / period
    births = (came + 0.75) / (scans + 50)
    return Presence(min(max(miss, 0.005), 0.7), min(max(again, 0.25), 0.85), lifetime, births)


def occupied(sample: Sample) -> float:
    """The share of a sensor's disc that its readings crowd into.

    A stray falls where other readings do. So this compares the density around a usual reading,
    in cells of about a twentieth of their spread, with that of an even spread.
    """
    shares = []
    for sensor in np.unique(sample.sensor[sample.whole]):
        own = sample.take(sample.whole & (sample.sensor == sensor))
        points = own.points - own.points.mean()
        if len(points) >= 200 and (size := float(np.quantile(np.abs(points), 0.9)) / 6):
            _, cell, counts = np.unique(np.round(points / size), False, True, True)
            area = size * size * len(points) / math.exp(np.log(counts[cell]).mean())
            shares.append(area / (math.pi * own.reach[0] ** 2))
    return min(max(float(np.median(shares)), 1e-4), 1.0) if shares else 1.0


def doors(sample: Sample, period: float, stride: float) -> tuple[float, list[tuple[float, ...]]]:
    """The size and cells of `Doors`, from labelled readings; no cells if few targets come and go.

    `stride` is how far a target moves in a scan. An exit is counted where the target would have
    been next, which tells those who leave by a door from those who have just come in by it.
    """
    sample = sample.take((sample.target >= 0) & sample.whole)
    points, time = sample.points, sample.time
    following = successors(time, sample.target)
    before = np.full(len(time), -1)
    before[following[following >= 0]] = np.flatnonzero(following >= 0)
    came = (before < 0) & (time > time.min(initial=np.inf) + 5 * period)
    left = (following < 0) & (time < time.max(initial=-np.inf) - 5 * period)
    if min(came.sum(), left.sum()) < _FEWEST_VISITS:
        return 0.0, []
    earlier = np.where((before >= 0) & (before[before] >= 0), before[before], np.arange(len(time)))
    ahead = points + (points - points[earlier]) * period / np.maximum(time - time[earlier], period)
    spread = float(np.quantile(np.abs(points - points.mean()), 0.9))
    size = rounded(max(stride, spread / min(math.sqrt(came.sum()), 10.0)))
    places = np.concatenate([points, ahead]) / size
    cells, index = np.unique(
        np.floor(places.real) + 1j * np.floor(places.imag), return_inverse=True
    )
    here, there = index.reshape(2, -1)
    entries = np.bincount(here, came, len(cells)) + ELSEWHERE / 2
    entries /= came.sum() / math.exp(_entropy(here)) + 1 / 2
    exits = np.bincount(there, left, len(cells)) + ELSEWHERE / 2
    exits /= np.bincount(there, None, len(cells)) * left.mean() + 1 / 2
    busy = np.flatnonzero(np.maximum(entries, exits) > 2.5 * ELSEWHERE)
    busy = np.sort(busy[np.argsort(-(entries + exits)[busy], kind="stable")][:_MOST_DOORS])
    centres = (cells[busy] + 0.5 + 0.5j) * size
    rows = zip(centres.tolist(), entries[busy], exits[busy], strict=True)
    return size, [(round(z.real, 4), round(z.imag, 4), rounded(a), rounded(b)) for z, a, b in rows]


def _entropy(cells: np.ndarray) -> float:
    shares = np.unique(cells, return_counts=True)[1] / len(cells)
    return float(-(shares * np.log(shares)).sum())


def doubts(confidence: np.ndarray, tracked: np.ndarray) -> tuple[list[float], list[float]]:
    """Some confidences, and how many times the usual odds of being false a reading has at each."""
    given = np.isfinite(confidence)
    order = np.argsort(confidence[given], kind="stable")
    confidence, tracked = confidence[given][order], tracked[given][order]
    if len(order) < 10 * _BINS or confidence[0] == confidence[-1]:
        return [], []
    usual = ((~tracked).sum() + 1) / (tracked.sum() + 1)
    # Narrow at the low end, which is where false readings are.
    edges = (len(order) * np.linspace(0, 1, _BINS + 1) ** 2).astype(int)[1:-1]
    levels = [float(np.median(part)) for part in np.split(confidence, edges)]
    odds = [
        ((~part).sum() + 5 * usual) / (part.sum() + 5) / usual for part in np.split(tracked, edges)
    ]
    falling = np.maximum.accumulate(np.clip(odds, 0.1, 30.0)[::-1])[::-1]
    return levels, falling.tolist()
