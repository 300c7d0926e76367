"""Fits a whole path at once to all its readings, the later ones included.

The unknowns are (x, y, u, v) at each step. Two kinds of term tie them down:

    motion    consecutive states differ by what white acceleration of density q would add
    reading   at its own time, the cubic through the two states around it lies at the reading

Least squares over these is a banded system, whose solution is that of the Rauch-Tung-Striebel
smoother. It is solved a few times. Each round straightens ranges and bearings about the last path,
takes weight from readings far from it, and raises q where it bends sharply; which amounts to
Student's t for both kinds of noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.sensor import Observation, fix_of

_ROUNDS = 6
_TRUSTED, _TRUSTED_LONG, _SMOOTH = 6.0, 3.0, 3.0  # squared deviations that keep their full weight
_UPPER = np.triu_indices(8)


class TrackHistory(NamedTuple):
    name: str
    first: int  # the step of the first state, which comes before any reading
    states: np.ndarray  # (x, y, u, v) by step
    readings: Sequence[tuple[int, Observation]]  # each with its step, in order

    @property
    def first_seen(self) -> int:
        step, _ = self.readings[0]
        return step

    @property
    def last_seen(self) -> int:
        step, _ = self.readings[-1]
        return step


class Smoothed(NamedTuple):
    path: TrackHistory
    covariances: np.ndarray  # 4 by 4, by step
    trust: np.ndarray  # the weight that each reading kept, from 0 to 1
    information: np.ndarray  # 2 by 2, of each step's readings


def density(model: FieldModel) -> float:
    """q, in m²/s³: between the two modes, as a smoother loses little by either."""
    ratio = model.manoeuvre_variance / model.acceleration_variance
    return model.acceleration_variance * model.step * ratio**model.manoeuvres


def motion(dt: float, q: float) -> tuple[np.ndarray, np.ndarray]:
    """The transition over `dt`, and the covariance of its noise."""
    noise = q * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    return np.kron([[1, dt], [0, 1]], np.eye(2)), np.kron(noise, np.eye(2))


def smooth(path: TrackHistory, model: FieldModel) -> Smoothed:
    step, states, q = model.step, path.states, density(model)
    seen = [seen for _, seen in path.readings]
    times = np.array([(at - path.first) - seen.lag / step for at, seen in path.readings])
    spans = np.clip(np.ceil(times - 1e-9).astype(int) - 1, 0, len(states) - 2)
    share = times - spans
    cubics, slack = _cubics(share, step), q * step**3 * np.abs(share * (1 - share)) ** 3 / 3
    transition, noise = motion(step, q)
    change = np.hstack([-transition, np.eye(4)])
    stiffness = change.T @ np.linalg.inv(noise) @ change
    partial = np.array([one.bearing is None for one in seen])
    sensors = np.array([(one.sensor.x, one.sensor.y) for one in seen])
    fixes, trust, give = np.empty(0), np.ones(len(seen)), np.ones(len(states) - 1)
    for round_ in range(_ROUNDS):
        pairs = np.hstack([states[:-1], states[1:]])
        places = np.einsum("nij,nj->ni", cubics, pairs[spans])
        if not round_ or not all(one.whole for one in seen):
            fixes = np.array(
                [fix_of(one, *at) for one, at in zip(seen, places.tolist(), strict=True)]
            )
        information = _blurred(fixes[:, [2, 3, 3, 4]].reshape(-1, 2, 2), slack)
        errors = fixes[:, :2] - places
        distances = np.einsum("ni,nij,nj->n", errors, information, errors)
        long = partial & (np.einsum("ni,ni->n", errors, places - sensors) > 0)
        # At first the path may be what is wrong, so the readings are doubted only slowly.
        limit = np.where(long, _TRUSTED_LONG, _TRUSTED) * max(1, 4 ** (2 - round_))
        trust = np.minimum(limit / np.maximum(distances, 1e-12), 1.0)
        information *= trust[:, None, None]
        if round_:
            bends = np.einsum("ni,ij,nj->n", pairs, stiffness, pairs)
            give = np.maximum(bends / _SMOOTH, 1.0)
        blocks = stiffness / give[:, None, None]
        pulls = -np.einsum("nij,nj->ni", blocks, pairs)
        weighted = cubics.transpose(0, 2, 1) @ information
        np.add.at(blocks, spans, weighted @ cubics)
        np.add.at(pulls, spans, np.einsum("nij,nj->ni", weighted, errors))
        # What is known of any target: it is not much faster than usual, nor far from its readings.
        blocks[0, range(4), range(4)] += [seen[0].sensor.reach ** -2] * 2 + [
            1 / model.speed_variance
        ] * 2
        pulls[0, 2:4] -= states[0, 2:] / model.speed_variance
        factor = cholesky_banded(_banded(blocks))
        pull = np.vstack([pulls[:, :4], np.zeros(4)]) + np.vstack([np.zeros(4), pulls[:, 4:]])
        states = states + cho_solve_banded((factor, False), pull.ravel()).reshape(-1, 4)
    by_step = np.zeros((len(states), 2, 2))
    np.add.at(by_step, spans + 1, information)
    return Smoothed(path._replace(states=states), _covariances(factor), trust, by_step)


def _cubics(share: np.ndarray, step: float) -> np.ndarray:
    """Hermite's weights, from the states at both ends of a step to the position within it."""
    rest = 1 - share
    weights = [
        rest * rest * (1 + 2 * share),
        step * share * rest * rest,
        share * share * (1 + 2 * rest),
        -step * share * share * rest,
    ]
    return np.einsum("kn,ij->nikj", np.array(weights), np.eye(2)).reshape(-1, 2, 8)


def _blurred(information: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.linalg.solve(np.eye(2) + information * variance[:, None, None], information)


def _banded(blocks: np.ndarray) -> np.ndarray:
    """The sum of blocks that each overlap the last by one state, in LAPACK's upper form."""
    bands = np.zeros((8, 4 * len(blocks) + 4))
    for row, column in zip(*_UPPER, strict=True):
        bands[7 + row - column, column : column + 4 * len(blocks) : 4] += blocks[:, row, column]
    bands[7] *= 1 + 1e-12  # rounding must not make a long gap indefinite
    return bands


def _covariances(factor: np.ndarray) -> np.ndarray:
    """The diagonal blocks of the inverse of U'U, from the last backward."""
    count = factor.shape[1] // 4
    padded, rows = np.pad(factor, ((0, 0), (0, 4))), np.zeros((count, 4, 8))
    for row, column in zip(*_UPPER, strict=True):
        if row < 4:
            rows[:, row, column] = padded[7 + row - column, column : column + 4 * count : 4]
    inverses = np.linalg.inv(rows[:, :, :4])
    gains, covariances = inverses @ rows[:, :, 4:], inverses @ inverses.transpose(0, 2, 1)
    for step in range(count - 2, -1, -1):
        covariances[step] += gains[step] @ covariances[step + 1] @ gains[step].T
    return covariances
