"""Turns a step's echoes into the scans that nodes get, and into rows of readings.csv."""

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from onehop.algorithms.field.sensor import RINGS, SECTORS
from onehop.kinds.field.detections import FieldDetections, Instant
from onehop.kinds.field.instruments import Corrections
from onehop.kinds.field.settings import SensorSettings
from onehop.protocols.deployment import Moment
from onehop.protocols.field import DetailedReading, Reading, Scan
from onehop.protocols.metering import Metered
from onehop.protocols.tables import DECIMALS, NODE, NUMBER, TEXT, TIME, Table

_reading = partial(tuple.__new__, Reading)  # far quicker than the class's own constructor
_scan = partial(tuple.__new__, Scan)


def readings_table(labelled: bool, extras: Sequence[str]) -> Table:
    """`extras` are those of rssi and confidence that the readings have."""
    numbers = dict.fromkeys(("range", "bearing", *extras), NUMBER)
    return Table(
        "readings", time=TIME, sensor=NODE, **numbers, **({"target": TEXT} if labelled else {})
    )


def glimpses_j(each_j: float, scan: Scan) -> float:
    return each_j * len(scan.glimpses)


def sensed(detections: FieldDetections, labelled: bool) -> FieldDetections:
    """The echoes that reach the nodes, in the order of their scans."""
    if labelled:  # sensing is said to tell which target an echo is, so clutter is never heard
        detections = detections.take(np.not_equal(detections.label, None))  # type: ignore[call-overload]
    return detections.in_order()


def moment(
    instant: Instant, corrections: Corrections, table: Table, sensors: SensorSettings
) -> Moment:
    time, truth, labelled = instant.time, instant.truth, "target" in table.columns
    detections, instruments = sensed(instant.detections, labelled), corrections.instruments
    poses = instruments.poses.at(detections.node, detections.time)
    ranges, bearings = corrections.ranges(detections), corrections.bearings(detections, poses[2])
    ring, sector = instruments.reach[detections.node] / RINGS, math.tau / SECTORS
    # Sensing can tell the order in which echoes arrive, even within one ring.
    order = np.arange(len(ring)) - np.searchsorted(detections.node, detections.node)
    rough_ranges = _cells((np.floor(ranges / ring) + 0.5 + 1e-4 * order) * ring)
    # Strength gives no direction; but a sensor that measures only bearings has nothing else.
    blind = (sensors.glimpse == "strength") & np.isfinite(ranges)
    rough_bearings = _cells(np.where(blind, math.nan, (np.floor(bearings / sector) + 0.5) * sector))
    lags = (np.round(time - detections.time, DECIMALS) + 0.0).tolist()
    labels = detections.label.tolist() if labelled else [None] * len(lags)
    glimpses: list[Reading] = list(
        map(_reading, zip(rough_ranges, rough_bearings, lags, labels, strict=True))
    )
    readings: list[Reading] = list(
        map(_reading, zip(_cells(ranges), _cells(bearings), lags, labels, strict=True))
    )
    doubts, nodes = corrections.doubts(detections), detections.node.tolist()
    if doubts is not None or instruments.poses.moving:
        moves = poses - [instruments.layout.x[nodes], instruments.layout.y[nodes], 0 * poses[2]]
        moved = [
            tuple(pose) if node in instruments.poses.moving else ()
            for node, pose in zip(nodes, moves.T.tolist(), strict=True)
        ]
        doubted = [1.0] * len(nodes) if doubts is None else doubts.tolist()
        glimpses, readings = (list(map(_detailed, v, doubted, moved)) for v in (glimpses, readings))
    edges = [*np.flatnonzero(np.diff(detections.node, prepend=-1)).tolist(), len(nodes)]
    scans, capacities = [], instruments.capacity[nodes].tolist()
    joules = sensors.measurement_j
    for low, high in itertools.pairwise(edges):
        rough = glimpses[low:high]
        metered = Metered(readings[low:high], rough, capacities[low], joules)
        scans.append((nodes[low], _scan((time, rough, metered))))
    numbers = [
        _cells(getattr(detections, name)) for name in table.columns if table.columns[name] is NUMBER
    ]
    columns = [detections.time.tolist(), nodes, *numbers, *([labels] if labelled else [])]
    rows = {"readings": list(zip(*columns, strict=True))}
    return Moment(time, scans, {**rows, "truth": truth} if truth else rows)


def _detailed(plain: Reading, doubt: float, pose: tuple[float, ...]) -> Reading:
    reading = DetailedReading(*plain)
    reading.doubt, reading.pose = doubt, pose
    return reading


def _cells(values: np.ndarray) -> list[float | None]:
    blank = np.isnan(values)
    return (np.where(blank, None, values) if blank.any() else values).tolist()  # type: ignore[call-overload]
