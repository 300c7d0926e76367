"""Tracks from a whole log, in time and memory proportional to its length.

Each round proposes a few links for each crossing, propagates beliefs over them, and learns the
model from those beliefs. The last round's beliefs are then hardened into tracks.
"""

from typing import NamedTuple

import numpy as np

from onehop.algorithms.corridor.learning import Known, busy_time, first_guess, improved
from onehop.algorithms.corridor.links import (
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

_ROUNDS = 5
_SWEEPS = 6
_LEAST_PAIR = 0.05
_HARDENINGS = 10
_REINFORCEMENT = 0.25


class Solution(NamedTuple):
    track: np.ndarray  # by crossing, numbered in order of entry; -1 for a false trigger
    confidence: np.ndarray  # that it follows the one before in its track, or starts the track
    learned: np.ndarray  # by sensor: speed change, miss and false rate


def solve(log: Log, known: Known) -> Solution:
    """Every sensor of the log must have a crossing, and there must be two sensors or more."""
    model = first_guess(log, known)
    links, believed = _no_links(len(log.time)), np.empty(0)
    for number in range(_ROUNDS):
        links = propose(log, model, links, believed)
        messages = _fresh_messages(links)
        sweep(log, model, links, messages, _SWEEPS)
        believed = _beliefs(links, messages)
        if number < _ROUNDS - 1:
            found = roles(log, model, links, messages, _LEAST_PAIR)
            model = improved(log, model, links, believed, found, known)
    ends = np.repeat(np.arange(len(log.time)), np.diff(links.into))
    track, link_in = chain(links, _hardened(log, model, links, messages), ends)
    confidence = 1 - np.minimum(np.bincount(ends, believed, len(track)), 1.0)
    confidence[link_in >= 0] = believed[link_in[link_in >= 0]]
    false = model.false * busy_time(log) / np.median(np.bincount(log.sensor))
    learned = np.column_stack([model.spread / SPREAD_PER_CHANGE, model.miss, false])
    return Solution(track, confidence, learned)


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
