"""The posterior of whole paths, by expectation propagation.

Each point of a path keeps a Gaussian *stand-in* for what the readings say of it, with a mean z and
a precision λ. A Kalman smoother over the stand-ins gives the point a mean m and a variance p.
Dividing its own stand-in out again leaves where the rest of its path would put it, the *cavity*:

    1/c = 1/p - λ,      μ = c (m/p - λ z)

Weighing the cavity against the true on/off likelihood (`association.py`) gives a mean m' and a
variance p'. The new stand-in is whatever would have had that effect:

    λ' = 1/p' - 1/c,    λ' z' = m'/p' - μ/c

Means are in metres and variances in m². See Minka, "Expectation Propagation for Approximate
Bayesian Inference". Changes of velocity follow Student's t, so that a sharp turn does not bend the
path around it: each round gives a point with a large change a larger variance for the next.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.association import (
    GatedPairs,
    gaussian_cloud,
    mean_and_variance,
    weigh,
)
from onehop.algorithms.binary.coverage import BinaryCoverage, lengths
from onehop.algorithms.binary.log import StateLog
from onehop.algorithms.binary.motion import Axis, predict, update

_POINTS = {1: 48, 2: 64}  # in a cloud, by dimensions
_BATCH = 400  # points weighed at once, which keeps the arrays in the processor's cache
_TAILS = 4.0  # degrees of freedom of the Student's t that changes of velocity follow


class PathPrior(NamedTuple):
    """How targets move. All are standard deviations, with the step as unit of time."""

    stride: float
    """Of the velocity with which a target appears."""
    kick: float
    """Of the lasting change of velocity in one step."""
    jitter: float
    """Of the passing change of one step's length, as a share of that length."""


@dataclass
class PathPoints:
    """Points of paths, a row each: path after path, and each path in order of time."""

    instant: np.ndarray
    starts: np.ndarray  # whether a path starts here
    place: np.ndarray
    variance: np.ndarray
    velocity: np.ndarray
    measured: np.ndarray  # the stand-in's mean
    precision: np.ndarray  # and its inverse variance
    agility: np.ndarray  # how many times the usual variance the kick before this point has

    @classmethod
    def guessed(
        cls, instant: np.ndarray, place: np.ndarray, velocity: np.ndarray, variance: float
    ) -> "PathPoints":
        """Points that are known only roughly, with a path starting at the first."""
        starts, spread = np.arange(len(instant)) == 0, np.full(place.shape, variance)
        ones = np.ones(len(instant))
        return cls(instant, starts, place, spread, velocity, place.copy(), 1 / spread, ones)

    @classmethod
    def joined(cls, parts: Sequence["PathPoints"]) -> "PathPoints":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.instant)

    def take(self, rows: np.ndarray) -> "PathPoints":
        return PathPoints(*(getattr(self, field.name)[rows] for field in fields(self)))

    def only(self, stays: np.ndarray) -> "PathPoints":
        """The points that stay. A path breaks where one is taken out."""
        starts = self.starts | np.r_[False, ~stays[:-1]]
        return replace(self, starts=starts).take(np.flatnonzero(stays))

    def paths(self) -> list[range]:
        edges = [*np.flatnonzero(self.starts).tolist(), len(self)]
        return list(itertools.starmap(range, itertools.pairwise(edges)))


class Support(NamedTuple):
    """Each point's evidence, and the readings (`keys`) that points (`rows`) account for."""

    evidence: np.ndarray
    rows: np.ndarray
    keys: np.ndarray


def reading_key(
    coverage: BinaryCoverage, log: StateLog, instant: np.ndarray, sensor: np.ndarray
) -> np.ndarray:
    """One number for a sensor at an instant, in order of time."""
    return (instant - log.first) * len(coverage) + sensor


def refine(
    points: PathPoints, coverage: BinaryCoverage, log: StateLog, prior: PathPrior, rounds: int
) -> Support:
    """Improves the points in place."""
    floor = (0.01 * coverage.scale) ** 2
    for _ in range(rounds):
        smooth(points, prior, coverage.scale)
        # The cavity. It needs a limit, since a path of one point has no other points.
        sharpness = np.maximum(1 / points.variance - points.precision, coverage.scale**-2)
        centre = points.place + (points.place - points.measured) * points.precision / sharpness
        place, variance, support = observe(coverage, log, points.instant, centre, 1 / sharpness)
        precision = np.maximum(1 / (variance + floor) - sharpness, 0.02 * sharpness)
        pull = (place - centre) * (sharpness + precision)
        # Neighbouring points all move at once, and would overshoot if they went the whole way.
        pull += (points.measured - centre) * points.precision
        precision += points.precision
        points.measured, points.precision = centre + pull / precision, precision / 2
    smooth(points, prior, coverage.scale)
    return support


def observe(
    coverage: BinaryCoverage,
    log: StateLog,
    instant: np.ndarray,
    centre: np.ndarray,
    variance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, Support]:
    """The means and variances of Gaussian guesses once the readings are taken into account."""
    unit, unit_weights = gaussian_cloud(coverage.dimensions, _POINTS[coverage.dimensions])
    reach = float(lengths(unit).max())
    place, spread, evidence = np.empty_like(centre), np.empty_like(centre), np.empty(len(centre))
    order = np.argsort(instant, kind="stable")
    cuts = np.unique(instant[order].searchsorted(instant[order[_BATCH::_BATCH]]))
    accounted = []
    for batch in np.split(order, cuts[cuts > 0]):
        deviation = np.sqrt(variance[batch])
        cloud = centre[batch, None] + unit * deviation[:, None]
        rows, sensors = coverage.touching(centre[batch], reach * deviation.max(axis=1))
        when = instant[batch][rows]
        keys = reading_key(coverage, log, when, sensors)
        pairs = GatedPairs(rows, sensors, log.states(sensors, when), keys)
        seen = weigh(coverage, cloud, unit_weights, np.ones(len(batch)), pairs)
        place[batch], spread[batch] = mean_and_variance(cloud, seen.weights)
        evidence[batch] = seen.evidence
        rows, keys = seen.accounted()
        accounted.append((batch[rows], keys))
    rows, keys = map(np.concatenate, zip(*accounted, strict=True))
    return place, spread + 0.005 * variance, Support(evidence, rows, keys)


def smooth(points: PathPoints, prior: PathPrior, scale: float) -> None:
    """Sets places, variances and velocities from the stand-ins, and notes the sharp turns."""
    kicks, jitters = process_noise(points, prior)
    starts = points.starts.tolist()
    smoothed = []
    for measured, variance in stand_ins(points):
        filtered = _filter(starts, measured, variance, kicks, jitters, prior.stride, scale)
        smoothed.append(_rauch_tung_striebel(starts, filtered, kicks, jitters))
    points.place, points.velocity, points.variance, turns = np.array(smoothed).T
    dimensions = len(smoothed)
    points.agility = (_TAILS + turns.sum(axis=1) / prior.kick**2) / (_TAILS + dimensions)
    points.agility = np.where(points.starts, 1.0, np.maximum(points.agility, 1.0))


def process_noise(points: PathPoints, prior: PathPrior) -> tuple[list[float], list[float]]:
    jitters = (prior.jitter * lengths(points.velocity)) ** 2
    return (prior.kick**2 * points.agility).tolist(), jitters.tolist()


def stand_ins(points: PathPoints) -> list[tuple[list[float], list[float]]]:
    return list(zip(points.measured.T.tolist(), (1 / points.precision).T.tolist(), strict=True))


def diffuse(place: float, stride: float, scale: float) -> Axis:
    return Axis(place, 0.0, (100 * scale) ** 2, 0.0, (2 * stride) ** 2)


def _filter(
    starts: list[bool],
    measured: list[float],
    variances: list[float],
    kicks: list[float],
    jitters: list[float],
    stride: float,
    scale: float,
) -> list[Axis]:
    filtered: list[Axis] = []
    for start, z, variance, kick, jitter in zip(
        starts, measured, variances, kicks, jitters, strict=True
    ):
        guess = diffuse(z, stride, scale) if start else predict(filtered[-1], kick, jitter)
        filtered.append(update(guess, z, variance))
    return filtered


def _rauch_tung_striebel(
    starts: list[bool], filtered: list[Axis], kicks: list[float], jitters: list[float]
) -> list[tuple[float, float, float, float]]:
    """Position, velocity, variance, and the expected square of the kick before each point."""
    result = []
    x, v, xx, xv, vv = filtered[-1]
    for row in range(len(filtered) - 1, -1, -1):
        if starts[row]:
            result.append((x, v, xx, 0.0))
            x, v, xx, xv, vv = filtered[row - 1]
            continue
        fx, fv, fxx, fxv, fvv = before = filtered[row - 1]
        px, pv, pxx, pxv, pvv = predict(before, kicks[row], jitters[row])
        det = pxx * pvv - pxv * pxv
        # The smoother's gain is [[a, b], [c, d]].
        a, b = ((fxx + fxv) * pvv - fxv * pxv) / det, (fxv * pxx - (fxx + fxv) * pxv) / det
        c, d = ((fxv + fvv) * pvv - fvv * pxv) / det, (fvv * pxx - (fxv + fvv) * pxv) / det
        dx, dv, dxx, dxv, dvv = x - px, v - pv, xx - pxx, xv - pxv, vv - pvv
        new_v = fv + c * dx + d * dv
        new_vv = fvv + c * (c * dxx + 2 * d * dxv) + d * d * dvv
        result.append((x, v, xx, (v - new_v) ** 2 + vv + new_vv - 2 * (c * xv + d * vv)))
        x, v, vv = fx + a * dx + b * dv, new_v, new_vv
        xx = fxx + a * (a * dxx + 2 * b * dxv) + b * b * dvv
        xv = fxv + c * (a * dxx + b * dxv) + d * (a * dxv + b * dvv)
    return result[::-1]
