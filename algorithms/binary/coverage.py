"""What a set of binary sensors covers, in one or two dimensions."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from onehop.algorithms.sight import View, Views

OFF, ON, IGNORED = 0, 1, 2
"""A sensor's state as a tracker takes it. An ignored one says nothing either way."""

_BRUTE_FORCE_PAIRS = 20_000


class BinaryCoverage:
    """Each sensor is always on for a target within `inner`, and never for one beyond `outer`."""

    def __init__(
        self, points: np.ndarray, inner: np.ndarray, outer: np.ndarray, views: Sequence[View] = ()
    ) -> None:
        self.points, self.inner, self.outer = points, inner, outer
        self.walled = any(views)
        """Whether walls hide any place from a sensor. Only then need one ask `hidden`."""
        self._views = Views(views) if self.walled else None
        self.dimensions: int = points.shape[1]
        self.scale = nominal_range(inner, outer)
        self._widest = float(outer.max())
        self._low, self._high = points.min(axis=0).tolist(), points.max(axis=0).tolist()
        self._tree: Any = None

    def __len__(self) -> int:
        return len(self.points)

    def touching(self, centres: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each (disc, sensor) for which the disc reaches into the sensor's range, in order."""
        if len(centres) * len(self) <= _BRUTE_FORCE_PAIRS:
            gaps = lengths(centres[:, None] - self.points) - self.outer
            discs, sensors = np.nonzero(gaps <= radii[:, None])
            return discs, sensors
        if self._tree is None:
            from scipy.spatial import KDTree  # only the base station gets here

            self._tree = KDTree(self.points)
        near = self._tree.query_ball_point(centres, radii + 1.01 * self._widest, return_sorted=True)
        discs = np.repeat(np.arange(len(centres)), [len(found) for found in near])
        sensors = np.fromiter(itertools.chain.from_iterable(near), np.int64, len(discs))
        gaps = lengths(centres[discs] - self.points[sensors]) - self.outer[sensors]
        close = gaps <= radii[discs]
        return discs[close], sensors[close]

    def hidden(self, sensors: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Whether a wall hides each row's place, or each of its places, from the row's sensor."""
        if self._views is None:
            return np.zeros(places.shape[:-1], bool)
        return self._views.hidden(sensors, self.points[sensors], places)

    def overlapping(self, sensor: int) -> np.ndarray:
        """The other sensors that one target could switch on together with this one."""
        own = slice(sensor, sensor + 1)
        _, others = self.touching(self.points[own], self.outer[own] * (1 - 1e-6))
        return others[others != sensor]

    def is_sharp(self, sensor: int) -> bool:
        """Whether the sensor has one radius, and so leaves nothing to chance."""
        return bool(self.inner[sensor] == self.outer[sensor])

    def encloses(self, place: list[float]) -> bool:
        """Whether a place lies among the sensors, rather than off to one side of them all."""
        spans = zip(self._low, place, self._high, strict=True)
        return all(low <= value <= high for low, value, high in spans)


def nominal_range(inner: np.ndarray, outer: np.ndarray) -> float:
    """The paper's R, the unit in which its settings and errors are given."""
    return float(np.median(inner + outer)) / 2


def lengths(vectors: np.ndarray) -> np.ndarray:
    """Euclidean lengths along the last axis, which has one or two entries."""
    if vectors.shape[-1] == 1:
        return np.abs(vectors[..., 0])
    x, y = vectors[..., 0], vectors[..., 1]
    return np.sqrt(x * x + y * y)
