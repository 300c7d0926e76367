"""The particle filters of section 3 of Singh, Kumar, Madhow, Suri and Cagley, "Multiple Target
Tracking With Binary Proximity Sensors", with the re-runs of its Appendix B.

A particle is a path x[1..t] through the feasible spaces of `feasible.py`. Its cost is the sum of
its changes of velocity, |x[n + 1] - 2 x[n] + x[n - 1]|. At each instant every particle is extended
to random places in the space, and the cheapest survive. Left alone, they would all follow the
smoothest target. So paths whose mean distance apart is under D_0 form a cluster, and each cluster
may keep only H. With Q targets, a feasible space of mean size S in d dimensions, and m_o samples
for each unit of that size, the paper's rules are

    K = H Q  particles kept,    L = H m_o S  candidates scanned,    D_0 = (S / Q)^(1/d)  metres.

Each cluster at the last instant is one track. While some part of a space holds fewer tracks than
its lower bound, the filter runs again, forced through that part.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.coverage import lengths
from onehop.algorithms.binary.feasible import Component

Space = Sequence[Component]

_FUSSY_RERUNS = 10  # for this many, a path that resembles an earlier one is thrown away
_OPENING = 4  # times K paths through the first two instants, where no cost can choose among them
_MOST_CANDIDATES = 2_000_000  # costs held in memory at once


class ClusterTuning(NamedTuple):
    per_cluster: int
    """H: the most particles kept in one cluster."""
    density: float
    """m_o: samples for each unit of the feasible space's length or area."""
    reruns: int
    targets: int | None = None
    """The estimate Q; by default the greatest of the instants' counts."""
    consensus: bool = False
    """Each cluster gives the median of its paths at each instant, in place of its cheapest."""
    cost_ratio: float = math.inf
    """A path that costs more than this many times the cheapest is dropped. Section 5.2 has 10."""


class _Rules(NamedTuple):
    keep: int  # K
    scan: int  # L
    per_cluster: int  # H
    threshold: float  # D_0


class _Cluster(NamedTuple):
    head: np.ndarray
    """Its cheapest path, by instant and axis."""
    path: np.ndarray
    """The path that stands for it in the result: the head, or the consensus."""


def single_target(
    spaces: Sequence[Space], tuning: ClusterTuning, chance: np.random.Generator
) -> np.ndarray:
    """Section 3.1: the cheapest path, keeping the best particles with no regard to clusters."""
    keep = tuning.per_cluster
    return _run(spaces, _Rules(keep, keep, keep, math.inf), tuning, chance)[0].path


def cluster_track(
    spaces: Sequence[Space], tuning: ClusterTuning, chance: np.random.Generator
) -> tuple[list[np.ndarray], int]:
    """A path (instant, axis) for each target, and how many components are left short of paths.

    No instant's space may be empty.
    """
    targets = tuning.targets or max(sum(part.bound for part in space) for space in spaces)
    size = sum(part.measure for space in spaces for part in space) / len(spaces)
    threshold = (size / targets) ** (1 / spaces[0][0].corners.shape[1])
    scan = math.ceil(tuning.per_cluster * tuning.density * size)

    def run(through: Sequence[Space], wanted: int) -> list[_Cluster]:
        keep = tuning.per_cluster * wanted
        rules = _Rules(keep, max(scan, keep), tuning.per_cluster, threshold)
        return _run(through, rules, tuning, chance)

    clusters = run(spaces, targets)
    for rerun in range(tuning.reruns):
        shortage = next(_shortages(spaces, clusters), None)
        if shortage is None:
            break
        instant, component, wanted = shortage
        narrowed = [*spaces[:instant], [component], *spaces[instant + 1 :]]
        # Starting near the narrow place spares the path a sudden swerve to reach it.
        order = -1 if instant + 1 > len(spaces) / 2 else 1
        for head, path in run(narrowed[::order], wanted):
            apart = (lengths(head[::order] - other.head).mean() >= threshold for other in clusters)
            if rerun >= _FUSSY_RERUNS or all(apart):
                clusters.append(_Cluster(head[::order], path[::order]))
    # Dropping comes last, or the re-runs would only bring the costly paths back.
    clusters = _without_costly(clusters, tuning.cost_ratio)
    return [cluster.path for cluster in clusters], sum(1 for _ in _shortages(spaces, clusters))


def path_cost(path: np.ndarray) -> float:
    """The sum over n of |x[n + 1] - 2 x[n] + x[n - 1]|, in metres."""
    return float(lengths(np.diff(path, 2, axis=0)).sum())


def _without_costly(clusters: list[_Cluster], ratio: float) -> list[_Cluster]:
    if ratio == math.inf:
        return clusters
    costs = [path_cost(cluster.head) for cluster in clusters]
    most = ratio * min(costs)
    return [cluster for cluster, cost in zip(clusters, costs, strict=True) if cost <= most]


def _shortages(
    spaces: Sequence[Space], clusters: list[_Cluster]
) -> Iterator[tuple[int, Component, int]]:
    """The components with fewer paths than their bound, from both ends of the log inward."""
    places = np.stack([cluster.head for cluster in clusters], axis=1)
    for turn in range(len(spaces)):
        instant = len(spaces) - 1 - turn // 2 if turn % 2 else turn // 2
        for component in spaces[instant]:
            if (wanted := component.bound - int(component.holds(places[instant]).sum())) > 0:
                yield instant, component, wanted


def _run(
    spaces: Sequence[Space], rules: _Rules, tuning: ClusterTuning, chance: np.random.Generator
) -> list[_Cluster]:
    """Algorithm 1 at each instant. Gives the clusters at the end, cheapest first."""
    places = _sample(spaces[0], (_OPENING * rules.keep,), chance)
    previous, costs = places, np.zeros(len(places))
    # Summed distances between the particles, carried along so that no history is read again.
    apart = lengths(places[:, None] - places)
    history = [(places, np.arange(len(places)))]
    labels = None  # each particle's cluster
    for instant, space in enumerate(spaces[1:], start=1):
        if instant == 1:
            # With no velocity yet all costs are equal, so each particle has one random successor.
            parents, new = np.arange(len(places)), _sample(space, (len(places),), chance)
        else:
            parents, new, costs = _extend(
                2 * places - previous, costs, space, rules, tuning.density, chance
            )
            kept, labels = _thin(parents, new, apart, rules, instant + 1)
            parents, new, costs = parents[kept], new[kept], costs[kept]
        apart = apart[np.ix_(parents, parents)] + lengths(new[:, None] - new)
        previous, places = places[parents], new
        history.append((places, parents))
    particles = np.arange(len(places))
    if labels is None:  # too few instants for any cost
        particles, labels = _thin(particles, 0 * places, apart, rules, len(spaces))
    backward = []
    for places, parents in reversed(history):
        backward.append(places[particles])
        particles = parents[particles]
    paths = np.stack(backward[::-1], axis=1)
    members = (paths[labels == label] for label in np.unique(labels))
    return [_Cluster(m[0], np.median(m, axis=0) if tuning.consensus else m[0]) for m in members]


def _extend(
    straight_on: np.ndarray,
    costs: np.ndarray,
    space: Space,
    rules: _Rules,
    density: float,
    chance: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The L cheapest successors in order of cost: their parents, places and costs."""
    each = math.ceil(density * sum(part.measure for part in space))
    each = max(2, min(each, _MOST_CANDIDATES // len(costs)))
    places = _sample(space, (len(costs), each), chance)
    totals = (costs[:, None] + lengths(places - straight_on[:, None])).ravel()
    scan = min(rules.scan, len(totals))
    best = np.flatnonzero(totals <= np.partition(totals, scan - 1)[scan - 1])
    best = best[np.argsort(totals[best], kind="stable")]
    return best // each, places.reshape(len(totals), -1)[best], totals[best]


def _thin(
    parents: np.ndarray, places: np.ndarray, apart: np.ndarray, rules: _Rules, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """The candidates to keep, at most H to a cluster and K in all, and the cluster of each.

    Candidates come in order of cost. Each joins the nearest head before it, or becomes a head if
    none is within D_0. Only a new head changes the distances, so the scan jumps from head to head.
    """
    nearest = np.full(len(places), np.inf)
    cluster = np.zeros(len(places), dtype=np.int64)
    sizes: list[int] = []
    kept: list[int] = []
    head = 0
    while head < len(places) and len(kept) < rules.keep:
        later = slice(head, None)
        distance = apart[parents[head], parents[later]] + lengths(places[later] - places[head])
        cluster[later][distance < nearest[later]] = len(sizes)
        np.minimum(nearest[later], distance, out=nearest[later])
        sizes.append(0)
        strangers = np.flatnonzero(nearest[head + 1 :] >= rules.threshold * length)
        following = head + 1 + int(strangers[0]) if len(strangers) else len(places)
        for candidate, number in enumerate(cluster[head:following].tolist(), start=head):
            if sizes[number] < rules.per_cluster:
                sizes[number] += 1
                kept.append(candidate)
        head = following
    chosen = np.array(kept[: rules.keep])
    return chosen, cluster[chosen]


def _sample(space: Space, shape: tuple[int, ...], chance: np.random.Generator) -> np.ndarray:
    corners = np.concatenate([part.corners for part in space])
    sizes = np.concatenate([part.sizes for part in space])
    measures = sizes.prod(axis=1).cumsum()
    boxes = measures.searchsorted(chance.random(shape) * measures[-1])
    return corners[boxes] + sizes[boxes] * chance.random((*shape, corners.shape[1]))
