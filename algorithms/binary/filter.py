"""The online filter: one instant's work for the tracks around one place.

A track is a Gaussian over position and velocity with a chance that it exists. Each step weighs
its prediction against the exact on/off likelihood and fits a Gaussian to the result.
"""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.coverage import IGNORED, OFF, ON, Coverage, lengths
from onehop.algorithms.binary.evidence import Pairs, disc_cloud, gaussian_cloud, moments, weigh
from onehop.algorithms.binary.health import well_within
from onehop.algorithms.binary.motion import Axis, predict, speed, usual_kick

SURVIVAL = 0.99
BIRTH = 0.01  # the prior chance that a new target is behind a sensor that nothing else explains
MANOEUVRE = 0.04  # the chance of a sharp turn, a stop or a start, for each range travelled
_PLAUSIBLE = 0.3  # the chance of existing that a new track needs
_FORGOTTEN = 0.05  # the chance of existing below which a track ends
_VAGUE = 4.0  # ranges of uncertainty beyond which it ends
_PARKED, _SURE = 0.01, 0.15  # ranges a step: the speed of a target that stands, and its doubt
_SETS_OFF = 0.02  # the chance that it then moves
_POINTS = {1: 48, 2: 96}  # in a cloud, by dimensions


class Track(NamedTuple):
    """`name` is the sensor that started it, and that sensor's serial number for it."""

    name: tuple[int, int]
    exists: float
    axes: tuple[Axis, ...]

    @property
    def label(self) -> str:
        return "t{}_{}".format(*self.name)

    @property
    def place(self) -> list[float]:
        return [axis[0] for axis in self.axes]

    @property
    def spread(self) -> float:
        return math.sqrt(max(axis[2] for axis in self.axes))

    @property
    def believed(self) -> bool:
        return self.exists > 0.5

    def coasted(self, steps: int, scale: float) -> "Track":
        """Where it should be after some steps without readings."""
        axes = self.axes
        for _ in range(steps):
            kick = usual_kick(speed(axes), scale)
            axes = tuple(predict(axis, kick) for axis in axes)
        return Track(self.name, self.exists, axes)


class Update(NamedTuple):
    """A track after an instant, and the on sensors that it accounts for. Ended, it exists 0."""

    track: Track
    explains: list[int]


def advance(coverage: Coverage, states: np.ndarray, tracks: Sequence[Track]) -> list[Update]:
    """Takes tracks from the last instant to this one, given each sensor's state."""
    if not tracks:
        return []
    # By track, then steady or manoeuvring, then axis.
    guesses = np.array([_guesses(track, coverage.scale) for track in tracks])
    x, v, xx, xv, vv = (guesses[:, :, None, :, field] for field in range(5))
    unit, unit_weights = gaussian_cloud(coverage.dimensions, _POINTS[coverage.dimensions])
    offsets = unit * np.sqrt(xx)
    shape = (len(tracks), -1, coverage.dimensions)
    points, velocities = (x + offsets).reshape(shape), (v + offsets * (xv / xx)).reshape(shape)
    turns = MANOEUVRE * np.clip(lengths(v[:, 0]) / coverage.scale, 0.02, 0.5)
    parked = np.array([_is_parked(track, coverage.scale) for track in tracks])
    turns[parked] = _SETS_OFF
    prior = np.hstack([(1 - turns) * unit_weights, turns * unit_weights])
    exists = SURVIVAL * np.array([track.exists for track in tracks])
    rows, sensors = coverage.touching(x[:, 0, 0], lengths(offsets).max(axis=(1, 2)))
    pairs = Pairs(rows, sensors, states[sensors], sensors)
    seen = weigh(coverage, points, prior, exists, pairs, forgiving=True)

    place, place_variance = moments(points, seen.weights)
    velocity, velocity_variance = moments(velocities, seen.weights)
    covariance = np.einsum("tp,tpa->ta", seen.weights, (points - place[:, None]) * velocities)
    shares = seen.weights.reshape(len(tracks), 2, -1).sum(axis=2)
    velocity_variance += np.einsum("tm,tma->ta", shares, (vv - xv * xv / xx)[:, :, 0])
    # All the weight can fall on one point, which stands for the patch around it.
    place_variance += 0.005 * np.einsum("tm,tma->ta", shares, xx[:, :, 0])
    # A target that has stood for long and is suddenly elsewhere has set off, at any speed.
    velocity_variance += parked[:, None] * (place - x[:, 0, 0]) ** 2 / 2
    fitted = np.stack([place, velocity, place_variance, covariance, velocity_variance], axis=2)

    explained: list[list[int]] = [[] for _ in tracks]
    likely = seen.cover > 0.3
    for row, sensor in zip(seen.rows[likely].tolist(), seen.keys[likely].tolist(), strict=True):
        explained[row].append(sensor)
    chances = map(_posterior, exists.tolist(), seen.evidence.tolist())
    return [
        _judged(Track(track.name, chance, tuple(map(tuple, axes))), sensors, coverage)
        for track, chance, axes, sensors in zip(
            tracks, chances, fitted.tolist(), explained, strict=True
        )
    ]


def found(
    coverage: Coverage,
    states: np.ndarray,
    unexplained: Container[int],
    sensor: int,
    name: tuple[int, int],
    stride: float,
) -> Update | None:
    """A new track in range of `sensor`, placed to account for the `unexplained` on sensors.

    `stride` is the distance that a typical target covers in a step.
    """
    own = slice(sensor, sensor + 1)
    unit = disc_cloud(coverage.dimensions, 2 * _POINTS[coverage.dimensions])
    points = (coverage.points[sensor] + coverage.outer[sensor] * unit)[None]
    rows, sensors = coverage.touching(coverage.points[own], coverage.outer[own])
    near = states[sensors]
    near[(near == ON) & np.array([other not in unexplained for other in sensors.tolist()])] = (
        IGNORED
    )
    prior = np.full(len(unit), 1 / len(unit))
    seen = weigh(coverage, points, prior, np.ones(1), Pairs(rows, sensors, near, sensors))
    exists = _posterior(BIRTH, float(seen.evidence[0]))
    if exists < _PLAUSIBLE:
        return None
    place, variance = moments(points, seen.weights)
    floor = (0.05 * coverage.scale) ** 2
    axes = tuple(
        (x, 0.0, xx + floor, 0.0, stride * stride)
        for x, xx in zip(place[0].tolist(), variance[0].tolist(), strict=True)
    )
    return Update(Track(name, exists, axes), seen.keys[seen.cover > 0.3].tolist())


def missed_by(coverage: Coverage, states: np.ndarray, updates: Sequence[Update]) -> list[int]:
    """The sensors that are off although others place a target well within their range."""
    sure = [track for track, explains in updates if explains and track.exists > 0.9]
    if not sure:
        return []
    places = np.array([track.place for track in sure])
    _, sensors = well_within(coverage, places, np.array([track.spread for track in sure]))
    return sorted(set(sensors[states[sensors] == OFF].tolist()))


def yields_to(track: Track, other: Track, scale: float) -> bool:
    """Whether two tracks follow one target and `track` is the one to end."""
    if (track.exists, other.name) >= (other.exists, track.name):
        return False
    return all(
        abs(mine[0] - theirs[0]) < 0.25 * scale
        and abs(mine[1] - theirs[1]) < 0.05 * scale + 0.15 * abs(theirs[1])
        for mine, theirs in zip(track.axes, other.axes, strict=True)
    )


def _is_parked(track: Track, scale: float) -> bool:
    """A new track has no speed either, but is not sure of that."""
    doubt = max(axis[4] for axis in track.axes)
    return speed(track.axes) < _PARKED * scale and doubt < (_SURE * scale) ** 2


def _guesses(track: Track, scale: float) -> list[list[Axis]]:
    pace = speed(track.axes)
    # One that stands could be anywhere in its sensors' ranges, whatever its Gaussian has come to.
    slack = 0.3 * scale**2 if _is_parked(track, scale) else 0.0
    ways = (usual_kick(pace, scale), 0.0), (2 * max(pace, scale / 4) ** 2, slack)
    return [[predict(axis, *way) for axis in track.axes] for way in ways]


def _posterior(prior: float, evidence: float) -> float:
    odds = prior / (1 - prior) * math.exp(min(evidence, 30.0))
    return odds / (1 + odds)


def _judged(track: Track, explains: list[int], coverage: Coverage) -> Update:
    gone = not explains and not coverage.encloses(track.place)
    if gone or track.exists < _FORGOTTEN or track.spread > _VAGUE * coverage.scale:
        return Update(track._replace(exists=0.0), [])
    return Update(track, explains)
