"""Tracks by belief propagation, in time and memory proportional to the length of the log.

Each round proposes a few links for each crossing (gating.py), propagates beliefs over them
(links.py), and learns the model from those beliefs (learning.py). The last round's beliefs are
hardened into tracks.
"""

import numpy as np

from onehop.algorithms.corridor.log import CrossingLog, FixedRates
from onehop.algorithms.corridor.offline.gating import propose
from onehop.algorithms.corridor.offline.learning import first_guess, improved
from onehop.algorithms.corridor.offline.links import (
    LINK,
    CandidateLinks,
    LinkModel,
    Messages,
    chain,
    roles,
    sweep,
)

_MOST_ROUNDS = 10
_SETTLED = 0.04  # relative change of the model in one round
_SWEEPS = 6
_LEAST_PAIR = 0.05
_RULED_OUT = 1e-6
_HARDENINGS = 6
_REINFORCEMENT = 0.3


def propagated(log: CrossingLog, known: FixedRates) -> np.ndarray:
    """For each crossing, the one before it in its track, or -1."""
    count, model, settled = len(log.time), first_guess(log, known), False
    links, believed = CandidateLinks(np.zeros(count + 1, np.int64), np.empty(0, LINK)), np.empty(0)
    for number in range(1, _MOST_ROUNDS + 1):
        links = propose(log, model, links, believed)
        messages = _fresh_messages(links)
        sweep(log, model, links, messages, _SWEEPS)
        believed = _beliefs(links, messages)
        if settled or number == _MOST_ROUNDS:
            break
        found = roles(log, model, links, messages, _LEAST_PAIR)
        old, model = model, improved(log, model, links, believed, found, known)
        settled = _change(old, model) < _SETTLED
    keep = believed > _RULED_OUT
    ends = np.repeat(np.arange(count), np.diff(links.into))[keep]
    forward, backward = messages.forward[keep], messages.backward[keep]
    links = CandidateLinks(ends.searchsorted(np.arange(count + 1)), links.each[keep])
    messages = _fresh_messages(links)._replace(forward=forward, backward=backward)
    return chain(links, _hardened(log, model, links, messages), ends)


def _change(old: LinkModel, new: LinkModel) -> float:
    spread = np.abs(np.log(new.spread / old.spread)).mean()
    miss = np.abs(new.rates.miss - old.rates.miss).max()
    return spread + abs(new.first_centre - old.first_centre) + miss


def _fresh_messages(links: CandidateLinks) -> Messages:
    counts = np.bincount(links.each["source"], minlength=len(links.into) - 1)
    return Messages(
        np.zeros(len(links.each)),
        np.zeros(len(links.each)),
        np.argsort(links.each["source"], kind="stable").astype(np.int32),
        np.append(0, np.cumsum(counts)),
        int(counts.max()),
    )


def _beliefs(links: CandidateLinks, messages: Messages) -> np.ndarray:
    odds = messages.forward * messages.backward / links.each["weight"]
    return odds / (1 + odds)


def _hardened(
    log: CrossingLog, model: LinkModel, links: CandidateLinks, messages: Messages
) -> np.ndarray:
    """The links to take, best first.

    Taking the likeliest links one by one could swap two targets on the way into a close call but
    not on the way out. Feeding the beliefs back into the weights makes the choices agree.
    """
    for _ in range(_HARDENINGS):
        odds = messages.forward * messages.backward / links.each["weight"]
        boost = np.clip(odds, 0.02, 50.0) ** _REINFORCEMENT
        for values in (links.each["weight"], messages.forward, messages.backward):
            values *= boost
        sweep(log, model, links, messages, 1)
    believed = _beliefs(links, messages)
    likely = np.flatnonzero(believed > 0.1)
    return likely[np.argsort(-believed[likely], kind="stable")]
