"""The tables of a result folder, and how their rows are written."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from enum import Enum
from functools import cache, lru_cache
from typing import Any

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
        self._writers = [writers[cell] for cell in cells]
        self._dates = dates
        self._dated = [i for i, cell in enumerate(cells) if cell is TIME] if dates else []
        extra = [names[i].removesuffix("time").rstrip("_") + "_date" for i in self._dated]
        self.header = ",".join(names + [name.lstrip("_") for name in extra]) + "\n"

    def line(self, row: Sequence[Any]) -> str:
        cells = [
            "" if value is None else write(value)
            for write, value in zip(self._writers, row, strict=True)
        ]
        if self._dates:
            cells += ["" if row[i] is None else self._dates.text(row[i]) for i in self._dated]
        return ",".join(cells) + "\n"

    def lines(self, rows: Sequence[Sequence[Any]]) -> list[str]:
        """As `line` for each row, but column by column where it can, which is faster."""
        columns = list(zip(*rows, strict=True))
        if self._dates or not rows or any(None in column for column in columns):
            return list(map(self.line, rows))
        cells = [map(write, column) for write, column in zip(self._writers, columns, strict=True)]
        return [",".join(row) + "\n" for row in zip(*cells, strict=True)]
