"""The tables that one run reads, and what was noticed while reading them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.protocols.tables import Dates
from onehop.world.files import states
from onehop.world.files.directions import read_directions
from onehop.world.files.geography import Projection
from onehop.world.files.header import Wanted, find_header, no_column
from onehop.world.files.ids import Ids, addresses, find_nodes, read_ids, read_text
from onehop.world.files.names import keys_for
from onehop.world.files.opening import Expected, open_grid
from onehop.world.files.quantities import read_quantity
from onehop.world.files.request import Request
from onehop.world.files.rows import Rows
from onehop.world.files.source import Column, Source
from onehop.world.files.times import Clock

_NUMERIC = ("time", "length", "angle", "number")


class Inputs:
    def __init__(self) -> None:
        self.dates: Dates | None = None
        self.files: dict[str, dict[str, Any]] = {}
        """By section: the rows read and left out, and how they were understood."""
        self.warnings: list[str] = []
        self._clock = Clock()
        self._projection = Projection()

    def read(self, section: str, source: Source, columns: Sequence[Column]) -> pd.DataFrame:
        """The columns in metres, seconds and radians, with each row's `line` in the file.

        Rows with a time are sorted by it and then by the other columns, so that their order in the
        file does not matter; but a sensor's on and off at one time alternate from its state before.
        Ids are text, and states are 0 or 1.
        """
        return self._read(Request(section, source), columns, None)

    def read_by_sensor(
        self, section: str, source: Source, columns: Sequence[Column], layout: Layout
    ) -> pd.DataFrame:
        """As `read`, for a table with a `sensor` column; adds that sensor's address as `node`."""
        return self._read(Request(section, source), columns, layout)

    def read_places(
        self, section: str, source: Source, layout: Layout, plane: bool
    ) -> pd.DataFrame:
        """Paths whose rows give x and y, or name the sensor that the target is at, or both.

        The frame has `time,target,x,y,line,node`. `node` is -1 where no sensor is named, and `y`
        is 0 on a line. A file with no ids holds one target.
        """
        columns = [Column("time", "time"), Column("target", "id", required=False)]
        columns += [Column(axis, "length", False, True) for axis in "xy"[: 1 + plane]]
        columns.append(Column("sensor", "id", required=False, blanks=True))
        frame = self._read(Request(section, source), columns, layout)
        if frame.empty:
            raise InputError(f"{source.file}: has no rows")
        frame = frame.assign(target=frame.get("target", "1"), y=frame.get("y", 0.0))
        return frame[["time", "target", "x", "y", "line", "node"]]

    def _read(
        self, request: Request, columns: Sequence[Column], layout: Layout | None
    ) -> pd.DataFrame:
        wanted = Wanted(request, columns)
        expected = Expected(wanted.fit, layout.names if layout else (), "state" in wanted.names)
        grid = open_grid(request, expected)
        rows = Rows(request, grid, find_header(request, grid, wanted))
        values = self._values(rows, columns, layout)
        ordered = {name: values[name] for name in wanted.names if name in values}
        ordered["line"] = rows.lines
        if layout is not None:
            ordered["node"] = values["node"]
        frame = _frame(ordered, np.flatnonzero(rows.kept))
        _check_whole(rows, frame, wanted)
        self._record(rows, len(frame))
        return frame

    def _values(
        self, rows: Rows, columns: Sequence[Column], layout: Layout | None
    ) -> dict[str, Any]:
        """Ids come first, since the other cells in the rows of another device do not matter."""
        present = {column.name: column for column in columns if _is_present(rows, column)}
        values: dict[str, Any] = {
            name: read_ids(rows, column, layout if name == "sensor" else None)
            for name, column in present.items()
            if column.holds == "id"
        }
        meanings = states.classify(rows) if "state" in present else None
        by_sensor = any(column.name == "sensor" and column.required for column in columns)
        if layout is not None and by_sensor:
            values["node"] = find_nodes(rows, values["sensor"], layout, meanings)
        values |= {c.name: read_text(rows, c) for c in present.values() if c.holds == "text"}
        values |= self._measures(rows, columns)
        if layout is not None and not by_sensor:
            values |= _at_sensors(rows, values, layout, [c.name for c in columns])
        if "direction" in present and (directions := read_directions(rows)) is not None:
            values["direction"] = directions
        if meanings is not None:
            values["state"] = states.read_states(
                rows, meanings, values["time"], values["sensor"].codes
            )
        return values

    def _measures(self, rows: Rows, columns: Sequence[Column]) -> dict[str, np.ndarray]:
        numeric = [c for c in columns if c.name in rows and c.holds in _NUMERIC]
        values = {}
        peers = [column.name for column in numeric]
        peers += [name for name in ("latitude", "longitude") if name in rows]
        for column in numeric:
            read = self._clock.read if column.holds == "time" else read_quantity
            values[column.name] = read(rows, column, peers)
        asked = {column.name: column for column in columns}
        if "latitude" in rows:
            values |= self._projection.read(rows, asked["x"], "y" in asked, peers)
        elif "x" in values and np.isfinite(values["x"][rows.kept]).any():
            self._projection.note_metres(rows.request)
        return values

    def _record(self, rows: Rows, count: int) -> None:
        request, header = rows.request, rows.header
        used = {
            name: header.headings[n].text.strip("_") or n + 1 for name, n in header.found.items()
        }
        self.files[request.section] = {
            "rows": count,
            "left_out": request.left_out,
            "columns": used,
            **request.facts,
        }
        self.warnings += [text for text in request.warnings if text not in self.warnings]
        self.dates = self._clock.dates


def _is_present(rows: Rows, column: Column) -> bool:
    """An optional column is absent if it is empty, or is a vague `value` that holds no states."""
    name, request = column.name, rows.request
    if name not in rows:
        if name == "state" and (request.option("on") or request.option("off")):
            raise no_column(request, name, rows.header.headings)
        return False
    if column.required or column.blanks or not rows.kept.any():
        return True
    absent = not pc.any(pc.not_equal(rows.cells(name), "")).as_py()
    if name == "state" and rows.heading(name).key in keys_for(name)[-1]:
        told = request.option("on") or name in (request.option("columns") or {})
        on = states.classify(rows) == states.ON
        absent = absent or not (told or on.sum() > 0.1 * rows.kept.sum())
    if absent:
        del rows.header.found[name]
    return not absent


def _at_sensors(
    rows: Rows, values: dict[str, Any], layout: Layout, names: Sequence[str]
) -> dict[str, np.ndarray]:
    """Each row's place: its own x and y, or failing those the place of the sensor that it names."""
    axes = [axis for axis in "xy" if axis in names]
    absent = [axis for axis in axes if axis not in values]
    if absent and ("sensor" not in values or absent != axes):
        raise no_column(rows.request, absent[0], rows.header.headings)
    own = {axis: values.get(axis, np.full(len(rows.kept), np.nan)) for axis in axes}
    nodes = np.full(len(rows.kept), -1)
    if "sensor" in values:
        sensors = values["sensor"]
        nodes = (
            addresses(sensors, layout) if not absent else find_nodes(rows, sensors, layout, None)
        )
    for axis in axes:
        rows.reject_blanks(np.isnan(own[axis]) & (nodes < 0), axis)
    unplaced = np.isnan(sum(own.values()))
    at = {axis: np.where(unplaced, getattr(layout, axis)[nodes], own[axis]) for axis in axes}
    return at | {"node": nodes}


def _frame(values: dict[str, Any], rows: np.ndarray) -> pd.DataFrame:
    keys = {name: v.codes if isinstance(v, Ids) else v for name, v in values.items()}
    if "time" in values:
        rows = _in_order(rows, keys["time"], list(keys.values()))
    if "state" in values:
        rows = rows[states.alternated(*(keys[name][rows] for name in ("time", "sensor", "state")))]
    return pd.DataFrame(
        {name: (v.values() if isinstance(v, Ids) else v)[rows] for name, v in values.items()}
    )


def _in_order(rows: np.ndarray, times: np.ndarray, keys: list[np.ndarray]) -> np.ndarray:
    """By time, and then by the keys. Only rows that share a time pay for the longer sort."""
    rows = rows[np.argsort(times[rows], kind="stable")]
    same = np.diff(times[rows], prepend=np.nan, append=np.nan) == 0
    places = np.flatnonzero(same[:-1] | same[1:])
    tied = rows[places]
    rows[places] = tied[np.lexsort([key[tied] for key in reversed([times, *keys])])]
    return rows


def _check_whole(rows: Rows, frame: pd.DataFrame, wanted: Wanted) -> None:
    request = rows.request
    if frame.empty:
        if rows.had_data:
            causes = "; ".join(f"{cause}: {count:,}" for cause, count in request.left_out.items())
            raise request.error(f"every row was left out ({causes})")
        return
    request.refuse_idle_options()
    if "target" in wanted.names and "sensor" not in wanted.required:
        _check_paths(request, frame)


def _check_paths(request: Request, frame: pd.DataFrame) -> None:
    """A target is in one place at a time."""
    key, named = request.key("columns.target"), "target" in frame
    again = frame.duplicated(["time", "target"] if named else "time")
    if not again.any():
        return
    line = frame["line"][again].min()
    if not named and again.mean() > 0.25:
        cause = f"many rows share a time, but no column is known to tell targets apart; set {key}"
        raise request.error(cause, line)
    request.warn(
        f"a target has a second row for one time ({again.sum():,} in all; see {key})", line
    )
