"""The part of a run's readings that is learned from."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from onehop.algorithms.field.learning.sample import Sample
from onehop.kinds.field.detections import FieldDetections, Instant
from onehop.kinds.field.instruments import Corrections
from onehop.kinds.field.poses import Poses
from onehop.kinds.field.scans import sensed
from onehop.protocols.deployment import Layout

FEW_SENSORS = 32
_READINGS, _READINGS_OF_FEW, _FEWEST_SCANS, _MOST_STEPS = 4000, 10_000, 12, 5000


def first_detections(
    instants: Iterable[Instant], layout: Layout, period: float, labelled: bool
) -> FieldDetections:
    """Some thousands of readings. Of more, only a few targets' or every nth sensor's are kept."""
    wanted = _READINGS_OF_FEW if len(layout) <= FEW_SENSORS else _READINGS
    parts: list[FieldDetections] = []
    count, times = 0, []
    for instant in instants:
        if len((detections := sensed(instant.detections, labelled)).node):
            parts.append(detections)
            times.append(instant.time)
            count += len(detections.node)
            long_enough = times[-1] - times[0] >= _FEWEST_SCANS * period
            if (long_enough and count >= wanted) or len(parts) >= _MOST_STEPS:
                break
    detections = FieldDetections.joined(parts)
    keys = detections.label.astype(str) if labelled else detections.node
    nth = np.unique(keys, return_inverse=True)[1] % max(1, count // wanted)
    return detections.take(nth == 0).in_order()


def raw_sample(detections: FieldDetections, layout: Layout, poses: Poses, labelled: bool) -> Sample:
    """With no correction of the ranges, and their noise unknown."""
    x, y, heading = poses.at(detections.node, detections.time)
    target = pd.factorize(detections.label)[0] if labelled else np.full(len(x), -1)
    unknown, reach = np.full(len(x), math.nan), layout.traits["range"][detections.node]
    time, node, ranges, bearings = detections[:4]
    return Sample(
        time, node, target, ranges, bearings + heading, x + 1j * y, reach, unknown, unknown
    )


def corrected(sample: Sample, detections: FieldDetections, corrections: Corrections) -> Sample:
    sample = sample._replace(range=corrections.ranges(detections))
    along, across = corrections.instruments.variances(sample.sensor, np.abs(sample.distance))
    return sample._replace(along=along, across=across)
