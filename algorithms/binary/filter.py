"""The online filter: one instant's work for the tracks around one place.

A track is a Gaussian over position and velocity with a chance that it exists. Each step weighs
its prediction against the exact on/off likelihood and fits a Gaussian to the result.
"""

from collections.abc import Sequence

import numpy as np

from onehop.algorithms.binary.association import (
    GatedPairs,
    gaussian_cloud,
    mean_and_variance,
    weigh,
)
from onehop.algorithms.binary.coverage import OFF, BinaryCoverage, lengths
from onehop.algorithms.binary.health import well_within
from onehop.algorithms.binary.motion import Axis, predict, speed, usual_kick
from onehop.algorithms.binary.track import BinaryTrack, TrackUpdate, existence

SURVIVAL = 0.99
MANOEUVRE = 0.04  # the chance of a sharp turn, a stop or a start, for each range travelled
_FORGOTTEN = 0.05  # the chance of existing below which a track ends
_VAGUE = 4.0  # ranges of uncertainty beyond which it ends
_PARKED, _SURE = 0.01, 0.15  # ranges a step: the speed of a target that stands, and its doubt
_SETS_OFF = 0.02  # the chance that it then moves
CLOUD_POINTS = {1: 48, 2: 96}  # in a cloud, by dimensions


def advance(
    coverage: BinaryCoverage, states: np.ndarray, tracks: Sequence[BinaryTrack]
) -> list[TrackUpdate]:
    """Takes tracks from the last instant to this one, given each sensor's state."""
    if not tracks:
        return []
    # By track, then steady or manoeuvring, then axis.
    guesses = np.array([_guesses(track, coverage.scale) for track in tracks])
    x, v, xx, xv, vv = (guesses[:, :, None, :, field] for field in range(5))
    unit, unit_weights = gaussian_cloud(coverage.dimensions, CLOUD_POINTS[coverage.dimensions])
    offsets = unit * np.sqrt(xx)
    shape = (len(tracks), -1, coverage.dimensions)
    points, velocities = (x + offsets).reshape(shape), (v + offsets * (xv / xx)).reshape(shape)
    turns = MANOEUVRE * np.clip(lengths(v[:, 0]) / coverage.scale, 0.02, 0.5)
    parked = np.array([_is_parked(track, coverage.scale) for track in tracks])
    turns[parked] = _SETS_OFF
    prior = np.hstack([(1 - turns) * unit_weights, turns * unit_weights])
    exists = SURVIVAL * np.array([track.exists for track in tracks])
    rows, sensors = coverage.touching(x[:, 0, 0], lengths(offsets).max(axis=(1, 2)))
    pairs = GatedPairs(rows, sensors, states[sensors], sensors)
    seen = weigh(coverage, points, prior, exists, pairs, forgiving=True)

    place, place_variance = mean_and_variance(points, seen.weights)
    velocity, velocity_variance = mean_and_variance(velocities, seen.weights)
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
    chances = map(existence, exists.tolist(), seen.evidence.tolist())
    return [
        _judged(BinaryTrack(track.name, chance, tuple(map(tuple, axes))), sensors, coverage)
        for track, chance, axes, sensors in zip(
            tracks, chances, fitted.tolist(), explained, strict=True
        )
    ]


def missed_by(
    coverage: BinaryCoverage, states: np.ndarray, updates: Sequence[TrackUpdate]
) -> list[int]:
    """The sensors that are off although others place a target well within their range."""
    sure = [track for track, explains in updates if explains and track.exists > 0.9]
    if not sure:
        return []
    places = np.array([track.place for track in sure])
    _, sensors = well_within(coverage, places, np.array([track.spread for track in sure]))
    return sorted(set(sensors[states[sensors] == OFF].tolist()))


def yields_to(track: BinaryTrack, other: BinaryTrack, scale: float) -> bool:
    """Whether two tracks follow one target and `track` is the one to end."""
    if (track.exists, other.name) >= (other.exists, track.name):
        return False
    return all(
        abs(mine[0] - theirs[0]) < 0.25 * scale
        and abs(mine[1] - theirs[1]) < 0.05 * scale + 0.15 * abs(theirs[1])
        for mine, theirs in zip(track.axes, other.axes, strict=True)
    )


def _is_parked(track: BinaryTrack, scale: float) -> bool:
    """A new track has no speed either, but is not sure of that."""
    doubt = max(axis[4] for axis in track.axes)
    return speed(track.axes) < _PARKED * scale and doubt < (_SURE * scale) ** 2


def _guesses(track: BinaryTrack, scale: float) -> list[list[Axis]]:
    pace = speed(track.axes)
    # One that stands could be anywhere in its sensors' ranges, whatever its Gaussian has come to.
    slack = 0.3 * scale**2 if _is_parked(track, scale) else 0.0
    ways = (usual_kick(pace, scale), 0.0), (2 * max(pace, scale / 4) ** 2, slack)
    return [[predict(axis, *way) for axis in track.axes] for way in ways]


def _judged(track: BinaryTrack, explains: list[int], coverage: BinaryCoverage) -> TrackUpdate:
    gone = not explains and not coverage.encloses(track.place)
    if gone or track.exists < _FORGOTTEN or track.spread > _VAGUE * coverage.scale:
        return TrackUpdate(track._replace(exists=0.0), [])
    return TrackUpdate(track, explains)
