"""How often sensors miss or fire falsely, and where tracks start and end."""

from typing import NamedTuple

import numpy as np

from onehop.algorithms.corridor.log import CrossingLog, FixedRates, traffic
from onehop.algorithms.corridor.motion import LEAST_RATE
from onehop.algorithms.corridor.offline.estimates import PRIOR, shrunk

_MISS, _FALSE = 0.03, 0.02  # first guesses, for each crossing
_LEAST_STOP = 5e-4  # share of the targets that start or stop at an inner place
_RULED_OUT = 1e-9


class Rates(NamedTuple):
    """Arrays by place, and then by way: 0 toward higher x, 1 toward lower."""

    miss: np.ndarray  # chance that a crossing goes unseen
    false: np.ndarray  # triggers a second
    birth: np.ndarray  # tracks that start, a second
    end: np.ndarray  # chance that a track goes no further


class LinkCounts(NamedTuple):
    """Links between two places, with the chances of their roles; and the false triggers."""

    start: np.ndarray  # place
    finish: np.ndarray
    real: np.ndarray
    first: np.ndarray  # in its track
    last: np.ndarray
    false: np.ndarray  # by crossing


def guessed_rates(log: CrossingLog, known: FixedRates, span: float) -> Rates:
    """`span` is the time over which the log was busy."""
    places, rate = len(log.x), traffic(log) / span
    miss = np.full(places, _MISS if known.miss is None else max(known.miss, LEAST_RATE))
    false = _FALSE if known.false is None else max(known.false, LEAST_RATE)
    unseen = _unseen_so_far(miss)
    birth = rate / 2 * _allowed(unseen + LEAST_RATE, unseen, known)
    end = np.minimum(unseen[:, ::-1] + LEAST_RATE, 1.0)
    return Rates(miss, np.full(places, false * rate), birth, end)


def counted_rates(log: CrossingLog, known: FixedRates, span: float, tally: LinkCounts) -> Rates:
    places, usual, guess = len(log.x), traffic(log), guessed_rates(log, known, span)
    way = tally.finish < tally.start

    def by_way(place: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.bincount(2 * place + way, weight, 2 * places).reshape(places, 2)

    arrivals = by_way(tally.finish, tally.real)
    miss = _missed(tally, arrivals.sum(axis=1)) if known.miss is None else guess.miss
    false = _shares(np.bincount(log.place, tally.false), np.full(places, usual), _FALSE)
    unseen = _unseen_so_far(miss)
    flow = np.sort(arrivals, axis=0)[places // 2] + 0.01 * usual
    births = (by_way(tally.start, tally.first) + PRIOR * (unseen + _LEAST_STOP)) / (flow + PRIOR)
    ends = by_way(tally.finish, tally.last) + PRIOR * (unseen[:, ::-1] + _LEAST_STOP)
    return Rates(
        miss,
        np.maximum(false, LEAST_RATE) * usual / span if known.false is None else guess.false,
        _allowed(np.maximum(births, _LEAST_STOP), unseen, known) * flow / span,
        np.clip(ends / (arrivals + PRIOR), _LEAST_STOP, 1.0),
    )


def _missed(tally: LinkCounts, arrivals: np.ndarray) -> np.ndarray:
    low, high = np.minimum(tally.start, tally.finish), np.maximum(tally.start, tally.finish)
    opened, closed = (np.bincount(at, tally.real, len(arrivals)) for at in (low + 1, high))
    skips = np.cumsum(opened - closed)
    passes = skips + arrivals
    passes[[0, -1]] = 0  # a miss at an end skips nothing
    return np.clip(_shares(skips, passes, _MISS), LEAST_RATE, 0.98)


def _allowed(births: np.ndarray, unseen: np.ndarray, known: FixedRates) -> np.ndarray:
    """Where all enter at an end, a track starts further in only by being missed until there."""
    if not known.enters_at_ends:
        return births
    allowed = np.maximum(unseen, _RULED_OUT)
    allowed[:2, 0], allowed[-2:, 1] = births[:2, 0], births[-2:, 1]
    return allowed


def _unseen_so_far(miss: np.ndarray) -> np.ndarray:
    """By place and way, the chance that all the places before it miss a target."""
    up, down = (np.cumprod(np.append(1.0, side[:-1])) for side in (miss, miss[::-1]))
    return np.column_stack([up, down[::-1]])


def _shares(events: np.ndarray, trials: np.ndarray, guess: float) -> np.ndarray:
    pooled = (events.sum() + PRIOR * guess) / (trials.sum() + PRIOR)
    return shrunk(events / np.maximum(trials, 1e-9), trials, pooled, pooled)
