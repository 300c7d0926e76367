"""Association: what one instant's readings say about where each of several targets is.

Let d_s(x) be the chance that a target at x triggers sensor s: nearly 1 within its inner range, a
half between its two radii, and 0 beyond. A sensor is off only if no target triggers it:

    P(s is off | x_1 ... x_n) = (1 - FALSE_ALARM) ∏_i (1 - d_s(x_i))

An off sensor is thus a separate factor for each target. An on sensor is not: it couples the targets
near it, since any one of them could account for it. Belief propagation settles which has to. Target
i tells sensor s the chance q_is that it leaves s untriggered, given all its other readings. The
sensor answers with the factor

    1 - (1 - FALSE_ALARM) (1 - d_s(x_i)) ∏_{j ≠ i} q_js

which demands that i be in range only as far as nobody else is. This is the sum-product rule for a
noisy OR; see Pearl, "Probabilistic Reasoning in Intelligent Systems". Where targets share at most
one sensor it is exact. Each target's position is a fixed cloud of weighted points, so nothing here
is random.
"""

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.coverage import OFF, ON, BinaryCoverage, lengths

MISS = 0.005
"""The chance allowed for a sensor to be off with a target well inside its range."""
FALSE_ALARM = 0.001
"""The chance allowed for a sensor to be on with no target in range."""

_ACCOUNTS = 0.3  # the chance of being in a sensor's range at which a target accounts for it
_LIKELY_MISS = 0.3  # in place of `MISS`, where the readings contradict each other
_EDGE = 0.04  # of the range; a sharp edge would make the result jump as points cross it
_SPREAD = 1.4  # a cloud is wider than its Gaussian, so that its tails have points
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_ROUNDS = 4  # of belief propagation


class GatedPairs(NamedTuple):
    """Targets (`rows`, ascending) and the sensors near them. Equal `keys` mean the same reading."""

    rows: np.ndarray
    sensors: np.ndarray
    states: np.ndarray
    keys: np.ndarray


class Weighed(NamedTuple):
    """For each target, the posterior `weights` of its points and its `evidence`: the log of how
    much likelier the readings are with it than without. For each target and on sensor near it
    (`rows`, `keys`), the chance that the target is in range, `cover`."""

    weights: np.ndarray
    evidence: np.ndarray
    rows: np.ndarray
    keys: np.ndarray
    cover: np.ndarray

    def accounted(self) -> tuple[np.ndarray, np.ndarray]:
        """The `rows` and `keys` of the pairs in which the target may well be what is sensed."""
        likely = self.cover > _ACCOUNTS
        return self.rows[likely], self.keys[likely]


@functools.cache
def gaussian_cloud(dimensions: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights that stand for a standard normal distribution."""
    shares = [(number + 0.5) / count for number in range(count)]
    if dimensions == 1:
        points = np.array([[NormalDist().inv_cdf(share)] for share in shares])
    else:
        points = _sunflower([math.sqrt(-2 * math.log(1 - share)) for share in shares])
    points *= _SPREAD
    weights = np.array([math.exp(r * r * (_SPREAD**-2 - 1) / 2) for r in lengths(points).tolist()])
    return points, weights / weights.sum()


@functools.cache
def disc_cloud(dimensions: int, count: int) -> np.ndarray:
    """Points spread evenly over the unit interval or disc about the origin."""
    shares = (np.arange(count) + 0.5) / count
    return (2 * shares - 1)[:, None] if dimensions == 1 else _sunflower(np.sqrt(shares).tolist())


def _sunflower(radii: list[float]) -> np.ndarray:
    turns = ((radius, number * _GOLDEN_ANGLE) for number, radius in enumerate(radii))
    return np.array([[r * math.cos(angle), r * math.sin(angle)] for r, angle in turns])


def weigh(
    coverage: BinaryCoverage,
    points: np.ndarray,
    prior: np.ndarray,
    exists: np.ndarray,
    pairs: GatedPairs,
    forgiving: bool = False,
) -> Weighed:
    """Weighs `points` (target, point, axis), given the chance that each target `exists` at all.

    If `forgiving`, readings that contradict each other make a miss likely rather than rare. That
    carries a track past a blind sensor until the sensor is found out.
    """
    count, prior = len(points), np.broadcast_to(prior, points.shape[:2])
    off, on = pairs.states == OFF, pairs.states == ON
    chances = _triggers(coverage, points, pairs.rows, pairs.sensors)
    rows, triggers, off_chances = pairs.rows[on], chances[on].astype(float), chances[off]
    _, reading = np.unique(pairs.keys[on], return_inverse=True)
    if forgiving:
        allowed = _product_by_row(off_chances < 0.5, pairs.rows[off], count)
        doubtful = _contradicted(triggers > 0.25, allowed[rows], prior[rows], reading)
        off_chances[np.isin(pairs.rows[off], rows[doubtful])] *= 1 - _LIKELY_MISS
    prior = prior * _product_by_row(1 - off_chances, pairs.rows[off], count) + 1e-200
    weights, alone = _propagate(prior, exists, rows, reading, triggers)
    total = weights.sum(axis=1)
    weights /= total[:, None]
    evidence = np.log(total) - np.bincount(rows, np.log(alone), count)
    cover = (weights[rows] * (triggers > 0)).sum(axis=1)
    return Weighed(weights, evidence, rows, pairs.keys[on], cover)


def _contradicted(
    in_range: np.ndarray, allowed: np.ndarray, prior: np.ndarray, reading: np.ndarray
) -> np.ndarray:
    """The pairs with a target due in an on sensor's range, all of which off sensors rule out."""
    possible = np.bincount(reading, (in_range * allowed).any(axis=1))
    return (possible[reading] == 0) & ((in_range * prior).sum(axis=1) > 0.2)


def _propagate(
    prior: np.ndarray,
    exists: np.ndarray,
    rows: np.ndarray,
    reading: np.ndarray,
    triggers: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The points' weights; and for each pair, the chance of its reading without its target."""
    count, untriggered = len(prior), 1 - triggers
    if len(rows) == reading.max(initial=-1) + 1:  # no two targets share a sensor
        factors = 1 - (1 - FALSE_ALARM) * untriggered
        weights = prior * _product_by_row(factors, rows, count) + 1e-250
        return weights, np.full(len(rows), FALSE_ALARM)
    rest, absent, silent = prior[rows], 1 - exists[rows], np.zeros(len(rows))
    for number in range(_ROUNDS):
        total = exists[rows] * rest.sum(axis=1) + absent
        message = np.log1p(-exists[rows] * (rest * triggers).sum(axis=1) / total)
        # Undamped, two targets would take a sensor and leave it by turns.
        silent = (silent + message) / 2 if number else message
        needed = (1 - FALSE_ALARM) * np.exp(np.bincount(reading, silent)[reading] - silent)
        factors, alone = 1 - needed[:, None] * untriggered, 1 - needed
        weights = prior * _product_by_row(factors, rows, count) + 1e-250
        # What the other readings say of each pair's target, and of its absence.
        rest = weights[rows] / factors
        absent = (1 - exists[rows]) * _product_by_row(alone, rows, count)[rows] / alone
    return weights, alone


def mean_and_variance(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each target's mean and variance along each axis."""
    mean = np.einsum("tp,tpa->ta", weights, points)
    offsets = points - mean[:, None]
    return mean, np.einsum("tp,tpa->ta", weights, offsets * offsets)


def _triggers(
    coverage: BinaryCoverage, points: np.ndarray, rows: np.ndarray, sensors: np.ndarray
) -> np.ndarray:
    """The chance that a row's target triggers a sensor from each point: a half between the radii.

    Most of the time goes here, hence 32-bit floats, measured from each row's first point.
    """
    anchors = points[:, 0]
    offsets = np.ascontiguousarray((points - anchors[:, None]).transpose(2, 0, 1), np.float32)
    gaps = (anchors[rows] - coverage.points[sensors]).astype(np.float32)
    distance = np.zeros((len(rows), points.shape[1]), np.float32)
    for axis in range(coverage.dimensions):
        along = offsets[axis][rows] + gaps[:, axis, None]
        distance += along * along
    np.sqrt(distance, out=distance)
    outer, inner = (r[sensors, None].astype(np.float32) for r in (coverage.outer, coverage.inner))
    steepness = 0.5 / (_EDGE * outer)
    chance = ((outer - distance) * steepness + 0.25).clip(0.0, 0.5)
    chance += ((inner - distance) * steepness + 0.25).clip(0.0, 0.5)
    chance *= 1 - MISS
    if coverage.walled:
        chance[coverage.hidden(sensors, points[rows])] = 0.0
    return chance


def _product_by_row(factors: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    product = np.ones((count, *factors.shape[1:]))
    if len(rows):
        sizes = np.bincount(rows, minlength=count)
        present = sizes > 0
        product[present] = np.multiply.reduceat(factors, (sizes.cumsum() - sizes)[present])
    return product
