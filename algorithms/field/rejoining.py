"""Joins tracks that were one target's, with hindsight.

A track's end and a later track's start are either one target that went unseen between them, or a
target that left and another that came. The first is weighed by how well the end predicts the start,
in position and velocity, and by the chance of so long a silence. The best joins are a matching.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from onehop.algorithms.assignment import best_pairs
from onehop.algorithms.field.misses import missed_scans, unseen
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.smoothing import Smoothed, density, motion

_LONGEST_SCANS, _OVERLAP = 60, 2  # scans of a gap; steps for which both may have had readings
_CAUTION = 5.0  # a wrong join spoils two tracks, and the tracker has already doubted this one
_NEAREST = 8  # starts that are tried for each end


def rejoined(tracks: Sequence[Smoothed], model: FieldModel) -> list[list[int]]:
    """The tracks' numbers, in chains that are each one target's."""
    starts = np.array([track.path.first_seen for track in tracks])
    places = np.array([_state(t, start)[0][:2] for t, start in zip(tracks, starts, strict=True)])
    order = np.argsort(starts, kind="stable")
    longest = max(_LONGEST_SCANS * model.period, 4 * model.slowest_period) / model.step
    candidates, (leaving, arriving) = [], _turnover(tracks, model)
    for one, track in enumerate(tracks):
        end = track.path.last_seen
        window = np.searchsorted(
            starts[order], [max(end - _OVERLAP, starts[one] + 1), end + longest]
        )
        later, state = order[slice(*window)], _state(track, end)[0]
        waits = np.maximum(starts[later] - end, 1)[:, None] * model.step
        misses = np.hypot(*(places[later] - state[:2] - waits * state[2:]).T) / waits[:, 0] ** 0.5
        for other in later[np.argsort(misses, kind="stable")[:_NEAREST]].tolist():
            if tracks[other].path.last_seen > end:
                candidates.append(
                    (
                        one,
                        other,
                        _log_fit(track, tracks[other], model)
                        - math.log(leaving[one] * arriving[other] * _CAUTION),
                    )
                )
    table = np.array(candidates).reshape(-1, 3)
    chosen = table[best_pairs(table[:, 0], table[:, 1], table[:, 2])]
    following = dict(chosen[:, :2].astype(int).tolist())
    chains = [[head] for head in sorted(set(range(len(tracks))) - set(following.values()))]
    for chain in chains:
        while chain[-1] in following:
            chain.append(following[chain[-1]])
    return chains


def _log_fit(earlier: Smoothed, later: Smoothed, model: FieldModel) -> float:
    end, start = earlier.path.last_seen, later.path.first_seen
    (before, spread), (after, doubt) = _state(earlier, end), _state(later, start)
    gap, fit = (start - end) * model.step, 0.0
    for chance, q in ((0.8, density(model)), (0.2, model.manoeuvre_variance * model.step)):
        transition, _ = motion(gap, q)
        total = transition @ spread @ transition.T + doubt + motion(max(gap, model.step), q)[1]
        error = after - transition @ before
        distance = float(error @ np.linalg.solve(total, error))
        # Student's t with six degrees of freedom, as a track's last states are its worst.
        fit += (
            chance * (1 + distance / 6) ** -5 / (4 * math.pi**2 * math.sqrt(np.linalg.det(total)))
        )
    scans = max(missed_scans(gap - model.period, 0.0, model), 0)
    silence = unseen(scans, 1, max(model.miss, 0.05), model) / (scans + 1)
    return math.log(fit * silence * 2 * math.pi * model.speed_variance + 1e-300)


def _turnover(tracks: Sequence[Smoothed], model: FieldModel) -> tuple[np.ndarray, np.ndarray]:
    """Where each track ends, the chance of leaving in a scan; and where it starts, of arriving.

    They are counted from the other tracks, since both are far higher at a door than elsewhere.
    """
    paths = [t.path.states[1 : t.path.last_seen - t.path.first + 1, :2] for t in tracks]
    starts, ends = (np.array([path[at] for path in paths]) for at in (0, -1))
    radius = 4 * math.sqrt(model.speed_variance) * model.period
    radius = max(radius, float(np.ptp(np.vstack(paths), axis=0).max()) / 20)
    came, left, passed = (
        KDTree(points).query_ball_point(at, radius, return_length=True) - 0.8
        for points, at in ((starts, starts), (ends, ends), (np.vstack(paths), ends))
    )
    steps = [step for t in tracks for step in (t.path.first_seen, t.path.last_seen)]
    scans = model.step / model.period
    arriving = came / (math.pi * radius**2 * (np.ptp(steps) + 1) * scans)
    return np.minimum(left / (passed * scans), 1.0), arriving


def _state(track: Smoothed, step: int) -> tuple[np.ndarray, np.ndarray]:
    return track.path.states[step - track.path.first], track.covariances[step - track.path.first]
