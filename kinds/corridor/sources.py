"""Where a run's crossings come from: simulated traffic, recorded paths or a recorded log."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from onehop.kinds.corridor.log import merged, with_time_on
from onehop.kinds.corridor.settings import CorridorScenario, CorridorTargets
from onehop.kinds.corridor.world import Crossing, SimulatedTraffic, crossings_of_paths
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source
from onehop.world.paths import read_paths

DEFAULT_DURATION = 1000.0
LONGEST = 3e8  # s, about ten years
_CHUNK = 10_000
_TIME, _SENSOR = Column("time", "time"), Column("sensor", "id")
_STATE = Column("state", "state", required=False)
_DETAILS = (
    Column("direction", "direction", required=False, blanks=True),
    Column("on_for", "number", required=False, blanks=True, positive=True),
)


@dataclass(frozen=True)
class Crossings:
    start: float
    last: float
    """The time of the last crossing, or of the last row of the truth."""
    duration: float
    mean_gap: float
    """s between targets."""
    stream: Callable[[], Iterator[Crossing]]
    has_truth: bool = True
    truth: Callable[[], Iterable[tuple[Any, ...]]] = tuple
    """Rows of a recorded truth, which the stream knows nothing of."""
    has_details: bool = False
    """Whether any crossing has a `direction` or an `on_for`."""


def simulated(
    targets: CorridorTargets, layout: Layout, duration: float | None, seed: int
) -> Crossings:
    duration = duration or DEFAULT_DURATION
    traffic = SimulatedTraffic(targets, layout, duration, seed)
    last = max(duration, traffic.last_time())
    if last > LONGEST:
        raise InputError(
            f"targets: the last would leave after {last:.3g} s, and the limit is {LONGEST:.3g}; "
            "shorten the run or raise the lower of targets.speed_limits"
        )
    return Crossings(0.0, last, duration, targets.mean_gap, traffic.crossings)


def along_paths(
    inputs: Inputs, targets: CorridorTargets, layout: Layout, duration: float | None
) -> Crossings:
    paths = read_paths(inputs, "targets", targets, plane=False)
    frame = crossings_of_paths(paths, layout)
    if frame.empty:
        raise InputError(
            f"{targets.file}: no path crosses a sensor. The paths span x = {paths['x'].min():g} to "
            f"{paths['x'].max():g} m and the sensors {layout.x.min():g} to {layout.x.max():g} m; "
            "set sensors.start and sensors.length, or say which column is x"
        )
    start = round(float(paths["time"].min()), 6)
    duration = duration or _span(start, frame)
    frame = _cropped(inputs, "targets", frame, start + duration)
    gap = duration / paths["target"].nunique()
    return Crossings(start, _last(start, frame), duration, gap, partial(_crossings, frame))


def recorded(inputs: Inputs, scenario: CorridorScenario, layout: Layout) -> Crossings:
    log = _on_edges(inputs, "readings", scenario.readings, [_TIME, _SENSOR, *_DETAILS], layout)
    known = log.iloc[:0].assign(target="")
    if scenario.truth.file:
        columns = [_TIME, Column("target", "id"), _SENSOR]
        known = _on_edges(inputs, "truth", scenario.truth, columns, layout)
        _check_truth(inputs, known, log)
    if dead_time := scenario.sensors.dead_time:
        log = _kept(inputs, "readings", log, merged(log, dead_time), "within sensors.dead_time")
    times = pd.concat([log[["time"]], known[["time"]]])
    start = float(times["time"].min()) if len(times) else 0.0
    duration = scenario.duration or _span(start, times)
    log = _cropped(inputs, "readings", log, start + duration)
    known = _cropped(inputs, "truth", known, start + duration)
    details = log.reindex(columns=["direction", "on_for"]).fillna(0).astype({"direction": int})
    crossings = log[["time", "node"]].assign(target="", is_entry=False, **details)
    return Crossings(
        start,
        max(_last(start, log), _last(start, known)),
        duration,
        duration * len(layout) / max(len(log), 1),
        partial(_crossings, crossings),
        scenario.truth.file is not None,
        partial(_rows, known[["time", "target", "node"]]),
        bool(details.any(axis=None)),
    )


def _on_edges(
    inputs: Inputs, section: str, source: Source, columns: list[Column], layout: Layout
) -> pd.DataFrame:
    """The crossings in a log. If it has states, a detector turning off is not one."""
    frame = inputs.read_by_sensor(section, source, [*columns, _STATE], layout)
    frame = frame.assign(time=frame["time"].round(6))
    if "state" in frame:
        return _kept(inputs, section, frame, with_time_on(frame), "a detector turning off")
    return frame


def _kept(
    inputs: Inputs, section: str, rows: pd.DataFrame, kept: pd.DataFrame, cause: str
) -> pd.DataFrame:
    if count := len(rows) - len(kept):
        inputs.files[section]["rows"] -= count
        inputs.files[section]["left_out"][cause] = count
    return kept


def _check_truth(inputs: Inputs, truth: pd.DataFrame, log: pd.DataFrame) -> None:
    keys = (pd.MultiIndex.from_frame(frame[["time", "node"]]) for frame in (truth, log))
    unsensed = truth[~next(keys).isin(next(keys))]
    if unsensed.empty:
        return
    place = inputs.place("truth", unsensed["line"].iloc[0])
    if len(unsensed) == len(truth) and len(log):
        raise InputError(
            f"{place}: no reading has this time and sensor, nor those of any other row; "
            "the truth must name the target of each reading"
        )
    inputs.warnings.append(
        f"{len(unsensed):,} rows of the truth match no reading in time and sensor, and are not "
        f"scored; the first is {place}"
    )


def _span(start: float, frame: pd.DataFrame) -> float:
    return round(_last(start, frame) - start + 0.001, 3)


def _last(start: float, frame: pd.DataFrame) -> float:
    return float(np.max(frame["time"].to_numpy(), initial=start))


def _cropped(inputs: Inputs, section: str, frame: pd.DataFrame, end: float) -> pd.DataFrame:
    keep = frame["time"] <= end
    if late := int((~keep).sum()):
        inputs.warnings.append(f"{section}: {late:,} crossings after the duration are left out")
    return frame[keep]


def _rows(frame: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    for low in range(0, len(frame), _CHUNK):
        chunk = frame.iloc[low : low + _CHUNK]
        yield from zip(*(chunk[name].tolist() for name in chunk.columns), strict=True)


def _crossings(frame: pd.DataFrame) -> Iterator[Crossing]:
    return itertools.starmap(Crossing, _rows(frame))
