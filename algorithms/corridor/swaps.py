"""Close calls, weighed by sampling: where two tracks meet at a sensor, who went which way?

Belief propagation is too sure of itself in just these places, and sees only two links at a time.
Here whole tracks exist, so a target can also keep accelerating, or stay restless.
"""

import math
from typing import NamedTuple

import numpy as np

from onehop.algorithms.corridor.links import Chains, Log, Model, compiled, density, foresee

_DEPTH = 4  # crossings on each side whose likelihood a swap can change
_CLOSE = 4.0  # scales of arrival time within which two crossings may be confused
_RIVALS = 3  # earlier crossings of its sensor that a crossing may be swapped with
_HORIZON = 64  # crossings after a swap whose identities count toward it
_FLOOR = 1e-9  # of a density, so that no state is impossible


class Memory(NamedTuple):
    """A surprise is a change of pace in scales; unrest is the size of the last two."""

    momentum: float  # share of the last surprise that comes again
    calm: float  # scale of the rest, without unrest
    restlessness: float  # its growth with unrest
    usual_unrest: float
    shapes: np.ndarray


@compiled
def surprises(log: Log, model: Model, chains: Chains) -> np.ndarray:
    """At each crossing between two links of one gap; NaN elsewhere."""
    time, sensor, x = log
    found = np.full(len(time), np.nan)
    for j in range(len(time)):
        i, n, k = chains.before[j], chains.after[j], sensor[j]
        if i >= 0 and n >= 0 and abs(sensor[n] - sensor[i]) == 2:
            pace = math.log((time[j] - time[i]) / abs(x[k] - x[sensor[i]]))
            drift = model.drift[k, int(sensor[n] < k)]
            centre, sharpness = foresee(pace, drift, model.spread[k], model.habits)
            following = math.log((time[n] - time[j]) / abs(x[sensor[n]] - x[k]))
            found[j] = (following - centre) * sharpness
    return found


@compiled
def close_calls(log: Log, model: Model, chains: Chains) -> np.ndarray:
    """Pairs of one sensor's crossings that are close in time for the pace of either."""
    time, sensor, _ = log
    count, found = len(time), 0
    pairs = np.empty((_RIVALS * count, 2), np.int64)
    margin, previous, latest = (
        np.full(count, 0.0),
        np.empty(count, np.int64),
        np.full(len(log.x), -1),
    )
    for j in range(count):
        for other in (chains.before[j], chains.after[j]):
            if other >= 0:
                travel = abs(time[j] - time[other])
                margin[j] = max(margin[j], _CLOSE * model.spread[sensor[j]] * travel)
        i = previous[j] = latest[sensor[j]]
        latest[sensor[j]] = j
        for _ in range(_RIVALS):
            if i < 0:
                break
            if time[j] - time[i] < max(min(margin[i], margin[j]), 0.3 * (margin[i] + margin[j])):
                pairs[found, 0], pairs[found, 1] = i, j
                found += 1
            i = previous[i]
    return pairs[:found]


@compiled
def _likelihood(
    log: Log, model: Model, memory: Memory, chains: Chains, head: int, here: int, tail: int
) -> float:
    """Of the track that would run from `head` through `here` to `tail`, as far as that matters."""
    time, sensor, x = log
    before, after = chains
    if head < 0 and tail < 0:
        return model.false[sensor[here]]
    i, total = here, 1.0
    if head >= 0:
        i = head
        for _ in range(_DEPTH - 1):
            i = before[i] if before[i] >= 0 else i
    pace, step, last, unrest, beyond = 0.0, 0, 0.0, memory.usual_unrest, 0
    while beyond < _DEPTH:
        j = here if i == head else tail if i == here else after[i]
        k = sensor[i]
        if j < 0:
            return total * model.end[k, int(step < 0)]
        travel, advance = time[j] - time[i], sensor[j] - k
        if travel <= 0 or step * advance < 0:
            return 0.0
        new = math.log(travel / abs(x[sensor[j]] - x[k]))
        if step:
            drift = model.drift[k, int(step < 0)]
            centre, sharpness = foresee(pace, drift, model.spread[k], model.habits)
            sharpness /= model.widening[abs(step), abs(advance)]
            z, scale = (new - centre) * sharpness, memory.calm + memory.restlessness * unrest
            shape = int(step * advance > 1)
            chance = density(memory.shapes, shape, (z - memory.momentum * last) / scale)
            total *= (chance + _FLOOR) * sharpness / (scale * travel)
            unrest, last = (2 * abs(z) + (abs(last) or memory.usual_unrest)) / 3, z
        elif i == here or before[i] < 0:
            chance = density(model.shapes, 1, (new - model.first_centre) / model.first_scale)
            total *= (chance + _FLOOR) * model.birth[k, int(advance < 0)]
            total /= model.first_scale * travel
        beyond += i == here or beyond > 0
        i, pace, step = j, new, advance
    return total


@compiled
def _ends(chains: Chains, i: int, j: int, way: int) -> tuple[int, int]:
    """What would come before and after `i`. Bit 1 of `way` takes `j`'s head, and bit 2 its tail."""
    return chains.before[j if way & 1 else i], chains.after[j if way & 2 else i]


@compiled
def _rejoin(chains: Chains, i: int, j: int, way: int) -> None:
    before, after = chains
    (before[i], after[i]), (before[j], after[j]) = (
        _ends(chains, i, j, way),
        _ends(chains, j, i, way),
    )
    for here in (i, j):
        if before[here] >= 0:
            after[before[here]] = here
        if after[here] >= 0:
            before[after[here]] = here


@compiled
def _odds(
    log: Log, model: Model, memory: Memory, chains: Chains, i: int, j: int, way: int
) -> float:
    head, tail = _ends(chains, i, j, way)
    odds = _likelihood(log, model, memory, chains, head, i, tail)
    head, tail = _ends(chains, j, i, way)
    return odds * _likelihood(log, model, memory, chains, head, j, tail) if odds else 0.0


@compiled
def resample(
    log: Log, model: Model, memory: Memory, chains: Chains, pairs: np.ndarray, draws: np.ndarray
) -> None:
    """One Gibbs sweep over the four ways to join each pair."""
    sums = np.empty(4)
    for number in range(len(pairs)):
        i, j, total = pairs[number, 0], pairs[number, 1], 0.0
        for way in range(4):
            total += _odds(log, model, memory, chains, i, j, way)
            sums[way] = total
        way = 0
        while sums[way] < draws[number] * total:
            way += 1
        _rejoin(chains, i, j, way)


@compiled
def first_crossings(before: np.ndarray) -> np.ndarray:
    """For each crossing, the first of its track."""
    first = np.empty(len(before), np.int64)
    for j in range(len(before)):
        first[j] = first[before[j]] if before[j] >= 0 else j
    return first


class Votes(NamedTuple):
    """By crossing and sample: the crossing before it in its track, and the first of that track."""

    before: np.ndarray
    first: np.ndarray


@compiled
def _agreement(votes: Votes, chains: Chains, first: np.ndarray, i: int, j: int, way: int) -> int:
    """The votes for the links at `i`, and for whose the crossings from there on are."""
    head, tail = _ends(chains, i, j, way)
    owner = first[head] if head >= 0 else i
    total = 0
    for sample in range(votes.first.shape[1]):
        total += (votes.before[i, sample] == head) + (votes.first[i, sample] == owner)
        total += tail >= 0 and votes.before[tail, sample] == i
    for _ in range(_HORIZON):
        if tail < 0:
            break
        for sample in range(votes.first.shape[1]):
            total += votes.first[tail, sample] == owner
        tail = chains.after[tail]
    return total


@compiled
def follow_votes(
    log: Log, model: Model, memory: Memory, chains: Chains, pairs: np.ndarray, votes: Votes
) -> int:
    """Rejoins each pair so that most identities and links should be right; counts changes."""
    first, changes = first_crossings(chains.before), 0
    for number in range(len(pairs)):
        i, j, best, most = pairs[number, 0], pairs[number, 1], 0, -1
        for way in range(4):
            total = _agreement(votes, chains, first, i, j, way)
            total += _agreement(votes, chains, first, j, i, way)
            if total > most and (way == 0 or _odds(log, model, memory, chains, i, j, way) > 0):
                best, most = way, total
        if best:
            changes += 1
            _rejoin(chains, i, j, best)
            for here in (i, j):
                owner, later = (
                    first[chains.before[here]] if chains.before[here] >= 0 else here,
                    here,
                )
                while later >= 0:
                    first[later], later = owner, chains.after[later]
    return changes
