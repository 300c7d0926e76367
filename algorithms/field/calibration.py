"""Learns how targets move, and how noisy sensors are, from readings with no identities.

Each sensor's readings are chained from scan to scan. A chain's second difference over m scans has
a variance of q m (2 m² + 1) / 3 from the motion and 6 s² from the noise, so two spans tell them
apart. Quantiles are used throughout, since some links are wrong and some targets turn.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, linear_sum_assignment

FEWEST_SAMPLES = 8
_SPANS = (1, 2, 3)
_LONG = 4  # links
_QUANTILE, _CHI_SQUARED = 0.7, 1.0742  # and its value for one degree of freedom
_MEDIAN_CHI_SQUARED = 0.4549
_TYPICAL_RANGE = 0.67  # of a sensor's reach, for a target with only a bearing


class Sample(NamedTuple):
    """Readings by sensor and then time. What is not measured, or not stated, is NaN."""

    time: np.ndarray
    sensor: np.ndarray
    range: np.ndarray
    bearing: np.ndarray
    reach: np.ndarray
    along: np.ndarray  # m² of stated noise along the line of sight
    across: np.ndarray


class Learned(NamedTuple):
    """None where the readings were too few to tell."""

    speed_sd: float | None = None
    acceleration_variance: float | None = None
    clutter: float | None = None  # readings for each sensor and scan that join no chain
    range_sd: float | None = None
    bearing_sd: float | None = None
    position_sd: float | None = None


def sampling_period(times: np.ndarray, sensors: np.ndarray) -> float | None:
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


def learn(sample: Sample, period: float) -> Learned:
    """`acceleration_variance` is for steps of one `period`."""
    ranged, aimed = np.isfinite(sample.range), np.isfinite(sample.bearing)
    distance = np.where(ranged, sample.range, _TYPICAL_RANGE * sample.reach)
    sight = np.exp(1j * np.where(aimed, sample.bearing, 0.0))
    points = distance * sight
    following = _chains(sample, points, period)
    if (following >= 0).sum() < FEWEST_SAMPLES:
        return Learned()
    alone = np.setdiff1d(np.flatnonzero(following < 0), following)
    scans = len(np.unique(sample.sensor)) * len(np.unique(np.round(sample.time / period)))
    following = _long_only(following)
    linked = np.flatnonzero(following >= 0)
    speeds = np.abs(points[following] - points)[linked] / (
        sample.time[following[linked]] - sample.time[linked]
    )
    speeds = speeds * np.where((ranged & aimed)[linked], 1.0, math.sqrt(2))
    speed = max(np.median(speeds) / 1.177, np.quantile(speeds, 0.9) / 2.146)  # as Rayleigh's

    bends = [_bends(sample.time, points, following, span, period) for span in _SPANS]
    radial = [(at[ranged[at]], (bend / sight[at]).real[ranged[at]]) for at, bend in bends]
    lateral = [(at[aimed[at]], (bend / sight[at]).imag[aimed[at]]) for at, bend in bends]
    range_sd = _noise([bend for _, bend in radial])
    lateral_sd = _noise([bend for _, bend in lateral])
    bearing_sd = _noise([bend / np.maximum(np.abs(distance[at]), 1e-9) for at, bend in lateral])
    position_sd = (
        math.hypot(range_sd, lateral_sd) / math.sqrt(2) if range_sd and lateral_sd else None
    )
    along = np.where(np.isnan(sample.along), (range_sd or 0.0) ** 2, sample.along)
    across = np.where(np.isnan(sample.across), ((bearing_sd or 0.0) * distance) ** 2, sample.across)
    wander = _wander(
        [
            (np.concatenate([forth, aside]), np.concatenate([along[at], across[beside]]))
            for (at, forth), (beside, aside) in zip(radial, lateral, strict=True)
        ]
    )
    acceleration = None if wander is None else wander / period**4
    return Learned(
        float(speed), acceleration, len(alone) / scans, range_sd, bearing_sd, position_sd
    )


def _chains(sample: Sample, points: np.ndarray, period: float) -> np.ndarray:
    """For each reading, the index of the same target's in the sensor's next scan, or -1."""
    starts, began = [0], -math.inf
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
    moves = np.concatenate([np.abs(points[a, None] - points[b]).min(axis=1) for a, b in scans])
    # Most readings may be clutter, so the scale of a true move comes from the shorter ones.
    limit = max(5 * np.quantile(moves, 0.4), 0.1 * np.median(sample.reach))
    heading = np.zeros(len(points), complex)
    for before, after in scans:
        apart = np.abs((points[before] + 0.7 * heading[before])[:, None] - points[after])
        # Capped, or one target leaving as another enters would shift every link along a queue.
        rows, columns = linear_sum_assignment(np.minimum(apart, limit / 2) ** 2 + 1e-3 * apart**2)
        near = apart[rows, columns] < limit
        rows, columns = before.start + rows[near], after.start + columns[near]
        following[rows], heading[columns] = columns, points[columns] - points[rows]
    return following


def _long_only(following: np.ndarray) -> np.ndarray:
    """Without the short chains, which clutter can make by chance, if there are enough others."""
    pieces = [np.arange(len(following))]
    for _ in range(_LONG):
        pieces.append(np.where(pieces[-1] >= 0, following[pieces[-1]], -1))
    kept = np.unique(np.array(pieces[:-1])[:, pieces[-1] >= 0])
    if len(kept) < 4 * FEWEST_SAMPLES:
        return following
    return np.where(np.isin(pieces[0], kept), following, -1)


def _bends(
    times: np.ndarray, points: np.ndarray, following: np.ndarray, span: int, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """The middle reading and the second difference of each piece of chain, 2 `span` scans long."""
    ahead = np.arange(len(points))
    for _ in range(span):
        ahead = np.where(ahead >= 0, following[ahead], -1)
    first = np.flatnonzero((ahead >= 0) & (ahead[ahead] >= 0))
    middle = ahead[first]
    last = ahead[middle]
    before = (points[middle] - points[first]) / (times[middle] - times[first])
    after = (points[last] - points[middle]) / (times[last] - times[middle])
    return middle, (after - before) * span * period


def _noise(bends: list[np.ndarray]) -> float | None:
    if len(bends[1]) < FEWEST_SAMPLES:
        return None
    near, far = (float(np.median(bend**2)) / _MEDIAN_CHI_SQUARED for bend in bends[:2])
    motion = min(max(far - near, 0.0) / 5, near / 2)
    return math.sqrt((near - motion) / 6)


def _wander(spans: list[tuple[np.ndarray, np.ndarray]]) -> float | None:
    """The motion's variance in one scan, from the shortest span in which it outweighs the noise."""
    wander = None
    for span, (bends, noise) in zip(_SPANS, spans, strict=True):
        if len(bends) < FEWEST_SAMPLES:
            break
        added = _added_variance(bends**2, 6 * noise + 1e-18)
        wander = added / (span * (2 * span * span + 1) / 3)
        if added > 6 * np.median(noise):
            break
    return wander


def _added_variance(squares: np.ndarray, known: np.ndarray) -> float:
    def excess(added: float) -> float:
        return float(np.quantile(squares / (known + added), _QUANTILE)) - _CHI_SQUARED

    return 0.0 if excess(0.0) <= 0 else brentq(excess, 0.0, float(squares.max()), rtol=1e-4)
