"""Who is in range of whom in a network that stands still. Worked out on first use."""

from collections.abc import Callable

import numpy as np

from onehop.network.description import Network
from onehop.protocols.deployment import BASE, Site


class Topology:
    def __init__(self, network: Network, reach: float | None = None) -> None:
        self._network = network
        layout = network.layout
        # The base comes last, where its address of -1 finds it.
        self._x = np.append(layout.x, network.base.x)
        self._y = np.append(layout.y, network.base.y)
        self.x: list[float] = self._x.tolist()
        self.y: list[float] = self._y.tolist()
        self._reach = reach or network.reach
        ids = np.arange(len(layout))
        if network.protocol.base is not None:
            ids = np.append(ids, BASE)
        # Sorted by strip and then by y, the candidates in each strip are one slice.
        strips = np.floor(self._x[ids] / self._reach).astype(np.int64)
        order = np.lexsort((self._y[ids], strips))
        numbers, starts = np.unique(strips[order], return_index=True)
        self._strips = {
            number: (members, self._y[members])
            for number, members in zip(
                numbers.tolist(), np.split(ids[order], starts[1:]), strict=True
            )
        }
        self._addresses = [*range(len(layout)), BASE]
        self._in_range: dict[int, list[int]] = {}
        self._sites: dict[int, Site] = {}
        self._surveys: dict[int, tuple[Site, ...]] = {}

    def in_range(self, node: int) -> list[int]:
        """The other nodes within reach of `node`, by address."""
        if node not in self._in_range:
            # One int object for each address, rather than one for each of its many mentions.
            self._in_range[node] = list(map(self._addresses.__getitem__, self._find(node).tolist()))
        return self._in_range[node]

    def around(self, node: int) -> tuple[np.ndarray, np.ndarray]:
        """The same as an array, and how far away each is."""
        near = self._find(node)
        dx, dy = self._x[near] - self.x[node], self._y[near] - self.y[node]
        distances, walls = np.sqrt(dx * dx + dy * dy), self._network.walls
        return near, distances * walls.factors(node, near) if walls else distances

    def _find(self, node: int) -> np.ndarray:
        x, y, reach = self.x[node], self.y[node], self._reach
        own = int(np.floor(x / reach))
        slices = [np.empty(0, np.int64)]
        for number in (own - 1, own, own + 1):
            if number in self._strips:
                members, ys = self._strips[number]
                low, high = ys.searchsorted((y - 1.001 * reach, y + 1.001 * reach))
                slices.append(members[low:high])
        near = np.concatenate(slices)
        dx, dy = self._x[near] - x, self._y[near] - y
        squared = dx * dx + dy * dy
        if self._network.walls:  # a link through walls counts as longer
            squared *= self._network.walls.factors(node, near) ** 2
        return np.sort(near[(squared <= reach * reach) & (near != node)])

    def survey(self, node: int, heard_by: Callable[[int], list[int]] | None) -> tuple[Site, ...]:
        """Grey links can be longer than the range, and a node must know everyone that it hears."""
        if node not in self._surveys:
            if node == BASE:
                others = list(range(len(self._network.layout)))
            elif self._network.mobile:
                others = []
            else:
                others = self.in_range(node)
                others = sorted({*others, *heard_by(node)}) if heard_by else others
            if not self._network.protocol.base_is_neighbour:
                others = [other for other in others if other != BASE]
            self._surveys[node] = tuple(map(self._site, others))
        return self._surveys[node]

    def _site(self, node: int) -> Site:
        if node not in self._sites:
            self._sites[node] = self._network.site(node)
        return self._sites[node]
