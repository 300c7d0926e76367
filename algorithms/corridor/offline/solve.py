"""Tracks from a whole log, in time and memory proportional to its length.

1. Two drafts are made. Belief propagation (propagation.py) suits traffic that overtakes or goes
   both ways. Keeping the order (in_order.py) suits a platoon, where no link stands out by itself.
2. The model of travel (track.py) is fitted to each. The draft that it explains better is kept,
   but for the parts of the log in which the other does better still.
3. Tracks are sampled from the posterior (sampling.py), and the model is fitted again as they move.
4. The samples vote on the answer (voting.py). A link's confidence is its share of the votes.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from onehop.algorithms.corridor.log import CrossingLog, FixedRates, traffic
from onehop.algorithms.corridor.motion import SPREAD_PER_CHANGE
from onehop.algorithms.corridor.offline import fitting, sampling, voting
from onehop.algorithms.corridor.offline.in_order import in_order
from onehop.algorithms.corridor.offline.propagation import propagated
from onehop.algorithms.corridor.offline.track import NONE, TravelModel, crossings_of, rescore_all

_VISITS = 3_000_000  # to crossings, that sampling may spend on a log unless it is very long
_FEWEST_SAMPLES, _MOST_SAMPLES = 32, 128
_FITS = 6  # of the model while the samples settle, and again while they vote
_FEWEST_SWEEPS, _SWEEPS_IN_A_CROWD = 3, 8  # between samples; more of the second, the more doubt
_VOTING_PASSES = 4


class CorridorSolution(NamedTuple):
    track: np.ndarray  # by crossing, numbered in order of entry; -1 for a false trigger
    confidence: np.ndarray  # that it follows the one before in its track, or starts the track
    learned: np.ndarray  # by place: speed change, miss and false rate


class _FittedTracks(NamedTuple):
    crossings: np.ndarray
    model: TravelModel


def solve(log: CrossingLog, known: FixedRates) -> CorridorSolution:
    """Every place of the log must have a crossing, and there must be two places or more."""
    orderly = in_order(log)
    drafts = [propagated(log, known), orderly]
    if log.lane.any():
        drafts.append(in_order(log, by_lane=True))
    crossings, model = _best_of(log, known, drafts)
    work = sampling.workspace(log)
    model, votes = _sampled(log, known, _FittedTracks(crossings, model), work)
    if voting.allows(votes, orderly):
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
    return CorridorSolution(
        numbers[voting.first_crossings(before)],
        voting.shares(votes.before, before),
        _learned(log, known, crossings, model),
    )


def _best_of(log: CrossingLog, known: FixedRates, drafts: list[np.ndarray]) -> _FittedTracks:
    """Each draft gives, for each crossing, the one before it in its track."""

    def fitted(before: np.ndarray) -> _FittedTracks:
        crossings = crossings_of(log, before)
        return _FittedTracks(crossings, fitting.first_fit(log, known, crossings))

    best = max(map(fitted, drafts), key=lambda draft: draft.crossings["score"].sum())
    for before in drafts:
        best = _FittedTracks(_spliced(log, best, before), best.model)
    return best


def _spliced(log: CrossingLog, best: _FittedTracks, before: np.ndarray) -> np.ndarray:
    """The better of two sets of tracks, in each part of the log that no link of either leaves."""
    own, count = best.crossings, len(before)
    other = crossings_of(log, before)
    other["ahead"], other["behind"] = own["ahead"], own["behind"]
    rescore_all(other, best.model)
    earlier, later = np.append(own["before"], before), np.tile(np.arange(count), 2)
    ends = (earlier[earlier != NONE], later[earlier != NONE])
    graph = coo_array((np.ones(len(ends[0]), bool), ends), shape=(count, count))
    component = connected_components(graph, directed=False)[1]
    better = np.bincount(component, other["score"] - own["score"])[component] > 0
    own[better] = other[better]
    return own


def _sampled(
    log: CrossingLog, known: FixedRates, draft: _FittedTracks, work: sampling.Workspace
) -> tuple[TravelModel, voting.Votes]:
    """Moves the draft's tracks about. Most sweeps visit only the crossings seen to be in doubt."""
    crossings, model = draft
    everyone, drafted = np.arange(len(crossings)), crossings[["before", "after"]].copy()
    samples = min(max(_VISITS // (2 * len(everyone)), _FEWEST_SAMPLES), _MOST_SAMPLES)
    fits, settling = _FITS if samples > _FEWEST_SAMPLES else 2, samples // 4
    votes = voting.Votes(*np.empty((2, len(everyone), samples), np.int32))
    in_doubt = np.zeros(len(everyone), bool)
    for sample in range(-settling, samples):
        if sample <= 0 or sample % 2:
            sampling.sweep(crossings, model, work, everyone, 1)
        in_doubt |= crossings[["before", "after"]] != drafted
        doubtful = np.flatnonzero(in_doubt)
        affordable = _VISITS // (samples * (len(doubtful) + 1))
        wanted = _FEWEST_SWEEPS + round(_SWEEPS_IN_A_CROWD * in_doubt.mean() ** 2)
        sampling.sweep(
            crossings, model, work, doubtful, min(wanted, max(affordable, _FEWEST_SWEEPS))
        )
        between_fits = (settling if sample < 0 else samples) // fits
        if (sample + 1) % between_fits == 0 and sample + 1 < samples:
            model = fitting.refit(log, known, crossings, model)
        if sample >= 0:
            votes.before[:, sample] = before = crossings["before"].astype(np.int64)
            votes.first[:, sample] = voting.first_crossings(before)
    return model, votes


def _learned(
    log: CrossingLog, known: FixedRates, crossings: np.ndarray, model: TravelModel
) -> np.ndarray:
    rates = fitting.rates_of(log, known, crossings, model)
    flow = np.array([(crossings["heading"] == heading).sum() for heading in (1, -1)]) + 1e-9
    spread = model.places["scale"][:, :, 1] @ (flow / flow.sum())
    false = rates.false * fitting.busy_span(log, model) / traffic(log)
    return np.column_stack([spread / SPREAD_PER_CHANGE, rates.miss, false])
