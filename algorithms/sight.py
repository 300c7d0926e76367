"""Line of sight past walls, for code that runs on nodes and hosts.

A sensor's *view* is the list of wall segments that bound what it sees. It is surveyed once, at
deployment (`world/walls/geometry.py`), and is short, as walls that are out of range or behind other
walls are left out. A sensor in the open has an empty view.

Let a wall run from p to q, and let d(a) be the signed distance of a from the line through them. The
wall hides b from a if d(a) and d(b) differ in sign, and the point

    a + (b - a) d(a) / (d(a) - d(b))

lies between p and q. A point within `ON_WALL` of the line is on neither side, so a sensor that is
mounted on a wall is not blinded by it. All lengths are in metres.
"""

import math
from collections.abc import Sequence

import numpy as np

Segment = tuple[float, float, float, float]
"""x1, y1, x2, y2"""
View = tuple[Segment, ...]

ON_WALL = 1e-3
_OVERLAP = 1e-9  # of a segment's length, so that no ray slips between two that share an end


def hidden(view: View, from_x: float, from_y: float, x: float, y: float) -> bool:
    """Whether a wall stands between two points."""
    for x1, y1, x2, y2 in view:
        dx, dy = x2 - x1, y2 - y1
        near, far = dx * (from_y - y1) - dy * (from_x - x1), dx * (y - y1) - dy * (x - x1)
        if near * far < 0:
            squared, share = dx * dx + dy * dy, near / (near - far)
            if min(abs(near), abs(far)) > ON_WALL * math.sqrt(squared):
                at_x, at_y = from_x + share * (x - from_x), from_y + share * (y - from_y)
                if abs(((at_x - x1) * dx + (at_y - y1) * dy) / squared - 0.5) <= 0.5 + _OVERLAP:
                    return True
    return False


def relative_to(view: View, origin: tuple[float, float]) -> View:
    x, y = origin
    return tuple((x1 - x, y1 - y, x2 - x, y2 - y) for x1, y1, x2, y2 in view)


def crossing(starts: np.ndarray, ends: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """The share of the way from start to end at which a segment is crossed, or NaN if it is not.

    The last axes hold (x, y), (x, y) and (x1, y1, x2, y2). The other axes are broadcast.
    """
    x1, y1, x2, y2 = np.moveaxis(segments, -1, 0)
    (from_x, from_y), (x, y) = np.moveaxis(starts, -1, 0), np.moveaxis(ends, -1, 0)
    dx, dy = x2 - x1, y2 - y1
    near, far = dx * (from_y - y1) - dy * (from_x - x1), dx * (y - y1) - dy * (x - x1)
    squared = dx * dx + dy * dy
    apart = (near * far < 0) & (np.minimum(abs(near), abs(far)) > ON_WALL * np.sqrt(squared))
    share = near / np.where(apart, near - far, np.nan)
    at_x, at_y = from_x + share * (x - from_x), from_y + share * (y - from_y)
    between = abs(((at_x - x1) * dx + (at_y - y1) * dy) / squared - 0.5) <= 0.5 + _OVERLAP
    return np.where(between, share, np.nan)


class Views:
    """The views of many sensors, for testing many lines of sight at once."""

    def __init__(self, views: Sequence[View]) -> None:
        self._sizes = np.array([len(view) for view in views], int)
        self._firsts = np.cumsum(self._sizes) - self._sizes
        self._segments = np.array([wall for view in views for wall in view], float).reshape(-1, 4)

    def hidden(self, sensors: np.ndarray, origins: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Whether a wall of each row's sensor stands between the row's origin and its point.

        A row may have many points, in an array of (row, point, axis).
        """
        sizes = self._sizes[sensors]
        rows, starts = np.repeat(np.arange(len(sensors)), sizes), np.cumsum(sizes) - sizes
        walls = self._segments[np.arange(len(rows)) + (self._firsts[sensors] - starts)[rows]]
        if points.ndim == 3:
            origins, walls = origins[:, None], walls[:, None]
        crossed = ~np.isnan(crossing(origins[rows], points[rows], walls))
        blocked = np.zeros(points.shape[:-1], bool)
        blocked[sizes > 0] = np.logical_or.reduceat(crossed, starts[sizes > 0])
        return blocked
