"""Track initiation: starting a track for on sensors that no track accounts for.

The new target is somewhere in one such sensor's range, each place as likely as any other. Weighing
those places against the sensors around gives its position, and the evidence that it exists: an on
sensor whose whole range off sensors rule out starts nothing. Its velocity is unknown, with a mean
of 0 and a standard deviation of one typical stride.
"""

from collections.abc import Container

import numpy as np

from onehop.algorithms.binary.association import GatedPairs, disc_cloud, mean_and_variance, weigh
from onehop.algorithms.binary.coverage import IGNORED, ON, BinaryCoverage
from onehop.algorithms.binary.filter import CLOUD_POINTS
from onehop.algorithms.binary.motion import Axis
from onehop.algorithms.binary.track import BinaryTrack, BinaryUpdate, TrackName, existence

BIRTH = 0.01  # the prior chance that a new target is behind a sensor that nothing else explains
_PLAUSIBLE = 0.3  # the chance of existing that a new track needs


def initiate(
    coverage: BinaryCoverage,
    states: np.ndarray,
    unexplained: Container[int],
    sensor: int,
    name: TrackName,
    stride: float,
) -> BinaryUpdate | None:
    """A new track in range of `sensor`, placed to account for the `unexplained` on sensors.

    `stride` is the distance that a typical target covers in a step.
    """
    own = slice(sensor, sensor + 1)
    unit = disc_cloud(coverage.dimensions, 2 * CLOUD_POINTS[coverage.dimensions])
    points = (coverage.points[sensor] + coverage.outer[sensor] * unit)[None]
    rows, sensors = coverage.touching(coverage.points[own], coverage.outer[own])
    near = states[sensors]
    taken = np.array([other not in unexplained for other in sensors.tolist()])
    near[(near == ON) & taken] = IGNORED  # another track's sensors say nothing either way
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
        Axis(x, 0.0, xx + floor, 0.0, stride * stride)
        for x, xx in zip(place[0].tolist(), variance[0].tolist(), strict=True)
    )
    _, explains = seen.accounted()
    return BinaryUpdate(BinaryTrack(name, exists, axes), explains.tolist())
