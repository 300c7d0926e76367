"""From a table's text to ids, times and measurements. A run's tables share one clock and plane."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow.compute as pc

from onehop.protocols.deployment import Layout
from onehop.world.files import states
from onehop.world.files.directions import read_directions
from onehop.world.files.geography import Projection, on_ground
from onehop.world.files.header import no_column
from onehop.world.files.ids import addresses, read_ids, read_text
from onehop.world.files.intervals import read_intervals
from onehop.world.files.names import keys_for
from onehop.world.files.quantities import read_quantity
from onehop.world.files.rows import TextRows
from onehop.world.files.source import Column
from onehop.world.files.times import TableClock
from onehop.world.files.unknown_sensors import find_nodes
from onehop.world.files.wide import BY_TARGET, check_order

_NUMERIC = ("time", "length", "angle", "number")
_SAME_PLACE = 0.01  # m


class ValueReader:
    def __init__(self, projection: Projection) -> None:
        self.clock = TableClock()
        self._projection = projection

    def read(
        self,
        rows: TextRows,
        columns: Sequence[Column],
        layout: Layout | None,
        listing: dict[str, Any],
    ) -> dict[str, Any]:
        """Arrays or `Ids` by name. `listing` says how the sensors table was read.

        Ids come first, since the other cells in the rows of another device do not matter.
        """
        needed = {column.name for column in columns if column.required}
        present = {column.name: column for column in columns if _is_present(rows, column)}
        by_target = rows.request.facts.get("form") == BY_TARGET
        if by_target:
            present.setdefault("target", Column("target", "id", blanks=True))
        values: dict[str, Any] = {
            name: read_ids(rows, column, layout if name == "sensor" else None)
            for name, column in present.items()
            if column.holds == "id"
        }
        meanings = states.classify(rows) if "state" in present else None
        placed = "x" in rows or "latitude" in rows
        if layout is not None and "sensor" in values and ("sensor" in needed or not placed):
            values["node"] = find_nodes(rows, values["sensor"], layout, meanings, listing)
        values |= {c.name: read_text(rows, c) for c in present.values() if c.holds == "text"}
        values |= self._measures(rows, columns)
        if layout is not None and "sensor" not in needed:
            values |= _at_sensors(rows, values, layout, [c.name for c in columns])
        elif layout is not None:
            _drop_own_place(rows, values, layout)
        if layout is not None and by_target:
            check_order(rows, values["time"], values["node"], layout)
        if "direction" in present and (directions := read_directions(rows)) is not None:
            values["direction"] = directions
        if "edge" in rows:
            values |= read_intervals(
                rows, values["time"], values["sensor"].codes, "state" in needed
            )
        elif meanings is not None:
            times, sensors = values["time"], values["sensor"].codes
            values["state"] = states.read_states(rows, meanings, times, sensors)
            values |= states.initial(rows, times, sensors, keep="state" in needed)
        return values

    def _measures(self, rows: TextRows, columns: Sequence[Column]) -> dict[str, np.ndarray]:
        numeric = [c for c in columns if c.name in rows and c.holds in _NUMERIC]
        values = {}
        peers = [column.name for column in numeric]
        peers += [name for name in ("latitude", "longitude") if name in rows]
        for column in numeric:
            read = self.clock.read if column.holds == "time" else read_quantity
            values[column.name] = read(rows, column, peers)
        asked = {column.name: column for column in columns}
        if "latitude" in rows:
            values |= self._projection.read(rows, asked["x"], "y" in asked, peers)
        elif "x" in values and np.isfinite(values["x"][rows.kept]).any():
            self._projection.note_metres(rows.request)
            if "y" in values and (matrix := rows.request.option("homography")):
                values |= on_ground(rows, values["x"], values["y"], matrix)
        return values


def _is_present(rows: TextRows, column: Column) -> bool:
    """An optional column is absent if it is empty, or is a vague `value` that holds no states."""
    name, request = column.name, rows.request
    if name not in rows:
        if (
            name == "state"
            and "edge" not in rows
            and (request.option("on") or request.option("off"))
        ):
            raise no_column(request, name, request.headings)
        return False
    if column.required or column.blanks or not rows.kept.any():
        return True
    absent = not pc.any(pc.not_equal(rows.cells(name), "")).as_py()
    if name == "state" and rows.heading(name).key in keys_for(name)[-1]:
        told = request.option("on") or request.option("on_above") is not None
        told = told or name in (request.option("columns") or {})
        on = states.classify(rows) == states.ON
        absent = absent or not (told or on.sum() > 0.1 * rows.kept.sum())
    if absent:
        del rows.header.found[name]
    return not absent


def _drop_own_place(rows: TextRows, values: dict[str, Any], layout: Layout) -> None:
    """Some anchors give their own x and y beside each measurement. Those are not the target's."""
    measured = values.keys() & {"range", "bearing", "rssi"}
    if measured and {"x", "y"} <= values.keys():
        nodes = values["node"]
        apart = np.hypot(values["x"] - layout.x[nodes], values["y"] - layout.y[nodes])[rows.kept]
        if len(apart) and (apart < _SAME_PLACE).all():
            for axis in "xy":
                del values[axis]
                rows.header.found.pop(axis, None)


def _at_sensors(
    rows: TextRows, values: dict[str, Any], layout: Layout, names: Sequence[str]
) -> dict[str, np.ndarray]:
    """Each row's place: its own x and y, or failing those the place of the sensor that it names."""
    axes = [axis for axis in "xy" if axis in names]
    absent = [axis for axis in axes if axis not in values]
    if absent and ("sensor" not in values or absent != axes):
        raise no_column(rows.request, absent[0], rows.request.headings)
    own = {axis: values.get(axis, np.full(len(rows.kept), np.nan)) for axis in axes}
    named = "sensor" in values
    nodes = addresses(values["sensor"], layout) if named else np.full(len(rows.kept), -1)
    for axis in axes:
        rows.reject_blanks(np.isnan(own[axis]) & (nodes < 0), axis)
    unplaced = np.isnan(sum(own.values()))
    at = {axis: np.where(unplaced, getattr(layout, axis)[nodes], own[axis]) for axis in axes}
    return at | {"node": nodes}
