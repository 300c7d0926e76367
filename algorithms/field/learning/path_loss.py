"""Learns the law of signal strength from labelled readings, without knowing where anyone was.

    rssi = rssi_at_1m + offset[receiver] - 10 n log10(slant range) + noise

This is expectation-maximisation over a grid of places among the receivers. Given the law, a
forward-backward pass gives each target's chance of being in each cell at each epoch, for a target
that drifts from cell to cell. Given those chances, the law is a linear regression. Fitting one
position for each epoch would not do: the positions would soak up the noise, and steepen the law.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from onehop.algorithms.field.learning.offsets import Ranges
from onehop.algorithms.field.sensor import NEAR_FIELD

_CELLS, _ROUNDS, _MOST_EPOCHS, _MOST_RECEIVERS = 26, 20, 400, 60
_SCANS = 2  # in an epoch
_DRIFTS = (0.4, 0.7, 1.2, 2.0, 3.5)  # cells in an epoch
_OFFSET_SD, _EXPONENT, _EXPONENT_SD = 2.0, 2.0, 0.5
SHADOWS = 0.3  # of the noise's variance; they last, so the next reading is partly the same


class Law(NamedTuple):
    """Each is NaN until it is known."""

    rssi_at_1m: float
    path_loss_exponent: float
    rssi_sd: float


class PathLossFit(NamedTuple):
    law: Law
    offsets: dict[int, float]
    speed_sd: float


def path_loss(heard: Ranges, period: float, height: float, stated: Law) -> PathLossFit | None:
    """`heard.slant` holds the rssi. None if fewer than three receivers heard a labelled target."""
    heard = _thinned(heard, period)
    receivers, first, receiver = np.unique(heard.sensor, return_index=True, return_inverse=True)
    if len(receivers) < 3 or len(heard.time) < 30:
        return None
    keys = np.column_stack([heard.target, np.floor(heard.time / (_SCANS * period))])
    keys, epoch = np.unique(keys, axis=0, return_inverse=True)
    joined = (np.diff(keys[:, 0]) == 0) & (np.diff(keys[:, 1]) <= 3)
    counts, sums = np.zeros((2, len(keys), len(receivers)))
    np.add.at(counts, (epoch.ravel(), receiver), 1.0)
    np.add.at(sums, (epoch.ravel(), receiver), heard.slant)
    cells, size = _grid(heard.origin[first])
    rise = np.nan_to_num(heard.z[first] - height)
    squared = np.abs(cells.reshape(-1, 1) - heard.origin[first]) ** 2 + rise**2 + NEAR_FIELD
    loss = 5 * np.log10(squared + size * size / 6)  # dB for n = 1, by cell and receiver
    exponent = stated.path_loss_exponent if stated.path_loss_exponent > 0 else _EXPONENT
    level = float(heard.slant.mean() + exponent * np.median(loss))
    offsets, drift = np.zeros(len(receivers)), _DRIFTS[2]
    variance = float(heard.slant.var()) / 2 + 0.01
    for round_ in range(_ROUNDS):
        expected = level + offsets - exponent * loss
        fits = (2 * sums @ expected.T - counts @ (expected**2).T) * (1 - SHADOWS) / (2 * variance)
        fits = np.exp(fits - fits.max(axis=1, keepdims=True)).reshape(-1, *cells.shape) + 1e-30
        if round_ % 8 == 3:
            drift = max(_DRIFTS, key=lambda drift: _forward(fits, joined, drift)[1])
        chances = _smoothed(fits, joined, drift).reshape(len(keys), -1)
        means, squares = ((chances @ power)[epoch.ravel(), receiver] for power in (loss, loss**2))
        level, exponent, offsets, variance = _regression(
            heard.slant, receiver, means, squares - means**2, variance, stated
        )
    law = Law(level, exponent, stated.rssi_sd if stated.rssi_sd > 0 else math.sqrt(variance))
    speed = drift * size / (_SCANS * period)
    return PathLossFit(law, dict(zip(receivers.tolist(), offsets.tolist(), strict=True)), speed)


def _regression(
    rssi: np.ndarray,
    receiver: np.ndarray,
    loss: np.ndarray,
    doubt: np.ndarray,
    variance: float,
    stated: Law,
) -> tuple[float, float, np.ndarray, float]:
    """The level, exponent, offsets and variance, given the mean and variance of each loss."""
    count = receiver.max() + 1
    design = np.column_stack([np.ones(len(rssi)), -loss, np.eye(count)[receiver]])
    weight = min(1.0, 40 * count / len(rssi)) * (1 - SHADOWS) / variance
    means = np.array([stated.rssi_at_1m, stated.path_loss_exponent, *np.zeros(count)])
    sharp = np.where(np.isnan(means), [0, _EXPONENT_SD**-2, *np.zeros(count)], 1e9)
    sharp[2:] = _OFFSET_SD**-2
    means = np.where(np.isnan(means), _EXPONENT, means)
    system = weight * design.T @ design + np.diag(sharp)
    system[1, 1] += weight * doubt.sum()
    fit = np.linalg.solve(system, weight * design.T @ rssi + sharp * means)
    variance = float(np.mean((rssi - design @ fit) ** 2 + fit[1] ** 2 * doubt)) + 0.01
    return float(fit[0]), max(float(fit[1]), 0.1), fit[2:], variance


def _forward(fits: np.ndarray, joined: np.ndarray, drift: float) -> tuple[np.ndarray, float]:
    """Each epoch's chances before its own readings, and the log likelihood of them all."""
    rows, columns = (gaussian_filter(np.eye(n), (drift, 0), mode="reflect") for n in fits.shape[1:])
    before, total = np.full(fits.shape, 1 / fits[0].size), 0.0
    for epoch, fit in enumerate(fits):
        after = before[epoch] * fit
        total += math.log(after.sum())
        if epoch < len(joined) and joined[epoch]:
            before[epoch + 1] = rows @ (after / after.sum()) @ columns.T + 1e-9
    return before, total


def _smoothed(fits: np.ndarray, joined: np.ndarray, drift: float) -> np.ndarray:
    backward = _forward(fits[::-1], joined[::-1], drift)[0][::-1]
    chances = _forward(fits, joined, drift)[0] * fits * backward
    return chances / chances.sum(axis=(1, 2), keepdims=True)


def _grid(places: np.ndarray) -> tuple[np.ndarray, float]:
    size = max(np.ptp(places.real), np.ptp(places.imag), 1.0) / (_CELLS - 2)
    x, y = (
        np.arange(v.min() - size, v.max() + 1.5 * size, size) for v in (places.real, places.imag)
    )
    return x[:, None] + 1j * y, float(size)


def _thinned(heard: Ranges, period: float) -> Ranges:
    """The first epochs of a few targets, at the receivers around the busiest one."""
    rows = heard.target >= 0
    if not rows.any():
        return Ranges(*(column[rows] for column in heard))
    sensors, first, counts = np.unique(heard.sensor[rows], return_index=True, return_counts=True)
    places = heard.origin[rows][first]
    nearest = np.argsort(np.abs(places - places[counts.argmax()]), kind="stable")
    rows &= np.isin(heard.sensor, sensors[nearest[:_MOST_RECEIVERS]])
    keys = np.column_stack([heard.target, np.floor(heard.time / (_SCANS * period))])[rows]
    rows[rows] = np.unique(keys, axis=0, return_inverse=True)[1].ravel() < _MOST_EPOCHS
    return Ranges(*(column[rows] for column in heard))
