"""Who is in range of whom in a network that stands still. Worked out on first use.

The plane is cut into strips one radio range wide, and the nodes are sorted by strip and then by y.
A node's neighbours then lie in one slice of each of three strips. A few nodes that follow each
other in that order share those slices, so their neighbours are found together. This needs
numpy alone, where a k-d tree would have every host import scipy.
"""

from collections.abc import Callable

import numpy as np

from onehop.network.description import Network
from onehop.protocols.deployment import BASE, Site

_GROUP = 24  # nodes whose neighbours are found together


class _Sites(dict[int, Site]):
    def __init__(self, network: Network) -> None:
        self._network = network

    def __missing__(self, node: int) -> Site:
        site = self[node] = self._network.site(node)
        return site


class Topology:
    def __init__(self, network: Network, reach: float | None = None) -> None:
        self._network, self._reach = network, reach or network.reach
        layout = network.layout
        # The base station comes last, where its address of -1 finds it.
        self._x = np.append(layout.x, network.base.x)
        self._y = np.append(layout.y, network.base.y)
        self.x: list[float] = self._x.tolist()
        self.y: list[float] = self._y.tolist()
        self.sites = _Sites(network)
        nodes = np.append(np.arange(len(layout)), BASE)
        strips = np.floor(self._x / self._reach)
        order = np.lexsort((self._y, strips))
        self._sorted, self._strips, self._ys = nodes[order], strips[order], self._y[order]
        self.rank = np.argsort(order)
        """By address. Nodes that are close in rank are close on the ground."""
        self._in_range: dict[int, np.ndarray] = {}
        self._surveys: dict[int, tuple[Site, ...]] = {}

    def in_range(self, node: int) -> np.ndarray:
        """The addresses of the other nodes within reach of `node`, in rising order."""
        if node not in self._in_range:
            self._find_for_group_of(node)
        return self._in_range[node]

    def around(self, node: int) -> tuple[np.ndarray, np.ndarray]:
        """The same, and how far away each is."""
        near = self.in_range(node)
        dx, dy = self._x[near] - self.x[node], self._y[near] - self.y[node]
        distances, walls = np.sqrt(dx * dx + dy * dy), self._network.walls
        return near, distances * walls.factors(node, near) if walls else distances

    def survey(self, node: int, heard_by: Callable[[int], list[int]] | None) -> tuple[Site, ...]:
        """Grey links can be longer than the range, and a node must know everyone that it hears."""
        if node not in self._surveys:
            if node == BASE:
                others = list(range(len(self._network.layout)))
            elif self._network.mobile:
                others = []
            else:
                others = self.in_range(node).tolist()
                others = sorted({*others, *heard_by(node)}) if heard_by else others
            if not self._network.protocol.base_is_neighbour:
                others = [other for other in others if other != BASE]
            self._surveys[node] = tuple(map(self.sites.__getitem__, others))
        return self._surveys[node]

    def _find_for_group_of(self, node: int) -> None:
        rank = int(self.rank[node])
        strip = float(self._strips[rank])
        edges = self._strips.searchsorted([strip - 1.5, strip - 0.5, strip + 0.5, strip + 1.5])
        left, start, stop, right = edges.tolist()
        first = rank - (rank - start) % _GROUP
        last = min(first + _GROUP, stop)
        span = (self._ys[first] - 1.001 * self._reach, self._ys[last - 1] + 1.001 * self._reach)
        slices = []
        for begin, end in ((left, start), (start, stop), (stop, right)):
            low, high = self._ys[begin:end].searchsorted(span).tolist()
            slices.append(self._sorted[begin + low : begin + high])
        group, near = self._sorted[first:last], np.sort(np.concatenate(slices))
        if self._network.protocol.base is None:
            near = near[near != BASE]
        dx, dy = self._x[near] - self._x[group, None], self._y[near] - self._y[group, None]
        squared = dx * dx + dy * dy
        if self._network.walls:  # a link through walls counts as longer
            squared *= self._network.walls.factors(group[:, None], near) ** 2
        within = (squared <= self._reach * self._reach) & (near != group[:, None])
        self._in_range.update(zip(group.tolist(), map(near.__getitem__, within), strict=True))
