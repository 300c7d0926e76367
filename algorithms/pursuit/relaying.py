"""Routes over robots whose places are known, and relays that keep working robots in touch.

Routes are a shortest-path tree from the base station, by Dijkstra's method. With s the square of a
link's length over the radio's range, the link counts as

    1 + 4 max(s - 0.81, 0) + s / 16   hops

so a link that a small move would break is avoided, and of equal routes the shorter wins.
"""

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from onehop.algorithms.pursuit.assignment import assign
from onehop.algorithms.pursuit.geometry import Position, nearest_holding, toward
from onehop.algorithms.pursuit.plan import MovePlan

_SAFE_LINK = 0.9  # of the radio's range; robots are still moving while they relay
_FAILED_LINK_HOPS = 100.0
_BRIDGING_ROUNDS = 3
_NEIGHBOURS = 24


@dataclass(frozen=True)
class RadioMap:
    """What the root of the network knows of the radio."""

    root: int
    places: Mapping[int, Position]
    """Of every node, the root included."""
    range: float
    silent: Collection[int] = ()
    """Nodes that are worth calling, but not worth relaying through."""
    failed: Collection[tuple[int, int]] = ()
    """Links to use only if there is no other way."""

    def moved(self, places: Mapping[int, Position]) -> "RadioMap":
        return replace(self, places={**self.places, **places})


class RouteTree:
    """The shortest routes from the root. A link near the limit of the range counts as longer."""

    def __init__(self, radio: RadioMap) -> None:
        self._root, home = radio.root, radio.places[radio.root]
        if not radio.failed and all(
            math.dist(p, home) <= radio.range for p in radio.places.values()
        ):
            self._parents = dict.fromkeys(radio.places, radio.root)
        else:
            self._parents = _tree(radio)

    def __contains__(self, node: int) -> bool:
        return node in self._parents

    def to(self, node: int) -> tuple[int, ...]:
        """The nodes after the root on the way to `node`, itself included."""
        path = []
        while node != self._root:
            path.append(node)
            node = self._parents[node]
        return tuple(reversed(path))

    def parent(self, node: int) -> int:
        return self._parents[node]


def _tree(radio: RadioMap) -> dict[int, int]:
    nodes, points = list(radio.places), np.array(list(radio.places.values()))
    row = {node: n for n, node in enumerate(nodes)}
    senders, receivers = ends = _links(radio, points, row)
    share = ((points[senders] - points[receivers]) ** 2).sum(axis=1) / radio.range**2
    hops = 1 + 4 * np.maximum(share - _SAFE_LINK**2, 0.0) + share / 16
    failed = [row[a] * len(row) + row[b] for pair in radio.failed for a, b in (pair, pair[::-1])]
    hops[np.isin(senders * len(row) + receivers, failed)] += _FAILED_LINK_HOPS
    relays = ~np.isin(senders, [row[node] for node in radio.silent])
    graph = csr_array((hops[relays], tuple(ends[:, relays].astype(np.int32))), (len(row),) * 2)
    before = dijkstra(graph, indices=row[radio.root], return_predecessors=True)[1].tolist()
    return {radio.root: radio.root} | {nodes[n]: nodes[b] for n, b in enumerate(before) if b >= 0}


def _links(radio: RadioMap, points: np.ndarray, row: Mapping[int, int]) -> np.ndarray:
    """Senders and receivers: the root's links, and those of each node to its nearest few."""
    tree, reach = KDTree(points), radio.range * (1 + 1e-9)
    near = tree.query(points, k=range(2, _NEIGHBOURS + 2), distance_upper_bound=reach)[1]
    one, other = np.repeat(np.arange(len(row)), _NEIGHBOURS), near.ravel()
    heard = np.array(tree.query_ball_point(radio.places[radio.root], reach))
    one, other = np.r_[one, np.full(len(heard), row[radio.root])], np.r_[other, heard]
    real = (other < len(row)) & (one != other)
    one, other = one[real], other[real]
    links = np.unique(np.r_[one * len(row) + other, other * len(row) + one])
    return np.array(np.divmod(links, len(row)))


def keep_in_touch(plan: MovePlan, radio: RadioMap, idle_goals: dict[int, Position]) -> RouteTree:
    """Adds relays to the plan for robots that it would cut off, or else holds those back.

    Robots without a job are bound for `idle_goals`. Returns the routes after the move.
    """
    working = list(plan.goals)
    for attempt in itertools.count():
        ends = {robot: plan.end(robot) for robot in plan.goals}
        after = radio.moved(idle_goals | ends)
        routes = RouteTree(after)
        cut_off = [robot for robot in working if robot not in routes]
        if not cut_off or attempt > _BRIDGING_ROUNDS:
            break
        if attempt < _BRIDGING_ROUNDS:
            plan.relays += _bridge(plan, after, routes, cut_off)
        else:
            _hold_back(plan, after, routes, cut_off)
    return routes


def _anchors(after: RadioMap, routes: RouteTree, robots: list[int]) -> list[int]:
    """For each robot, the nearest node that is in touch."""
    nodes = [node for node in after.places if node in routes and node not in after.silent]
    nearest = KDTree([after.places[n] for n in nodes]).query([after.places[r] for r in robots])[1]
    return [nodes[n] for n in nearest.tolist()]


def _bridge(plan: MovePlan, after: RadioMap, routes: RouteTree, cut_off: list[int]) -> int:
    link, places = _SAFE_LINK * after.range, after.places
    busy = {node for robot in plan.goals if robot in routes for node in routes.to(robot)}
    spots: list[Position] = []
    bridged: list[Position] = []
    stretched = 0
    for robot, anchor in zip(cut_off, _anchors(after, routes, cut_off), strict=True):
        here, there = places[robot], places[anchor]
        if any(math.dist(here, other) <= after.range for other in bridged):
            continue
        bridged.append(here)
        spare = anchor in plan.starts and anchor not in plan.goals and anchor not in busy
        busy.update(routes.to(anchor))
        if spare:  # it may be enough for the anchor to move over
            start = plan.starts[anchor]
            goal = nearest_holding(start, [here, places[routes.parent(anchor)]], link)
            if goal and math.dist(start, goal) <= plan.reach:
                plan.send(anchor, goal)
                stretched += 1
                continue
        hops = math.ceil(math.dist(here, there) / link)
        spots += [toward(there, here, math.dist(here, there) * n / hops) for n in range(1, hops)]
    free = {robot: start for robot, start in plan.free().items() if robot not in busy}
    chosen = assign(spots, free)
    for robot, spot in chosen.items():
        plan.send(robot, spots[spot])
    return stretched + len(chosen)


def _hold_back(plan: MovePlan, after: RadioMap, routes: RouteTree, cut_off: list[int]) -> None:
    """What a robot sees out of touch is of no use, so it goes only as far as it can be heard."""
    for robot, anchor in zip(cut_off, _anchors(after, routes, cut_off), strict=True):
        plan.send(
            robot, toward(after.places[anchor], after.places[robot], _SAFE_LINK * after.range)
        )
    plan.needed += len(cut_off)
    plan.shortfall += len(cut_off)
