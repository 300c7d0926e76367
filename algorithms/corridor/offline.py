"""Tracks from a whole log, in time and memory proportional to its length.

Each round proposes a few links for each crossing, propagates beliefs over them, and learns the
model from those beliefs. The last round's beliefs are hardened into tracks, and the close calls
in those are then put to a vote among samples from the posterior.
"""

from typing import NamedTuple

import numpy as np

from onehop.algorithms.corridor import swaps
from onehop.algorithms.corridor.learning import Known, busy_time, first_guess, improved, memory_of
from onehop.algorithms.corridor.links import (
    Chains,
    Links,
    Log,
    Messages,
    Model,
    chain,
    propose,
    roles,
    sweep,
)
from onehop.algorithms.corridor.motion import SPREAD_PER_CHANGE
from onehop.algorithms.keyed import generator

_MOST_ROUNDS = 10
_SETTLED = 0.04  # relative change of the model in one round
_SWEEPS = 6
_LEAST_PAIR = 0.05
_RULED_OUT = 1e-6
_HARDENINGS = 6
_REINFORCEMENT = 0.3
_SAMPLES, _MOST_SAMPLES = 32, 400
_SAMPLING_WORK = 20_000  # pairs times samples that even a short log gets
_VOTING_PASSES = 3


class Solution(NamedTuple):
    track: np.ndarray  # by crossing, numbered in order of entry; -1 for a false trigger
    confidence: np.ndarray  # that it follows the one before in its track, or starts the track
    learned: np.ndarray  # by sensor: speed change, miss and false rate


def solve(log: Log, known: Known) -> Solution:
    """Every sensor of the log must have a crossing, and there must be two sensors or more."""
    model, chains, has_link_in = _propagated(log, known)
    agreed = _put_to_vote(log, model, chains)
    linked = chains.before >= 0
    starts = ~linked & (chains.after >= 0)
    numbers = np.where(starts, np.cumsum(starts) - 1, -1)
    false = model.false * busy_time(log) / np.median(np.bincount(log.sensor))
    return Solution(
        numbers[swaps.first_crossings(chains.before)],
        agreed * np.where(linked, has_link_in, 1 - has_link_in),
        np.column_stack([model.spread / SPREAD_PER_CHANGE, model.miss, false]),
    )


def _propagated(log: Log, known: Known) -> tuple[Model, Chains, np.ndarray]:
    """The learned model, the tracks, and the chance that each crossing has a link into it."""
    count, model, settled = len(log.time), first_guess(log, known), False
    links, believed = _no_links(count), np.empty(0)
    for number in range(1, _MOST_ROUNDS + 1):
        peak = model.shapes.max() / model.spread.min() + 1 / model.first_scale
        links = propose(log, model, links, believed, peak)
        messages = _fresh_messages(links)
        sweep(log, model, links, messages, _SWEEPS)
        believed = _beliefs(links, messages)
        if settled or number == _MOST_ROUNDS:
            break
        found = roles(log, model, links, messages, _LEAST_PAIR)
        old, model = model, improved(log, model, links, believed, found, known)
        settled = _change(old, model) < _SETTLED
    ends = np.repeat(np.arange(count), np.diff(links.into))
    has_link_in = np.minimum(np.bincount(ends, believed, count), 1.0)
    keep = believed > _RULED_OUT
    ends, forward, backward = ends[keep], messages.forward[keep], messages.backward[keep]
    links = Links(ends.searchsorted(np.arange(count + 1)), *(values[keep] for values in links[1:]))
    messages = _fresh_messages(links)._replace(forward=forward, backward=backward)
    return model, chain(links, _hardened(log, model, links, messages), ends), has_link_in


def _change(old: Model, new: Model) -> float:
    spread = np.abs(np.log(new.spread / old.spread)).mean()
    return spread + abs(new.first_centre - old.first_centre) + np.abs(new.miss - old.miss).max()


def _put_to_vote(log: Log, model: Model, chains: Chains) -> np.ndarray:
    """Rejoins the close calls, and gives the share of samples that agree with each link."""
    memory = memory_of(model, swaps.surprises(log, model, chains), chains.before)
    pairs = swaps.close_calls(log, model, chains)
    samples = min(max(_SAMPLING_WORK // (len(pairs) + 1), _SAMPLES), _MOST_SAMPLES)
    votes = swaps.Votes(*np.empty((2, len(log.time), samples), np.int32))
    state, draws = Chains(chains.before.copy(), chains.after.copy()), generator("close calls")
    for sample in range(samples):
        swaps.resample(log, model, memory, state, pairs, draws.random(len(pairs)))
        votes.before[:, sample] = state.before
        votes.first[:, sample] = swaps.first_crossings(state.before)
    for _ in range(_VOTING_PASSES):
        if not swaps.follow_votes(log, model, memory, chains, pairs, votes):
            break
    return (votes.before == chains.before[:, None]).mean(axis=1)


def _no_links(crossings: int) -> Links:
    kinds = (np.int32, np.int8, *[np.float32] * 4, np.float64)
    return Links(np.zeros(crossings + 1, np.int64), *(np.empty(0, kind) for kind in kinds))


def _fresh_messages(links: Links) -> Messages:
    counts = np.bincount(links.source, minlength=len(links.into) - 1)
    return Messages(
        np.zeros(len(links.source)),
        np.zeros(len(links.source)),
        np.argsort(links.source, kind="stable").astype(np.int32),
        np.append(0, np.cumsum(counts)),
        int(counts.max()),
    )


def _beliefs(links: Links, messages: Messages) -> np.ndarray:
    odds = messages.forward * messages.backward / links.weight
    return odds / (1 + odds)


def _hardened(log: Log, model: Model, links: Links, messages: Messages) -> np.ndarray:
    """The links to take, best first.

    Taking the likeliest links one by one could swap two targets on the way into a close call but
    not on the way out. Feeding the beliefs back into the weights makes the choices agree.
    """
    for _ in range(_HARDENINGS):
        odds = messages.forward * messages.backward / links.weight
        boost = np.clip(odds, 0.02, 50.0) ** _REINFORCEMENT
        for values in (links.weight, messages.forward, messages.backward):
            values *= boost
        sweep(log, model, links, messages, 1)
    believed = _beliefs(links, messages)
    likely = np.flatnonzero(believed > 0.1)
    return likely[np.argsort(-believed[likely], kind="stable")]
