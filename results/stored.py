"""Reads back the tables of a result folder."""

import heapq
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from onehop.protocols.tables import unguard

Columns = dict[str, np.ndarray]

ID_COLUMNS = ("track", "target", "sensor", "node", "robot", "leader", "room", "origin")
_RADIO_TABLES = ("trace", "fates", "deliveries")
_ENDS = ("sender", "receiver")  # ids too, but only in those
_OPTIONS: dict[str, Any] = {"keep_default_na": False, "na_values": [""]}


def read_stored(path: Path) -> pd.DataFrame:
    """A whole table. Ids stay text."""
    ids = _ids(path)
    return _unguarded(pd.read_csv(path, dtype=ids, **_OPTIONS), ids)


def read_chunks(path: Path, rows: int = 100_000) -> Iterator[pd.DataFrame]:
    ids = _ids(path)
    with pd.read_csv(path, chunksize=rows, dtype=ids, **_OPTIONS) as chunks:
        yield from (_unguarded(chunk, ids) for chunk in chunks)


def read_instants(path: Path) -> Iterator[tuple[float, Columns]]:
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

    def numbered(number: int) -> Iterator[tuple[float, int, Columns]]:
        rows = read_instants(folder / f"{tables[number]}.csv")
        return ((time, number, columns) for time, columns in rows)

    merged = heapq.merge(*map(numbered, range(len(tables))))
    for time, group in itertools.groupby(merged, key=lambda item: item[0]):
        present = {number: columns for _, number, columns in group}
        yield time, [present.get(number, {}) for number in range(len(tables))]


def _ids(path: Path) -> dict[str, type]:
    return dict.fromkeys((*ID_COLUMNS, *(_ENDS if path.stem in _RADIO_TABLES else ())), str)


def _unguarded(frame: pd.DataFrame, ids: dict[str, type]) -> pd.DataFrame:
    for name in frame.columns.intersection(list(ids)):
        if frame[name].str.startswith("'", na=False).any():
            frame[name] = frame[name].map(unguard, na_action="ignore")
    return frame
