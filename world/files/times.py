"""Time columns, and the one clock that the tables of a run share.

Most of a column's first cells decide its form: dates, times of day, or counts. A count is in
seconds, unless its heading or an option gives a unit, or it only makes sense as a finer count from
1970. Each table's span is then compared with the others', which catches a truth file in another
unit or time zone.
"""

from collections.abc import Sequence
from datetime import UTC, tzinfo
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from onehop.protocols.tables import Dates
from onehop.world.files import dates
from onehop.world.files.dates import DAY, Moments
from onehop.world.files.grid import Texts, flags, matching, texts, trimmed
from onehop.world.files.names import FRAMES
from onehop.world.files.quantities import (
    BLANK,
    floats,
    read_numbers,
    reject_huge,
    rounded,
    scaled,
    unit_size,
)
from onehop.world.files.request import TableRequest
from onehop.world.files.rows import TextRows
from onehop.world.files.source import Column
from onehop.world.files.wide import BY_TARGET
from onehop.world.limits import MAX_GAP, STRAY_GAP, YEAR

_DATE = (
    r"(?i)\d[-/]\d\d?[-/]\d|^\d\d?\. ?\d\d?\. ?\d|^\d{4}\.\d\d?\.\d"
    r"|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[-/ ]\d"
)
_TIME_OF_DAY = (
    r"(?i)^(?:(?P<d>\d+)(?::| days? ))?(?P<h>\d+):(?P<m>\d+):(?P<s>[0-5]\d(?:[.,]\d+)?)"
    r" ?(?P<half>[ap]m)?$"
)
EPOCH_YEARS = (20 * YEAR, 230 * YEAR)  # 1990 to 2200
_CALENDAR = (-290 * YEAR, 290 * YEAR)  # what every library can show as a date
_ABSURD = 1e30  # s; refused all the same, and safe to do sums with
SERIAL_1970 = 25_569
_SERIAL_YEARS = (36_526, 54_789)  # 2000 to 2050


class _Span(NamedTuple):
    request: TableRequest
    start: float
    end: float
    dates: Dates | None


class TableClock:
    def __init__(self) -> None:
        self.dates: Dates | None = None
        self._zone: tzinfo | None = None  # as named in some table's options
        self._order: str | None = None
        self._spans: dict[str, _Span] = {}

    def read(self, rows: TextRows, column: Column, peers: Sequence[str]) -> np.ndarray:
        cells = rows.cells(column.name)
        sample = cells.filter(pc.not_equal(cells, ""))[:1000]
        dated = None
        if pattern := rows.request.option("date_format"):
            moments = dates.patterned_moments(rows.request, _with_day(rows, cells), pattern)
            seconds, dated = self._placed(rows, moments)
        elif _mostly(sample, _DATE) or ("date" in rows and _mostly(sample, r"^\d\d?:\d\d")):
            if _mostly(sample, _DATE):
                rows.header.found.pop("date", None)
            cells = _with_day(rows, cells)
            moments = dates.iso_moments(cells) or dates.written_moments(rows, cells, self._order)
            rows.request.option("date_order")  # ISO dates have their own, and do not mind one
            seconds, dated = self._placed(rows, moments)
        elif _mostly(sample, r"\d:\d\d"):
            seconds = _within_a_day(rows, cells)
        else:
            seconds, dated = self._counted(rows, column, peers)
        seconds = rounded(np.clip(seconds, -_ABSURD, _ABSURD))
        _reject_strays(rows, seconds)
        reject_huge(rows, column.name, seconds)
        self._join(rows, seconds[rows.kept], dated)
        return seconds

    def _placed(self, rows: TextRows, moments: Moments) -> tuple[np.ndarray, Dates]:
        """Dates with no zone anywhere are counted as if in UTC, and shown with none."""
        request, (seconds, offsets) = rows.request, moments
        rows.reject_blanks(np.isnan(seconds) & matching(rows.cells("time"), BLANK), "time")
        unread = np.isnan(seconds) & rows.kept  # a whole date in another form is good data
        sound = matching(rows.cells("time").filter(unread), r"\d{4}.* \d\d?:\d\d")
        keys = f"{request.key('date_order')} and {request.key('date_format')}"
        rows.reject(
            np.isnan(seconds),
            "time not a date",
            lambda row: f"{rows.show('time', row)} is not a date like the others (see {keys})",
            rare=0 if sound.any() else 0.1,
        )
        rows.reject(
            (seconds < _CALENDAR[0]) | (seconds > _CALENDAR[1]),
            "stray time",
            lambda row: f"{rows.show('time', row)} is centuries away",
        )
        named = dates.named_zone(request)
        zone = named or (UTC if rows.heading("time").unit == "utc" else self._zone)
        self._zone, self._order = self._zone or named, request.facts.get("date_order", self._order)
        request.facts["times"] = "dates"
        local = np.isnan(offsets) & rows.kept
        if zone is None and local.sum() == rows.kept.sum():
            return seconds, Dates(None)
        if zone is None:
            key = request.key("time_zone")
            rows.refuse(
                local, lambda row: f"{rows.show('time', row)} has no zone, but others do; set {key}"
            )
        elif local.any():
            placed = dates.from_wall_clock(rows, np.where(local, seconds, np.nan), zone)
            seconds = np.where(local, placed, seconds)
        return seconds - np.nan_to_num(offsets), Dates(self._zone or UTC)

    def _counted(
        self, rows: TextRows, column: Column, peers: Sequence[str]
    ) -> tuple[np.ndarray, Dates | None]:
        request, heading = rows.request, rows.heading(column.name)
        numbers = read_numbers(rows, column, peers)
        numbers = numbers._replace(values=np.clip(numbers.values, -_ABSURD, _ABSURD))
        if rate := request.option("frame_rate"):
            request.facts["times"] = "frames"
            with np.errstate(over="ignore"):
                return numbers.values / rate, None
        unit = request.option("time_unit")
        if unit == "excel":
            seconds = np.round((numbers.values - SERIAL_1970) * DAY, 3)
            return self._placed(rows, Moments(seconds, np.full(len(seconds), np.nan)))
        if unit is None and {heading.key, heading.unit} & set(FRAMES.split()):
            key = request.key("frame_rate")
            raise request.error(f"the times are frame numbers; set {key} to the frames a second")
        size = unit_size(rows, column.name, "time") or _evident_unit(rows, numbers.values)
        seconds = scaled(numbers, size)
        request.facts["times"] = "seconds" if size == 1 else f"units of {size:g} s"
        dated = _dates_beside(rows, seconds)
        if dated or EPOCH_YEARS[0] < _middle(rows, seconds) < EPOCH_YEARS[1]:
            named = dates.named_zone(request)
            dated = Dates(named) if named else dated
        return seconds, dated

    def _join(self, rows: TextRows, seconds: np.ndarray, dated: Dates | None) -> None:
        if not len(seconds):
            return
        span = _Span(rows.request, float(seconds.min()), float(seconds.max()), dated)
        self._spans.pop(rows.request.section, None)
        for other in self._spans.values():
            _compare(span, other)
        self._spans[rows.request.section] = span
        # Results follow the log. Dates in the truth alone do not make it a log of dates.
        self.dates = self._spans.get("readings", span).dates


def _compare(span: _Span, other: _Span) -> None:
    if span.dates and other.dates and bool(span.dates.zone) != bool(other.dates.zone):
        zoned, plain = (span, other) if span.dates.zone else (other, span)
        raise plain.request.error(
            f"its dates have no time zone, and those of {zoned.request.file} have one; "
            f"set {plain.request.key('time_zone')}"
        )
    gap = max(span.start - other.end, other.start - span.end)
    keys = ", ".join(span.request.key(name) for name in ("time_unit", "time_zone"))
    cause = (
        f"its times ({_shown(span)}) lie outside those of {other.request.file} ({_shown(other)}). "
        f"Both must be on one clock (see {keys})"
    )
    if gap > STRAY_GAP:
        raise span.request.error(cause)
    if gap > 0:
        span.request.warn(cause)


def _shown(span: _Span) -> str:
    ends = (span.start, span.end)
    return " to ".join(span.dates.text(t)[:19] if span.dates else f"{t:,.1f} s" for t in ends)


def _mostly(sample: Texts, pattern: str) -> bool:
    return bool(2 * matching(sample, pattern).sum() >= max(len(sample), 1))


def _middle(rows: TextRows, values: np.ndarray) -> float:
    kept = values[rows.kept]
    return float(np.quantile(kept, 0.5, method="lower")) if len(kept) else 0.0


def _with_day(rows: TextRows, cells: Texts) -> Texts:
    if "date" not in rows:
        return cells
    days = pc.replace_substring_regex(rows.cells("date"), "[ T]00:00:00$", "")  # from a workbook
    days = pc.if_else(pc.equal(cells, ""), "", days)
    return trimmed(pc.binary_join_element_wise(days, cells, texts([" "])[0]))


def times_of_day(rows: TextRows, name: str, cells: Texts, given: np.ndarray) -> np.ndarray:
    """Seconds, for the cells that are `given`."""
    parts = pc.extract_regex(_with_seconds(rows, name, cells), _TIME_OF_DAY)
    days, hours, minutes, seconds = (
        floats(pc.replace_substring(pc.struct_field(parts, part), ",", ".")) for part in "dhms"
    )
    half = pc.utf8_lower(pc.struct_field(parts, "half"))
    am, pm = flags(pc.equal(half, "am")), flags(pc.equal(half, "pm"))
    hours = np.where(am | pm, hours % 12 + 12 * pm, hours)
    with np.errstate(over="ignore"):
        total = np.nan_to_num(days) * DAY + hours * 3600 + minutes * 60 + seconds
    key = rows.request.key("date_format")
    rows.reject(
        (~np.isfinite(total) | (minutes >= 60) & (hours > 0)) & given,
        f"{name} not a time of day",
        lambda row: f"{rows.show(name, row)} is not hours:minutes:seconds (see {key})",
    )
    return total


def _with_seconds(rows: TextRows, name: str, cells: Texts) -> Texts:
    """Gives 25:10 its third part. A race's results drop the hour until there is one."""
    short = matching(cells, r"^\d+:[0-5]\d([.,]\d+)?$")
    if not short.any():
        return cells
    unit = rows.request.option("time_unit")
    race = rows.request.facts.get("form") == BY_TARGET and matching(cells, r"^[1-9]:.*:").any()
    if unit == "h":
        return pc.replace_substring_regex(cells, r"^(\d+:\d\d)$", r"\1:00")
    if unit != "min" and not race and not (short & matching(cells, "[.,]")).any():
        key = rows.request.key("time_unit")
        rows.refuse(
            short,
            lambda row: (
                f"{rows.show(name, row)} could be hours:minutes or minutes:seconds; "
                f"set {key}=h or min"
            ),
        )
    return pc.if_else(short, pc.replace_substring_regex(cells, r"^(\d+:)", r"0:\1"), cells)


def _within_a_day(rows: TextRows, cells: Texts) -> np.ndarray:
    total = times_of_day(rows, "time", cells, rows.kept)
    ordered = np.sort(total[rows.kept])
    if len(ordered) > 1 and ordered[-1] < DAY and np.diff(ordered).max() > 0.75 * DAY:
        key = rows.request.key("columns.date")
        rows.refuse(
            total == ordered[0],
            lambda row: f"{rows.show('time', row)} may be past midnight; add the dates ({key})",
        )
    rows.request.facts["times"] = "times of day"
    return total


def _evident_unit(rows: TextRows, values: np.ndarray) -> float:
    """Seconds, unless the numbers make sense only as a finer count from 1970."""
    middle, key = _middle(rows, values), rows.request.key("time_unit")
    for size in (1e-3, 1e-6, 1e-9):
        if EPOCH_YEARS[0] < middle * size < EPOCH_YEARS[1]:
            return size
    if middle > 1e11:
        other = rows.request.key("date_format")
        rows.refuse(
            values == middle,
            lambda row: f"{rows.show('time', row)} is in no evident unit; set {key} or {other}",
        )
    if _SERIAL_YEARS[0] < middle < _SERIAL_YEARS[1]:
        instants = np.unique(values[rows.kept])
        crowded = len(instants) > 2 and np.median(np.diff(instants)) < 0.005
        if crowded and _SERIAL_YEARS[0] < instants[0] and instants[-1] < _SERIAL_YEARS[1]:
            rows.refuse(
                rows.kept,
                lambda row: (
                    f"{rows.show('time', row)} could be a spreadsheet's count of days; "
                    f"set {key}=excel or s"
                ),
            )
    return 1.0


def _dates_beside(rows: TextRows, seconds: np.ndarray) -> Dates | None:
    """A result table has each time as a date too. It is still a log kept in dates."""
    if "date" not in rows:
        return None
    cells = rows.cells("date")
    moments = dates.iso_moments(cells)
    if moments and (np.abs(moments.seconds - seconds)[rows.kept] < 1e-3).all():
        return Dates(UTC if np.isfinite(moments.offsets).any() else None)
    if (seconds[rows.kept] <= DAY).all() and len(cells.filter(rows.kept).unique()) > 1:
        rows.request.warn("the times are taken as they are, without the dates beside them")
    del rows.header.found["date"]
    return None


def _reject_strays(rows: TextRows, seconds: np.ndarray) -> None:
    """Rejects the few times that lie years from the rest, and any that lie a decade away."""
    ordered = np.sort(seconds[rows.kept])
    if len(ordered) < 2 or ordered[-1] - ordered[0] <= STRAY_GAP:
        return
    for gap, share in ((MAX_GAP, 1.0), (STRAY_GAP, 0.1)):
        ordered = np.sort(seconds[rows.kept])
        main = max(np.split(ordered, np.flatnonzero(np.diff(ordered) > gap) + 1), key=len)
        if len(ordered) - len(main) <= max(1, share * len(ordered)):
            _reject_outside(rows, seconds, main[0], main[-1])


def _reject_outside(rows: TextRows, seconds: np.ndarray, low: float, high: float) -> None:
    years = np.maximum(low - seconds, seconds - high) / YEAR
    rows.reject(
        years > 0,
        "stray time",
        lambda row: f"{rows.show('time', row)} lies {years[row]:.3g} years from the other times",
    )
