"""Which motion sensors lead to which: between which one can walk without passing a third.

The floor is cut into small square cells. Within a room, each cell belongs to the sensor that is the
shortest walk away, and two sensors are neighbours if their cells touch. That leaves the doorways,
and the rooms that have no sensor. All the sensors that border one such region are neighbours.
"""

import itertools
import math

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from onehop.protocols.errors import InputError
from onehop.world.layout import area_around
from onehop.world.walls.geometry import CLEARANCE, Walls, lines_of

_CELL, _MOST_CELLS = 0.15, 500_000  # m, unless the floor would then have more cells
_OUTDOORS = 3.0  # m round the building that count as floor, if a sensor stands outside
_CANDIDATES = 40  # cells near a sensor, among which it looks for one that it can see


def neighbour_pairs(walls: Walls, sensors: np.ndarray) -> list[tuple[int, int]]:
    """Each pair once, as indices into `sensors`, which holds their places."""
    cells, edges, in_doorway = _grid(walls, sensors)
    if in_doorway.all():
        raise InputError("the walls leave no room to walk between the sensors")
    homes = _home_cells(walls, sensors, cells, np.flatnonzero(~in_doorway))
    within = edges[~in_doorway[edges].any(axis=1)]
    lengths = np.hypot(*(cells[within[:, 0]] - cells[within[:, 1]]).T)
    graph = coo_array((lengths, tuple(within.T)), shape=(len(cells),) * 2)
    taken, firsts = np.unique(homes, return_index=True)
    _, _, source = dijkstra(graph, False, taken, return_predecessors=True, min_only=True)
    owner = np.where(source < 0, -1, firsts[taken.searchsorted(source)])

    ends = owner[edges]
    pairs = set(map(tuple, np.unique(ends[(ends >= 0).all(axis=1)], axis=0).tolist()))
    pairs |= set(enumerate(owner[homes].tolist()))  # for sensors that share one cell
    open_edges = edges[(ends < 0).all(axis=1)]
    links = coo_array((np.ones(len(open_edges)), tuple(open_edges.T)), shape=graph.shape)
    _, region = connected_components(links, directed=False)
    bordering: dict[int, set[int]] = {}
    for one, other in edges[(ends < 0).sum(axis=1) == 1].tolist():
        unowned, owned = (one, other) if owner[one] < 0 else (other, one)
        bordering.setdefault(int(region[unowned]), set()).add(int(owner[owned]))
    for around in bordering.values():
        pairs.update(itertools.combinations(around, 2))
    return sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})


def _grid(walls: Walls, sensors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centres of the free cells, the pairs of them that touch, and which are in a doorway."""
    area = walls.area
    outside = shapely.distance(shapely.points(sensors), walls.ground()).max() > CLEARANCE
    if outside or not walls.is_building:
        area = area_around(np.vstack([sensors, walls.segments.reshape(-1, 2)]), _OUTDOORS)
    assert area.y is not None
    size = max(_CELL, math.sqrt(np.ptp(area.x) * np.ptp(area.y) / _MOST_CELLS))
    # A step between two cells is then too short to pass through a wall, or over a doorway.
    margin = 0.75 * size
    x, y = np.meshgrid(*(np.arange(low + size / 2, high, size) for low, high in (area.x, area.y)))
    free = shapely.contains_xy(walls.free_space(area, max(margin, CLEARANCE - size / 2)), x, y)
    numbers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
    steps = (
        (numbers[:, :-1], numbers[:, 1:]),
        (numbers[:-1], numbers[1:]),
        (numbers[:-1, :-1], numbers[1:, 1:]),
        (numbers[:-1, 1:], numbers[1:, :-1]),
    )
    edges = np.concatenate([np.stack(step, axis=-1).reshape(-1, 2) for step in steps])
    doorways = shapely.union_all(shapely.buffer(lines_of(walls.doorways), margin))
    cells = np.column_stack([x[free], y[free]])
    return cells, edges[(edges >= 0).all(axis=1)], shapely.contains_xy(doorways, *cells.T)


def _home_cells(
    walls: Walls, sensors: np.ndarray, cells: np.ndarray, allowed: np.ndarray
) -> np.ndarray:
    """For each sensor, the nearest of the allowed cells on its own side of the walls."""
    ranks = list(range(1, min(_CANDIDATES, len(allowed)) + 1))
    near = allowed[KDTree(cells[allowed]).query(sensors, ranks)[1]]
    clear = walls.crossed(sensors[:, None], cells[near]) == 0
    return near[np.arange(len(sensors)), clear.argmax(axis=1)]
