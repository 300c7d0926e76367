"""Tracks from a whole log, in time and memory proportional to its length.

1. Two drafts are made. Belief propagation (propagation.py) suits traffic that overtakes or goes
   both ways. Keeping the order (in_order.py) suits a bunch, in which no link stands out by itself.
2. The model of travel (journeys.py) is fitted to each. The draft that it explains better is kept,
   but for the stretches in which the other does better still.
3. Tracks are sampled from the posterior (sampling.py), and the model is fitted again as they move.
4. The samples vote on the answer (voting.py). A link's confidence is its share of the votes.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from onehop.algorithms.corridor import fitting, sampling, voting
from onehop.algorithms.corridor.in_order import in_order
from onehop.algorithms.corridor.journeys import NONE, Travel, crossings_of, rescore_all
from onehop.algorithms.corridor.log import Known, Log, traffic
from onehop.algorithms.corridor.motion import SPREAD_PER_CHANGE
from onehop.algorithms.corridor.propagation import propagated

_VISITS = 3_000_000  # to crossings, that sampling may spend on a log unless it is very long
_FEWEST_SAMPLES, _MOST_SAMPLES = 32, 200
_FITS = 6  # of the model while the samples settle, and again while they vote
_PACE_OF_DOUBT = 12  # sweeps between two samples, if every link is in doubt
_VOTING_PASSES = 4


class Solution(NamedTuple):
    track: np.ndarray  # by crossing, numbered in order of entry; -1 for a false trigger
    confidence: np.ndarray  # that it follows the one before in its track, or starts the track
    learned: np.ndarray  # by place: speed change, miss and false rate


class _Draft(NamedTuple):
    crossings: np.ndarray
    model: Travel


def solve(log: Log, known: Known) -> Solution:
    """Every place of the log must have a crossing, and there must be two places or more."""
    orderly = in_order(log)
    drafts = [propagated(log, known), orderly]
    if log.lane.any():
        drafts.append(in_order(log, by_lane=True))
    crossings, model = _best_of(log, known, drafts)
    work = sampling.workspace(log)
    model, votes = _sampled(log, known, _Draft(crossings, model), work)
    if voting.may_be(votes, orderly):
        before = orderly
    else:
        for _ in range(_VOTING_PASSES):
            if not voting.follow_votes(crossings, model, work, votes):
                break
        before = crossings["before"].astype(np.int64)
    starts = np.zeros(len(before), bool)
    starts[before[before != NONE]] = True
    starts &= before == NONE
    numbers = np.where(starts, np.cumsum(starts) - 1, -1)
    return Solution(
        numbers[voting.first_crossings(before)],
        voting.shares(votes.before, before),
        _learned(log, known, crossings, model),
    )


def _best_of(log: Log, known: Known, drafts: list[np.ndarray]) -> _Draft:
    """Each draft gives, for each crossing, the one before it in its track."""

    def fitted(before: np.ndarray) -> _Draft:
        crossings = crossings_of(log, before)
        return _Draft(crossings, fitting.first_fit(log, known, crossings))

    best = max(map(fitted, drafts), key=lambda draft: draft.crossings["score"].sum())
    for before in drafts:
        best = _Draft(_crossed(log, best, before), best.model)
    return best


def _crossed(log: Log, best: _Draft, before: np.ndarray) -> np.ndarray:
    """The better of two sets of tracks, in each stretch that no link of either leaves."""
    own, count = best.crossings, len(before)
    other = crossings_of(log, before)
    other["ahead"], other["behind"] = own["ahead"], own["behind"]
    rescore_all(other, best.model)
    earlier, later = np.append(own["before"], before), np.tile(np.arange(count), 2)
    ends = (earlier[earlier != NONE], later[earlier != NONE])
    graph = coo_array((np.ones(len(ends[0]), bool), ends), shape=(count, count))
    stretch = connected_components(graph, directed=False)[1]
    better = np.bincount(stretch, other["score"] - own["score"])[stretch] > 0
    own[better] = other[better]
    return own


def _sampled(
    log: Log, known: Known, draft: _Draft, work: sampling.Workspace
) -> tuple[Travel, voting.Votes]:
    """Moves the draft's tracks about. A log gets more sweeps the more of it is in doubt."""
    crossings, model = draft
    sweeps = _VISITS // len(crossings)
    samples = min(max(sweeps // 2, _FEWEST_SAMPLES), _MOST_SAMPLES)
    fits, apart = _FITS if samples > _FEWEST_SAMPLES else 2, 1
    for _ in range(fits):
        was = crossings["before"].copy()
        sampling.sweep(crossings, model, work, apart * samples // (3 * _FITS) + 2)
        model = fitting.refit(log, known, crossings, model)
        doubt = float((crossings["before"] != was).mean())
        apart = min(1 + round(_PACE_OF_DOUBT * doubt), max(sweeps // samples, 1))
    votes = voting.Votes(*np.empty((2, len(crossings), samples), np.int32))
    for sample in range(samples):
        if sample and sample % (samples // fits + 1) == 0:
            model = fitting.refit(log, known, crossings, model)
        sampling.sweep(crossings, model, work, apart)
        votes.before[:, sample] = before = crossings["before"].astype(np.int64)
        votes.first[:, sample] = voting.first_crossings(before)
    return model, votes


def _learned(log: Log, known: Known, crossings: np.ndarray, model: Travel) -> np.ndarray:
    rates = fitting.rates_of(log, known, crossings, model)
    flow = np.array([(crossings["heading"] == heading).sum() for heading in (1, -1)]) + 1e-9
    spread = model.places["scale"][:, :, 1] @ (flow / flow.sum())
    false = rates.false * fitting.busy_span(log, model) / traffic(log)
    return np.column_stack([spread / SPREAD_PER_CHANGE, rates.miss, false])
