"""A recorded log of field readings, cut into steps."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

import numpy as np
import pandas as pd

from onehop.algorithms.field.calibration import sampling_period
from onehop.algorithms.steps import (
    common_step,
    step_at_or_after,
    step_at_or_before,
    step_time,
    steps_between,
)
from onehop.kinds.field.settings import with_quantities
from onehop.kinds.field.world import NO_ECHOES, Echoes, Instant
from onehop.protocols.deployment import Layout, SensorFault
from onehop.protocols.errors import InputError
from onehop.protocols.tables import DECIMALS
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source
from onehop.world.paths import Crowd, span_of

_JITTER = 0.1  # of a step: how far timestamps may stray from the instants that they stand for
_FARTHEST = 100.0  # sensing ranges, beyond which a reading is a mistake of units


def read_log(
    inputs: Inputs, source: Source, layout: Layout, labelled: bool
) -> tuple[Echoes, np.ndarray]:
    """The readings as range and bearing, in order of time, and which were given as x and y."""
    columns = [Column("time", "time"), Column("sensor", "id")]
    columns += [
        Column(name, "angle" if name == "bearing" else "length", required=False, blanks=True)
        for name in ("range", "bearing", "x", "y")
    ]
    columns.append(Column("target", "id", required=labelled, blanks=True))
    frame = inputs.read_by_sensor("readings", source, columns, layout)
    node = frame["node"].to_numpy(int)
    ranges, bearings, x, y = (
        frame[name].to_numpy(float) if name in frame else np.full(len(frame), math.nan)
        for name in ("range", "bearing", "x", "y")
    )
    placed = ~np.isnan(x + y) & np.isnan(ranges + bearings)
    dx, dy = x - layout.x[node], y - layout.y[node]
    ranges = np.where(placed, np.hypot(dx, dy), ranges).round(DECIMALS)
    bearings = np.where(placed, np.arctan2(dy, dx), bearings).round(DECIMALS)
    _check_rows(frame, source, ranges, bearings, layout.traits["range"][node], inputs)
    labels = _labels(frame, source, labelled, inputs)
    return Echoes(frame["time"].to_numpy(float), node, ranges, bearings, labels), placed


def logged_quantities(layout: Layout, log: Echoes) -> Layout:
    """A sensor whose rows never have a range, or never a bearing, does not measure it."""
    rows, ranges, bearings = (
        np.bincount(log.node, weights, len(layout))
        for weights in (None, ~np.isnan(log.range), ~np.isnan(log.bearing))
    )
    return with_quantities(layout, (ranges > 0) | (rows == 0), (bearings > 0) | (rows == 0))


def log_period(log: Echoes) -> float | None:
    """The time between a sensor's scans. Sensors that take turns make the log's own grid finer."""
    grid, period = common_step(log.time), sampling_period(log.time, log.node)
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


def step_of(times: np.ndarray, step: float) -> np.ndarray:
    """The first step at which each reading can be known, unless all were meant for the steps."""
    steps = times / step
    on_grid = 0.9 * len(steps) <= (np.abs(steps - np.round(steps)) <= _JITTER).sum()
    return np.ceil(steps - (_JITTER if on_grid else 1e-4)).astype(np.int64)


def log_span(
    log: Echoes, truth: pd.DataFrame | None, step: float, duration: float | None
) -> tuple[float, float]:
    """The first and last steps that have a reading or a true position."""
    steps = step_of(log.time, step)[[0, -1]].tolist() if len(log.time) else []
    if truth is not None:
        start, end = span_of(truth)
        steps += [step_at_or_after(start, step), step_at_or_before(end, step)]
    first, last = (step_time(pick(steps, default=0), step) for pick in (min, max))
    if duration is not None:
        last = step_time(step_at_or_before(first + duration, step), step)
    return first, max(last, first + step if duration is None else first)


def until(log: Echoes, last: float, step: float, inputs: Inputs) -> Echoes:
    kept = int((step_of(log.time, step) <= round(last / step)).sum())
    if kept < len(log.time):
        inputs.files["readings"]["left_out"]["after duration"] = len(log.time) - kept
        inputs.files["readings"]["rows"] -= len(log.time) - kept
        inputs.warnings.append(f"{len(log.time) - kept:,} readings come after the duration")
    return log.take(slice(kept))


def replay(
    log: Echoes,
    truth: Iterable[Crowd],
    faults: Sequence[SensorFault],
    span: tuple[float, float],
    step: float,
) -> Iterator[Instant]:
    """The steps in which something happens: a reading, a true position or a stuck sensor."""
    streams = [
        _logged(log, step),
        (Instant(crowd.time, NO_ECHOES, crowd.rows()) for crowd in truth if crowd.names),
        *(_idle(fault, span, step) for fault in faults if fault.stuck == "on"),
    ]
    merged = heapq.merge(*streams, key=attrgetter("time"))
    for time, group in itertools.groupby(merged, key=attrgetter("time")):
        parts = list(group)
        yield Instant(time, parts[0].echoes, [row for part in parts for row in part.truth])


def _logged(log: Echoes, step: float) -> Iterator[Instant]:
    steps = step_of(log.time, step)
    edges = [0, *(np.flatnonzero(np.diff(steps)) + 1).tolist(), len(steps)] if len(steps) else []
    for low, high in itertools.pairwise(edges):
        yield Instant(step_time(int(steps[low]), step), log.take(slice(low, high)), [])


def _idle(fault: SensorFault, span: tuple[float, float], step: float) -> Iterator[Instant]:
    for index in steps_between(max(fault.start, span[0]), min(fault.end, span[1]), step):
        yield Instant(step_time(index, step), NO_ECHOES, [])


def _check_rows(
    frame: pd.DataFrame,
    source: Source,
    ranges: np.ndarray,
    bearings: np.ndarray,
    reach: np.ndarray,
    inputs: Inputs,
) -> None:
    flaws = {
        "a reading needs a range, a bearing, or both x and y": np.isnan(ranges)
        & np.isnan(bearings),
        "the range is negative": ranges < -0.1 * reach,  # noise can take it a little below zero
        "the reading is far beyond its sensor's range; check readings.format.length_unit": (
            ranges > _FARTHEST * reach
        ),
    }
    for cause, flawed in flaws.items():
        if flawed.any():
            raise InputError(f"{source.file}, line {frame['line'][flawed].min()}: {cause}")
    if (wide := np.abs(bearings) > 4 * math.pi).any():
        raise InputError(
            f"{source.file}, line {frame['line'][wide].min()}: a bearing of over two turns; "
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
