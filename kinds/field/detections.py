"""Readings as arrays, as a sensor gives them: before any correction."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class FieldDetections(NamedTuple):
    """What a sensor does not measure is NaN; a missing label is None."""

    time: np.ndarray
    node: np.ndarray
    range: np.ndarray
    bearing: np.ndarray  # from the sensor's heading
    label: np.ndarray
    rssi: np.ndarray
    confidence: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "FieldDetections":
        return FieldDetections(*(column[rows] for column in self))

    def in_order(self) -> "FieldDetections":
        """In an order that owes nothing to the targets' ids, and that reading them again gives."""
        return self.take(np.lexsort((-self.rssi, self.bearing, self.range, self.time, self.node)))

    @staticmethod
    def joined(parts: Sequence["FieldDetections"]) -> "FieldDetections":
        return FieldDetections(*map(np.concatenate, zip(NO_DETECTIONS, *parts, strict=True)))

    @staticmethod
    def plain(*columns: np.ndarray) -> "FieldDetections":
        """From the columns up to `label`."""
        return FieldDetections(*columns, *np.full((2, len(columns[0])), np.nan))


NO_DETECTIONS = FieldDetections.plain(
    np.empty(0), np.empty(0, int), np.empty(0), np.empty(0), np.empty(0, object)
)


class Instant(NamedTuple):
    time: float
    detections: FieldDetections
    truth: list[tuple[Any, ...]]


def wrapped(angles: np.ndarray) -> np.ndarray:
    """From -pi to pi."""
    return np.mod(angles + math.pi, math.tau) - math.pi
