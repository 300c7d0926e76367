"""The floor of a home: the rooms and neighbours of a sensors table, and two built-in plans."""

import re

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from onehop.algorithms.binary.home.floor import Floor
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError, suggest
from onehop.world.layout import connecting_range, natural_order

# A sensor on the ceiling at each letter, 1.2 m apart. The front door is at D.
_FLAT = """
LLLL..K
LLLL..K
LLLL.KK
TTTHHH.
...H.BB
...D..B
"""
_FLAT_ROOMS = {"L": "living", "T": "dining", "K": "kitchen", "H": "hall", "D": "hall", "B": "study"}
# A sensor in each room: x, y and the rooms that it leads to.
_HOUSE = {
    "door": (5.0, 0.0, "hall"),
    "hall": (5.0, 3.5, "door living kitchen landing"),
    "living": (1.0, 3.0, "hall dining"),
    "dining": (1.0, 7.0, "living kitchen"),
    "kitchen": (5.0, 7.5, "hall dining"),
    "landing": (9.0, 4.0, "hall bedroom1 bedroom2 bathroom"),
    "bedroom1": (9.5, 8.0, "landing"),
    "bedroom2": (13.0, 4.5, "landing"),
    "bathroom": (9.5, 0.3, "landing"),
}
PLAN_RANGES = {"flat": 1.0, "house": 2.2}
PLAN_EXIT = "door"


def built_in(plan: str, reach: float) -> Layout:
    """`flat` has 27 sensors close together, and `house` one in each of nine rooms."""
    if plan == "house":
        column, table = "neighbours", _HOUSE
    else:
        column, table = "room", {}
        for y, line in enumerate(reversed(_FLAT.split())):
            for x, mark in enumerate(line):
                if mark != ".":
                    name = PLAN_EXIT if mark == "D" else f"m{len(table)}"
                    table[name] = round(1.2 * x, 6), round(1.2 * y, 6), _FLAT_ROOMS[mark]
    names = sorted(table, key=natural_order)
    xs, ys, texts = zip(*(table[name] for name in names), strict=True)
    traits = dict.fromkeys(("range", "inner_range"), np.full(len(names), reach))
    return Layout(names, np.array(xs), np.array(ys), traits, {column: texts})


def rooms_of(layout: Layout) -> list[str]:
    """A sensor with no `room` is a room of its own."""
    rooms = layout.labels.get("room") or layout.names
    return [room or name for room, name in zip(rooms, layout.names, strict=True)]


def floor_of(layout: Layout, file: str | None, warnings: list[str]) -> Floor:
    """A door leads both ways, so only one of its two sensors need list the other."""
    points, ranges = layout.points, layout.traits["range"]
    cells = layout.labels.get("neighbours", ())
    pairs = [
        (sensor, other)
        for sensor, cell in enumerate(cells)
        for other in _listed(cell, layout, f"{file}: the neighbours of {layout.names[sensor]!r}")
        if other != sensor
    ]
    if not pairs:
        return Floor(points, ranges)
    while len(apart := _cut_off(pairs, len(layout))):
        rest = np.setdiff1d(np.arange(len(layout)), apart)
        gaps, nearest = KDTree(points[rest]).query(points[apart])
        pairs.append((int(apart[gaps.argmin()]), int(rest[nearest[gaps.argmin()]])))
        one, other = (layout.names[sensor] for sensor in pairs[-1])
        warnings.append(
            f"{file}: no chain of neighbours leads from {one!r} to {other!r}, so the two are "
            "taken to be neighbours; complete the neighbours column if they are not"
        )
    return Floor(points, ranges, _doors(pairs, len(layout)))


def walkable(floor: Floor, layout: Layout) -> Floor:
    """For the simulator: with no doors given, people walk from each sensor to one beside it."""
    if floor.doors is not None:
        return floor
    spacing = float(np.median([floor.spacing(sensor) for sensor in range(len(floor))]))
    pairs = KDTree(floor.points).query_pairs(connecting_range(layout, 1.45 * spacing))
    return Floor(floor.points, floor.ranges, _doors(list(pairs), len(floor)))


def addresses(names: tuple[str | int, ...], layout: Layout, place: str) -> list[int]:
    for name in map(str, names):
        if name not in layout.ids:
            raise InputError(f"{place}: there is no sensor {name!r}; {suggest(name, layout.names)}")
    return [layout.ids[str(name)] for name in names]


def _listed(cell: str, layout: Layout, place: str) -> list[int]:
    """Ids can hold spaces themselves, so the longest that fits is taken first."""
    names = []
    for part in [cell.strip()] if cell.strip() in layout.ids else re.split("[,;|]", cell):
        words = part.split()
        while words:
            fitting = (n for n in range(len(words), 0, -1) if " ".join(words[:n]) in layout.ids)
            count = next(fitting, 1)
            names.append(" ".join(words[:count]))
            del words[:count]
    return addresses(tuple(names), layout, place)


def _cut_off(pairs: list[tuple[int, int]], count: int) -> np.ndarray:
    """The sensors outside the largest part that doors join."""
    links = coo_array((np.ones(len(pairs)), tuple(np.array(pairs).T)), shape=(count, count))
    _, parts = connected_components(links, directed=False)
    return np.flatnonzero(parts != np.bincount(parts).argmax())


def _doors(pairs: list[tuple[int, int]], count: int) -> list[list[int]]:
    doors: list[list[int]] = [[] for _ in range(count)]
    for one, other in sorted({*pairs, *(pair[::-1] for pair in pairs)}):
        doors[one].append(other)
    return doors
