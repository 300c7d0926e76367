"""One answer from many samples: the tracks with the most links and identities expected right."""

from typing import NamedTuple

import numpy as np

from onehop.algorithms.compiling import compiled, lean_inlined
from onehop.algorithms.corridor.offline.sampling import Workspace, attempt, margin, plan
from onehop.algorithms.corridor.offline.track import NONE, TravelModel

_HORIZON = 64  # crossings after a swap whose identities count toward it
_RIVALS = 24
_FIRM = 0.9  # share of the votes
_ABSURD = -60.0  # a loss of score that no number of votes can excuse


class Votes(NamedTuple):
    """By crossing and sample: the crossing before it in its track, and the first of that track."""

    before: np.ndarray
    first: np.ndarray


@compiled
def first_crossings(before: np.ndarray) -> np.ndarray:
    """For each crossing, the first of its track."""
    first = np.empty(len(before), np.int64)
    for j in range(len(before)):
        first[j] = first[before[j]] if before[j] != NONE else j
    return first


def shares(votes: np.ndarray, choices: np.ndarray) -> np.ndarray:
    """By crossing, the share of samples that made this choice. None is ever taken as certain."""
    agreed = sum((sample == choices).astype(np.int16) for sample in votes.T)
    return (agreed + 0.25) / (votes.shape[1] + 0.5)


def allows(votes: Votes, before: np.ndarray) -> bool:
    """Whether the samples have nothing firm to say against these tracks.

    The model lets anyone overtake, so close neighbours change places in the samples even on a road
    where they cannot. If not one such change is firm, it is likelier that there was none.
    """
    for cast, choices in ((votes.before, before), (votes.first, first_crossings(before))):
        middle = np.partition(cast, cast.shape[1] // 2, axis=1)[:, cast.shape[1] // 2]
        if (shares(cast, middle)[middle != choices] > _FIRM).any():
            return False
    return True


@lean_inlined
def _count(votes: np.ndarray, j: int, choice: int) -> int:
    total = 0
    for sample in range(votes.shape[1]):
        total += votes[j, sample] == choice
    return total


@compiled
def _agreement(
    crossings: np.ndarray, votes: Votes, first: np.ndarray, head: int, i: int, tail: int
) -> int:
    """The votes for a track from `head` through `i` to `tail`: for its links, and whose it is."""
    owner = first[head] if head != NONE else i
    total = _count(votes.before, i, head) + _count(votes.first, i, owner)
    if tail != NONE:
        total += _count(votes.before, tail, i)
    for _ in range(_HORIZON):
        if tail == NONE:
            break
        total += _count(votes.first, tail, owner)
        tail = crossings[tail].after
    return total


@compiled
def _rejoin_by_votes(
    crossings: np.ndarray,
    model: TravelModel,
    work: Workspace,
    votes: Votes,
    first: np.ndarray,
    pair: tuple,
) -> bool:
    """Joins a pair to the two heads and two tails in the way that has the most votes."""
    best, most = 0, -1
    for way in range(4):  # bit 1 swaps the heads, and bit 2 the tails
        total = 0
        for side in range(2):
            head, tail = pair[side ^ (way & 1)], pair[side ^ (way >> 1)]
            total += _agreement(
                crossings, votes, first, crossings[head].before, pair[side], crossings[tail].after
            )
        if total > most:
            best, most = way, total
    i, j, count = pair[0], pair[1], 0
    if best & 1:
        count = plan(work, count, crossings[i].before, j, crossings[j].before, i)
    if best & 2:
        count = plan(work, count, i, crossings[j].after, j, crossings[i].after)
    return best > 0 and attempt(crossings, model, work, count, _ABSURD)


@compiled
def follow_votes(crossings: np.ndarray, model: TravelModel, work: Workspace, votes: Votes) -> int:
    """Rejoins each pair of crossings that could be confused, and counts the changes."""
    first, changes = first_crossings(crossings["before"].astype(np.int64)), 0
    for i in range(len(crossings)):
        rank = work.rank[i]
        for n in range(1, min(_RIVALS, work.first_at[crossings[i].place + 1] - rank)):
            j = work.by_place[rank + n]
            close = 2 * max(margin(crossings, model, i), margin(crossings, model, j))
            if crossings[j].time - crossings[i].time > close:
                break
            if crossings[i].after == j or not _rejoin_by_votes(
                crossings, model, work, votes, first, (i, j)
            ):
                continue
            changes += 1
            for start in (i, j):
                head, later = crossings[start].before, start
                owner = first[head] if head != NONE else start
                while later != NONE:
                    first[later], later = owner, crossings[later].after
    return changes
