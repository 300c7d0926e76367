"""The tables that one run reads, and what was noticed while reading them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.protocols.tables import Dates
from onehop.world.files.frames import frame_of
from onehop.world.files.geography import Projection
from onehop.world.files.listing import several_files
from onehop.world.files.request import TableRequest
from onehop.world.files.rows import TextRows
from onehop.world.files.source import Column, Source
from onehop.world.files.table_files import TableFiles
from onehop.world.files.values import ValueReader

if TYPE_CHECKING:
    from onehop.world.walls.geometry import Walls


class Inputs:
    """`paths` are those of all the run's tables, by section, which a folder must not take in."""

    def __init__(self, paths: Mapping[str, str] | None = None) -> None:
        self.dates: Dates | None = None
        self.files: dict[str, dict[str, Any]] = {}
        """By section: the rows read and left out, and how they were understood."""
        self.warnings: list[str] = []
        self.endless = False
        """The readings are a sample of a live feed, so the nodes must not stop at their end."""
        self.walls: Walls | None = None
        """The site's walls, if it has any. They are read before the kind prepares the run."""
        self.projection = Projection()
        self._values = ValueReader(self.projection)
        self._requests: dict[str, TableRequest] = {}
        self._paths = dict(paths or {})

    def read(self, section: str, source: Source, columns: Sequence[Column]) -> pd.DataFrame:
        """The columns in metres, seconds and radians, with each row's `line` (see `place`).

        Rows with a time are sorted by it and then by the other columns, so that their order in the
        file does not matter; but a sensor's on and off at one time alternate from its state before.
        Ids are text, and states are 0 or 1. Where some states are those at the start of an export,
        and not changes, a column `initial` marks them.
        """
        return self._read(TableRequest(section, source), columns, None)

    def read_by_sensor(
        self, section: str, source: Source, columns: Sequence[Column], layout: Layout
    ) -> pd.DataFrame:
        """As `read`, for a table with a `sensor` column; adds that sensor's address as `node`."""
        return self._read(TableRequest(section, source), columns, layout)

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
        frame = self._read(TableRequest(section, source), columns, layout)
        if frame.empty:
            raise InputError(f"{source.file}: has no rows")
        frame = frame.assign(target=frame.get("target", "1"), y=frame.get("y", 0.0))
        return frame[["time", "target", "x", "y", "line", "node"]]

    def place(self, section: str, line: int) -> str:
        """The file and line for a frame's `line`, which counts on through several files."""
        return self._requests[section].where(int(line))

    def _read(
        self, request: TableRequest, columns: Sequence[Column], layout: Layout | None
    ) -> pd.DataFrame:
        self._paths[request.section] = request.file
        others = (each for name, each in self._requests.items() if name != request.section)
        in_pixels = any(each.facts.get("places") == "boxes" and each.unmapped for each in others)
        rows = TableFiles(request, columns, layout, in_pixels).read(
            several_files(request.section, self._paths)
        )
        values = self._values.read(rows, columns, layout, self.files.get("sensors", {}))
        frame = frame_of(rows, values, columns)
        self._record(rows, len(frame))
        return frame

    def _record(self, rows: TextRows, count: int) -> None:
        request, header = rows.request, rows.header
        used = {
            name: header.headings[n].text.strip("_") or request.numbers.get(name, "")
            for name, n in header.found.items()
            if name != "edge"
        }
        self.record(request, {"rows": count, "left_out": request.left_out, "columns": used})
        self.dates = self._values.clock.dates

    def record(self, request: TableRequest, facts: Mapping[str, Any]) -> None:
        """Keeps how a file was understood, for summary.json, and its warnings."""
        self._requests[request.section] = request
        self.files[request.section] = {**facts, "left_out": request.left_out, **request.facts}
        self.warnings += [text for text in request.warnings if text not in self.warnings]
