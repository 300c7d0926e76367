"""Surveys what the walls take from each radio link. `network/walls.py` gives the model."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from onehop.network.walls import WallLosses, lengthening
from onehop.protocols.deployment import BASE
from onehop.world.walls.geometry import Walls
from onehop.world.walls.settings import MATERIALS

_HEAVIEST = MATERIALS["concrete"]  # dB that a default range allows for, on any one link
_MOST_RAISED = 8.0  # times the range in the open


def radio_lengths(walls: Walls, starts: ArrayLike, ends: ArrayLike, exponent: float) -> np.ndarray:
    """The metres in the open that would weaken a signal as much as each link does."""
    metres = np.linalg.norm(np.subtract(ends, starts), axis=-1)
    return metres * lengthening(walls.loss_db(starts, ends), exponent)


class RadioSurvey:
    """`points` are the sensors' places, followed by the base station's if there is one."""

    def __init__(self, walls: Walls, points: np.ndarray, sensors: int, exponent: float) -> None:
        self._walls, self._points, self._exponent = walls, points, exponent
        self._addresses = np.append(np.arange(sensors), BASE)
        self._tree = KDTree(points)

    def losses(self, longest: float) -> WallLosses:
        pairs = self._pairs(longest)
        loss = self._walls.loss_db(*self._ends(pairs))
        factors = lengthening(loss[loss > 0], self._exponent)
        return WallLosses(self._addresses[pairs[loss > 0]], factors)

    def needed_range(self, in_the_open: float) -> float:
        """A range at which those links hold through one wall, and the walls cut nobody off."""
        ends = self._ends(self._pairs(in_the_open))
        loss = np.minimum(self._walls.loss_db(*ends), _HEAVIEST)
        metres = np.linalg.norm(ends[1] - ends[0], axis=1) * lengthening(loss, self._exponent)
        longest = float(metres[self._walls.crossed(*ends) == 1].max(initial=0.0))
        first = reach = in_the_open if longest <= in_the_open else math.ceil(10 * longest) / 10
        whole = self._parts(self._pairs(in_the_open)).max()
        while self._parts(self._links(reach)).max() > whole:
            reach = round(1.25 * reach, 6)
            if reach > _MOST_RAISED * in_the_open:
                return first
        return reach

    def cut_off(self, reach: float) -> np.ndarray:
        """The addresses that would reach the largest group of nodes by hops, but for the walls."""
        walled, in_the_open = self._parts(self._links(reach)), self._parts(self._pairs(reach))
        main = walled == np.bincount(walled).argmax()
        return self._addresses[np.flatnonzero(~main & (in_the_open == in_the_open[main][0]))]

    def _pairs(self, reach: float) -> np.ndarray:
        return self._tree.query_pairs(reach * (1 + 1e-6), output_type="ndarray")

    def _links(self, reach: float) -> np.ndarray:
        pairs = self._pairs(reach)
        lengths = radio_lengths(self._walls, *self._ends(pairs), self._exponent)
        return pairs[lengths <= reach * (1 + 1e-9)]

    def _ends(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._points[pairs[:, 0]], self._points[pairs[:, 1]]

    def _parts(self, pairs: np.ndarray) -> np.ndarray:
        """For each node, the number of the group that it can reach by hops."""
        count = len(self._points)
        links = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(count, count))
        return connected_components(links, directed=False)[1]
