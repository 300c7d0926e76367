"""From a line of CSV or a JSON object to cells under our names for the columns."""

import csv
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.protocols.feed import Refusal, Unused
from onehop.world.feeds.cells import CellReader
from onehop.world.files.grid import HEAD_ROWS, is_comment, is_datum
from onehop.world.files.header import units_in
from onehop.world.files.names import VAGUE, Heading, headings_of
from onehop.world.files.request import TableRequest, listed, quoted
from onehop.world.files.source import Column
from onehop.world.files.wanted import WantedColumns, pointed_at

TIME, SENSOR = Column("time", "time", required=False), Column("sensor", "id", required=False)
_SEPARATORS = {"tab": "\t", "space": " "}
_MEASURES = ("range", "bearing", "rssi", "x", "latitude")
_NESTED = frozenset([dict, list])
_DEEPEST, _MOST_KEYS = 5, 500


class Shape(NamedTuple):
    """Where each of our columns is among the cells of a message, and the size of its unit."""

    place: dict[str, int]
    sizes: dict[str, float]
    where: list[tuple[int | None, str]]
    """Cells that must hold a given text."""
    of_device: bool = False
    """It is a device's whole state, sent again whenever any part of that changes."""
    vague_sensor: bool = False
    """The sensor's key is a word such as `id`, which may mean something else."""
    is_bare: bool = False
    """It has nothing of ours but a time and a sensor."""
    missing: str = ""
    """A column that a reading needs, and that it lacks."""


class Shapes:
    def __init__(
        self,
        request: TableRequest,
        columns: Sequence[Column],
        state_keys: Sequence[str],
        cells: CellReader,
    ) -> None:
        self._request, self._cells, self._state_keys = request, cells, state_keys
        self._columns = {column.name: column for column in (TIME, SENSOR, *columns)}
        self._wanted = WantedColumns(request, list(self._columns.values()))
        self.of_keys = functools.lru_cache(256)(self._of_keys)

    def of_headings(self, headings: Sequence[Heading], **device: int) -> Shape:
        found = self._wanted.choices(headings)
        if "start" in found:
            raise _malformed("a row for each spell cannot be read live; use `onehop track`")
        for name, indices in found.items():
            if len(indices) > 1 and name not in device:
                either = " or ".join(quoted(headings[n].text) for n in indices)
                key = self._request.key(f"columns.{name}")
                raise _malformed(f"{name} could be {either}; set {key}")
        given = self._wanted.given
        index = {name: indices[0] for name, indices in found.items()}
        index |= {name: place for name, place in device.items() if name not in given}
        for name, heading in given.items():
            if name not in index and str(heading).lower() != "none":
                key = self._request.key(f"columns.{name}")
                raise _malformed(f"it has no {heading!r}, which {key} names")
        columns = (self._columns[name] for name in index if name in self._columns)
        sizes = {c.name: self._cells.unit_of(c, headings[index[c.name]]) for c in columns}
        where = [
            (next(iter(pointed_at(headings, key)), None), text)
            for key, text in (self._request.option("where") or {}).items()
        ]
        vague = "sensor" in index and headings[index["sensor"]].key in VAGUE | {"device"}
        missing = [c.name for c in self._columns.values() if c.required and c.name not in index]
        if "range" in self._columns and index.keys().isdisjoint(_MEASURES):
            missing.append(" or ".join(_MEASURES))
        vague &= "sensor" not in given
        bare = index.keys() <= {"time", "sensor"}
        return Shape(index, sizes, where, "state" in device, vague, bare, ", ".join(missing))

    def _of_keys(self, keys: tuple[str, ...]) -> Shape:
        state = next((key for key in self._state_keys if key in keys), None)
        device = {} if state is None else {"state": keys.index(state)}
        if "last_seen" in keys and "time" not in keys:
            device["time"] = keys.index("last_seen")
        # Zigbee2MQTT's `elapsed` is the time since the device's last message.
        ignored = {"elapsed", "direction", "duration"} if device or "linkquality" in keys else set()
        ignored -= set(self._wanted.given.values())
        headings = headings_of(["" if key in ignored else key for key in keys])
        return self.of_headings(headings, **device)


def flattened(record: Mapping[str, Any]) -> dict[str, Any]:
    """With what is nested under dotted keys, such as `position.x` or `points.0`."""
    if len(record) <= _MOST_KEYS and _NESTED.isdisjoint(map(type, record.values())):
        return dict(record)
    cells = dict(_leaves(record, "", 0))
    if len(cells) > _MOST_KEYS:
        raise Refusal(Unused.OVERSIZED, f"it has over {_MOST_KEYS} values")
    return cells


def _leaves(value: Any, key: str, depth: int) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, Mapping | list):
        yield key[:-1], value
    elif depth < _DEEPEST:
        for name, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _leaves(item, f"{key}{name}.", depth + 1)


class CsvStream:
    """Finds the header among the first lines, and cuts each later line into cells."""

    def __init__(self, request: TableRequest, shapes: Shapes, layout: Layout):
        self._request, self._shapes = request, shapes
        self._several = len(layout) > 1
        given = request.option("separator")
        self._separators = [_SEPARATORS.get(given, given)] if given else [",", ";", "\t", "|", " "]
        if len(self._separators[0]) != 1:
            raise InputError(f"{request.key('separator')}: must be one character, tab or space")
        self.separator = self._separators[0]
        self.shape: Shape | None = None
        self._header: list[str] = []
        self._rows = self._titles = 0
        self.why_no_header = ""

    def cells(self, line: str) -> list[str]:
        """Raises `Refusal` for a line that is no row, and `InputError` if none will ever be."""
        if self.shape is None:
            self._seek_header(line)
        assert self.shape is not None
        cells = _split(line, self.separator)
        self._rows += 1
        # A spreadsheet's #DIV/0! begins as a comment does.
        comment = is_comment(cells) and not re.fullmatch(r"#[A-Z/0]+[!?A]", cells[0])
        if cells == self._header or not any(cells) or comment:
            raise Refusal(Unused.NO_READING)
        below_header = self._rows == 1 and not self._request.option("names")
        if below_header and any(units := units_in(cells) or []):
            padded = zip(headings_of(self._header), units + [""] * len(cells), strict=False)
            headings = [each._replace(unit=unit or each.unit) for each, unit in padded]
            self.shape = self._shapes.of_headings(headings)
            raise Refusal(Unused.NO_READING)
        extra = cells[len(self._header) :]
        if len(cells) <= max(self.shape.place.values()) or (extra and is_datum(extra[0])):
            raise _malformed(f"it has {len(cells)} cells, and the header {len(self._header)}")
        return cells

    def _seek_header(self, line: str) -> None:
        names = self._request.option("names")
        for separator in self._separators:
            cells = _split(line, separator)
            if names and (len(cells) < len(names) or is_comment(cells)):
                continue
            try:
                shape = self._shapes.of_headings(headings_of(names or cells))
                self._check(shape, names or cells)
            except Refusal as refusal:
                if len(cells) > 1:
                    self.why_no_header = self.why_no_header or refusal.why
                continue
            self.separator, self.shape, self._header = separator, shape, list(names or cells)
            if names:
                return
            raise Refusal(Unused.NO_READING)
        self.why_no_header = self.why_no_header or f"{quoted(line)} names too few columns"
        self._titles += 1
        if self._titles > HEAD_ROWS:
            raise self.no_header()
        raise _malformed(f"it is no header, and none has come yet ({self.why_no_header})")

    def no_header(self) -> InputError:
        key = self._request.key
        return InputError(
            f"standard input: found no header: {self.why_no_header}. Say which column is which "
            f"with {key('columns.NAME')}, or list them in order with {key('names')}"
        )

    def _check(self, shape: Shape, cells: Sequence[str]) -> None:
        if len(shape.place) < min(2, len(cells)) or not shape.place or any(map(is_datum, cells)):
            raise _malformed(f"no columns are known among {listed(cells)}")
        if missing := shape.missing or "sensor" * (self._several and "sensor" not in shape.place):
            raise _malformed(f"there is no column {missing} among {listed(cells)}")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        quoted_cells = csv.reader([line], delimiter=separator, skipinitialspace=True)
        cells = next(quoted_cells) if '"' in line else line.split(separator)
    except (csv.Error, ValueError):
        raise _malformed("its quotes do not pair up") from None
    return [cell.strip() for cell in cells]


def _malformed(why: str) -> Refusal:
    return Refusal(Unused.MALFORMED, why)
