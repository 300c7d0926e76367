"""The feasible target space of one instant, and the fewest targets that it can hold.

Section 2 of Singh, Kumar, Madhow, Suri and Cagley, "Multiple Target Tracking With Binary Proximity
Sensors". No target is within the inner range of an off sensor. So an on sensor i has the *share*

    g_i = (outer range of i) less (the inner range of every off sensor)

and every share holds a target. The feasible space is the union of the shares. On a line, the fewest
targets that touch them all equals the most shares that do not overlap, and a greedy sweep finds it
(Theorem 4). In the plane that is NP-hard, and any set of shares that do not overlap is a lower
bound.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from onehop.algorithms.binary.coverage import BinaryCoverage, lengths

_CELLS_PER_RANGE = 10
_HAIR = 1e-7  # of a range, so that rounding cannot part ranges that just touch

Interval = tuple[float, float]


class Component(NamedTuple):
    """A part of the space that shares no on sensor with the rest, and its least number of targets.

    It is made of boxes, each with a `corner` and a `size`.
    """

    corners: np.ndarray
    sizes: np.ndarray
    bound: int

    @property
    def measure(self) -> float:
        return float(self.sizes.prod(axis=1).sum())

    def holds(self, points: np.ndarray) -> np.ndarray:
        offsets = points[:, None] - self.corners
        return ((offsets >= 0) & (offsets <= self.sizes)).all(axis=2).any(axis=1)


class Snapshot(NamedTuple):
    """`contradicted` counts the on sensors with an empty share, which are left out."""

    components: list[Component]
    contradicted: int

    @property
    def least(self) -> int:
        """The minimum number of targets on a line, and a lower bound on it in the plane."""
        return sum(component.bound for component in self.components)


def snapshot(coverage: BinaryCoverage, lit: Sequence[int]) -> Snapshot:
    """The feasible space when the sensors `lit`, in ascending order, are on and the rest off."""
    on = np.array(lit, dtype=np.int64)
    rows, near = coverage.touching(coverage.points[on], coverage.outer[on] * (1 + _HAIR))
    is_off = ~np.isin(near, on)
    off_near = np.split(near[is_off], rows[is_off].searchsorted(np.arange(1, len(on))))
    if coverage.dimensions == 1:
        shares = list(map(functools.partial(_share_of_line, coverage), lit, off_near))
        return Snapshot(list(_line_components(shares)), shares.count([]))
    groups = _groups(len(on), rows[~is_off], on.searchsorted(near[~is_off]))
    parts = [_plane_snapshot(coverage, on[rows], [off_near[r] for r in rows]) for rows in groups]
    components = [component for part in parts for component in part.components]
    return Snapshot(components, sum(part.contradicted for part in parts))


def _share_of_line(coverage: BinaryCoverage, sensor: int, off: np.ndarray) -> list[Interval]:
    x, reach = float(coverage.points[sensor, 0]), float(coverage.outer[sensor])
    hair = _HAIR * reach
    low, high = x - reach - hair, x + reach + hair
    centres, radii = coverage.points[off, 0], coverage.inner[off]
    pieces = []
    for start, stop in sorted(zip(centres - radii, centres + radii, strict=True)):
        if start < stop:
            pieces.append((low, min(start, high)))
            low = max(low, stop)
    pieces.append((low, high))
    return [(start, stop) for start, stop in pieces if stop - start > 4 * hair]


def _line_components(shares: list[list[Interval]]) -> Iterator[Component]:
    """With two radii a share can be in pieces, but all that lies between them is infeasible.

    So two shares meet exactly if their spans do, and Theorem 4's greedy count runs on the spans.
    """
    group: list[list[Interval]] = []
    reached = -np.inf
    for share in sorted(filter(None, shares)):
        if group and share[0][0] > reached:
            yield _line_component(group)
            group = []
        group.append(share)
        reached = max(reached, share[-1][1])
    if group:
        yield _line_component(group)


def _line_component(shares: list[list[Interval]]) -> Component:
    bound, target = 0, -np.inf
    for share in sorted(shares, key=lambda share: share[-1][1]):
        if share[0][0] > target:
            bound, target = bound + 1, share[-1][1]
    union: list[list[float]] = []
    for start, stop in sorted(piece for share in shares for piece in share):
        if union and start <= union[-1][1]:
            union[-1][1] = max(union[-1][1], stop)
        else:
            union.append([start, stop])
    ends = np.array(union)
    return Component(ends[:, :1], ends[:, 1:] - ends[:, :1], bound)


def _plane_snapshot(
    coverage: BinaryCoverage, on: np.ndarray, off_near: list[np.ndarray]
) -> Snapshot:
    """On a grid. A share has every cell that it may reach into, so the bound is never too high."""
    cell = coverage.scale / _CELLS_PER_RANGE
    slack = cell * 0.71  # half a diagonal
    origin = (coverage.points[on] - coverage.outer[on, None]).min(axis=0) - 2 * cell
    shares = []
    for sensor, off in zip(on.tolist(), off_near, strict=True):
        centre, reach = coverage.points[sensor] - origin, coverage.outer[sensor] + slack
        cells = _square(int(2 * reach / cell) + 2) + ((centre - reach) / cell).astype(np.int64)
        cells = cells[lengths((cells + 0.5) * cell - centre) <= reach]
        distances = lengths((cells[:, None] + 0.5) * cell - (coverage.points[off] - origin))
        possible = distances > coverage.inner[off] - slack
        if coverage.walled:  # by a cell's corners: it is in view of a sensor wholly, or in part
            corners = origin + (cells[:, None] + _square(2)).reshape(-1, 2) * cell
            hidden = coverage.hidden(np.append(off, sensor), np.tile(corners, (len(off) + 1, 1, 1)))
            hidden = hidden.reshape(len(off) + 1, -1, 4)
            possible = np.column_stack([possible | hidden[:-1].any(2).T, ~hidden[-1].all(1)])
        shares.append(cells[possible.all(axis=1)])
    shares = [share for share in shares if len(share)]
    contradicted = len(on) - len(shares)
    if not shares:
        return Snapshot([], contradicted)
    every = np.concatenate(shares)
    feasible = np.zeros(every.max(axis=0) + 1, dtype=bool)
    feasible[tuple(every.T)] = True
    labels, pieces = ndimage.label(feasible, structure=np.ones((3, 3)))
    # Pieces of one share can be one target's doing, so they count as one component.
    owners = np.repeat(np.arange(len(shares)), [len(share) for share in shares])
    groups = _groups(len(shares) + pieces, owners, len(shares) + labels[tuple(every.T)] - 1)
    components = []
    for group in groups:
        taken, bound = np.zeros_like(feasible), 0
        for share in sorted((shares[n] for n in group[group < len(shares)]), key=len):
            if not taken[tuple(share.T)].any():
                taken[tuple(share.T)], bound = True, bound + 1
        cells = np.argwhere(np.isin(labels, group - len(shares) + 1) & feasible)
        components.append(Component(origin + cells * cell, np.full(cells.shape, cell), bound))
    return Snapshot(components, contradicted)


@functools.cache
def _square(side: int) -> np.ndarray:
    return np.argwhere(np.ones((side, side)))


def _groups(count: int, left: np.ndarray, right: np.ndarray) -> list[np.ndarray]:
    """The items of each connected part of a graph."""
    links = coo_array((np.ones(len(left), dtype=bool), (left, right)), shape=(count, count))
    _, labels = connected_components(links, directed=False)
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
