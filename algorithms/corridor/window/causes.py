"""What made each of the deciding sensor's crossings, and how far to trust that.

Belief propagation is certain even of a toss-up between two targets. So its answer is tested against
the ways in which each two crossings could be exchanged, and that gives the trust.
"""

from typing import NamedTuple

import numpy as np

from onehop.algorithms.corridor.window.graph import TINY, WindowGraph
from onehop.algorithms.corridor.window.propagation import WindowBeliefs, propagate

_RIVALS = 6  # later crossings that one is tested against
_NEGLIGIBLE = 1e-4
_TAKEN = 0.3  # chance of a link that counts as part of the answer
_NO_NODE = -1


class Cause(NamedTuple):
    """One explanation of a crossing."""

    chance: float
    direction: int  # 0 for a false trigger
    inbound: int | None = None  # which of the inbound targets made it; or else
    last: float | None = None  # when a neighbour saw its maker. With neither, it starts a track


class Explanation(NamedTuple):
    causes: list[Cause]
    trust: float


def explain(graph: WindowGraph, most: int) -> list[Explanation]:
    """For the deciding sensor's first `most` crossings."""
    beliefs = propagate(graph)
    trust = _trust(graph, beliefs, graph.own[: most + _RIVALS]).tolist()
    return [
        Explanation(_causes(graph, beliefs, node), trust[n])
        for n, node in enumerate(graph.own[:most].tolist())
    ]


def _causes(graph: WindowGraph, beliefs: WindowBeliefs, node: int) -> list[Cause]:
    links, total = graph.links, beliefs.total[node]
    causes = [Cause(graph.background.false / total, 0)]
    for way, direction in enumerate((1, -1)):
        goes_on = beliefs.first[(links.start == node) & (links.direction == direction)].sum()
        causes.append(Cause((graph.single[node, way] + goes_on) / total, direction))
    for e in np.flatnonzero((links.finish == node) & (beliefs.chance > _NEGLIGIBLE)).tolist():
        start, cause = int(links.start[e]), Cause(beliefs.chance[e], int(links.direction[e]))
        if start < graph.count:
            causes.append(cause._replace(last=graph.crossings.time[start]))
        else:
            causes.append(cause._replace(inbound=start - graph.count))
    return causes


def _trust(graph: WindowGraph, beliefs: WindowBeliefs, own: np.ndarray) -> np.ndarray:
    """For each of these crossings, the chance that it has not taken another one's maker.

    In the answer each has a head and a tail: the nodes before and after it, if any. For every pair
    j and k, exchanging their heads is weighed against keeping them, with the tails either way.
    """
    links = graph.links
    if not len(links.start):
        return np.ones(len(own))
    heads, into = _ends(graph, beliefs, own, near=links.finish, far=links.start)
    tails, out_of = _ends(graph, beliefs, own, near=links.start, far=links.finish)
    score = _scores(graph, beliefs, own, into[:, :, None], out_of.T[None], heads, tails)
    j, k = np.indices((len(own), len(own)))
    kept = score[j, j, j] * score[k, k, k] + score[j, j, k] * score[k, k, j]
    swapped = score[k, j, k] * score[j, k, j] + score[k, j, j] * score[j, k, k]
    rivals = (heads[j] != heads[k]) & (kept > 0)
    return 1 / (1 + (swapped * rivals / (kept + TINY)).sum(axis=1))


def _ends(
    graph: WindowGraph, beliefs: WindowBeliefs, own: np.ndarray, near: np.ndarray, far: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By crossing p, the node on one side of it; and by p and j, the link between that and j.

    The number of links stands for a link that does not exist.
    """
    table, ends = np.full((len(graph.alone) + 1, len(own)), len(near)), np.full(len(own), _NO_NODE)
    e = np.flatnonzero((near >= own[0]) & (near <= own[-1]))
    table[far[e], near[e] - own[0]] = e
    e = e[beliefs.chance[e] > _TAKEN]
    e = e[np.argsort(beliefs.chance[e], kind="stable")]  # so that the likeliest is written last
    ends[near[e] - own[0]] = far[e]
    return ends, table[ends]


def _scores(
    graph: WindowGraph,
    beliefs: WindowBeliefs,
    own: np.ndarray,
    into: np.ndarray,
    out_of: np.ndarray,
    heads: np.ndarray,
    tails: np.ndarray,
) -> np.ndarray:
    """By p, j and q: the weight of a track from the head of p, through j, to the tail of q."""
    links, no_head = graph.links, (heads == _NO_NODE)[:, None, None]
    behind = np.append(links.weight * beliefs.behind, 0.0)[into]
    onward = np.append(links.weight * beliefs.onward, 0.0)[out_of]
    a, b = into % len(links.start), out_of % len(links.start)
    through = behind * onward * graph.follows(a, b) * (links.direction[a] == links.direction[b])
    goes_on = np.where(no_head, links.first[b] * onward, through)
    ends = np.where(no_head, graph.alone[own][None, :, None], behind * graph.ending[a])
    return np.where(tails == _NO_NODE, ends, goes_on)
