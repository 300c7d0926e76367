"""Streams the tables of a run to disk, and can wind them back to a checkpoint.

A checkpoint holds a mark of each table, with a checksum. So rows that never reached the disk, or
were damaged there, are found out before they can become a result.
"""

import heapq
import itertools
import math
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from onehop.coordinator.engine.blocks import Block
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import Stopped
from onehop.protocols.tables import Dates, RowFormat, Table

_SORT_RUN = 200_000  # lines held in memory at once
_READ_BYTES = 1 << 20


class Written(NamedTuple):
    size: int = 0  # bytes
    checksum: int = 0  # their CRC-32
    latest: float = -math.inf  # the last row's time, or infinity if the rows are out of order


SpoolMark = dict[str, Written]


def _time_of(line: str) -> float:
    return float(line.partition(",")[0])


class Spool:
    def __init__(
        self, folder: Path, tables: Iterable[Table], layout: Layout, dates: Dates | None
    ) -> None:
        self._folder = folder
        self._tables = {table.name: table for table in tables}
        self._formats = {name: RowFormat(t, layout, dates) for name, t in self._tables.items()}
        self._mark: SpoolMark = dict.fromkeys(self._tables, Written())

    def mark(self) -> SpoolMark:
        return dict(self._mark)

    def paths(self) -> list[Path]:
        return list(map(self._path, self._tables))

    def holds(self, mark: SpoolMark) -> bool:
        """Whether the files still begin with the bytes that they had at `mark`."""
        return all(_checksum(self._path(name), w.size) == w.checksum for name, w in mark.items())

    def rewind(self, mark: SpoolMark) -> None:
        self._mark = dict(mark)
        for name, written in mark.items():
            if written.size:
                os.truncate(self._path(name), written.size)
                continue
            header = self._formats[name].header.encode()
            self._path(name).unlink(missing_ok=True)  # a published table may be a link to it
            self._path(name).write_bytes(header)
            self._mark[name] = Written(len(header), zlib.crc32(header))

    def add_rows(self, name: str, rows: Sequence[Sequence[Any]]) -> None:
        self.add_lines(name, self._formats[name].lines(rows))

    def add_lines(self, name: str, lines: list[str]) -> None:
        stamps = list(map(_time_of, lines)) if self._tables[name].timed else []
        self._append(name, "".join(lines).encode(), np.array(stamps))

    def add_block(self, name: str, block: Block) -> None:
        self._append(name, block.text, block.stamps)

    def _append(self, name: str, data: bytes, stamps: np.ndarray) -> None:
        size, checksum, latest = self._mark[name]
        if len(stamps) and self._tables[name].timed:
            in_order = latest <= stamps[0] and (stamps[:-1] <= stamps[1:]).all()
            latest = float(stamps[-1]) if in_order else math.inf
        with self._path(name).open("ab") as file:
            file.write(data)
        self._mark[name] = Written(size + len(data), zlib.crc32(data, checksum), latest)

    def sorted_files(self, into: Path) -> None:
        """Puts each table in `into`, sorted by time. The spool stays as it is, for `--resume`."""
        if not self.holds(self._mark):
            raise Stopped(f"{self._folder}: the run's rows were changed or damaged on the disk")
        for name, (size, _, latest) in self._mark.items():
            source, target = self._path(name), into / f"{name}.csv"
            os.truncate(source, size)
            if latest == math.inf:
                _sort_by_time(source, target)
                continue
            try:
                os.link(source, target)
            except OSError:
                shutil.copyfile(source, target)

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.rows"


def _checksum(path: Path, size: int) -> int | None:
    """Of a file's first `size` bytes; None if it has fewer."""
    checksum = 0
    with suppress(OSError), path.open("rb") as file:
        while size and (data := file.read(min(size, _READ_BYTES))):
            checksum, size = zlib.crc32(data, checksum), size - len(data)
    return None if size else checksum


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
