"""The tables of a result folder, and how their rows are written."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from enum import Enum
from functools import cache, lru_cache
from typing import Any

import numpy as np

from onehop.protocols.deployment import Layout

DECIMALS = 6
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIXED = f"z.{DECIMALS}f"
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_SIGNED_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")


class Cell(Enum):
    TIME = "time"
    NUMBER = "number"
    INTEGER = "integer"
    TEXT = "text"
    NODE = "node"  # given as an address, written as the sensor's name


TIME, NUMBER, INTEGER, TEXT, NODE = Cell


class Table:
    """A CSV file of the result folder. If its first column is a time, it is sorted by it."""

    def __init__(self, name: str, /, **columns: Cell) -> None:
        self.name = name
        self.columns = columns
        self.timed = next(iter(columns.values())) is TIME


TRACKS = Table("tracks", time=TIME, track=TEXT, x=NUMBER, y=NUMBER)
"""A track in any kind of network. The kind's further columns are left empty."""


@dataclass(frozen=True)
class Dates:
    """The input was kept in dates, and times are epoch seconds. No zone means none was given."""

    zone: tzinfo | None = None

    def text(self, seconds: float) -> str:
        moment = _EPOCH + timedelta(seconds=round(seconds, DECIMALS))
        local = moment.astimezone(self.zone) if self.zone else moment.replace(tzinfo=None)
        return local.isoformat(sep=" ", timespec="microseconds")


def number_cell(value: float) -> str:
    text = format(value, _FIXED).rstrip("0")
    return text + "0" if text[-1] == "." else text


def text_cell(value: object) -> str:
    """A CSV cell that a spreadsheet shows as text: what looks like a formula gets a leading '."""
    text = str(value)
    if text.isalnum():
        return text
    if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text


def unguard(text: str) -> str:
    """Undoes the ' that `text_cell` puts before a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


class RowFormat:
    """Turns rows into CSV lines. With dates, each time column gains a date column at the end."""

    def __init__(self, table: Table, layout: Layout, dates: Dates | None) -> None:
        writers: dict[Cell, Callable[[Any], str]] = {
            TIME: lru_cache(16)(number_cell),
            NUMBER: number_cell,
            INTEGER: "%d".__mod__,
            TEXT: text_cell,
            NODE: cache(lambda node: text_cell(layout.name(node))),
        }
        names, cells = list(table.columns), list(table.columns.values())
        columns = [(writers[cell], place) for place, cell in enumerate(cells)]
        for place, cell in enumerate(cells):
            if dates and cell is TIME:
                columns.append((dates.text, place))
                names.append((names[place].removesuffix("time").rstrip("_") + "_date").lstrip("_"))
        self.header = ",".join(names) + "\n"
        self.line = _line_writer(columns, len(cells))

    def lines(self, rows: Iterable[Sequence[Any]]) -> list[str]:
        return list(map(self.line, rows))


def text_of(table: Table, dates: Dates | None, columns: Sequence[Sequence[Any]]) -> bytes:
    """The lines of a table that has no `NODE` column."""
    nobody = Layout((), np.empty(0), np.empty(0))
    return "".join(RowFormat(table, nobody, dates).lines(zip(*columns, strict=True))).encode()


def _line_writer(
    columns: list[tuple[Callable[[Any], str], int]], values: int
) -> Callable[[Sequence[Any]], str]:
    """A function that writes a row of so many `values`. A column is a writer and a value's place.

    It is generated as one f-string, which is twice as quick as a loop over the cells. Only numbers
    go into its source.
    """
    cells = (f"{{'' if v{i} is None else write{n}(v{i})}}" for n, (_, i) in enumerate(columns))
    unpacked = "".join(f"v{i}, " for i in range(values))
    scope: dict[str, Any] = {f"write{n}": write for n, (write, _) in enumerate(columns)}
    exec(f'def line(row):\n {unpacked}= row\n return f"{",".join(cells)}\\n"', scope)
    return scope["line"]
