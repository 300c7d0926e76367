"""Loopy belief propagation over a window's links. offline/links.py gives the equations.

Here every message is updated at once in each round, which suits numpy.
"""

from typing import NamedTuple

import numpy as np

from onehop.algorithms.corridor.window.graph import WindowGraph, WindowLinks

_ROUNDS = 20


class WindowBeliefs(NamedTuple):
    chance: np.ndarray  # by link
    first: np.ndarray  # by link: its weight as a track's first
    total: np.ndarray  # by node: the sum of the weights of all that may happen there
    behind: np.ndarray  # by link: its weight, summed over what may come before it
    onward: np.ndarray  # and after it


def propagate(graph: WindowGraph) -> WindowBeliefs:
    links, alone, ending = graph.links, graph.alone, graph.ending
    a, b = _in_a_row(links)
    fit = graph.follows(a, b)
    start, finish, size, nodes = links.start, links.finish, len(ending), len(alone)
    forward, backward = np.zeros(size), np.zeros(size)
    for _ in range(_ROUNDS):
        behind = links.first + np.bincount(b, forward[a] * fit, size)
        out = behind * backward
        no_link_out = alone + np.bincount(finish, forward * ending, nodes)
        other_links = np.maximum(np.bincount(start, out, nodes)[start] - out, 0.0)
        forward = links.weight * behind / (no_link_out[start] + other_links)

        onward = ending + np.bincount(a, backward[b] * fit, size)
        into = forward * onward
        no_link_in = alone + np.bincount(start, links.first * backward, nodes)
        linked = np.bincount(finish, into, nodes)
        other_links = np.maximum(linked[finish] - into, 0.0)
        backward = links.weight * onward / (no_link_in[finish] + other_links)
    total = linked + no_link_in
    return WindowBeliefs(into / total[finish], links.first * backward, total, behind, onward)


def _in_a_row(links: WindowLinks) -> tuple[np.ndarray, np.ndarray]:
    """Every two links of which the second goes on, the same way, from where the first ends."""
    leaving = 2 * links.start + (links.direction < 0)
    order = np.argsort(leaving, kind="stable")
    arriving = 2 * links.finish + (links.direction < 0)
    low, high = (leaving[order].searchsorted(arriving, side) for side in ("left", "right"))
    a = np.repeat(np.arange(len(low)), high - low)
    return a, order[np.arange(len(a)) + np.repeat(high - np.cumsum(high - low), high - low)]
