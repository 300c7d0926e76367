"""From one cell of a message to a time, a measurement or a state, by `readings.format`."""

import math
import re
import unicodedata
from datetime import UTC, datetime
from typing import Any

from onehop.protocols.feed import Refusal, Unused
from onehop.protocols.tables import DECIMALS, unguard
from onehop.world.files import dates, states
from onehop.world.files.directions import direction_meanings
from onehop.world.files.ids import CONTROL
from onehop.world.files.names import FRAMES, Heading
from onehop.world.files.quantities import BLANK
from onehop.world.files.request import TableRequest, quoted
from onehop.world.files.source import Column
from onehop.world.files.times import EPOCH_YEARS, SERIAL_1970
from onehop.world.files.units import OWN_UNITS, UNITS
from onehop.world.limits import MAX_ID_LENGTH, MAX_MAGNITUDE

_BLANK = re.compile(BLANK)
_WITH_UNIT = re.compile(r"(.*?\d\.?) ?([^\d\s.,]*)")
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"
_TIME_OF_DAY = re.compile(r"(?i)(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?) ?([ap]m)?")
_EPOCH = datetime(1970, 1, 1)


class CellReader:
    """Each method raises `Refusal` for a cell that it cannot read."""

    def __init__(self, request: TableRequest) -> None:
        self._option, self._key = request.option, request.key
        self._states, self._directions = states.state_meanings(request), direction_meanings(request)
        self.zone = dates.named_zone(request)
        self._decimal: str | None = request.option("decimal")
        self._order: str | None = request.option("date_order")
        self._counts_seconds = not (request.option("time_unit") or request.option("frame_rate"))
        self._pattern: str | None = request.option("date_format")
        self._latest = -math.inf  # of the dates, to settle the hour that autumn repeats
        self.separator = ","
        """That of the CSV header. Commas between cells make those within a cell doubtful."""

    def unit_of(self, column: Column, heading: Heading) -> float:
        """The size of a column's unit, from the options or else its heading."""
        units = UNITS.get(column.holds) or OWN_UNITS.get(column.name, {})
        given = self._option(f"{column.holds}_unit") if column.holds in UNITS else None
        if column.holds == "time" and (rate := self._option("frame_rate")):
            return 1 / rate
        if isinstance(given, float) and given > 0:
            return given
        if given == "excel" or not units or (unit := given or heading.unit) in (None, "", "utc"):
            if column.holds == "time" and not given and heading.key in FRAMES.split():
                raise _malformed(f"the times are frame numbers; set {self._key('frame_rate')}")
            return 1.0
        if unit not in units:
            raise _malformed(f"{quoted(heading.text)} is in {unit!r}, which is not a known unit")
        return units[unit]

    def quantity(self, cell: Any, column: Column, size: float) -> float | None:
        value = self.number(cell, column, size)
        if value is None:
            return None
        if column.holds == "angle":
            if size == 1 and abs(value) > math.tau + 1 and not self._option("angle_unit"):
                key = self._key("angle_unit")
                raise _impossible(f"{column.name} {value:g} is more than a turn; set {key}=deg")
            if abs(value) > 2 * math.tau:
                raise _impossible(f"{column.name} {_shown(cell)} is over two turns")
            if self._option("compass"):
                value = math.pi - (math.pi / 2 + value) % math.tau
            elif self._option("clockwise"):
                value = -value
        value = _rounded(value)
        if column.positive and value <= 0:
            raise _impossible(f"{column.name} {_shown(cell)} must be above 0")
        return value

    def number(self, cell: Any, column: Column, size: float = 1.0) -> float | None:
        if cell is None or cell == "":
            return None
        try:
            if type(cell) is bool or (type(cell) is str and (self._decimal == "," or "_" in cell)):
                raise ValueError
            value = float(cell)
        except (ValueError, TypeError, OverflowError):
            value, size = self._written_number(cell, column, size)
        if value != value:
            return None
        value = value if size == 1 else value / (1 / size)  # exact for 1000, where 0.001 is not
        if abs(value) > (1e30 if column.holds == "time" else MAX_MAGNITUDE):
            raise _impossible(f"{column.name} {_shown(cell)} is too large")
        return value

    def time(self, cell: Any, column: Column, size: float) -> float:
        if isinstance(cell, datetime):
            seconds = self._placed(cell)
        elif self._pattern or (type(cell) is str and (":" in cell or not _is_numeric(cell))):
            seconds = self._written_time(str(cell))
        elif (count := self.number(cell, column, size)) is None:
            raise _malformed("its time is empty")
        elif self._counts_seconds and size == 1 and count > EPOCH_YEARS[1]:
            finer = (count / ticks for ticks in (1e3, 1e6, 1e9))
            seconds = next((s for s in finer if EPOCH_YEARS[0] < s < EPOCH_YEARS[1]), count)
        elif not self._counts_seconds and self._option("time_unit") == "excel":
            seconds = round((count - SERIAL_1970) * dates.DAY, 3)
            seconds = self._from_wall_clock(seconds) if abs(seconds) < EPOCH_YEARS[1] else seconds
        else:
            seconds = count
        if abs(seconds) > EPOCH_YEARS[1]:
            raise Refusal(Unused.WILD_TIME, f"the time {_shown(cell)} is centuries away")
        return _rounded(seconds)

    def state(self, cell: Any) -> int:
        """One of `states.ON`, `OFF` and `UNAVAILABLE`."""
        word = states.plain_word("unknown" if cell is None else cell)
        state = self._states.get(word, states.OTHER)
        if (threshold := self._option("on_above")) is not None and _is_numeric(word):
            state = states.ON if self.number(word, _STATE) > threshold else states.OFF
        if state == states.OTHER and self._option("on") and self._option("off"):
            raise Refusal(Unused.NO_READING)
        if state in (states.OTHER, states.EMPTY):
            keys = f"{self._key('on')} and {self._key('off')}"
            raise _malformed(f"{_shown(cell)} is neither on nor off; set {keys} to those that are")
        return state

    def direction(self, cell: Any) -> int | None:
        sign = self._directions.get(states.plain_word(cell))
        return None if sign is None else int(sign)

    def id(self, cell: Any, name: str) -> str | None:
        if cell is None or cell == "":
            return None
        if not isinstance(cell, str | int | float):
            raise _malformed(f"{name} {_shown(cell)} is not a name")
        text = unguard(unicodedata.normalize("NFC", str(cell)).replace("\u00a0", " ").strip())
        if len(text) > MAX_ID_LENGTH or CONTROL.search(text) or not _encodes(text):
            raise _malformed(f"{name} {_shown(cell)} is too long, or holds a control character")
        return text or None

    def _written_number(self, cell: Any, column: Column, size: float) -> tuple[float, float]:
        """A number with a decimal comma, with thousands, or with its unit."""
        if not isinstance(cell, str):
            raise _malformed(f"{column.name} {_shown(cell)} is not a number")
        text = unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-")
        if _BLANK.match(text):
            return math.nan, size
        units = UNITS.get(column.holds) or OWN_UNITS.get(column.name, {})
        if (parts := _WITH_UNIT.fullmatch(text)) and parts[2].casefold() in units:
            text, size = parts[1], units[parts[2].casefold()]
        if re.fullmatch(_GROUPED % "[ '\u2019]" + r"([.,]\d+)?", text):
            text = re.sub("[ '\u2019]", "", text)
        mark = self._decimal or ("," if text.rfind(",") > text.rfind(".") else ".")
        if not self._decimal and re.fullmatch(_GROUPED % ",", text):
            if text.count(",") > 1:
                mark = "."
            elif self.separator != ";":
                key = self._key("decimal")
                raise _malformed(f"{_shown(cell)} could have decimals or thousands; set {key}")
        other = "," if mark == "." else "."
        if re.fullmatch(_GROUPED % re.escape(other) + rf"(\{mark}\d*)?", text):
            text = text.replace(other, "")
        if other in text or not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", text):
            raise _malformed(f"{column.name} {_shown(cell)} is not a number")
        return float(text.replace(",", ".")), size

    def _written_time(self, text: str) -> float:
        text = text.strip().replace("\u202f", " ")
        try:
            if self._pattern:
                return self._placed(datetime.strptime(text, self._pattern))
            if clock := _TIME_OF_DAY.fullmatch(text):
                return _seconds_of(*clock.groups())
            return self._placed(datetime.fromisoformat(text))
        except (ValueError, OverflowError, re.error):
            parts = None if self._pattern else re.match(dates.MOMENT, text[:100])
        day = self._day(parts["day"]) if parts else math.nan
        if not parts or math.isnan(day) or int(parts["h"] or 0) > 23 or int(parts["m"] or 0) > 59:
            key = self._key("date_format")
            raise _malformed(f"{quoted(text)} is not a time in a known form (see {key})")
        seconds = day * dates.DAY + _seconds_of(*parts.group("h", "m", "s", "half"))
        if math.isfinite(offset := dates.zone_offset(parts["zone"] or "")):
            return seconds - offset
        if parts["zone"] and self.zone is None:
            raise _malformed(f"the zone of {quoted(text)} is unknown; set {self._key('time_zone')}")
        return self._from_wall_clock(seconds)

    def _day(self, text: str) -> float:
        """Days since 1970. The first date that can be read only one way settles the order."""
        parts = dates.WRITTEN_DAY.fullmatch(text.lower())
        orders = [self._order] if self._order else ["dmy", "mdy"]
        days = {order: dates.day_number(parts, order) for order in orders}
        days = {order: day for order, day in days.items() if not math.isnan(day)}
        if len(days) == 1:
            (self._order,) = days
        if len(set(days.values())) > 1 and parts and parts[2] != ".":
            key = self._key("date_order")
            raise _malformed(f"{quoted(text)} could have its day or its month first; set {key}")
        return next(iter(days.values()), math.nan)

    def _placed(self, moment: datetime) -> float:
        if moment.tzinfo:
            return moment.timestamp()
        return self._from_wall_clock((moment - _EPOCH).total_seconds())

    def _from_wall_clock(self, seconds: float) -> float:
        """With no zone, a date is counted as if in UTC, as it is in a file."""
        if self.zone is None or abs(seconds) > EPOCH_YEARS[1]:
            return seconds
        local = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=self.zone)
        passes = (local.replace(fold=fold).timestamp() for fold in (0, 1))
        self._latest = min(passes, key=lambda time: time < self._latest - 60)
        return self._latest


_STATE = Column("state", "number")


def _seconds_of(hours: str | None, minutes: str | None, seconds: str | None, half: Any) -> float:
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    return hour * 3600 + int(minutes or 0) * 60 + float((seconds or "0").replace(",", "."))


_is_numeric = re.compile(r"\s*[-+]?[\d.,' ]*\d[.,]?([eE][-+]?\d+)? ?[a-z\u00b5]{0,3}\s*").fullmatch


def _rounded(value: float) -> float:
    """To the same six decimals as numpy gives a file's numbers."""
    return round(value * 10**DECIMALS) / 10**DECIMALS


def _encodes(text: str) -> bool:
    return text.isascii() or text.encode(errors="replace").decode() == text


def _shown(cell: Any) -> str:
    return quoted(cell if isinstance(cell, str) else ascii(cell))


def _malformed(why: str) -> Refusal:
    return Refusal(Unused.MALFORMED, why)


def _impossible(why: str) -> Refusal:
    return Refusal(Unused.IMPOSSIBLE, why)
