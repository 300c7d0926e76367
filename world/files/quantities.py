"""Numbers as people write them, and their conversion to metres and radians.

Most columns are plain numbers, and are cast in one go. For the rest, units and spaces are stripped,
and the decimal mark is worked out: from a cell that makes sense only one way, such as `1,5`, or
from the table's other columns. If `1,200` could still be either, the table is refused.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onehop.protocols.tables import DECIMALS
from onehop.world.files.grid import Texts, distinct, flags, matching
from onehop.world.files.request import listed, quoted
from onehop.world.files.rows import TextRows
from onehop.world.files.source import Column
from onehop.world.files.units import OWN_UNITS, UNITS
from onehop.world.limits import MAX_MAGNITUDE

BLANK = r"(?i)^(|-|--|nan|nat|na|n/a|#n/a|null|none|\\N)$"
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_WITH_UNIT = r"^(?P<number>.*?\d\.?) ?(?P<unit>[^\d\s.,]*)$"
_OTHER_NOTATION = r"^[-+(]?\d+([.,]\d+)* ?(\pL{0,6}|[-)%°])$"
_PROBE = 1000
_ROUNDED_LATER = ("x1", "y1", "x2", "y2")  # the ends of segments, which may be in degrees
_OTHER = {".": ",", ",": "."}


class Numbers(NamedTuple):
    values: np.ndarray  # NaN where empty
    sizes: np.ndarray | None  # of the unit written in each cell, NaN where there is none


def read_quantity(rows: TextRows, column: Column, peers: Sequence[str]) -> np.ndarray:
    name = column.name
    numbers = read_numbers(rows, column, peers)
    size = unit_size(rows, name, column.holds) if column.holds in UNITS else _own_unit(rows, name)
    if column.holds == "angle" and size is None and numbers.sizes is None:
        _refuse_degrees(rows, name, numbers.values)
    values = scaled(numbers, size or 1.0)
    if name in ("bearing", "heading"):
        values = _anticlockwise(rows, values)
    values = values if name in _ROUNDED_LATER else rounded(values)
    reject_huge(rows, name, values)
    if column.positive:
        rows.reject(
            values <= 0,
            f"{name} not above 0",
            lambda row: f"{rows.show(name, row)} must be above 0",
        )
    return values


def _own_unit(rows: TextRows, name: str) -> float | None:
    heading, units = rows.heading(name), OWN_UNITS.get(name)
    if not units or not heading.unit:
        return None
    if heading.unit not in units:
        raise rows.request.error(
            f"column {quoted(heading.text)} is in {quoted(heading.unit)}; expected {listed(units)}"
        )
    return units[heading.unit]


def _anticlockwise(rows: TextRows, angles: np.ndarray) -> np.ndarray:
    compass, clockwise = rows.request.option("compass"), rows.request.option("clockwise")
    if compass:
        return np.pi - np.mod(np.pi / 2 + angles, 2 * np.pi)
    return -angles if clockwise else angles


def rounded(values: np.ndarray) -> np.ndarray:
    """As result tables keep them, so that neither a unit nor a replay changes a run."""
    with np.errstate(over="ignore"):
        return np.round(values, DECIMALS) + 0.0


def reject_huge(rows: TextRows, name: str, values: np.ndarray) -> None:
    rows.reject(
        np.abs(values) > MAX_MAGNITUDE,
        f"{name} too large",
        lambda row: f"{rows.show(name, row)} is beyond the limit of {MAX_MAGNITUDE:g}",
    )


def scaled(numbers: Numbers, size: float) -> np.ndarray:
    sizes = size if numbers.sizes is None else np.nan_to_num(numbers.sizes, nan=size)
    # Dividing by 1000 is exact where multiplying by 0.001 is not.
    with np.errstate(over="ignore"):
        return numbers.values / np.divide(1.0, sizes)


def unit_size(rows: TextRows, name: str, quantity: str) -> float | None:
    """The size of a column's unit, from the options or else the header, if either gives one."""
    key = rows.request.key(f"{quantity}_unit")
    given, heading = rows.request.option(f"{quantity}_unit"), rows.heading(name)
    if isinstance(given, float):
        if given <= 0:
            raise rows.request.error(f"{key} must be above 0")
        return given
    unit = given or heading.unit
    if unit in (None, "", "utc"):
        return None
    if unit not in UNITS[quantity]:
        raise rows.request.error(
            f"column {quoted(heading.text)} is in {quoted(unit)}, which is not a known unit of "
            f"{quantity}; set {key}"
        )
    return UNITS[quantity][unit]


def read_numbers(rows: TextRows, column: Column, peers: Sequence[str]) -> Numbers:
    """`peers` are the table's numeric columns, which may show what the decimal mark is."""
    name, cells = column.name, rows.cells(column.name)
    blank = flags(pc.equal(cells, ""))
    given, sizes = rows.request.option("decimal"), None
    values = None if given == "," else _all_plain(cells, blank)
    if values is None or (given is None and _may_be_grouped(rows, cells)):
        blank = matching(cells, BLANK)
        units = UNITS.get(column.holds) or OWN_UNITS.get(name, {})
        cells, sizes = _without_units(_tidied(cells), units)
        mark = given or _decimal_mark(rows, name, cells, peers)
        values = floats(_with_points(cells, mark))
        if "separator" not in rows.request.facts:  # a typed cell has a point in any locale
            values = np.where(np.isnan(typed := floats(cells)), values, typed)
        _reject_words(rows, column, ~np.isfinite(values) & ~blank, mark)
    if not column.blanks:
        rows.reject_blanks(blank, name)
    return Numbers(np.where(np.isfinite(values), values, np.nan), sizes)


def _reject_words(rows: TextRows, column: Column, which: np.ndarray, mark: str) -> None:
    if not which.any():
        return

    def cause(row: int) -> str:
        shown, key = rows.show(column.name, row), rows.request.key
        if re.search(rf"'[-+\d.,]*\{_OTHER[mark]}[\d.,]*'$", shown):
            return f"{shown} is not a number with the decimal mark {mark!r} (see {key('decimal')})"
        if column.holds == "time" and (which | ~rows.kept).all():
            return f"{shown} is not a number or a date in a known form (see {key('date_format')})"
        return f"{shown} is not a number"

    # A number in another notation or unit is good data.
    sound = which & rows.kept & matching(rows.cells(column.name), _OTHER_NOTATION)
    rows.reject(which, f"{column.name} not a number", cause, 0 if sound.any() else 0.1)


def floats(cells: Texts) -> np.ndarray:
    """NaN for whatever is not a plain number."""
    plain = pc.if_else(pc.match_substring_regex(cells, _PLAIN), cells, None)
    return plain.cast(pa.float64()).to_numpy(zero_copy_only=False)


def rough_floats(cells: Texts) -> np.ndarray:
    """For cells that have no thousands, so that any comma is a decimal mark."""
    return floats(pc.replace_substring(_tidied(cells), ",", "."))


def _all_plain(cells: Texts, blank: np.ndarray) -> np.ndarray | None:
    present = pc.if_else(blank, None, cells)
    try:
        present[:_PROBE].cast(pa.float64())  # failing in bulk is slow
        values = present.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return values if (np.isfinite(values) | blank).all() else None


def _may_be_grouped(rows: TextRows, cells: Texts) -> bool:
    """Whether 1.200 might be twelve hundred, as it can be in a file with semicolons."""
    return rows.request.facts.get("separator") == ";" and not _shows_decimal(cells, ".")


def _tidied(cells: Texts) -> Texts:
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring_regex(pc.utf8_normalize(cells, "NFKC"), "[\u2212\u2013]", "-")
    if matching(cells, "[ '\u2019]").any():
        spaced = matching(cells, "^[-+]?\\d{1,3}([ '\u2019]\\d{3})+([.,]\\d+)?$")
        cells = pc.if_else(spaced, pc.replace_substring_regex(cells, "[ '\u2019]", ""), cells)
    return cells


def _without_units(cells: Texts, units: dict[str, float]) -> tuple[Texts, np.ndarray | None]:
    if not matching(cells, r"\d\.? ?[^\d\s.,]+$").any():
        return cells, None
    parts = pc.extract_regex(cells, _WITH_UNIT)
    words, codes = distinct(pc.struct_field(parts, "unit"))
    sizes = np.array([units.get(word.casefold(), np.nan) for word in words])[codes]
    return pc.if_else(np.isnan(sizes), cells, pc.struct_field(parts, "number")), sizes


def _grouped(mark: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+"


def _shows_decimal(cells: Texts, mark: str) -> bool:
    """Whether some cell makes sense only with `mark` as its decimal mark."""
    if len(cells) > _PROBE and _shows_decimal(cells[:_PROBE], mark):
        return True
    thousands = _grouped(_OTHER[mark])
    decimal = matching(cells, rf"^([-+]?\d*|{thousands})\{mark}\d+([eE][-+]?\d+)?$")
    millions = matching(cells, rf"^{thousands}\{_OTHER[mark]}\d{{3}}$")
    return bool((millions | decimal & ~matching(cells, f"^{_grouped(mark)}$")).any())


def _decimal_mark(rows: TextRows, name: str, cells: Texts, peers: Sequence[str]) -> str:
    having = {mark: flags(pc.match_substring(cells, mark)) for mark in _OTHER}
    used = [mark for mark in _OTHER if having[mark].any()]
    if not used or (len(used) == 1 and _shows_decimal(cells, used[0])):
        return used[0] if used else "."
    shown = [mark for mark in _OTHER if _shows_decimal(cells, mark)]
    if shown:
        mark: str | None = max(shown, key=lambda mark: having[mark].sum())
        # Among decimal commas, a 1.234 is as likely a slip as a thousand.
        if mark == "," and "." in used and not (having["."] & having[","]).any():
            mark = None
    else:
        mark = _mark_from_peers(rows, used[0], peers) if len(used) == 1 else None
    if mark is None:
        key = rows.request.key("decimal")
        rows.refuse(
            matching(cells, f"^({_grouped('.')}|{_grouped(',')})$") & having[used[0]],
            lambda row: (
                f"{rows.show(name, row)} could have decimals or thousands; "
                f"set {key} to the decimal mark, '.' or ','"
            ),
        )
    return mark or (shown[-1] if shown else ".")


def _mark_from_peers(rows: TextRows, used: str, peers: Sequence[str]) -> str | None:
    """For a column whose only marks stand before three digits. None if nothing settles it."""
    columns = [rows.cells(peer) for peer in peers]
    shown = [mark for mark in _OTHER if any(_shows_decimal(cells, mark) for cells in columns)]
    if shown:
        return shown[0] if shown in ([used], ["."]) else None
    if rows.request.facts.get("separator") != ";":
        return "." if used == "." else None
    hundreds = any(matching(cells, r"^-?[1-9]\d\d$").any() for cells in columns)
    return None if hundreds else used


def _with_points(cells: Texts, mark: str) -> Texts:
    other = _OTHER[mark]
    if (having := flags(pc.match_substring(cells, other))).any():
        grouped = matching(cells, rf"^{_grouped(other)}(\{mark}\d*)?$")
        cells = pc.if_else(having & ~grouped, "", pc.replace_substring(cells, other, ""))
    return pc.replace_substring(cells, mark, ".")


def _refuse_degrees(rows: TextRows, name: str, values: np.ndarray) -> None:
    beyond = np.abs(values) > 2 * math.pi + 1
    strays = 0.05 * np.isfinite(values).sum() if name == "bearing" else 0  # of a noisy log
    if beyond.sum() > strays:
        key = rows.request.key("angle_unit")
        rows.refuse(
            beyond,
            lambda row: (
                f"{rows.show(name, row)} is more than a turn in radians; set {key}=deg or rad"
            ),
        )
