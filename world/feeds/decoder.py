"""From a feed's messages to readings, and to what devices say about their own health."""

import functools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError, suggest
from onehop.protocols.feed import MAX_MESSAGE_BYTES, FeedMessage, Refusal, Unused
from onehop.protocols.source import Format, Source
from onehop.protocols.tables import DECIMALS
from onehop.world.feeds.cells import CellReader
from onehop.world.feeds.records import TIME, CsvStream, Shape, Shapes, flattened
from onehop.world.feeds.topics import Subject, is_housekeeping, subject_of
from onehop.world.files import states
from onehop.world.files.geography import east_north_up
from onehop.world.files.request import TableRequest, listed, quoted
from onehop.world.files.source import Column

_ONLY_FOR_FILES = ("sheet", "cells", "missing")
_HEALTH = frozenset(["battery", "linkquality"])
_DEGREES = Column("latitude", "number"), Column("longitude", "number")


class Decoded(NamedTuple):
    node: int
    time: float | None
    """None if the message has none, and its arrival must date it."""
    values: tuple[Any, ...] | None
    """By the kind's columns. None if the message tells only of the sensor's health."""
    health: dict[str, Any]
    of_device: bool = False


class FeedDecoder:
    def __init__(
        self,
        format: Format,
        layout: Layout,
        columns: Sequence[Column],
        state_keys: Sequence[str],
        origin: tuple[float, float] | None,
    ) -> None:
        """`origin` is the latitude and longitude of x = y = 0, if the sensors have one."""
        for name in _ONLY_FOR_FILES:
            if getattr(format, name) is not None:
                raise InputError(f"readings.format.{name} does not apply to a feed; remove it")
        request = TableRequest("readings", Source("the feed", format))
        self._format, self._layout, self._columns = format, layout, columns
        self._origin = format.origin or origin
        self._cells = CellReader(request)
        self._shapes = Shapes(request, columns, state_keys, self._cells)
        names = [column.name for column in columns]
        absent = {"target": format.target, "state": states.ON}
        self._wanted = [(column.name, column, absent.get(column.name)) for column in columns]
        self._bare_states = ("", "state", *state_keys) if "state" in names else ()
        self.csv = CsvStream(request, self._shapes, layout)
        self._subject = functools.lru_cache(4096)(lambda topic: subject_of(topic, layout.ids))
        self.lines = 0

    def records(self, message: FeedMessage) -> Iterator[Mapping[str, Any] | list[str]]:
        """The JSON objects of a message, or the cells of its line. Raises `Refusal`."""
        payload, topic = message.payload, message.topic
        self.lines += not topic
        if topic:
            node, aspect = self._subject(topic)
            if is_housekeeping(topic) and (node is None or aspect):
                raise Refusal(Unused.NO_READING)
        elif self.lines <= (self._format.skip_lines or 0):
            raise Refusal(Unused.NO_READING)
        if len(payload) > MAX_MESSAGE_BYTES:
            raise Refusal(Unused.OVERSIZED, f"it is longer than {MAX_MESSAGE_BYTES:,} bytes")
        text = self._text(payload, bool(topic))
        if not (start := text.lstrip()[:1]):
            raise Refusal(Unused.NO_READING)  # also how a retained message is deleted
        if start == "{" or (start == "[" and text.lstrip(" [")[:1] in "{]"):
            yield from _objects(text)
        elif topic:
            yield self._bare(text.strip().strip('"'), self._subject(topic))
        else:
            yield self.csv.cells(text)

    def decode(self, record: Mapping[str, Any] | list[str], topic: str = "") -> Decoded:
        """Raises `Refusal`."""
        subject = self._subject(topic) if topic else Subject(None, "")
        health: dict[str, Any] = {}
        if isinstance(record, list):
            assert self.csv.shape is not None
            shape, cells, self._cells.separator = self.csv.shape, record, self.csv.separator
        elif subject.aspect == "availability" and subject.node is not None:
            return Decoded(subject.node, None, None, {"online": record.get("state") != "offline"})
        elif subject.aspect in ("set", "get"):  # an order for a device, and no news from it
            raise Refusal(Unused.NO_READING)
        else:
            record = flattened(record)
            if not _HEALTH.isdisjoint(record):
                health = {key: record[key] for key in _HEALTH if _is_level(record.get(key))}
            try:
                shape, cells = self._shapes.of_keys(tuple(record)), list(record.values())
            except Refusal:
                if health and subject.node is not None:
                    return Decoded(subject.node, None, None, health)
                raise
        for place, text in shape.where:
            if place is None or place >= len(cells) or str(cells[place]) != text:
                raise Refusal(Unused.NO_READING)
        node, index = self._node(shape, cells, subject, topic), shape.place
        if not isinstance(record, list):
            if shape.is_bare and self._is_no_reading(shape, record, bool(health)):
                return Decoded(node, None, None, health)
            if shape.missing:
                advice = "say which key it is with readings.format.columns.NAME=KEY"
                lack = f"it has no {shape.missing} in {listed(record)}"
                raise Refusal(Unused.MALFORMED, f"{lack}; {advice}")
        values = [
            self._value(column, cells[index[name]], shape) if name in index else absent
            for name, column, absent in self._wanted
        ]
        if self._bare_states and values[0] == states.UNAVAILABLE:
            health["online"], values[0] = False, states.OFF
            if self._format.unavailable != "off":
                return Decoded(node, None, None, health)
        if "latitude" in index or (self._format.homography and "x" in index):
            self._put_on_ground(values, shape, cells)
        of_device = shape.of_device or subject.aspect == "state"
        return Decoded(node, self._time(shape, cells, record), tuple(values), health, of_device)

    def _is_no_reading(self, shape: Shape, record: Mapping[str, Any], has_health: bool) -> bool:
        """A trigger needs no state. But a device also reports its battery, or the temperature."""
        if shape.missing:
            return has_health
        dated = "time" in shape.place and "last_seen" not in record
        named = "sensor" in shape.place and not shape.vague_sensor
        only_ours = len(record) == len(shape.place)
        return not (dated or only_ours or (named and not has_health))

    def _text(self, payload: bytes, is_whole: bool) -> str:
        try:
            encoding = (is_whole and self._format.encoding) or "utf-8"
            return payload.decode(encoding).removeprefix("\ufeff")
        except (UnicodeError, LookupError):
            return payload.decode("cp1252", "replace")

    def _bare(self, word: str, subject: Subject) -> dict[str, Any]:
        """A payload that is one value, which its topic must name."""
        if subject.aspect == "availability" or (
            subject.aspect in self._bare_states and subject.node is not None
        ):
            return {"state": word}
        if subject.aspect in _HEALTH and word.isdecimal() and len(word) < 9:
            return {subject.aspect: int(word)}
        if subject.node is not None and subject.aspect:
            raise Refusal(Unused.NO_READING)  # one of its attributes
        if subject.node is None and self._bare_states:
            return {"state": word}  # so that the unknown sensor is named
        raise Refusal(Unused.MALFORMED, f"{quoted(word)} is not a JSON object")

    def _node(self, shape: Shape, cells: list[Any], subject: Subject, topic: str) -> int:
        addresses, name = self._layout.ids, None
        if "sensor" in shape.place:
            name = cells[shape.place["sensor"]]
            if type(name) is str and name in addresses:
                return addresses[name]
            name = self._cells.id(name, "sensor")
        for spelling in (name, name.removesuffix(".0")) if name else ():
            if spelling in addresses:
                return addresses[spelling]
        if subject.node is not None and (name is None or shape.vague_sensor):
            return subject.node
        if name is None and not topic:
            if len(addresses) == 1 and "sensor" not in shape.place:
                return 0
            raise Refusal(Unused.MALFORMED, "it names no sensor")
        raise _UnknownSensor(name or topic.removesuffix("/state").rpartition("/")[2], self._layout)

    def _time(self, shape: Shape, cells: list[Any], record: object) -> float | None:
        if "time" not in shape.place:
            return None
        cell = cells[shape.place["time"]]
        if cell is None and not isinstance(record, list):
            return None
        if "date" in shape.place and isinstance(cell, str) and ":" in cell[:3]:
            cell = f"{cells[shape.place['date']]} {cell}"
        return self._cells.time(cell, TIME, shape.sizes["time"])

    def _value(self, column: Column, cell: Any, shape: Shape) -> Any:
        if column.holds == "state":
            return self._cells.state(cell)
        if column.holds == "id":
            return self._cells.id(cell, column.name)
        if column.holds == "direction":
            return self._cells.direction(cell)
        return self._cells.quantity(cell, column, shape.sizes[column.name])

    def _put_on_ground(self, values: list[Any], shape: Shape, cells: list[Any]) -> None:
        x = [column.name for column in self._columns].index("x")
        if matrix := self._format.homography:
            if None in values[x : x + 2]:
                return
            *place, scale = np.reshape(matrix, (3, 3)) @ [*values[x : x + 2], 1.0]
            if abs(scale) < 1e-12:
                raise Refusal(
                    Unused.IMPOSSIBLE, "readings.format.homography puts it on the horizon"
                )
            values[x : x + 2] = np.round(np.array(place) / scale, DECIMALS).tolist()
        elif values[x] is None and "longitude" in shape.place:
            north, east = (self._cells.number(cells[shape.place[c.name]], c) for c in _DEGREES)
            if north is None or east is None or abs(north) > 90 or abs(east) > 360:
                raise Refusal(Unused.IMPOSSIBLE, "its place is not in decimal degrees")
            if self._origin is None:
                advice = "say where x = y = 0 is, with readings.format.origin=LATITUDE,LONGITUDE"
                raise Refusal(
                    Unused.MALFORMED, f"it is in degrees and the sensors are not; {advice}"
                )
            place = east_north_up(np.array([north]), np.array([east]), self._origin)[:2, 0]
            values[x : x + 2] = np.round(place, DECIMALS).tolist()


class _UnknownSensor(Refusal):
    """Looks for a similar name only if asked why, since a broker may have many other devices."""

    def __init__(self, name: str, layout: Layout) -> None:
        self.cause, self._name, self._layout = Unused.UNKNOWN_SENSOR, name, layout

    @property
    def why(self) -> str:  # type: ignore[override]
        advice = suggest(self._name[:100], self._layout.names[:2000])
        return f"{quoted(self._name)} is not in the sensors table; {advice}"


def _objects(text: str) -> list[dict[str, Any]]:
    try:
        found = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Refusal(Unused.MALFORMED, f"{quoted(text)} is not JSON ({error})") from None
    if isinstance(found, dict):
        return [found]
    if not all(isinstance(each, dict) for each in found):
        raise Refusal(Unused.MALFORMED, f"{quoted(text)} is not a JSON object")
    return found


def _is_level(value: object) -> bool:
    return type(value) in (int, float) and isinstance(value, int | float) and 0 <= value < 1e6
