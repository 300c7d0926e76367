"""Checks the rows that nodes report, and fits a plain track to the kind's own table."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from onehop.network.description import Network
from onehop.protocols.tables import INTEGER, NODE, NUMBER, TIME, TRACKS, RowFormat, Table

_PLAIN = tuple(TRACKS.columns)
_EXPECTED = {
    TIME: "a time in seconds",
    NUMBER: "a number",
    INTEGER: "a whole number",
    NODE: "an address",
}


class CheckedRows:
    def __init__(self, network: Network) -> None:
        self._layout = layout = network.layout
        self._tables = {table.name: table for table in network.protocol.tables}
        self._formats = {n: RowFormat(t, layout, network.dates) for n, t in self._tables.items()}
        self.timed = {name for name, table in self._tables.items() if table.timed}

    def line(self, name: str, row: Sequence[Any], sender: int) -> str:
        """Raises ValueError, in words for the author of the node."""
        table = self._tables.get(name)
        if table is None:
            raise ValueError(f"{name} is not among the protocol's tables")
        if name == TRACKS.name and len(row) == len(_PLAIN) < len(table.columns):
            row = self._widened(table, row, sender)
        try:
            line = self._formats[name].line(row)
        except (TypeError, ValueError, IndexError, OverflowError):
            self._check(table, row)
            raise
        if "nan" in line or "inf" in line or (name == TRACKS.name and None in row[:4]):
            self._check(table, row)
        return line

    def _widened(self, table: Table, row: Sequence[Any], sender: int) -> list[Any]:
        self._check(TRACKS, row)
        cells = dict(zip(_PLAIN, row, strict=True), leader=sender)
        if "sensor" in table.columns:  # a corridor's rows are crossings, of the sensor at that x
            cells["sensor"] = int(np.abs(self._layout.x - cells["x"]).argmin())
        return [cells.get(column) for column in table.columns]

    def _check(self, table: Table, row: Sequence[Any]) -> None:
        if len(row) != len(table.columns):
            plain = ", or only the first four" if table.name == TRACKS.name else ""
            raise ValueError(
                f"a row of {table.name} has {len(table.columns)} values "
                f"({', '.join(table.columns)}){plain}, but {len(row)} were reported"
            )
        for (column, cell), value in zip(table.columns.items(), row, strict=True):
            needed = cell is TIME or (table.name == TRACKS.name and column in _PLAIN)
            sound = value is not None or not needed
            if value is not None and cell in _EXPECTED:
                sound = isinstance(value, Real) and (
                    math.isfinite(value) or (cell is NUMBER and not needed)
                )
                if sound and cell is NODE:
                    sound = isinstance(value, int | np.integer) and -1 <= int(value) < len(
                        self._layout
                    )
            if not sound:
                expected = _EXPECTED.get(cell, "an id")
                raise ValueError(f"column {column} of {table.name} needs {expected}, not {value!r}")
