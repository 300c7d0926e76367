"""How many sensors have a point in view, for whoever knows the whole layout."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.spatial import KDTree

from onehop.algorithms.field.sensor import DataSheet, sees


class FieldCoverage:
    """Sensors that move could be anywhere, and count as one in all."""

    def __init__(self, sensors: Sequence[DataSheet], moving: Collection[int]) -> None:
        self._fixed = [sensor for sensor in sensors if sensor.address not in moving]
        self._places = KDTree(np.reshape([(sensor.x, sensor.y) for sensor in self._fixed], (-1, 2)))
        self._reach, self._least = max(sensor.reach for sensor in sensors), int(bool(moving))

    def __call__(self, x: float, y: float) -> int:
        near = self._places.query_ball_point((x, y), self._reach)
        return sum([sees(self._fixed[index], x, y) for index in near]) or self._least
