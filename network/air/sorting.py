"""Sorts the air's notes by the host that must hear of them, in the layout of `Arrivals`."""

import numpy as np

from onehop.algorithms.compiling import compiled
from onehop.network.air import records as r
from onehop.network.air.arrivals import HEAD_WORDS
from onehop.network.air.commands import SERIAL_BITS
from onehop.network.events import FAULT, FRAME, OUTCOME


@compiled
def by_host(
    notes: np.ndarray, receipts: np.ndarray, host_of: np.ndarray, hosts: int
) -> tuple[np.ndarray, ...]:
    """Returns words, qualities, the keys of the frames' payloads, where each host's words and keys
    end (two rows), and the keys of the payloads that are no longer needed.

    The first pass only measures each host's part, and the second fills it in.
    """
    ends = np.zeros((2, hosts), np.int64)
    words, keys, done = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(len(notes), np.int64)
    qualities, finished = np.empty(0), 0
    for filling in (False, True):
        latest, head = np.full(hosts, -1), np.zeros(hosts, np.int64)  # each host's open record
        receipt = finished = 0
        for number in range(len(notes)):
            note = notes[number]
            key = (note.node << SERIAL_BITS) + note.serial
            if note.kind == r.DONE or note.kind == r.CONFIRMED:
                done[finished] = key
                finished += 1
            if note.kind == r.DONE or note.kind == r.LOST:
                continue
            heard = note.kind == r.HEARD
            phase = FRAME if heard else OUTCOME if note.kind == r.CONFIRMED else FAULT
            for _ in range(note.detail if heard else 1):
                host = host_of[receipts[receipt].node if heard else note.node]
                if latest[host] != number:
                    at = head[host] = ends[0, host]
                    if filling:
                        words[at], words[at + 1], words[at + 2] = note.time, phase, note.node
                        words[at + 3], words[at + 4] = note.serial, 0 if heard else note.detail
                        if heard:
                            keys[ends[1, host]] = key
                    latest[host] = number
                    ends[0, host] += HEAD_WORDS
                    ends[1, host] += heard
                if heard:
                    if filling:
                        words[head[host] + 4] += 1
                        words[ends[0, host]] = receipts[receipt].node
                        qualities[ends[0, host]] = receipts[receipt].delivery
                    ends[0, host] += 1
                    receipt += 1
        if not filling:
            words, keys = (
                np.empty(_to_starts(ends[0]), np.int64),
                np.empty(_to_starts(ends[1]), np.int64),
            )
            qualities = np.empty(len(words))
    return words, qualities, keys, ends, done[:finished]


@compiled
def _to_starts(sizes: np.ndarray) -> int:
    """Replaces each size with the sum of those before it, and returns the sum of all."""
    total = 0
    for host in range(len(sizes)):
        sizes[host], total = total, total + sizes[host]
    return total
