"""The columns that a reader asks for, and which headings of a row could be those columns.

The user's `columns` option is applied first. Names are then matched in rounds, from each column's
own name down to its vaguest (`names.keys_for`), so that `id` is the sensor only if nothing better
is there. A heading that one column has taken is not offered to another.
"""

from collections.abc import Sequence

from onehop.protocols.errors import suggest
from onehop.world.files.grid import Head, is_datum
from onehop.world.files.names import FRAMES, VAGUE, Heading, bare, headings_of, keys_for
from onehop.world.files.request import TableRequest
from onehop.world.files.sensor_names import SensorNames
from onehop.world.files.source import Column

DEGREES = {"x": "longitude", "y": "latitude"}
WIDE = "a column for each sensor"
"""Stands among the choices for all such columns."""
PAIRS = "a column for each sensor and target"
_QUANTITIES: Sequence[str] = ("range", "bearing", "rssi", "state")
_NAMELESS = Heading("", "", None)


class WantedColumns:
    """`sensors` are those that each row must be of, and `implied` says that the file needs no
    column for them. `without` are columns not to look for."""

    def __init__(
        self,
        request: TableRequest,
        columns: Sequence[Column],
        sensors: SensorNames | None = None,
        implied: bool = False,
        without: Sequence[str] = (),
    ) -> None:
        self.names = [column.name for column in columns]
        self._needed = [column.name for column in columns if column.required]
        optional = {*without, *["sensor"] * implied}
        self.required = [name for name in self._needed if name not in optional]
        self.sensors, self._without = sensors, without
        self.quantities = [name for name in _QUANTITIES if name in self.names]
        """What a column for each sensor could hold."""
        self.quantities += ["time"] * ("x" not in self.names and "state" not in self._needed)
        self._companions = ["date"] * ("time" in self.names)
        self._companions += [*DEGREES.values()] * ("x" in self.names)
        self._companions += ["start", "end", "duration"] * ("state" in self.names)
        self._companions += ["qx", "qy", "qz", "qw"] * ("heading" in self.names)
        self._framed = "time" in self.names and request.option("frame_rate")
        self.given: dict[str, str | int] = request.option("columns") or {}
        for name in self.given:
            if name not in (known := self.names + self._companions):
                key = request.key(f"columns.{name}")
                raise request.error(f"{key}: this table has no such column; {suggest(name, known)}")

    def fit(self, head: Head) -> float:
        rows = (headings_of(row) for row in head if self.could_head(row))
        counts = (len(self.missing(self.choices(row))) for row in rows)
        return max((1 - count / len(self.required) for count in counts), default=0.0)

    def could_head(self, row: Sequence[str]) -> bool:
        """Whether a row has more names than numbers. A sensor's id is a name."""
        numbers = [cell for cell in row if is_datum(cell)]
        filled = sum(map(bool, row))
        if self.sensors and len(numbers) < filled and len(set(numbers)) == len(numbers) > 1:
            numbers = [cell for cell in numbers if cell not in self.sensors.layout.ids]
        return 2 * len(numbers) < filled

    def missing(self, choices: dict[str, list[int]]) -> list[str]:
        met = set(choices)
        if {"latitude", "longitude"} <= met:
            met |= {"x", "y"}
        if "start" in met:
            met |= {"time", "state"}
        if WIDE in met:
            met |= {"sensor", "state", *("time", "target") * ("time" in self.quantities)}
        if PAIRS in met:
            met.add("target")
        return [name for name in self.required if name not in met]

    def wide(self, headings: Sequence[Heading]) -> dict[int, tuple[str, str]]:
        """The columns named after sensors, by index, if the table has that form."""
        if not self.sensors or not self.quantities or "sensor" in self.given:
            return {}
        if any(each.key in keys for each in headings for keys in keys_for("sensor")[:2]):
            return {}
        own = {bare(name) for name in self.names}
        named = {
            index: match
            for index, each in enumerate(headings)
            if each.key not in own and (match := self.sensors.of_column(each, self.quantities))
        }
        return named if len({sensor for sensor, _ in named.values()}) > 1 else {}

    def target_of(self, heading: Heading) -> str:
        return self.sensors.target_of(heading) if self.sensors else ""

    def choices(self, headings: Sequence[Heading]) -> dict[str, list[int]]:
        """For each column found, the headings that it could be under: one, unless in doubt."""
        choices = {name: pointed_at(headings, given) for name, given in self.given.items()}
        choices |= {name: [] for name in self._without}
        names = self.names + self._companions
        if wide := self.wide(headings):
            named = headings
            headings = [_NAMELESS if n in wide else each for n, each in enumerate(named)]
            choices[WIDE], names = list(wide), ["time", "date", "target", "direction"]
            if all(self.target_of(named[n]) for n in wide):
                choices[PAIRS] = list(wide)
        if self._framed and "time" not in choices:
            frames = [n for n, each in enumerate(headings) if each.key in FRAMES.split()]
            choices |= {"time": frames} if frames else {}
        for rank in range(5):
            for name in names:
                if name in choices or rank >= len(keys_for(name)):
                    continue
                taken = {index for indices in choices.values() for index in indices}
                keys = keys_for(name)[rank]
                if name == "target" and "sensor" in self._needed and name not in self._needed:
                    keys -= frozenset() if wide else VAGUE  # in a log, an id numbers the row
                free = [n for n, h in enumerate(headings) if h.key in keys and n not in taken]
                if free:
                    choices[name] = free
        choices = {name: indices for name, indices in choices.items() if indices}
        self._settle_intervals(choices)
        if "date" in choices and not choices.keys() & {"time", "start"} and not self._mats(wide):
            choices["time"] = choices.pop("date")
        return choices

    def _mats(self, wide: object) -> bool:
        return bool(wide) and "time" in self.quantities

    def _settle_intervals(self, choices: dict[str, list[int]]) -> None:
        """Keeps `start` and one of `end` and `duration` if the rows are intervals, else none."""
        ends = [name for name in ("end", "duration") if name in choices]
        told = self.given.keys() & {"start", "end", "duration"}
        stateless = "state" not in choices and ("state" in self._needed or "end" in ends)
        if ends and "start" not in choices and "time" in choices and (told or stateless):
            choices["start"] = choices.pop("time")
        whole = ends and "start" in choices and (told or not {"time", "state"} <= choices.keys())
        for name in ("time", *ends[1:]) if whole else ("start", *ends):
            choices.pop(name, None)


def pointed_at(headings: Sequence[Heading], given: str | int) -> list[int]:
    if isinstance(given, int):
        return [given - 1] if 1 <= given <= len(headings) else []
    exact = [n for n, each in enumerate(headings) if each.text == given]
    key = bare(given)
    loose = [n for n, each in enumerate(headings) if key and key in (bare(each.text), each.key)]
    return exact or loose
