"""Samples of the tracks from their posterior, by the Metropolis method.

A move changes a few links, rescores the crossings that this affects, and is undone unless it passes
the Metropolis test. A sweep visits each crossing and tries two sorts of move:

    swaps     with a crossing of the same place at about the same time, the two tracks exchange
              what came before, what comes after, or a run of one to three crossings
    repairs   a track that ends, starts, skips a sensor or is delayed where it should not reaches
              for a crossing that would fit; and now and then a sound track is broken

Swaps are their own reverse. Repairs are tried more often than the breaks that undo them, so the
samples lean toward whole tracks. Oh, Russell and Sastry's name for the family is MCMC data
association.
"""

import math
from typing import NamedTuple

import numpy as np

from onehop.algorithms.compiling import lean, lean_inlined
from onehop.algorithms.corridor.log import CrossingLog
from onehop.algorithms.corridor.offline.track import (
    CROSSING,
    MOVE,
    NONE,
    TravelModel,
    predict_pace,
    rescore,
)

_JOURNAL = 256  # changes to crossings in one move
_CLOSE = 4.0  # scales of arrival time within which two crossings may be confused
_RIVALS = 3  # later crossings that are always tried, if close; those beyond are tried less often
_MOST_RIVALS = 64
_BREAKS = 0.1  # chance that a sweep tries to break a track at a crossing
_LOOSE_STARTS = 500  # crossings searched for the rest of a broken track


class Workspace(NamedTuple):
    by_place: np.ndarray  # the crossings in order of place, and then of time
    first_at: np.ndarray  # by place: where its crossings start in `by_place`
    rank: np.ndarray  # by crossing: where it stands in `by_place`
    links: np.ndarray  # rows of (from, to) that the move in hand would make
    changed: np.ndarray  # the journal of that move: which crossings, and as they were
    saved: np.ndarray
    random: np.ndarray  # the state of the generator


def workspace(log: CrossingLog) -> Workspace:
    by_place = np.argsort(log.place, kind="stable")
    return Workspace(
        by_place,
        np.append(0, np.cumsum(np.bincount(log.place))),
        np.argsort(by_place),
        np.empty((4, 2), np.int64),
        np.empty(_JOURNAL, np.int64),
        np.empty(_JOURNAL, CROSSING),
        np.ones(1, np.uint64),
    )


@lean_inlined
def _uniform(work: Workspace) -> float:
    """A draw from (0, 1), by Knuth's linear congruential generator."""
    work.random[0] = work.random[0] * np.uint64(6364136223846793005) + np.uint64(1)
    return ((work.random[0] >> np.uint64(24)) + 0.5) / 2.0**40


@lean_inlined
def _note(crossings: np.ndarray, work: Workspace, entries: int, j: int) -> int:
    work.changed[entries], work.saved[entries] = j, crossings[j]
    return entries + 1


@lean_inlined
def _relink(crossings: np.ndarray, work: Workspace, count: int) -> int:
    """Makes the first `count` of `work.links`, and cuts those in their way."""
    entries = 0
    for n in range(count):
        i, j = work.links[n, 0], work.links[n, 1]
        if i != NONE:
            entries = _note(crossings, work, entries, i)
            old = crossings[i]["after"]
            if old != NONE:
                entries = _note(crossings, work, entries, old)
                crossings[old]["before"] = NONE
            crossings[i]["after"] = j
        if j != NONE:
            entries = _note(crossings, work, entries, j)
            old = crossings[j]["before"]
            if old != NONE:
                entries = _note(crossings, work, entries, old)
                crossings[old]["after"] = NONE
            crossings[j]["before"] = i
    return entries


@lean
def attempt(
    crossings: np.ndarray, model: TravelModel, work: Workspace, count: int, least: float
) -> bool:
    """Makes the first `count` of `work.links`, if that adds at least `least` to the score."""
    for n in range(count):
        i, j = work.links[n, 0], work.links[n, 1]
        if i != NONE and j != NONE and crossings[j].time <= crossings[i].time:
            return False
    touched = entries = _relink(crossings, work, count)
    gain, done = 0.0, NONE
    while entries < _JOURNAL:
        # Earliest first, so that each is scored from a state that is up to date.
        j = len(crossings)
        for n in range(touched):
            j = work.changed[n] if done < work.changed[n] < j else j
        if j == len(crossings):
            break
        done = j
        while j != NONE and entries < _JOURNAL:
            entries = _note(crossings, work, entries, j)
            rescore(crossings, model, j)
            new, old = crossings[j], work.saved[entries - 1]
            gain += new.score - old.score
            same = new.p1 == old.p1 and new.p2 == old.p2 and new.p3 == old.p3
            same &= new.heading == old.heading and new.paces == old.paces and new.gaps == old.gaps
            j = NONE if same else new.after
    if gain >= least and entries < _JOURNAL:
        return True
    for n in range(entries - 1, -1, -1):
        crossings[work.changed[n]] = work.saved[n]
    return False


@lean_inlined
def plan(work: Workspace, row: int, i: int, j: int, k: int, m: int) -> int:
    """Plans the links i to j and k to m, from this row on. Returns how many rows are planned."""
    links = work.links
    links[row, 0], links[row, 1], links[row + 1, 0], links[row + 1, 1] = i, j, k, m
    return row + 2


@lean
def _try(crossings: np.ndarray, model: TravelModel, work: Workspace, count: int) -> bool:
    return attempt(crossings, model, work, count, math.log(_uniform(work)))


@lean
def _swap(crossings: np.ndarray, model: TravelModel, work: Workspace, i: int, j: int) -> None:
    a, b, choice = crossings[i], crossings[j], _uniform(work)
    if a.after == j:
        return
    together = a.heading * b.heading >= 0
    if together and choice < 0.25:
        count = plan(work, 0, a.before, j, b.before, i)
    elif together and choice < 0.5:
        count = plan(work, 0, i, b.after, j, a.after)
    else:
        count = plan(work, 0, a.before, j, b.before, i)
        for _ in range(int(together) * (int(choice > 0.75) + int(choice > 0.9))):
            if crossings[i].after != NONE and crossings[j].after != NONE:
                i, j = crossings[i].after, crossings[j].after
        count = plan(work, count, i, crossings[j].after, j, crossings[i].after)
    _try(crossings, model, work, count)


@lean_inlined
def margin(crossings: np.ndarray, model: TravelModel, i: int) -> float:
    """The time within which another crossing could be taken for this one."""
    this, widest = crossings[i], 0.0
    if this.before != NONE:
        last = crossings[this.before]
        scale = model.places[last.place, int(last.heading < 0)].scale[max(last.paces, 1)]
        widest = scale * (this.time - last.time) * (1 if this.came == MOVE else 4)
    if this.after != NONE:
        scale = model.places[this.place, int(this.heading < 0)].scale[max(this.paces, 1)]
        widest = max(widest, scale * (crossings[this.after].time - this.time))
    return _CLOSE * widest


@lean_inlined
def _first_after(crossings: np.ndarray, work: Workspace, place: int, time: float) -> int:
    """Where in `by_place` the first crossing of a place after a time stands."""
    low, high = work.first_at[place], work.first_at[place + 1]
    while low < high:
        middle = (low + high) // 2
        if crossings[work.by_place[middle]].time <= time:
            low = middle + 1
        else:
            high = middle
    return low


@lean
def _near(crossings: np.ndarray, work: Workspace, place: int, time: float) -> int:
    """One of the two crossings of a place on either side of a time."""
    rank = _first_after(crossings, work, place, time) - int(_uniform(work) < 0.5)
    return work.by_place[min(max(rank, work.first_at[place]), work.first_at[place + 1] - 1)]


@lean_inlined
def _step(work: Workspace, heading: int) -> int:
    """How many places on to look, with a sign: mostly one."""
    draw = _uniform(work)
    return (heading or (1 if _uniform(work) < 0.5 else -1)) * (1 + (draw > 0.7) + (draw > 0.92))


@lean
def _reach_on(crossings: np.ndarray, model: TravelModel, work: Workspace, i: int) -> None:
    """Tries another crossing after `i`: alone, or with the rest of its track."""
    this = crossings[i]
    step = _step(work, this.heading)
    place, way = this.place + step, int(step < 0)
    if not 0 <= place < len(model.places):
        return
    centre, scale = predict_pace(model, this, way)
    usual = abs(model.places[place, way].usual - model.places[this.place, way].usual)
    travel = usual * math.exp(centre + 4 * scale * (_uniform(work) - _uniform(work)))
    j = _near(crossings, work, place, this.time + this.stood + travel)
    other, rest = crossings[j], this.after
    if j == rest:
        return
    if _uniform(work) < 0.5:
        count = plan(work, 0, i, j, other.before if _uniform(work) < 0.7 else NONE, rest)
    else:
        count = plan(work, plan(work, 0, other.before, other.after, i, j), j, rest, NONE, NONE)
    _try(crossings, model, work, count)


@lean
def _reach_back(crossings: np.ndarray, model: TravelModel, work: Workspace, j: int) -> None:
    """Tries a crossing before `j`, which starts a track: alone, or with its track so far."""
    this, second = crossings[j], crossings[crossings[j].after]
    place, way = this.place - _step(work, this.heading), int(this.heading < 0)
    if not 0 <= place < len(model.places):
        return
    usual = abs(model.places[place, way].usual - model.places[this.place, way].usual)
    error = 4 * model.places[place, way].scale[1] * (_uniform(work) - _uniform(work))
    i = _near(crossings, work, place, this.time - usual * math.exp(second.p1 + error))
    head = crossings[i].before if _uniform(work) < 0.5 else NONE
    _try(crossings, model, work, plan(work, 0, head, crossings[i].after, i, j))


@lean
def _rejoin(crossings: np.ndarray, model: TravelModel, work: Workspace, i: int) -> None:
    """Tries the tracks that start after `i` ends, however late: after a pause, or a turn."""
    this = crossings[i]
    place = this.place + _step(work, this.heading) - this.heading * int(_uniform(work) < 0.5)
    if not 0 <= place < len(model.places):
        return
    low = _first_after(crossings, work, place, this.time)
    for rank in range(low, min(low + _LOOSE_STARTS, work.first_at[place + 1])):
        j = work.by_place[rank]
        if crossings[j].before == NONE:
            count = plan(work, 0, i, j, NONE, NONE)
            if _try(crossings, model, work, count):
                return


@lean
def _repair(crossings: np.ndarray, model: TravelModel, work: Workspace, i: int) -> None:
    this, last_place = crossings[i], len(model.places) - 1
    if this.after == NONE:
        if 0 <= this.place + this.heading <= last_place:
            _reach_on(crossings, model, work, i)
            if this.after == NONE:
                _rejoin(crossings, model, work, i)
    elif crossings[this.after].came != MOVE or crossings[this.after].gaps > 1:
        _reach_on(crossings, model, work, i)
    starts = this.before == NONE and this.after != NONE
    if starts and 0 <= this.place - this.heading <= last_place:
        _reach_back(crossings, model, work, i)
    draw = _uniform(work)
    if this.heading and draw < _BREAKS:
        if draw < _BREAKS / 3:
            _reach_on(crossings, model, work, i)
        else:  # cut the track before this crossing, or leave the crossing out
            tail = this.after if draw < 2 * _BREAKS / 3 else NONE
            _try(crossings, model, work, plan(work, 0, this.before, tail, NONE, i))


@lean
def sweep(
    crossings: np.ndarray, model: TravelModel, work: Workspace, which: np.ndarray, times: int
) -> None:
    """Visits each of these crossings this many times."""
    for _ in range(times):
        for i in which:
            rank, own = work.rank[i], margin(crossings, model, i)
            for n in range(1, min(_MOST_RIVALS, work.first_at[crossings[i].place + 1] - rank)):
                j = work.by_place[rank + n]
                if crossings[j].time - crossings[i].time > max(own, margin(crossings, model, j)):
                    break
                if n * _uniform(work) < _RIVALS:
                    _swap(crossings, model, work, i, j)
            _repair(crossings, model, work, i)
