"""Reads back the tables of a result folder."""

import bisect
import contextlib
import heapq
import io
import itertools
import mmap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from onehop.protocols.tables import unguard

Columns = dict[str, np.ndarray]

ID_COLUMNS = ("track", "target", "sensor", "node", "robot", "leader", "room", "origin")
_RADIO_TABLES = ("trace", "fates", "deliveries")
_ENDS = ("sender", "receiver")  # ids too, but only in those
_OPTIONS: dict[str, Any] = {"keep_default_na": False, "na_values": [""]}


BLOCK_BYTES = 3_000_000


class TablePart(NamedTuple):
    """A header and some rows, which can be read as a file can, in a process with no such file."""

    stem: str
    text: bytes


StoredTable = Path | TablePart


def read_stored(path: Path) -> pd.DataFrame:
    """A whole table. Ids stay text."""
    ids = _ids(path)
    return _unguarded(pd.read_csv(path, dtype=ids, **_OPTIONS), ids)


def read_chunks(path: StoredTable, rows: int = 100_000) -> Iterator[pd.DataFrame]:
    ids = _ids(path)
    source = io.BytesIO(path.text) if isinstance(path, TablePart) else path
    with pd.read_csv(source, chunksize=rows, dtype=ids, **_OPTIONS) as chunks:
        yield from (_unguarded(chunk, ids) for chunk in chunks)


def read_instants(path: StoredTable) -> Iterator[tuple[float, Columns]]:
    """The columns of a time-sorted table, one instant at a time, in bounded memory."""
    held: Columns = {}
    for chunk in read_chunks(path):
        if chunk.empty:
            continue
        columns = {name: chunk[name].to_numpy() for name in chunk.columns}
        if held:
            columns = {name: np.concatenate([held[name], new]) for name, new in columns.items()}
        times = columns["time"]
        starts = [0, *(np.flatnonzero(np.diff(times)) + 1).tolist()]
        for start, stop in itertools.pairwise(starts):
            yield float(times[start]), {name: cells[start:stop] for name, cells in columns.items()}
        held = {name: cells[starts[-1] :] for name, cells in columns.items()}
    if held:
        yield float(held["time"][0]), held


def instants(folder: Path, *tables: str) -> Iterator[tuple[float, list[Columns]]]:
    """The rows of each table at each time that any of them has; the others' are empty."""
    return instants_of(*(folder / f"{table}.csv" for table in tables))


def instants_of(*tables: StoredTable) -> Iterator[tuple[float, list[Columns]]]:

    def numbered(number: int) -> Iterator[tuple[float, int, Columns]]:
        rows = read_instants(tables[number])
        return ((time, number, columns) for time, columns in rows)

    merged = heapq.merge(*map(numbered, range(len(tables))))
    for time, group in itertools.groupby(merged, key=lambda item: item[0]):
        present = {number: columns for _, number, columns in group}
        yield time, [present.get(number, {}) for number in range(len(tables))]


def in_blocks(folder: Path, *tables: str) -> Iterator[tuple[StoredTable, ...]]:
    """Time-sorted tables, cut at the same instants into blocks of some megabytes.

    Small tables come whole. So do any with quotes, in which a line need not be a row.
    """
    paths = tuple(folder / f"{table}.csv" for table in tables)
    sizes = [path.stat().st_size for path in paths]
    with contextlib.ExitStack() as stack:
        texts = []
        if sum(sizes) > 2 * BLOCK_BYTES:
            files = [stack.enter_context(path.open("rb")) for path in paths]
            maps = (mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) for file in files)
            texts = [_SortedText(stack.enter_context(each)) for each in maps]
        if not texts or any(text.has_quotes for text in texts):
            yield paths
            return
        largest, blocks = texts[sizes.index(max(sizes))], -(-sum(sizes) // BLOCK_BYTES)
        cuts = sorted({largest.time_after(max(sizes) * n // blocks) for n in range(1, blocks)})
        for start, end in itertools.pairwise([-np.inf, *cuts, np.inf]):
            parts = (text.between(start, end) for text in texts)
            yield tuple(map(TablePart, tables, parts))


class _SortedText:
    def __init__(self, text: mmap.mmap) -> None:
        self._text, self._header = text, text[: text.find(b"\n") + 1]
        self.has_quotes = text.find(b'"') >= 0

    def time_after(self, place: int) -> float:
        """Of the first row that begins after this byte."""
        start = self._text.find(b"\n", place) + 1
        at_end = not 0 < start < len(self._text)
        return np.inf if at_end else float(self._text[start : self._text.find(b",", start)])

    def between(self, start: float, end: float) -> bytes:
        return self._header + self._text[self._first_from(start) : self._first_from(end)]

    def _first_from(self, time: float) -> int:
        place = bisect.bisect_left(range(len(self._text)), time, key=self.time_after)
        return self._text.find(b"\n", place) + 1


def _ids(path: StoredTable) -> dict[str, type]:
    return dict.fromkeys((*ID_COLUMNS, *(_ENDS if path.stem in _RADIO_TABLES else ())), str)


def _unguarded(frame: pd.DataFrame, ids: dict[str, type]) -> pd.DataFrame:
    for name in frame.columns.intersection(list(ids)):
        if frame[name].str.startswith("'", na=False).any():
            frame[name] = frame[name].map(unguard, na_action="ignore")
    return frame
