"""Tracks by belief propagation, in time and memory proportional to the length of the log.

Each round proposes a few links for each crossing (gating.py), propagates beliefs over them
(links.py), and learns the model from those beliefs (learning.py). The likeliest links of the last
round are then chained into tracks.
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
_LIKELY = 0.1  # chance of a link that the draft may take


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
    likely = np.flatnonzero(believed > _LIKELY)
    ends = np.repeat(np.arange(count), np.diff(links.into))
    return chain(links, likely[np.argsort(-believed[likely], kind="stable")], ends)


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
