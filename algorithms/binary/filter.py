"""The online filter: one instant's work for the tracks around one place.

An on/off reading has no Gaussian error, so a Kalman update does not apply. Each prediction is
instead turned into a fixed cloud of points, the points are weighed against the exact likelihood
(`association.py`), and a Gaussian is fitted to the result. This is assumed density filtering.

A target that keeps its course is placed best by a long memory, and one that weaves by a short one.
So each track keeps an estimate for either motion mode, and learns from its own readings which
fits. This is the interacting multiple model filter of Blom and Bar-Shalom, "The Interacting
Multiple Model Algorithm for Systems with Markovian Switching Coefficients". Each step has three
predictions:

    steady     from the steady estimate, with almost no change of velocity
    agile      from the agile estimate, with a change of about a third for each range travelled
    sharp      from the merged estimate: a turn, a stop or a start. It then joins the agile one.

Rates are for each range travelled, so none depends on the units or on the length of a step.

Track maintenance rests on the chance that the target exists. It falls a little at each step, and
then rises or falls with how much better the readings are explained with the track than without.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.association import GatedPairs, gaussian_cloud, weigh
from onehop.algorithms.binary.coverage import OFF, BinaryCoverage, lengths
from onehop.algorithms.binary.fixed_lag import corrected
from onehop.algorithms.binary.health import well_within
from onehop.algorithms.binary.motion import Axes, Axis, merged, predict, speed, usual_kick
from onehop.algorithms.binary.track import BinaryTrack, BinaryUpdate, MotionModes, existence

CLOUD_POINTS = {1: 48, 2: 96}  # for each prediction, by dimensions

_STEADY_KICK, _AGILE_KICK = 0.04, 4.0  # times the usual kick
_JITTER = 0.12  # the standard deviation of a steady step's length, as a share of it
_TO_AGILE, _TO_STEADY = 0.02, 0.1  # the chances of a change of mode, for each range travelled
_SHARP_IF_STEADY, _SHARP_IF_AGILE = 0.015, 0.06  # and those of a sharp manoeuvre
_PARKED, _SURE = 0.01, 0.15  # ranges a step: the speed of a target that stands, and its doubt
_SETS_OFF = 0.02  # the chance that it then moves

_SURVIVAL = 0.99  # the chance that a target is still there a step later
_FORGOTTEN = 0.05  # the chance of existing below which a track ends
_VAGUE = 4.0  # ranges of uncertainty beyond which it ends


class _Predictions(NamedTuple):
    """Each field but the last has an entry for steady, agile and sharp."""

    axes: list[list[Axis]]
    chances: tuple[float, float, float]
    kicks: tuple[float, float, float]
    parked: bool


def advance(
    coverage: BinaryCoverage, states: np.ndarray, tracks: Sequence[BinaryTrack]
) -> list[BinaryUpdate]:
    """Takes tracks from the last instant to this one, given each sensor's state."""
    if not tracks:
        return []
    count, dimensions = len(tracks), coverage.dimensions
    predictions = [_predictions(track, coverage.scale) for track in tracks]
    # Each of these is indexed by track, prediction and axis.
    x, v, xx, xv, vv = np.array([each.axes for each in predictions]).transpose(3, 0, 1, 2)
    unit, unit_weights = gaussian_cloud(dimensions, CLOUD_POINTS[dimensions])
    offsets = unit * np.sqrt(xx)[:, :, None]
    points = (x[:, :, None] + offsets).reshape(count, -1, dimensions)
    prior = np.array([each.chances for each in predictions])[:, :, None] * unit_weights
    exists = _SURVIVAL * np.array([track.exists for track in tracks])

    # Gating: only sensors whose range the widest cloud reaches into can say anything.
    rows, sensors = coverage.touching(x[:, -1], lengths(offsets).max(axis=(1, 2)))
    pairs = GatedPairs(rows, sensors, states[sensors], sensors)
    seen = weigh(coverage, points, prior.reshape(count, -1), exists, pairs, forgiving=True)

    weights = seen.weights.reshape(prior.shape) + 1e-300
    shares = weights.sum(axis=2)
    weights = (weights / shares[:, :, None])[..., None]
    shift = (weights * offsets).sum(axis=2)
    # All the weight can fall on one point, which stands for the patch around it.
    variance = (weights * (offsets - shift[:, :, None]) ** 2).sum(axis=2) + 0.005 * xx
    # Readings speak only of position. Velocity follows by its regression on position.
    slope = xv / xx
    vv = vv + slope * slope * (variance - xx)
    # A target that has stood for long and is suddenly elsewhere has set off, at any speed.
    vv[:, -1] += np.array([[each.parked] for each in predictions]) * shift[:, -1] ** 2 / 2
    fitted = np.stack([x + shift, v + slope * shift, variance, slope * variance, vv], axis=3)

    explained: list[list[int]] = [[] for _ in tracks]
    for row, sensor in zip(*(side.tolist() for side in seen.accounted()), strict=True):
        explained[row].append(sensor)
    chances = map(existence, exists.tolist(), seen.evidence.tolist())
    moved = map(_updated, tracks, predictions, fitted.tolist(), shares.tolist(), chances)
    return [_maintained(*each, coverage) for each in zip(tracks, moved, explained, strict=True)]


def missed_by(
    coverage: BinaryCoverage, states: np.ndarray, updates: Sequence[BinaryUpdate]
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
        abs(mine.x - theirs.x) < 0.25 * scale
        and abs(mine.v - theirs.v) < 0.05 * scale + 0.15 * abs(theirs.v)
        for mine, theirs in zip(track.axes, other.axes, strict=True)
    )


def _predictions(track: BinaryTrack, scale: float) -> _Predictions:
    steady, agile, agility = track.modes
    pace = speed(track.axes)
    ranges = min(max(pace / scale, 0.02), 0.5)  # travelled in this step
    # A new track has no speed either, but is not sure of that.
    parked = pace < _PARKED * scale and max([a.vv for a in track.axes]) < (_SURE * scale) ** 2

    # Mixing: each mode starts from both estimates, by the chance that it came from either.
    calms_down = agility * _TO_STEADY * ranges
    is_agile = agility - calms_down + (1 - agility) * _TO_AGILE * ranges
    from_steady = merged(steady, agile, calms_down / (1 - is_agile))
    from_agile = merged(steady, agile, (agility - calms_down) / is_agile)

    sharp = ranges * (_SHARP_IF_STEADY * (1 - is_agile) + _SHARP_IF_AGILE * is_agile)
    sharp = _SETS_OFF if parked else sharp
    usual = usual_kick(pace, scale)
    kicks = _STEADY_KICK * usual, _AGILE_KICK * usual, 2 * max(pace, scale / 4) ** 2
    # One that stands could be anywhere in its sensors' ranges, whatever its Gaussian has come to.
    slack = 0.3 * scale**2 if parked else 0.0
    axes = [
        [predict(axis, kicks[0], (_JITTER * axis.v) ** 2) for axis in from_steady],
        [predict(axis, kicks[1]) for axis in from_agile],
        [predict(axis, kicks[2], slack) for axis in track.axes],
    ]
    chances = (1 - is_agile) * (1 - sharp), is_agile * (1 - sharp), sharp
    return _Predictions(axes, chances, kicks, parked)


def _updated(
    track: BinaryTrack,
    predictions: _Predictions,
    fitted: list[list[list[float]]],
    shares: list[float],
    exists: float,
) -> BinaryTrack:
    """`fitted` and `shares` are the posterior and the chance of each of the three predictions."""
    estimates: list[Axes] = [tuple(map(Axis._make, axes)) for axes in fitted]
    (steady, agile, sharp), (_, agile_share, sharp_share) = estimates, shares
    agility = min(agile_share + sharp_share, 1.0)
    agile = merged(agile, sharp, sharp_share / (agile_share + sharp_share))
    axes, trail = merged(steady, agile, agility), track.trail
    if trail:
        kick = sum(share * kick for share, kick in zip(shares, predictions.kicks, strict=True))
        trail = corrected(trail, track.axes, axes, kick, _JITTER)
    return BinaryTrack(track.name, exists, axes, MotionModes(steady, agile, agility), trail)


def _maintained(
    before: BinaryTrack, track: BinaryTrack, explains: list[int], coverage: BinaryCoverage
) -> BinaryUpdate:
    """Ends a track that has left the sensors, probably has no target, or could be anywhere."""
    gone = not explains and not coverage.encloses(track.place)
    if gone or track.exists < _FORGOTTEN or track.spread > _VAGUE * coverage.scale:
        # The update that ended it says nothing of where its target was earlier.
        return BinaryUpdate(track._replace(exists=0.0, trail=before.trail), [])
    return BinaryUpdate(track, explains)
