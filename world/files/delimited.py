"""Text tables: cells between commas, semicolons, tabs, bars or spaces.

The separator is found by trying each on the first lines. The one that gives the wanted header wins;
after that, the one that gives rows of one width and cells that look like numbers.
"""

import csv
import dataclasses
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from onehop.world.files.grid import HEAD_ROWS, Fit, Grid, check_size, grid_of, is_comment, is_datum
from onehop.world.files.request import TableRequest, quoted

_SEPARATORS = "\t;,| "
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
_END = "\x03end\x03"
_LONGEST_SAMPLED = 20_000
_SPACED_DATE = re.compile(
    r"""(?<![^ ])\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4} +\d\d?:\d\d[^ \n"]*"""
    r"( [AP]M)?( UTC| [+-]\d\d:\d\d)?(?!\S)"
)


def read_delimited(request: TableRequest, data: bytes, fit: Fit) -> Grid:
    check_size(request, max(data.count(b"\n"), data.count(b"\r")))
    skipped = request.option("skip_lines") or 0
    hint = re.match(rb'"?sep=([ -~\t])"?[\r\n]', data)  # written for Excel
    request.count("above the header", skipped)
    skipped = max(skipped, bool(hint))
    filled = filter(str.strip, _lines(data, skipped))
    sample = [line[:_LONGEST_SAMPLED] for line in islice(filled, HEAD_ROWS)]
    names = request.option("names") or ()
    separator = _given_separator(request) or (hint and hint[1].decode())
    separator = separator or max(_SEPARATORS, key=lambda mark: _merit(sample, mark, fit, names))
    request.facts["separator"] = separator
    check_size(request, 0, 0 if separator == " " else data.count(separator.encode()))
    lines = _lines(data, skipped)
    if b'"' in data:  # a quotation mark in a comment opens no cell
        lines = (line.replace('"', "") if line.startswith("# ") else line for line in lines)
    if separator == " ":
        lines = _spaced(lines, [*sample, " ".join(names)])
    grid = grid_of(request, _rows(request, lines, separator, skipped))
    return dataclasses.replace(grid, spaced=separator == " ")


def _lines(data: bytes, skipped: int) -> Iterator[str]:
    return islice(io.TextIOWrapper(io.BytesIO(data), encoding="utf-8"), skipped, None)


def _given_separator(request: TableRequest) -> str | None:
    given = request.option("separator")
    separator = _SPELLED.get(given, given)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise request.error(
            f"{request.key('separator')} is {quoted(given)}; expected one character, tab or space"
        )
    return separator


def _spaced(lines: Iterable[str], sample: list[str]) -> Iterator[str]:
    """Keeps a date and its time of day in one cell, unless the header names them apart."""
    lines = (line.replace("\t", " ") for line in lines)
    apart = any(
        {"date", "time"} <= set(line.lower().split()) and not re.search(r"\d:\d", line)
        for line in sample
    )
    if apart or not any(_SPACED_DATE.search(line.replace("\t", " ")) for line in sample):
        return lines
    return (_SPACED_DATE.sub(r'"\g<0>"', line) for line in lines)


def _merit(sample: list[str], separator: str, fit: Fit, names: Sequence[str]) -> tuple[float, ...]:
    """The right separator gives the wanted header, rows of one width, and whole numbers."""
    lines = _spaced(sample, [*sample, " ".join(names)]) if separator == " " else sample
    split = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines)
    head = [[cell.strip() for cell in row] for row in split]
    rows = [row for row in head if not is_comment(row)] or head
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return (0.0,)
    even = max(widths.values()) / len(rows)
    cells = [cell for row in rows for cell in row if cell]
    enough = sum(len(row) >= len(names) for row in rows) > 0.8 * len(rows)
    return fit(head), enough, even > 0.8, sum(map(is_datum, cells)) / max(len(cells), 1), even


def _rows(
    request: TableRequest, lines: Iterable[str], separator: str, skipped: int
) -> Iterator[tuple[int, list[str]]]:
    # An open quotation swallows the rest of the file, and then the end mark too.
    reader = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    line = skipped + 1
    try:
        for row in reader:
            if row and row[-1].endswith(_END):
                if row == [_END]:
                    return
                break
            yield line, row
            line = skipped + reader.line_num + 1
    except csv.Error:
        raise request.error("a cell is too long, or a quotation is never closed", line) from None
    raise request.error('a quotation mark (") is never closed', line)
