"""Gating: the few links into each crossing that are worth propagating beliefs over.

Crossings are taken in order of time, as a filter would take them. A link from an earlier crossing
is judged by where that one was heading, which its own links say, each with a rough chance.
"""

import math
from typing import NamedTuple

import numpy as np

from onehop.algorithms.compiling import compiled, lean, lean_inlined
from onehop.algorithms.corridor.log import CrossingLog
from onehop.algorithms.corridor.offline.links import (
    LINK,
    MOST_LINKS,
    UNUSUAL,
    CandidateLinks,
    LinkModel,
    follows,
)
from onehop.algorithms.corridor.offline.track import MOST_GAPS, NONE, density

_WINDOW = 48  # the latest crossings of a place that a link may start from
_FAINT = 3e-4  # of a crossing's best link, below which one is not worth keeping
_OPEN_MIND = 0.05  # weight of a fresh look, beside the last round's beliefs


class _Candidates(NamedTuple):
    """The links so far."""

    links: CandidateLinks
    chance: np.ndarray  # by link
    unlinked: np.ndarray  # by crossing: times a birth rate, the chance that it starts a track
    latest: np.ndarray  # crossing, by place
    previous: np.ndarray  # by crossing: the one before it at its place
    peak: float  # bounds the density of any pace


def propose(
    log: CrossingLog, model: LinkModel, old: CandidateLinks, believed: np.ndarray
) -> CandidateLinks:
    """The plausible links. `believed` has the last round's chance of each of the `old` ones."""
    count, room = len(log.time), len(log.time) * MOST_LINKS + 1
    links = CandidateLinks(np.zeros(count + 1, np.int64), np.empty(room, LINK))
    peak = model.shapes.max() / model.spread.min() + 1 / model.first_scale
    latest, previous = np.full(len(log.x), NONE), np.empty(count, np.int64)
    draft = _Candidates(links, np.empty(room), np.empty(count), latest, previous, peak)
    _fill(log, model, draft, old, believed)
    return CandidateLinks(links.into, links.each[: links.into[-1]])


@compiled
def _fill(
    log: CrossingLog,
    model: LinkModel,
    draft: _Candidates,
    old: CandidateLinks,
    believed: np.ndarray,
) -> None:
    into = draft.links.into
    for j in range(len(log.time)):
        place, into[j + 1] = log.place[j], into[j]
        for gaps in range(1, MOST_GAPS + 1):
            for step in (gaps, -gaps):
                if 0 <= place - step < len(log.x) and step * log.direction[j] >= 0:
                    _gather(log, model, draft, j, step)
        _weigh(log, model, draft, j, old, believed)
        draft.previous[j], draft.latest[place] = draft.latest[place], j


@lean_inlined
def _floor(draft: _Candidates, j: int) -> float:
    """What a further link into `j` has to beat. Those so far are in order, best first."""
    low, high = draft.links.into[j], draft.links.into[j + 1]
    if high - low == MOST_LINKS:
        return max(draft.chance[high - 1], _FAINT * draft.chance[low])
    return _FAINT * draft.chance[low] if high > low else 0.0


@lean
def _gather(log: CrossingLog, model: LinkModel, draft: _Candidates, j: int, step: int) -> None:
    """Adds the links into `j` from the place that lies `step` back."""
    into, each = draft.links
    finish, miss = log.place[j], model.rates.miss
    start, unseen = finish - step, 1 - miss[finish]
    for between in range(min(start, finish) + 1, max(start, finish)):
        unseen *= miss[between]
    distance, earlier = abs(log.x[finish] - log.x[start]), draft.latest[start]
    for _ in range(_WINDOW):
        if earlier == NONE:
            break
        i, earlier = earlier, draft.previous[earlier]
        travel, floor = log.time[j] - log.time[i], _floor(draft, j)
        travel -= log.stood[i] if log.stood[i] < travel else 0.0
        if unseen * draft.peak < floor * travel:
            break
        if travel <= 0 or step * log.direction[i] < 0:
            continue
        pace = math.log(travel / distance)
        birth = density(model.shapes, 1, (pace - model.first_centre) / model.first_scale)
        birth *= model.rates.birth[start, int(step < 0)] / model.first_scale
        chance = birth * draft.unlinked[i]
        for a in range(into[i], into[i + 1]):
            chance += draft.chance[a] * follows(model.shapes, each[a], step, pace)
        chance *= unseen / travel
        if chance > floor:
            link = each[_make_room(draft, j, chance)]
            link.source, link.step, link.pace = i, step, pace
            link.birth, link.weight = birth, unseen / travel


@lean_inlined
def _make_room(draft: _Candidates, j: int, chance: float) -> int:
    """Where a link of this chance belongs among those into `j`. The weakest may have to go."""
    into, each = draft.links
    into[j + 1] = min(into[j + 1] + 1, into[j] + MOST_LINKS)
    slot = into[j + 1] - 1
    while slot > into[j] and draft.chance[slot - 1] < chance:
        each[slot], draft.chance[slot] = each[slot - 1], draft.chance[slot - 1]
        slot -= 1
    draft.chance[slot] = chance
    return slot


@lean
def _weigh(
    log: CrossingLog,
    model: LinkModel,
    draft: _Candidates,
    j: int,
    old: CandidateLinks,
    believed: np.ndarray,
) -> None:
    """Drops the faint links into `j`, and gives the others a chance and a prediction."""
    into, each = draft.links
    place, rates, pace_effects = log.place[j], model.rates, model.pace_effects
    while into[j + 1] > into[j] and draft.chance[into[j + 1] - 1] < _FAINT * draft.chance[into[j]]:
        into[j + 1] -= 1
    total, linked = rates.false[place] + rates.birth[place, 0] + rates.birth[place, 1], 0.0
    for e in range(into[j], into[j + 1]):
        total += draft.chance[e]
    for a in range(old.into[j], old.into[j + 1]):
        linked += believed[a]
    draft.unlinked[j] = (1 + _OPEN_MIND - min(linked, 1.0)) / total
    for e in range(into[j], into[j + 1]):
        link = each[e]
        draft.chance[e] *= draft.unlinked[j]
        for a in range(old.into[j], old.into[j + 1]):
            draft.chance[e] += believed[a] * (old.each[a].source == link.source)
        unusual = min(max(link.pace - pace_effects.usual, -UNUSUAL), UNUSUAL)
        drift = model.drift[place, int(link.step < 0)]
        link.centre = link.pace + drift - pace_effects.reversion * unusual
        link.sharpness = math.exp(-pace_effects.scale_by_pace * unusual) / model.spread[place]
