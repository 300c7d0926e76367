"""A file's cells as text, whatever its format. Columns are Arrow arrays, for speed."""

import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onehop.world.files.request import TableRequest
from onehop.world.limits import MAX_CELLS, MAX_ROWS

HEAD_ROWS = 200
"""The header must lie within this many rows that are not empty."""
COMMENT = r"^(?:#|//|%|```|[-=]{3,}$)"
_BATCH = 20_000
_PADDING = " \t\r\n\u00a0\u202f\u3000\u200b\ufeff\x1a"
DATUM = "(?i)^([-+\u2212]?[.,]?\\d[\\d.,]*(e[-+]?\\d+)?|\\d+[-/.:]\\w+[-/.:]\\d.*)$"
_DATUM = re.compile(DATUM)

Texts = Any  # a pyarrow array of strings, with no nulls
Head = Sequence[Sequence[str]]
Fit = Callable[[Head], float]
"""The share of the required columns that a table's first rows name."""


@dataclass(frozen=True)
class Grid:
    lines: np.ndarray
    sizes: np.ndarray  # the cells in each row
    widths: np.ndarray  # the same, up to the last cell that is not empty
    column: Callable[[int], Texts]
    row: Callable[[int], list[str]]
    names: Sequence[str] | None = None
    """The header, in a format that keeps it apart from the rows."""
    spaced: bool = False
    """Cells were split at spaces, and so were any names of two words."""


def grid_of(request: TableRequest, rows: Iterable[tuple[int, Sequence[str]]]) -> Grid:
    """From (line, cells). Cells are trimmed, and empty rows are dropped."""
    cells, lines, sizes = _gathered(request, iter(rows))
    starts = np.cumsum(sizes) - sizes
    filled = np.concatenate([[-1], np.flatnonzero(flags(pc.not_equal(cells, "")))])
    widths = filled[np.searchsorted(filled, starts + sizes) - 1] + 1 - starts
    used = widths > 0
    request.count("empty", int((~used).sum()))
    lines, starts, widths = lines[used], starts[used], widths[used]

    def column(index: int) -> Texts:
        return cells.take(pa.array(starts + index, mask=widths <= index)).fill_null("")

    def row(index: int) -> list[str]:
        return cells.slice(starts[index], widths[index]).to_pylist()

    return Grid(lines, sizes[used], widths, column, row)


def _gathered(
    request: TableRequest, rows: Iterator[tuple[int, Sequence[str]]]
) -> tuple[Texts, np.ndarray, np.ndarray]:
    parts, lines, sizes = [texts([])], array("q"), array("q")
    while True:
        cells: list[str] = []  # flat, since keeping a list for each row sets off the collector
        before = len(lines)
        for line, row in islice(rows, _BATCH):
            cells += row
            lines.append(line)
            sizes.append(len(row))
        if len(lines) == before:
            return pa.concat_arrays(parts), np.array(lines, int), np.array(sizes, int)
        parts.append(trimmed(texts(cells)))
        check_size(request, len(lines), sum(map(len, parts)))


def check_size(request: TableRequest, rows: int, cells: int = 0) -> None:
    for count, limit, what in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise request.error(f"has more than {limit:,} {what}, which is the limit; split it")


def texts(values: Sequence[str]) -> Texts:
    return pa.array(values, pa.large_string())


def same_text(text: str, count: int) -> Texts:
    return pa.repeat(pa.scalar(text, pa.large_string()), count)


def trimmed(cells: Texts) -> Texts:
    return pc.utf8_trim(cells, _PADDING)


def flags(booleans: Any) -> np.ndarray:
    return booleans.fill_null(False).to_numpy(zero_copy_only=False)


def matching(cells: Texts, pattern: str) -> np.ndarray:
    return flags(pc.match_substring_regex(cells, pattern))


def distinct(cells: Texts) -> tuple[list[str], np.ndarray]:
    """The different texts, and each cell's index among them."""
    encoded = cells.fill_null("").dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def is_datum(cell: str) -> bool:
    """Whether a cell looks like a number or a date, rather than a name."""
    return bool(_DATUM.fullmatch(cell))


def is_comment(row: Sequence[str]) -> bool:
    return bool(row and re.match(COMMENT, row[0]))
