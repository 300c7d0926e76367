"""A recorded log of field readings, cut into steps."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Literal

import numpy as np
import pandas as pd

from onehop.algorithms.steps import (
    common_step,
    step_at_or_after,
    step_at_or_before,
    step_time,
    steps_between,
)
from onehop.kinds.field.detections import NO_DETECTIONS, FieldDetections, Instant, wrapped
from onehop.kinds.field.poses import Poses
from onehop.kinds.field.settings import trait, with_law, with_quantities, with_traits
from onehop.protocols.deployment import Layout, SensorFault
from onehop.protocols.errors import InputError
from onehop.protocols.tables import DECIMALS
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source
from onehop.world.paths import Crowd, span_of

MEASURES: tuple[tuple[str, Literal["length", "angle", "number"]], ...] = (
    ("range", "length"),
    ("bearing", "angle"),
    ("x", "length"),
    ("y", "length"),
    ("rssi", "number"),
    ("confidence", "number"),
)
_JITTER = 0.1  # of a step: how far timestamps may stray from the instants that they stand for
FARTHEST = 100.0  # sensing ranges, beyond which a reading is a mistake of units


def read_log(
    inputs: Inputs, source: Source, layout: Layout, poses: Poses, labelled: bool
) -> tuple[FieldDetections, np.ndarray]:
    """The readings in order of time, and which were given as x and y."""
    columns = [Column("time", "time"), Column("sensor", "id")]
    columns += [Column(name, holds, required=False, blanks=True) for name, holds in MEASURES]
    columns.append(Column("target", "id", required=labelled, blanks=True))
    frame = inputs.read_by_sensor("readings", source, columns, layout)
    time, node = frame["time"].to_numpy(float), frame["node"].to_numpy(int)
    ranges, bearings, x, y, rssi, confidence = (
        frame[name].to_numpy(float) if name in frame else np.full(len(frame), math.nan)
        for name, _ in MEASURES
    )
    ranges, bearings, placed = as_polar(ranges, bearings, x, y, poses.at(node, time))
    labels = _labels(frame, source, labelled, inputs)
    log = FieldDetections(time, node, ranges, bearings, labels, rssi.round(DECIMALS), confidence)
    _check_rows(frame, source, log, layout.traits["range"][node], inputs)
    if outside := int(poses.unknown(node, time).sum()):
        inputs.warnings.append(
            f"{source.file}: {outside:,} readings come before their sensor's first pose or after "
            "its last, and the nearest pose is used; check that both files are on one clock"
        )
    kept = _usable(log, len(layout), source, labelled, inputs)
    return log.take(kept), placed[kept]


def as_polar(
    ranges: np.ndarray, bearings: np.ndarray, x: np.ndarray, y: np.ndarray, pose: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ranges and bearings from each sensor's `pose`, and which readings were given as x and y."""
    placed = ~np.isnan(x + y) & np.isnan(ranges + bearings)
    from_x, from_y, heading = pose
    dx, dy = x - from_x, y - from_y
    ranges = np.where(placed, np.hypot(dx, dy), ranges).round(DECIMALS)
    turns = np.arctan2(dy, dx) - heading
    turns = np.where(heading != 0, wrapped(turns), turns)
    bearings = np.where(placed, turns, bearings).round(DECIMALS)
    return ranges, bearings, placed


def heard_by_strength(log: FieldDetections, sensors: int) -> np.ndarray:
    """The sensors that give signal strength and never a range."""
    ranges, strengths = (
        np.bincount(log.node, ~np.isnan(v), sensors) for v in (log.range, log.rssi)
    )
    idle = np.bincount(log.node, minlength=sensors) == 0  # taken to be like the rest
    return ((strengths > 0) | (idle & strengths.any() & ~ranges.any())) & (ranges == 0)


def logged_quantities(layout: Layout, log: FieldDetections, placed: np.ndarray) -> Layout:
    """A sensor whose rows never have a range, or never a bearing, does not measure it."""
    rows, ranges, bearings, places = (
        np.bincount(log.node, weights, len(layout))
        for weights in (None, ~np.isnan(log.range), ~np.isnan(log.bearing), placed)
    )
    heard = heard_by_strength(log, len(layout))
    # Whoever gave x and y has already allowed for the sensor's height.
    layout = with_traits(layout, z=np.where(2 * places > rows, math.nan, trait(layout, "z")))
    layout = with_law(layout, heard, {})
    idle = rows == 0
    return with_quantities(layout, (ranges > 0) | idle | heard, (bearings > 0) | (idle & ~heard))


def log_period(log: FieldDetections, period: float | None) -> float | None:
    """The learned `period`, made round. Sensors that take turns make the log's own grid finer."""
    grid = common_step(log.time)
    if period is None:
        return grid
    if grid is not None:
        return round(grid * max(1, round(period / grid)), 9)
    # Timestamps may jitter about the ticks of a round period.
    for digits in (1, 2, 3):
        short = float(f"{period:.{digits}g}")
        ticks = np.exp(2j * math.pi * (log.time - log.time[0]) / short)
        if abs(short - period) < 0.15 * period and abs(ticks.mean()) > 0.6:
            return short
    return float(f"{period:.2g}")


def step_of(times: np.ndarray, step: float, on_steps: bool) -> np.ndarray:
    """The first step at which each reading can be known, unless all were meant for the steps."""
    return np.ceil(times / step - step_slack(on_steps)).astype(np.int64)


def lie_on_steps(times: np.ndarray, step: float) -> bool:
    steps = times / step
    return bool(0.9 * len(steps) <= (np.abs(steps - np.round(steps)) <= _JITTER).sum())


def step_slack(on_steps: bool) -> float:
    """The share of a step by which a reading may come after the step that it belongs to."""
    return _JITTER if on_steps else 1e-4


def log_span(
    log: FieldDetections,
    truth: pd.DataFrame | None,
    step: float,
    on_steps: bool,
    duration: float | None,
) -> tuple[float, float]:
    """The first and last steps that have a reading or a true position."""
    steps = step_of(log.time, step, on_steps)[[0, -1]].tolist() if len(log.time) else []
    if truth is not None:
        start, end = span_of(truth)
        steps += [step_at_or_after(start, step), step_at_or_before(end, step)]
    first, last = (step_time(pick(steps, default=0), step) for pick in (min, max))
    if duration is not None:
        last = step_time(step_at_or_before(first + duration, step), step)
    return first, max(last, first + step if duration is None else first)


def until(
    log: FieldDetections, last: float, step: float, on_steps: bool, inputs: Inputs
) -> FieldDetections:
    kept = int((step_of(log.time, step, on_steps) <= round(last / step)).sum())
    if kept < len(log.time):
        inputs.files["readings"]["left_out"]["after duration"] = len(log.time) - kept
        inputs.files["readings"]["rows"] -= len(log.time) - kept
        inputs.warnings.append(f"{len(log.time) - kept:,} readings come after the duration")
    return log.take(slice(kept))


def replay(
    log: FieldDetections,
    truth: Iterable[Crowd],
    faults: Sequence[SensorFault],
    span: tuple[float, float],
    step: float,
    on_steps: bool,
) -> Iterator[Instant]:
    """The steps in which something happens: a reading, a true position or a stuck sensor."""
    streams = [
        _logged(log, step, on_steps),
        (Instant(crowd.time, NO_DETECTIONS, crowd.rows()) for crowd in truth if crowd.names),
        *(_idle(fault, span, step) for fault in faults if fault.stuck == "on"),
    ]
    merged = heapq.merge(*streams, key=attrgetter("time"))
    for time, group in itertools.groupby(merged, key=attrgetter("time")):
        parts = list(group)
        yield Instant(time, parts[0].detections, [row for part in parts for row in part.truth])


def _logged(log: FieldDetections, step: float, on_steps: bool) -> Iterator[Instant]:
    steps = step_of(log.time, step, on_steps)
    edges = [0, *(np.flatnonzero(np.diff(steps)) + 1).tolist(), len(steps)] if len(steps) else []
    for low, high in itertools.pairwise(edges):
        yield Instant(step_time(int(steps[low]), step), log.take(slice(low, high)), [])


def _idle(fault: SensorFault, span: tuple[float, float], step: float) -> Iterator[Instant]:
    for index in steps_between(max(fault.start, span[0]), min(fault.end, span[1]), step):
        yield Instant(step_time(index, step), NO_DETECTIONS, [])


def _usable(
    log: FieldDetections, sensors: int, source: Source, labelled: bool, inputs: Inputs
) -> np.ndarray:
    """All but the rows that have only signal strength, of a sensor that otherwise gives ranges."""
    heard = heard_by_strength(log, sensors)[log.node]
    if heard.any() and not labelled:
        raise InputError(
            f"{source.file}: signal strength is too rough to tell targets apart; name the "
            "transmitter in a target column, and set tracker.association=known"
        )
    kept = heard | ~np.isnan(log.range) | ~np.isnan(log.bearing)
    if dropped := int((~kept).sum()):
        inputs.files["readings"]["left_out"]["no range"] = dropped
        inputs.files["readings"]["rows"] -= dropped
        inputs.warnings.append(f"{source.file}: {dropped:,} readings with no range are left out")
    return kept


def _check_rows(
    frame: pd.DataFrame, source: Source, log: FieldDetections, reach: np.ndarray, inputs: Inputs
) -> None:
    ranges, bearings = log.range, log.bearing
    flaws = {
        "a reading needs a range, a bearing, an rssi, or both x and y": (
            np.isnan(ranges) & np.isnan(bearings) & np.isnan(log.rssi)
        ),
        "the range is negative": ranges < -0.1 * reach,  # noise can take it a little below zero
        "the reading is far beyond its sensor's range; check readings.format.length_unit": (
            ranges > FARTHEST * reach
        ),
    }
    for cause, flawed in flaws.items():
        if flawed.any():
            raise InputError(f"{inputs.place('readings', frame['line'][flawed].min())}: {cause}")
    if (wide := np.abs(bearings) > 4 * math.pi).any():
        raise InputError(
            f"{inputs.place('readings', frame['line'][wide].min())}: a bearing of over two turns; "
            "if bearings are in degrees, set readings.format.angle_unit=deg"
        )
    if (beyond := int((ranges > 1.5 * reach).sum())) > 0.05 * len(ranges):
        inputs.warnings.append(
            f"{source.file}: {beyond:,} readings lie well beyond their sensor's range; "
            "check the ranges, and the units"
        )


def _labels(frame: pd.DataFrame, source: Source, labelled: bool, inputs: Inputs) -> np.ndarray:
    labels = np.full(len(frame), None)
    given = (frame["target"].fillna("") != "").to_numpy() if "target" in frame else labels[:0]
    if labelled:
        labels[given] = frame["target"][given].tolist()
        if blank := int((~given).sum()):
            inputs.files["readings"]["left_out"]["no target"] = blank
            inputs.files["readings"]["rows"] -= blank
            inputs.warnings.append(f"{source.file}: {blank:,} readings with no target are left out")
    elif given.any():
        inputs.warnings.append(
            f"{source.file}: its targets are not used; set tracker.association=known to use them"
        )
    return labels
