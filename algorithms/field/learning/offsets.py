"""Learns each anchor's steady offset, and the targets' height, from ranges that disagree.

An epoch is one target's ranges from several anchors at one moment. Two numbers place the target, so
any further range says something about the anchors. With s the slant range from anchor a,

    range = s(position, height) + offset[a] + noise.

Gauss-Newton fits every epoch's position and the offsets together. The positions are eliminated by
their Schur complement, which leaves one equation for each anchor. Offsets are drawn toward a value
that they share, and that toward zero, since a walk that stays in one place cannot tell them from
a shift of the walk. They are kept only if they explain clearly more than chance would.
"""

import math
from typing import NamedTuple

import numpy as np

from onehop.algorithms.field.learning.sample import Sample, successors

_MOST_EPOCHS, _MOST_MEMBERS, _MOST_ANCHORS = 400, 12, 300
_FEWEST_EPOCHS = 10
_OWN_SD, _SHARED_SD = 3.0, 2.0  # of an offset, in deviations of the noise
_INDEPENDENT = 30.0  # epochs' worth of evidence, at most: real errors last from one to the next
_CARRIED_AT, _HEIGHT_SD = 1.0, 1.0  # m; where tags are, failing any evidence


class Ranges(NamedTuple):
    time: np.ndarray
    sensor: np.ndarray
    target: np.ndarray
    slant: np.ndarray
    sd: np.ndarray
    origin: np.ndarray  # x + iy
    z: np.ndarray  # NaN for a sensor that is level with the targets


class AnchorFit(NamedTuple):
    offsets: dict[int, float]
    height: float | None
    misfit: float  # what is left of the ranges' disagreement, in stated deviations
    doubt: float = 0.0  # m² by which an offset may still be wrong


class _Epochs(NamedTuple):
    """By epoch and member. An absent member has no weight."""

    anchor: np.ndarray
    slant: np.ndarray
    weight: np.ndarray  # 1 / sd
    origin: np.ndarray
    z: np.ndarray


class _Fit(NamedTuple):
    errors: np.ndarray  # in stated deviations
    offsets: np.ndarray
    places: np.ndarray
    misfit: float
    doubt: float

    def cost(self, misfit: float) -> float:
        return float(np.minimum(self.errors**2, (2.5 * misfit) ** 2).mean()) + 1e-9


def fit_anchors(ranges: Ranges, period: float, height: float | None) -> AnchorFit | None:
    """None if too few anchors see a target at once. A `height` that is given is not learned."""
    anchors, anchor = np.unique(ranges.sensor, return_inverse=True)
    epochs, share = _epochs(ranges._replace(sensor=anchor), period)
    if len(epochs.slant) < _FEWEST_EPOCHS or len(anchors) > _MOST_ANCHORS:
        return None
    if height is None and np.isfinite(ranges.z).any():
        height = _height(epochs, len(anchors))
    plain = _fitted(epochs, height, len(anchors), None, with_offsets=False)
    fit = _fitted(epochs, height, len(anchors), plain.places)
    gain = (plain.cost(fit.misfit) - fit.cost(fit.misfit)) * len(fit.errors) / fit.misfit**2
    # Chance gains about one for each anchor. Rare epochs are from a few places, unlike the rest.
    if gain < 2 * len(anchors) + 15 or share < 0.25:
        return AnchorFit({}, height, plain.misfit)
    found = dict(zip(anchors.tolist(), fit.offsets.tolist(), strict=True))
    return AnchorFit(found, height, fit.misfit, fit.doubt)


def disagreement(sample: Sample, period: float, speed_sd: float) -> float:
    """m² on each axis by which two sensors place one target apart, beyond their noise."""
    sample = sample.take(sample.whole)
    following = successors(sample.time, sample.target)
    first = np.flatnonzero((following >= 0) & (sample.sensor[following] != sample.sensor))
    first = first[sample.time[following[first]] - sample.time[first] < period]
    if len(first) < _FEWEST_EPOCHS:
        return 0.0
    second, noise = following[first], (sample.along + sample.across) / 2
    apart = np.abs(sample.points[second] - sample.points[first]) ** 2 / 2
    moved = (speed_sd * (sample.time[second] - sample.time[first])) ** 2
    explained = noise[first] + noise[second] + moved
    excess = np.quantile(apart, 0.63) - np.median(explained)  # 0.63 of an exponential is its mean
    return float(excess / 2) if excess > np.median(explained) / 2 else 0.0


def usual_height(z: np.ndarray) -> float:
    """Waist high, unless z is clearly not measured from the floor."""
    low, high = float(np.nanmin(z)), float(np.nanmax(z))
    return _CARRIED_AT if low < 15 and high > 0 else float(np.nanmedian(z))


def _height(epochs: _Epochs, anchors: int) -> float:
    few = _Epochs(*(column[:: max(1, len(column) // 120)] for column in epochs))
    usual = usual_height(few.z)
    places = _fitted(few, usual, anchors, None).places
    evidence = _redundancy(few) * min(1.0, _INDEPENDENT / len(few.slant))
    best, width = usual, 2.0
    for _ in range(3):
        heights = best + np.linspace(-width, width, 7)
        fits = [_fitted(few, height, anchors, places) for height in heights]
        costs = (
            evidence * np.log([fit.cost(fit.misfit) for fit in fits])
            + ((heights - usual) / _HEIGHT_SD) ** 2
        )
        best, width = float(heights[costs.argmin()]), width / 3
    return best


def _redundancy(epochs: _Epochs) -> int:
    return int((epochs.weight > 0).sum()) - 2 * len(epochs.weight)


def _epochs(ranges: Ranges, period: float) -> tuple[_Epochs, float]:
    """With the share of the ranges that are in any epoch."""
    time, sensor, target = ranges.time, ranges.sensor, ranges.target
    after = successors(time, sensor, target)
    before, rows = np.arange(len(time)), np.arange(len(time))
    before[after[after >= 0]] = rows[after >= 0]
    after = np.where(after >= 0, after, rows)
    wait = time[after] - time[before]
    slope = (ranges.slant[after] - ranges.slant[before]) / np.maximum(wait, 1e-9)
    slope[(wait > 4.5 * period) | (wait < period / 2)] = 0.0
    keys = np.column_stack([target, np.floor(time / period + 0.37), sensor])[target >= 0]
    keys, rows = np.unique(keys, axis=0, return_index=True)
    rows = np.flatnonzero(target >= 0)[rows]
    groups = np.split(rows, np.flatnonzero(np.diff(keys[:, :2], axis=0).any(axis=1)) + 1)
    groups = [group for group in groups if len(group) >= 3]
    share = sum(map(len, groups)) / max(len(rows), 1)
    groups = groups[:: math.ceil(len(groups) / _MOST_EPOCHS) or 1]
    table = np.full((len(groups), min(max(map(len, groups), default=3), _MOST_MEMBERS)), -1)
    for line, group in zip(table, groups, strict=True):
        line[: len(group)] = group[np.argsort(ranges.slant[group], kind="stable")][: len(line)]
    present = table >= 0
    table = np.where(present, table, table[:, :1])
    early = time[table].mean(axis=1, keepdims=True) - time[table]
    slant = ranges.slant[table] + slope[table] * early
    weight = present / ranges.sd[table]
    return _Epochs(sensor[table], slant, weight, ranges.origin[table], ranges.z[table]), share


def _fitted(
    epochs: _Epochs,
    height: float | None,
    anchors: int,
    places: np.ndarray | None,
    with_offsets: bool = True,
) -> _Fit:
    rise = np.nan_to_num(epochs.z - (height or 0.0))
    places = _first_places(epochs, rise) if places is None else places
    offsets, present = np.zeros(anchors), epochs.weight > 0
    shrunk = math.sqrt(present.sum() / _redundancy(epochs))  # as the positions absorb some noise
    usual = 1 / float(np.median(epochs.weight[present]))
    prior = np.linalg.inv(usual**2 * (_OWN_SD**2 * np.eye(anchors) + _SHARED_SD**2))
    system = prior
    for round_ in range(9):
        away = places[:, None] - epochs.origin
        slant = np.maximum(np.hypot(np.abs(away), rise), 1e-9)
        errors = (epochs.slant - offsets[epochs.anchor] - slant) * epochs.weight
        misfit = max(shrunk * float(np.quantile(np.abs(errors[present]), 0.68)), 1e-3)
        trust = 1 / (1 + (errors / (2.5 * misfit)) ** 2)
        slopes = np.stack([away.real, away.imag], axis=2) * (epochs.weight / slant)[:, :, None]
        weighted = slopes * trust[:, :, None]
        normal = np.einsum("eki,ekj->eij", weighted, slopes)
        normal += 1e-6 * np.trace(normal, axis1=1, axis2=2)[:, None, None] * np.eye(
            2
        ) + 1e-12 * np.eye(2)
        gain = np.linalg.solve(normal, weighted.transpose(0, 2, 1))
        if with_offsets and round_ >= 2:
            # What each epoch says of its anchors, once its position is free to follow.
            left = trust[:, :, None] * np.eye(slant.shape[1]) - weighted @ gain
            left *= epochs.weight[:, :, None] * min(1.0, _INDEPENDENT / len(slant))
            system, pull = prior.copy(), -prior @ offsets
            pairs = (epochs.anchor[:, :, None], epochs.anchor[:, None, :])
            np.add.at(system, pairs, left * epochs.weight[:, None, :])
            np.add.at(pull, epochs.anchor, np.einsum("ekl,el->ek", left, errors))
            change = np.linalg.solve(system, pull)
            offsets, errors = offsets + change, errors - change[epochs.anchor] * epochs.weight
        places = places + np.einsum("eik,ek->ei", gain, errors) @ [1, 1j]
    doubt = float(np.median(np.diag(np.linalg.inv(system)))) * misfit**2
    return _Fit(errors[present], offsets, places, misfit, doubt)


def _first_places(epochs: _Epochs, rise: np.ndarray) -> np.ndarray:
    """The best of some points around each epoch's nearest anchor, at its range."""
    ground = np.sqrt(np.maximum(epochs.slant**2 - rise**2, 0.0))
    ring = epochs.origin[:, :1] + ground[:, :1] * np.exp(2j * math.pi * np.arange(72) / 72)
    errors = np.abs(ring[:, :, None] - epochs.origin[:, None]) - ground[:, None]
    costs = (np.abs(errors) * epochs.weight[:, None]).sum(axis=2)
    return ring[np.arange(len(ring)), costs.argmin(axis=1)]
