"""Starting a track for on sensors that no track accounts for."""

from collections.abc import Container

import numpy as np

from onehop.algorithms.binary.association import GatedPairs, disc_cloud, mean_and_variance, weigh
from onehop.algorithms.binary.coverage import IGNORED, ON, BinaryCoverage
from onehop.algorithms.binary.filter import CLOUD_POINTS
from onehop.algorithms.binary.track import BinaryTrack, TrackUpdate, existence

BIRTH = 0.01  # the prior chance that a new target is behind a sensor that nothing else explains
_PLAUSIBLE = 0.3  # the chance of existing that a new track needs


def initiate(
    coverage: BinaryCoverage,
    states: np.ndarray,
    unexplained: Container[int],
    sensor: int,
    name: tuple[int, int],
    stride: float,
) -> TrackUpdate | None:
    """A new track in range of `sensor`, placed to account for the `unexplained` on sensors.

    `stride` is the distance that a typical target covers in a step.
    """
    own = slice(sensor, sensor + 1)
    unit = disc_cloud(coverage.dimensions, 2 * CLOUD_POINTS[coverage.dimensions])
    points = (coverage.points[sensor] + coverage.outer[sensor] * unit)[None]
    rows, sensors = coverage.touching(coverage.points[own], coverage.outer[own])
    near = states[sensors]
    near[(near == ON) & np.array([other not in unexplained for other in sensors.tolist()])] = (
        IGNORED
    )
    prior = np.full(len(unit), 1 / len(unit))
    if coverage.walled and (in_view := ~coverage.hidden(np.array([sensor]), points)[0]).any():
        prior = in_view / in_view.sum()
    seen = weigh(coverage, points, prior, np.ones(1), GatedPairs(rows, sensors, near, sensors))
    exists = existence(BIRTH, float(seen.evidence[0]))
    if exists < _PLAUSIBLE:
        return None
    place, variance = mean_and_variance(points, seen.weights)
    floor = (0.05 * coverage.scale) ** 2
    axes = tuple(
        (x, 0.0, xx + floor, 0.0, stride * stride)
        for x, xx in zip(place[0].tolist(), variance[0].tolist(), strict=True)
    )
    return TrackUpdate(BinaryTrack(name, exists, axes), seen.keys[seen.cover > 0.3].tolist())
