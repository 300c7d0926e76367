"""From a table's file or files to one table of text, with a row for each reading.

Each file is opened, its header found and its form undone by itself. The values are read afterwards,
from all the files together, so that the dates of one can settle day and month in another.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files import mot, ros, unused
from onehop.world.files.body import read_body
from onehop.world.files.grid import Grid, distinct
from onehop.world.files.header import find_header, no_column
from onehop.world.files.intervals import as_changes
from onehop.world.files.listing import stem
from onehop.world.files.names import VAGUE, bare
from onehop.world.files.opening import Expected, open_grid
from onehop.world.files.request import TableRequest, listed
from onehop.world.files.rows import Piece, TextRows, stacked
from onehop.world.files.sensor_names import SensorNames
from onehop.world.files.source import Column
from onehop.world.files.wanted import WantedColumns
from onehop.world.files.wide import narrowed

_PLAIN = "a row for each reading"


class TableFiles:
    """`in_pixels` says that another of the run's tables is."""

    def __init__(
        self,
        request: TableRequest,
        columns: Sequence[Column],
        layout: Layout | None,
        in_pixels: bool,
    ) -> None:
        self._request, self._columns = request, columns
        self._needed = [column.name for column in columns if column.required]
        self._ids = layout.names if layout else ()
        self._sensors = SensorNames(layout) if layout and "sensor" in self._needed else None
        self._only = self._ids[0] if self._sensors and len(self._ids) == 1 else None
        self._in_pixels = in_pixels

    def read(self, files: dict[str, Path] | None) -> TextRows:
        request = self._request
        pieces = self._several(files) if files else self._one(Path(request.file), None, False)
        unused.tell(request, [column.name for column in self._columns])
        return stacked(request, pieces)

    def _several(self, files: dict[str, Path]) -> list[Piece]:
        request, pieces = self._request, []
        forms: dict[str, str] = {}  # the first file of each
        named = {name: self._sensors and self._sensors.of_file(name) for name in files}
        for name, path in files.items():
            request.begin_file(str(path))
            if not path.stat().st_size:
                request.warn("is empty")
                continue
            try:
                found = self._one(path, name, any(named.values()))
            except InputError as error:
                if named[name] or not any(named.values()):
                    raise
                self._file_of_no_sensor(error)
                continue
            forms.setdefault(request.facts.get("form", _PLAIN), name)
            if len(forms) > 1:
                one, other = forms
                raise request.error(f"has the form {other!r}, but {forms[one]} has {one!r}")
            offset = request.end_file(max(int(piece.lines.max(initial=0)) for piece in found))
            pieces += [piece._replace(lines=piece.lines + offset) for piece in found]
        request.end_files()
        if forms and _PLAIN not in forms:
            (request.facts["form"],) = forms
        if not pieces:
            raise request.error(f"none of its files holds rows; they are {listed(files)}")
        return pieces

    def _file_of_no_sensor(self, error: InputError) -> None:
        """A file that is of no sensor, beside files that are."""
        request = self._request
        if request.option("other_sensors") != "skip":
            raise InputError(
                f"{error}. Its name holds no sensor's id either ({listed(self._ids, 5)}). If it is "
                "a sensor's file, rename it; if not, give a pattern that fits only those that are"
            )
        request.warn("is left out, as it is named after no sensor of the sensors table")

    def _one(self, path: Path, name: str | None, by_name: bool) -> list[Piece]:
        """`name` is the file's among several. `by_name` says that some are named for sensors."""
        request = self._request
        own = self._sensors.of_file(name) if name and self._sensors else None
        implied = own or self._only
        file_is_target = name and not by_name and ("target" in self._needed or not self._sensors)
        has_targets = any(column.name == "target" for column in self._columns)
        stated = request.option("target") if has_targets else None
        columns = [
            replace(c, required=False) if c.name == "target" and (file_is_target or stated) else c
            for c in self._columns
        ]
        wanted = WantedColumns(request, columns, self._sensors, bool(implied))
        grid = open_grid(request, path, Expected(wanted.fit, self._ids, "state" in wanted.names))
        grid = mot.as_points(request, grid, wanted, self._in_pixels) or grid
        header = find_header(request, grid, wanted)
        if implied and (index := header.found.get("sensor")) is not None:
            vague = header.headings[index].key in VAGUE and "sensor" not in wanted.given
            if vague and self._is_other_id(grid, index, header.first_row, implied):
                wanted = WantedColumns(request, columns, self._sensors, True, ["sensor"])
                header = find_header(request, grid, wanted)
            elif vague and own:
                del header.found["sensor"]
        rows = read_body(request, grid, header)
        pieces = self._undone(rows, wanted)
        if implied and "sensor" not in pieces[0].columns:
            source = "the file's name" if own else "the only sensor"
            pieces = [piece.having("sensor", implied, source) for piece in pieces]
        if stated:
            if "target" in pieces[0].columns:
                raise request.error(f"has a column of targets; remove {request.key('target')}")
            pieces = [piece.having("target", stated, request.key("target")) for piece in pieces]
        elif file_is_target and has_targets and "target" not in pieces[0].columns:
            if implied and "target" in self._needed:  # as likely to be a file for each day
                raise no_column(request, "target", header.headings)
            pieces = [
                piece.having("target", stem(name or ""), "the file's name") for piece in pieces
            ]
        elif "target" in self._needed and "target" not in pieces[0].columns:
            raise no_column(request, "target", header.headings)
        return pieces

    def _is_other_id(self, grid: Grid, index: int, first_row: int, sensor: str) -> bool:
        """Whether a column such as `id` holds something else than sensors' ids."""
        values = set(distinct(grid.column(index)[first_row:])[0])
        if len(values) == 1 and re.sub(r"^\D+0*", "", bare(sensor)) in values:  # 3, in A3.csv
            return sensor == self._only and sensor not in values
        return values.isdisjoint(self._ids)

    def _undone(self, rows: TextRows, wanted: WantedColumns) -> list[Piece]:
        ros.choose_stamp(rows, wanted)
        if rows.header.wide:
            pieces = narrowed(rows, wanted)
        elif "start" in rows:
            pieces = as_changes(rows)
        else:
            pieces = [ros.with_heading(rows)]
        unused.note(rows, wanted)
        return pieces
