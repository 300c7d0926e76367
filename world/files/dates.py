"""Dates and times of day, as seconds since 1970."""

import re
from datetime import UTC, date, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from onehop.world.files.grid import Texts, distinct, flags
from onehop.world.files.quantities import floats
from onehop.world.files.request import TableRequest, quoted
from onehop.world.files.rows import TextRows

DAY = 86_400
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {name[:n]: i + 1 for i, name in enumerate(_MONTH_NAMES.split()) for n in (3, 4, 9)}
MOMENT = (
    r"(?i)^(?P<day>[^:]*?\d\.?)(?:(?:T|_|,? +)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>[a-z]*(?:[+-][\d:]+)?))?$"
)
WRITTEN_DAY = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(\w+)([-/. ])[ ]?(\w+)[-/., ]+(\d+)\.?"
)


class Moments(NamedTuple):
    seconds: np.ndarray  # as on the wall clock, NaN where there is no date
    offsets: np.ndarray  # of that clock from UTC, NaN where none is written


def named_zone(request: TableRequest) -> tzinfo | None:
    name = request.option("time_zone")
    if name is None:
        return None
    if np.isfinite(offset := zone_offset(name)):
        return timezone(timedelta(seconds=offset)) if offset else UTC
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise request.error(
            f"{request.key('time_zone')}: there is no zone {quoted(name)}; expected a name like "
            "Europe/Berlin, or an offset like +02:00"
        ) from None


def iso_moments(cells: Texts) -> Moments | None:
    """The quick way, for a column that is all ISO 8601."""
    present = pc.if_else(pc.equal(cells, ""), None, cells)
    for zone, offset in ((None, np.nan), ("UTC", 0.0)):
        try:
            present.drop_null()[:10].cast(pa.timestamp("us", zone))  # failing in bulk is slow
            ticks = present.cast(pa.timestamp("us", zone)).cast(pa.int64())
        except pa.ArrowInvalid:
            continue
        return Moments(ticks.to_numpy(zero_copy_only=False) / 1e6, np.full(len(cells), offset))
    return None


def patterned_moments(request: TableRequest, cells: Texts, pattern: str) -> Moments:
    try:
        parsed = pd.to_datetime(cells.to_pandas(), format=pattern, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise request.error(f"{request.key('date_format')}: {error}") from None
    ticks = parsed.dt.tz_localize(None).to_numpy("datetime64[us]")
    seconds = np.where(np.isnat(ticks), np.nan, ticks.astype(np.int64) / 1e6)
    return Moments(seconds, np.full(len(cells), 0.0 if "%z" in pattern.lower() else np.nan))


def written_moments(rows: TextRows, cells: Texts, usual_order: str | None) -> Moments:
    """Dates in any common form. `usual_order` is that of the run's other tables."""
    parts = pc.extract_regex(pc.replace_substring(cells, "\u202f", " "), MOMENT)

    def part(name: str) -> Texts:
        return pc.struct_field(parts, name).fill_null("")

    hours, minutes, seconds = (
        np.nan_to_num(floats(pc.replace_substring(part(name), ",", "."))) for name in "hms"
    )
    half = pc.utf8_lower(part("half"))
    am, pm = flags(pc.equal(half, "am")), flags(pc.equal(half, "pm"))
    valid = (hours <= np.where(am | pm, 12, 23)) & (minutes < 60) & (seconds < 61)
    hours = np.where(am | pm, hours % 12 + 12 * pm, hours)
    zones, codes = distinct(part("zone"))
    offsets = np.array([zone_offset(zone) for zone in zones])[codes]
    unknown = np.isnan(offsets) & np.array([bool(zone) for zone in zones])[codes]
    if rows.request.option("time_zone") is None:
        key = rows.request.key("time_zone")
        rows.refuse(
            unknown,
            lambda row: (
                f"the zone {quoted(zones[codes[row]])} does not give an offset; "
                f"set {key} to a name like Europe/Berlin"
            ),
        )
    whole = _days(rows, part("day"), usual_order) * DAY + hours * 3600 + minutes * 60
    return Moments(np.where(valid, whole + seconds, np.nan), offsets)


def from_wall_clock(rows: TextRows, seconds: np.ndarray, zone: tzinfo) -> np.ndarray:
    """Epoch seconds. The hour that autumn repeats is settled if the rows are in order of time."""
    present = np.isfinite(seconds) & rows.kept
    whole = np.floor(seconds[present])
    wall = pd.DatetimeIndex(whole.astype(np.int64).astype("datetime64[s]"))

    def localised(summer: bool) -> np.ndarray:
        local = wall.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
        return np.where(local.isna(), np.nan, local.as_unit("s").asi8) + (seconds[present] - whole)

    one, other = localised(True), localised(False)
    early, late = np.minimum(one, other), np.maximum(one, other)
    chosen = np.where(early < np.fmax.accumulate(early), late, early)
    twice = early < late
    # Each repeated hour must show the clock going back, or its rows could be of either pass.
    settled = np.isin(whole // DAY, whole[chosen > early] // DAY) & ~(np.diff(chosen) < 0).any()
    result = np.full(len(seconds), np.nan)
    result[present] = np.where(twice & ~settled, np.nan, chosen)
    rows.reject(
        present & np.isnan(result),
        "time at a change of the clocks",
        lambda row: (
            f"{rows.show('time', row)} comes twice or never in {zone}, where the clocks change "
            f"then; write the offsets in the file, or give one in {rows.request.key('time_zone')}"
        ),
        rare=0,
    )
    return result


def zone_offset(zone: str) -> float:
    if zone.upper() in ("Z", "UTC", "GMT"):
        return 0.0
    found = re.fullmatch(r"(?i)(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", zone)
    if not found:
        return np.nan
    return (int(found[2]) * 3600 + int(found[3] or 0) * 60) * (-1.0 if found[1] == "-" else 1.0)


def _days(rows: TextRows, cells: Texts, usual_order: str | None) -> np.ndarray:
    request = rows.request
    written, codes = distinct(cells)
    given = request.option("date_order")
    parts = [WRITTEN_DAY.fullmatch(text.lower()) for text in written]
    short = any(p and p[2] == "-" and len(p[1]) == len(p[4]) == 2 and p[3].isdigit() for p in parts)
    orders = [given] if given else ["dmy", "mdy", "ymd"][: 2 + short]
    readings = {order: np.array([day_number(p, order) for p in parts]) for order in orders}
    failures = {order: np.isnan(days[codes]).sum() for order, days in readings.items()}
    best = [order for order in orders if failures[order] == min(failures.values())]
    one, other = readings[best[0]], readings[best[-1]]
    differ = ((one != other) & np.isfinite(one) & np.isfinite(other))[codes]
    order, key = best[0], request.key("date_order")
    if (row := rows.first(differ)) is not None:
        shown = quoted(written[codes[row]])
        if usual_order in best:
            order = usual_order
        elif order == "dmy" and all(p[2] == "." for p in parts if p):
            request.warn(f"{shown} is read as day.month.year; if not, set {key}", rows.lines[row])
        else:
            dates = (date(1970, 1, 1) + timedelta(int(n[codes[row]])) for n in (one, other))
            either = " or ".join(f"{day.day} {day:%B %Y}" for day in dates)
            cause = f"{shown} could be {either}; set {key}={' or '.join(best)}"
            raise request.error(cause, rows.lines[row])
    if given or differ.any() or len(best) == 1:
        request.facts["date_order"] = order
    return readings[order][codes]


def day_number(parts: re.Match[str] | None, order: str) -> float:
    if parts is None:
        return np.nan
    fields = (parts[1], parts[3], parts[4])
    if fields[0] in _MONTHS:
        order = "mdy"
    elif len(fields[0]) == 4:
        order = "ymd"
    elif fields[1] in _MONTHS and (order == "mdy" or len(fields[2]) == 4):
        order = "dmy"
    day, month, year = (fields[order.index(letter)] for letter in "dmy")
    try:
        century = {2: 1900 if int(year) >= 69 else 2000, 4: 0}[len(year)]
        found = date(century + int(year), _MONTHS.get(month) or int(month), int(day))
    except (KeyError, ValueError, OverflowError):
        return np.nan
    return (found - date(1970, 1, 1)).days
