"""Rows that are in a table twice, as when overlapping exports were joined.

A second row with the same measurement or target is a repeat. A second row that says only that a
sensor fired may be a second runner in the same second. Such rows are repeats only where chance
cannot explain them: every row of a long run of rows is doubled, or the clock is too fine for a tie.
"""

import itertools
import math

import numpy as np

from onehop.world.files.request import TableRequest

_SHORTEST_RUN = 8  # different rows
_NEAR = 0.2  # s
_CHANCE = 0.01  # that a log has such a run of its own


def find_repeats(request: TableRequest, keys: dict[str, np.ndarray], one_state: bool) -> np.ndarray:
    """Which rows to leave out. `keys` are sorted. `one_state`: a sensor is either on or off."""
    size, policy = len(next(iter(keys.values()))), request.option("repeats")
    again = np.arange(size) > 0
    for key in keys.values():
        again[1:] &= (key[1:] == key[:-1]) | ((key[1:] != key[1:]) & (key[:-1] != key[:-1]))
    if policy == "keep" or not again.any():
        return np.zeros(size, bool)
    if policy == "skip" or not keys.keys() <= {"time", "sensor", "state", "direction"}:
        return again
    firsts = np.flatnonzero(~again)
    counts = np.diff(firsts, append=size)
    times, sensors = keys["time"][firsts], keys["sensor"][firsts]
    wanted = counts // _copies(counts, sensors)
    if _beyond_chance(times, sensors, wanted):
        wanted[:] = 1
    if one_state:  # on, off, on may happen within a tick of the clock; on, on may not
        paired = (np.diff(times) == 0) & (np.diff(sensors) == 0)
        wanted[~(np.append(paired, False) | np.append(False, paired))] = 1
    return np.arange(size) - np.repeat(firsts, counts) >= np.repeat(wanted, counts)


def _beyond_chance(times: np.ndarray, sensors: np.ndarray, counts: np.ndarray) -> bool:
    """Whether there are far more ties than the number of near ties would lead one to expect."""
    ties = np.bincount(sensors, counts - 1)[np.unique(sensors)]
    if ties.min() == ties.max():  # none, or two who go together all the way
        return False
    tick = float(np.gcd.reduce(np.round((times - times[0]) * 1e6).astype(np.int64))) / 1e6
    order = np.argsort(sensors, kind="stable")
    gaps = np.diff(times[order])[np.diff(sensors[order]) == 0]
    expected = ((gaps < _NEAR).sum() + 1) * tick / _NEAR
    return bool(0 < tick <= _NEAR / 100 and expected < 0.05 * ties.sum())


def _copies(counts: np.ndarray, sensors: np.ndarray) -> np.ndarray:
    """For each different row, in order of time: how many copies of the log hold it."""
    copies, even = np.ones(len(counts), int), counts % 2 == 0
    whole = int(np.gcd.reduce(counts))
    edges = [0, *(np.flatnonzero(np.diff(even)) + 1).tolist(), len(counts)]
    for low, high in [(0, len(counts))] if whole > 1 else itertools.pairwise(edges):
        size = high - low
        # Two who run together pass each sensor once.
        if size < _SHORTEST_RUN or len(np.unique(sensors[low:high])) == size:
            continue
        if whole == 1 and not even[low]:
            continue
        elsewhere = (even.sum() - even[low:high].sum() + 1) / (len(counts) - size + 2)
        crowded = (counts[low:high] > max(whole, 2)).mean()
        chance = min(max(elsewhere, crowded), 0.5)
        if math.log(len(counts) - size + 1) + size * math.log(chance) < math.log(_CHANCE):
            copies[low:high] = max(whole, 2)
    return copies
