"""Logs with a row for each interval of being on, made into a row for each change."""

import numpy as np

from onehop.world.files.dates import DAY
from onehop.world.files.grid import matching
from onehop.world.files.quantities import BLANK, read_quantity, rounded
from onehop.world.files.rows import Piece, TextRows
from onehop.world.files.source import Column
from onehop.world.files.states import OFF, ON, classify
from onehop.world.files.times import times_of_day

BY_INTERVAL = "a row for each spell"


def as_changes(rows: TextRows) -> list[Piece]:
    """The starts and then the ends. One with no end lasts; one of being off is no change."""
    request, found = rows.request, dict(rows.header.found)
    request.facts["form"] = BY_INTERVAL
    if "state" in rows and (off := classify(rows) == OFF).sum() < rows.kept.sum():
        request.count("a spell of being off", int(off.sum()))
        rows.kept &= ~off
    found.pop("state", None)
    last = "end" if "end" in found else "duration"
    start, end = found.pop("start"), found.pop(last)
    lasting = matching(rows.cells(last), BLANK)
    ends = {"time": end} if last == "end" else {"time": start, "duration": end}
    on = rows.piece(found | {"time": start}).having("edge", "start")
    off = rows.piece(found | ends, ~lasting).having("edge", "end")
    return [on, off]


def read_intervals(
    rows: TextRows, times: np.ndarray, sensors: np.ndarray, merge: bool
) -> dict[str, np.ndarray]:
    """The `time` and `state` of each row. With `merge`, overlapping intervals are joined."""
    ending = matching(rows.column(rows.header.found["edge"]), "end")
    if "duration" in rows:
        times = rounded(times + np.nan_to_num(_durations(rows)))
    starts = np.flatnonzero(~ending)
    interval = starts[np.searchsorted(rows.lines[starts], rows.lines)]  # each row's start row
    if "date" in rows:  # the day is that of the start
        times = np.where(times < times[interval], times + DAY, times)
    rows.reject(times < times[interval], "ends before it starts", lambda _: "ends before it starts")
    rows.kept &= ~np.isin(interval, interval[~rows.kept])
    until = np.full(len(times), np.inf)
    until[interval[ending]] = times[ending]
    starts = starts[rows.kept[starts]]
    starts = starts[np.lexsort([until[starts], times[starts], sensors[starts]])]
    if merge:
        _merge(rows, starts, interval, times, until, sensors)
    return {"time": times, "state": np.where(ending, OFF, ON)}


def _durations(rows: TextRows) -> np.ndarray:
    cells = rows.cells("duration")
    if matching(cells, r"\d:\d\d").any():
        return times_of_day(rows, "duration", cells, ~matching(cells, "^$"))
    return read_quantity(rows, Column("duration", "time", blanks=True), ["duration"])


def _merge(
    rows: TextRows,
    starts: np.ndarray,
    interval: np.ndarray,
    times: np.ndarray,
    until: np.ndarray,
    sensors: np.ndarray,
) -> None:
    """Of intervals that overlap, keeps the first start and the last end. `starts` are in order."""
    idle = np.zeros(len(times), bool)
    ends = dict(zip(interval.tolist(), range(len(interval)), strict=True))  # the later row wins
    longest = -1
    for start in starts.tolist():
        if longest < 0 or sensors[start] != sensors[longest] or times[start] >= until[longest]:
            longest = start
            continue
        idle[start] = True
        shorter, longest = (longest, start) if until[start] > until[longest] else (start, longest)
        idle[ends[shorter]] |= ends[shorter] != shorter
    rows.leave_out(idle, "a start or end within another spell of the same sensor")
