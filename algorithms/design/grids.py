"""Regular layouts: what a designed one has to beat, and a second start for its search."""

import math
from collections.abc import Iterator

import numpy as np


def grids(count: int, box: np.ndarray) -> Iterator[np.ndarray]:
    """The places of each sensible grid of `count` sensors in a box, [[x, y], [x, y]].

    Rows run along either axis, straight or staggered, and differ in length by at most one. A box
    with no height is a line, where the grid runs from end to end or through the middles of cells.
    """
    size = box[1] - box[0]
    if not size[1]:
        for along in (np.linspace(0, 1, count), (np.arange(count) + 0.5) / count):
            yield box[0] + np.outer(along, size)
        return
    seen = set()
    for axes in ([0, 1], [1, 0]):
        width, height = size[axes]
        square = math.sqrt(count * height / max(width, 1e-9))  # rows that make the cells square
        low = min(count, max(1, math.floor(0.8 * square)))
        high = min(count, math.ceil(1.25 * square))
        for rows in np.unique(np.linspace(low, high, 4).round().astype(int)).tolist():
            for stagger in (0.0, 0.25):
                points = box[0] + _rows(count, rows, stagger)[:, axes] * size
                if (key := frozenset(map(tuple, points.round(6).tolist()))) not in seen:
                    seen.add(key)
                    yield points


def _rows(count: int, rows: int, stagger: float) -> np.ndarray:
    """In the unit square. Rows are shifted by `stagger` cells, to the left and right in turn."""
    lengths = np.diff(np.arange(rows + 1) * count // rows)
    shifts = stagger * (-1.0) ** np.arange(rows) * (rows > 1)
    across = [(np.arange(n) + 0.5 + shift) / n for n, shift in zip(lengths, shifts, strict=True)]
    up = np.repeat((np.arange(rows) + 0.5) / rows, lengths)
    return np.column_stack([np.concatenate(across), up])
