"""Streams the tables of a run to disk, and can wind them back to a checkpoint."""

import heapq
import itertools
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from onehop.protocols.deployment import Layout
from onehop.protocols.tables import Dates, RowFormat, Table

SpoolMark = dict[str, tuple[int, float]]
"""For each table: its size in bytes, and its latest time, or infinity if it is out of order."""

_SORT_RUN = 200_000  # lines held in memory at once


def _time_of(line: str) -> float:
    return float(line.partition(",")[0])


class Spool:
    def __init__(
        self, folder: Path, tables: Iterable[Table], layout: Layout, dates: Dates | None
    ) -> None:
        self._folder = folder
        self._tables = {table.name: table for table in tables}
        self._formats = {name: RowFormat(t, layout, dates) for name, t in self._tables.items()}
        self._mark: SpoolMark = dict.fromkeys(self._tables, (0, -math.inf))

    def mark(self) -> SpoolMark:
        return dict(self._mark)

    def rewind(self, mark: SpoolMark) -> None:
        self._mark = dict(mark)
        for name, (size, latest) in mark.items():
            if size:
                os.truncate(self._path(name), size)
            else:
                size = self._path(name).write_bytes(self._formats[name].header.encode())
                self._mark[name] = (size, latest)

    def add_rows(self, name: str, rows: Sequence[Sequence[Any]]) -> None:
        self.add_lines(name, self._formats[name].lines(rows))

    def add_lines(self, name: str, lines: list[str]) -> None:
        size, latest = self._mark[name]
        if lines and self._tables[name].timed and latest < math.inf:
            times = list(map(_time_of, lines))
            latest = times[-1] if latest <= times[0] and times == sorted(times) else math.inf
        with self._path(name).open("ab") as file:
            size += file.write("".join(lines).encode())
        self._mark[name] = (size, latest)

    def sorted_files(self, into: Path) -> None:
        """Puts each table in `into`, sorted by time. The spool stays as it is, for `--resume`."""
        for name, (_, latest) in self._mark.items():
            source, target = self._path(name), into / f"{name}.csv"
            if latest == math.inf:
                _sort_by_time(source, target)
                continue
            try:
                os.link(source, target)
            except OSError:
                shutil.copyfile(source, target)

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.rows"


def _sort_by_time(source: Path, target: Path) -> None:
    """A stable merge sort in bounded memory."""
    text: dict[str, Any] = {"encoding": "utf-8", "newline": "\n"}
    with ExitStack() as stack:
        lines = stack.enter_context(source.open(**text))
        header = next(lines)
        runs = []
        while chunk := list(itertools.islice(lines, _SORT_RUN)):
            run = stack.enter_context(tempfile.TemporaryFile("w+", dir=source.parent, **text))
            run.writelines(sorted(chunk, key=_time_of))
            run.seek(0)
            runs.append(run)
        with target.open("w", **text) as file:
            file.write(header)
            file.writelines(heapq.merge(*runs, key=_time_of))
