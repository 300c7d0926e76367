"""Learns how targets move and how much readings jitter, by maximum likelihood.

One target's readings by one sensor are cut into short segments, and each axis of a segment is run
through a one-dimensional Kalman filter: constant velocity, with white acceleration of density q
(m²/s³) and noise of variance r. The filter runs for a whole grid of q and r at once. Innovations
are scored with heavy tails, since some readings are wild and some links are wrong.

A mixture of two values of q then gives the calm and the manoeuvring mode. Segments that never leave
their noise are targets standing still.
"""

import math
from typing import NamedTuple

import numpy as np

from onehop.algorithms.field.learning.sample import Sample, successors

FEWEST = 8  # innovations, below which nothing is learned
_LENGTH, _MOST_SEGMENTS = 20, 240
_RATIO = 2.5  # between neighbouring values of q
_SHARES = np.array([0.03, 0.08, 0.15, 0.3, 0.5])
_CONVINCING = 8.0  # log likelihood that a second mode must add


class Dynamics(NamedTuple):
    speed_sd: float  # m/s on each axis
    calm: float  # q
    agile: float
    manoeuvres: float  # share of the time
    stops: float


def segments(sample: Sample, stride: int = 1) -> np.ndarray:
    """Rows of the sample, one segment to a line, padded with -1; of every `stride`th reading."""
    following = successors(sample.time, sample.sensor, sample.target)
    kind = np.isfinite(sample.range) + 2 * np.isfinite(sample.bearing)
    heads = np.setdiff1d(np.flatnonzero(following >= 0), following).tolist()
    after, pieces = following.tolist(), []
    for row in heads:
        series = [row]
        while (row := after[row]) >= 0:
            series.append(row)
        rows = np.array(series)
        rows = rows[np.diff(sample.time[rows], prepend=-np.inf) > 1e-6][::stride]
        if len(rows) < 3:
            continue
        waits = np.diff(sample.time[rows])
        breaks = (waits > 4.5 * np.median(waits)) | (np.diff(kind[rows]) != 0)
        for run in np.split(rows, np.flatnonzero(breaks) + 1):
            pieces += np.array_split(run, math.ceil(len(run) / _LENGTH)) if len(run) >= 3 else []
    if sum(len(piece) >= 6 for piece in pieces) >= 12:  # clutter makes short ones by chance
        pieces = [piece for piece in pieces if len(piece) >= 6]
    pieces = pieces[:: math.ceil(len(pieces) / _MOST_SEGMENTS) or 1]
    table = np.full((len(pieces), max(map(len, pieces), default=3)), -1)
    for line, piece in zip(table, pieces, strict=True):
        line[: len(piece)] = piece
    return table


def jitter(sample: Sample, rows: np.ndarray, name: str) -> float | None:
    """The deviation of `range_sd`, of `bearing_sd`, or (`across_sd`) in metres across the view."""
    measured = sample.range if name == "range_sd" else sample.bearing
    rows = rows[np.isfinite(measured[rows[:, 0]])]
    if _innovations(rows) < FEWEST:
        return None
    times, values, unit = _times(sample, rows), measured[_filled(rows)], np.ones(rows.shape)
    if name != "range_sd":
        distance = np.maximum(np.median(sample.distance[_filled(rows)], axis=1)[:, None], 1e-6)
        values = np.unwrap(values, axis=1) * distance
        unit *= distance**2 if name == "bearing_sd" else 1.0
    slopes = np.diff(values) / np.diff(times)
    bends = (np.diff(slopes) * np.diff(times)[:, 1:]) ** 2 / unit[:, 2:]
    rough = float(np.nanquantile(bends, 0.6)) / 0.708 / 6  # as if none of it were motion
    if rough < 1e-20:
        return 0.0
    scale = rough * float(np.median(unit)) / float(np.nanmedian(np.diff(times))) ** 3
    densities, scales = scale * 5.0 ** np.arange(-5, 3), rough * 1.6 ** np.arange(-7, 2)
    fits = _likelihoods(times, values, unit, densities, scales)
    totals = np.logaddexp.reduce(fits, axis=1).sum(axis=0)  # each segment has a q of its own
    return math.sqrt(_peak(scales, totals))


def wild_share(sample: Sample, rows: np.ndarray) -> float:
    """The share of ranges with three times the noise, from the tail of their second differences."""
    rows = rows[np.isfinite(sample.range[rows[:, 0]])]
    times = _times(sample, rows)
    bends = np.diff(np.diff(sample.range[rows]) / np.diff(times)) * np.diff(times)[:, 1:]
    bends = np.abs(bends[np.isfinite(bends)])
    beyond = (bends > 3 * np.median(bends) / 0.6745).sum() if len(bends) else 0
    # One wild range bends three differences, and takes 0.35 of one beyond three deviations.
    return float(np.clip(beyond / (len(bends) + 100) / 0.35, 0.03, 0.15))


def dynamics(sample: Sample, rows: np.ndarray, period: float) -> Dynamics | None:
    """From readings whose noise is known."""
    if _innovations(rows) < FEWEST:
        return None
    times, at = _times(sample, rows), _filled(rows)
    ranged, aimed = np.isfinite(sample.range[at[:, 0]]), np.isfinite(sample.bearing[at[:, 0]])
    bearings = np.nan_to_num(sample.bearing[at])
    sight = bearings[np.arange(len(at)), (rows >= 0).sum(axis=1) // 2][:, None]
    points = sample.points[at] * np.exp(-1j * sight)
    cos = np.cos(bearings - sight) ** 2
    along, across = (
        np.nan_to_num(v[at], posinf=0.0) + 1e-12 for v in (sample.along, sample.across)
    )
    axes = [
        (points.real, along * cos + across * (1 - cos), ranged),
        (points.imag, across * cos + along * (1 - cos), aimed),
    ]
    speeds = np.hypot(*(_speeds(times, values, noise) * used for values, noise, used in axes))
    speeds *= np.where(ranged & aimed, 1.0, math.sqrt(2))
    noise = float(np.median(np.concatenate([noise[used, 0] for _, noise, used in axes])))
    quantiles = np.quantile(speeds, [0.5, 0.9, 0.99]) / [1.177, 2.146, 3.5]  # as Rayleigh's
    speed = max(*quantiles, math.sqrt(noise) / (_LENGTH * period))
    # A range or a bearing alone also stays the same while its target moves across it.
    still = (speeds < 0.04 * speed) & ranged & aimed
    span = np.nanmax(times, axis=1) - times[:, 0]
    stops = float(span[still].sum() / span.sum())
    densities = speed**2 / period * _RATIO ** np.arange(-11, 2)
    fits = np.zeros((len(rows), len(densities)))
    for values, variances, used in axes:
        fit = _likelihoods(times[used], values[used], variances[used], densities, np.ones(1))
        fits[used] += fit[:, :, 0]
    calm, agile, share = _modes(fits[~still] if _innovations(rows[~still]) else fits, densities)
    # What hides under the noise of one segment still adds up over many.
    calm = max(calm, noise / period**3 / 20_000)
    return Dynamics(speed, calm, max(agile, 4 * calm), share, min(stops, 0.4) * (stops > 0.02))


def _modes(fits: np.ndarray, densities: np.ndarray) -> tuple[float, float, float]:
    chances = np.exp(fits - fits.max(axis=1, keepdims=True)) + 1e-4
    single = np.log(chances).sum(axis=0)
    calm, agile = chances[:, :, None, None], chances[:, None, :, None]
    mixed = np.log((1 - _SHARES) * calm + _SHARES * agile).sum(axis=0)
    mixed[np.tril_indices(len(densities), 1)] = -np.inf
    _, high, share = np.unravel_index(mixed.argmax(), mixed.shape)
    if mixed.max() < single.max() + _CONVINCING:
        only = _peak(densities, single)
        return only, 10 * only, 0.02
    return _peak(densities, mixed[:, high, share]), densities[high], _SHARES[share]


def _likelihoods(
    times: np.ndarray, values: np.ndarray, unit: np.ndarray, q: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """By segment, q and scale. A value's noise is `unit` times the scale."""
    time, value, noise = (column.T[:, :, None, None] for column in (times, values, unit))
    q, noise = q[:, None], noise * scales
    dt = time[1] - time[0]
    x, v = value[1], (value[1] - value[0]) / dt
    xx, xv, vv = noise[1], noise[1] / dt, (noise[0] + noise[1]) / dt**2 + q * dt / 3
    total = np.zeros((len(times), len(q), len(scales)))
    for k in range(2, len(time)):
        present = np.isfinite(time[k])
        dt = np.where(present, time[k] - time[k - 1], 0.0)
        x, xx = x + dt * v, xx + dt * (2 * xv + dt * (vv + q * dt / 3))
        xv, vv = xv + dt * (vv + q * dt / 2), vv + q * dt
        error, spread = value[k] - x, xx + noise[k]
        squared = error * error / spread
        density = 0.97 * np.exp(-squared / 2) + 0.01 / (1 + squared / 9)
        total += present * (np.log(density) - np.log(spread) / 2)
        spread = spread * np.maximum(np.sqrt(squared) / 4, 1.0)  # a wild one pulls less
        x, v = x + xx / spread * error, v + xv / spread * error
        xx, xv, vv = xx - xx * xx / spread, xv - xx * xv / spread, vv - xv * xv / spread
    return total


def _speeds(times: np.ndarray, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Each segment's usual speed, over the shortest stride at which it stands out of the noise."""
    speeds, found = np.zeros(len(times)), np.zeros(len(times), bool)
    for stride in (1, 2, 4, 8, 14):
        waits = times[:, stride:] - times[:, :-stride]
        open_ = ~found & np.isfinite(waits).any(axis=1)
        if open_.any():
            moves = np.where(np.isfinite(waits), values[:, stride:] - values[:, :-stride], np.nan)
            move = np.nanmedian(moves[open_] ** 2, axis=1)
            floor = 2 * np.median(noise[open_], axis=1)
            speeds[open_] = np.sqrt(np.maximum(move - floor, 0)) / np.nanmedian(
                waits[open_], axis=1
            )
            found[open_] = move > 16 * floor
    return speeds


def _peak(grid: np.ndarray, totals: np.ndarray) -> float:
    """Where a likelihood on a geometric grid is greatest, between the grid's points."""
    best, shift = int(totals.argmax()), 0.0
    if 0 < best < len(grid) - 1 and np.isfinite(totals[best - 1 : best + 2]).all():
        below, at, above = totals[best - 1 : best + 2]
        shift = (above - below) / max(2 * (2 * at - below - above), 1e-12)
    return float(grid[best] * (grid[1] / grid[0]) ** shift)


def _innovations(rows: np.ndarray) -> int:
    return int((rows[:, 2:] >= 0).sum())


def _filled(rows: np.ndarray) -> np.ndarray:
    """With each segment's last row in place of its padding."""
    last = rows[np.arange(len(rows)), (rows >= 0).sum(axis=1) - 1]
    return np.where(rows >= 0, rows, last[:, None])


def _times(sample: Sample, rows: np.ndarray) -> np.ndarray:
    return np.where(rows >= 0, sample.time[rows], np.nan)
