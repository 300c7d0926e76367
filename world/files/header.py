"""Finds the header among titles and comments, and tells which column is which.

Each of the first rows that has more words than numbers is tried as the header. The one that lacks
the fewest required columns wins, and the rows above it are titles. If two headings could be the
same column, the user must choose.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

from onehop.protocols.errors import InputError
from onehop.world.files.grid import HEAD_ROWS, Grid, Head, is_comment, is_datum
from onehop.world.files.names import Heading, bare, headings_of, keys_for
from onehop.world.files.request import TableRequest, listed, quoted
from onehop.world.files.units import UNIT_WORDS
from onehop.world.files.wanted import DEGREES, PAIRS, WIDE, WantedColumns
from onehop.world.limits import MAX_COLUMNS


@dataclass(frozen=True)
class Header:
    headings: list[Heading]
    found: dict[str, int]
    """Each column's index, by our name for it."""
    first_row: int
    wide: dict[int, tuple[str, str]] = field(default_factory=dict)
    """The columns that are named after sensors: each one's sensor, and its quantity or ""."""


def find_header(request: TableRequest, grid: Grid, wanted: WantedColumns) -> Header:
    if (width := grid.widths[:HEAD_ROWS].max(initial=0)) > MAX_COLUMNS:
        raise request.error(f"has {width:,} columns, and the limit is {MAX_COLUMNS:,}")
    if grid.names is not None:
        headings = headings_of(grid.names)
        return _located(request, wanted, headings, None, 0)
    head = [grid.row(row) for row in range(min(HEAD_ROWS, len(grid.lines)))]
    if not head:
        raise request.error(f"is empty; expected the columns {', '.join(wanted.required)}")
    row = None if request.option("names") else _header_row(head, wanted)
    if row is None:
        return _without_header(request, grid, head, wanted)
    line, names, first = int(grid.lines[row]), head[row], row + 1
    _count_titles(request, grid, head[:row], len(names))
    if is_comment(names) and grid.spaced and not bare(names[0]):
        names = names[1:]
    if grid.spaced:
        names = _rejoined(request, names, head[first:], line)
    else:  # the last columns may have no name
        names = names + [""] * (grid.sizes[row] - len(names))
    headings = headings_of(names)
    if first < len(head) and (units := units_in(head[first])):
        padded = zip(headings, units + [""] * len(headings), strict=False)
        headings = [each._replace(unit=unit or each.unit) for each, unit in padded]
        request.count("units", 1)
        first += 1
    return _located(request, wanted, headings, line, first)


def _usual_width(head: Head) -> int:
    widths = Counter(len(row) for row in head if not is_comment(row))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _header_row(head: Head, wanted: WantedColumns) -> int | None:
    """The row that names the most columns, or failing that a row of words above the data."""
    numbered = [name for name, given in wanted.given.items() if isinstance(given, int)]
    merits = {}
    for row, cells in enumerate(head):
        if wanted.could_head(cells):
            choices = wanted.choices(headings_of(cells))
            named = len(choices.keys() - numbered) + (WIDE in choices)
            if named > (1 if is_comment(cells) or any(map(is_datum, cells)) else 0):
                plain = not is_comment(cells) or cells[0] == "%time"
                merits[row] = (-len(wanted.missing(choices)), plain, WIDE not in choices, named)
    best = max(merits, key=merits.__getitem__, default=None)
    if best is not None and merits[best][0] == 0:
        return best
    width = _usual_width(head)
    full = [row for row, cells in enumerate(head) if len(cells) >= width and not is_comment(cells)]
    if best in full or not full:
        return best
    return None if any(map(is_datum, head[full[0]])) else full[0]


def _without_header(request: TableRequest, grid: Grid, head: Head, wanted: WantedColumns) -> Header:
    names = request.option("names") or ()
    width = _usual_width(head)
    data = [row for row, cells in enumerate(head) if not _is_title(cells, width)]
    first = data[0] if data else len(head)
    if not names and not any(isinstance(given, int) for given in wanted.given.values()):
        raise request.error(
            f"found no header that names the columns {', '.join(wanted.required)}. If there is "
            f"none, list the columns in their order, as in {request.key('names')}="
            f"{','.join(wanted.names)} (_ skips one)",
            int(grid.lines[first if data else 0]),
        )
    _count_titles(request, grid, head[:first], 0)
    headings = headings_of([*names, *["_"] * (_usual_width(head[first:]) - len(names))])
    header = _located(request, wanted, headings, None, first)
    found = header.found
    absent = [name for name in wanted.names if name not in found]
    for index, name in enumerate(names):
        if index not in (*found.values(), *header.wide) and (
            near := get_close_matches(name.lower(), absent, 1, 0.75)
        ):
            raise request.error(
                f"{request.key('names')} has {quoted(name)}; did you mean {near[0]!r}?"
            )
    return header


def _is_title(cells: Sequence[str], width: int) -> bool:
    short = len(cells) < width and not is_datum(cells[0])
    return short or is_comment(cells) or not any(map(is_datum, cells))


def _count_titles(request: TableRequest, grid: Grid, above: Head, width: int) -> None:
    titles = [row for row, cells in enumerate(above) if not is_comment(cells)]
    for row in titles:
        if len(above[row]) == width and is_datum(above[row][0]):
            raise request.error(
                f"looks like data, but stands above the header. If it is data, move the header "
                "above it. If it is not, set "
                f"{request.key('skip_lines')}={grid.lines[len(above)] - 1}",
                int(grid.lines[row]),
            )
    request.count("comment", len(above) - len(titles))
    if titles:
        request.count("above the header", len(titles), int(grid.lines[titles[0]]))


def _rejoined(request: TableRequest, names: list[str], below: Head, line: int) -> list[str]:
    """Puts `sensor id` and `x (m)` together again in a header that was split at spaces."""
    width = max((len(row) for row in below if not is_comment(row)), default=len(names))
    usual = _usual_width(below) or width  # some rows may end in a note
    joined = list(names)
    for index in range(len(names) - 1, 0, -1):
        if len(joined) > usual and re.fullmatch(r"(?i)id|name|sd|stamp|[(\[].*", names[index]):
            joined[index - 1 : index + 1] = [" ".join(joined[index - 1 : index + 1])]
    if len(joined) > width:
        raise request.error(
            f"the header has {len(joined)} words, and the rows have {width} cells. List the "
            f"columns in their order in {request.key('names')}",
            line,
        )
    return joined


def units_in(row: Sequence[str]) -> list[str] | None:
    """The units in a row that holds nothing else. A dash stands for none."""
    units = [cell.casefold().strip("()[]- ") for cell in row]
    marked = all(cell[0] in "([-" for cell in row if cell)
    known = any(unit in UNIT_WORDS for unit in units)
    return units if (known or marked) and not re.search(r"\d", "".join(row)) else None


def _located(
    request: TableRequest,
    wanted: WantedColumns,
    headings: list[Heading],
    line: int | None,
    first_row: int,
) -> Header:
    choices = wanted.choices(headings)
    for name, given in wanted.given.items():
        if name not in choices and (str(given).lower() != "none" or name in wanted.required):
            key = request.key(f"columns.{name}")
            raise request.error(f"{key} is {given!r}, but {_on_offer(headings)}", line)
    if missing := wanted.missing(choices):
        raise no_column(request, missing[0], headings, line)
    wide = wanted.wide(headings) if choices.pop(WIDE, None) else {}
    choices.pop(PAIRS, None)
    _settle_coordinates(wanted, headings, choices)
    for name, indices in choices.items():
        if len(indices) > 1:
            either = " or ".join(f"{quoted(headings[n].text)} (column {n + 1})" for n in indices)
            key = request.key(f"columns.{name}")
            raise request.error(f"{name} could be {either}; set {key} to a name or a number", line)
    found = {name: indices[0] for name, indices in choices.items()}
    request.headings, request.numbers = headings, {name: n + 1 for name, n in found.items()}
    return Header(headings, found, first_row, wide)


def _settle_coordinates(
    wanted: WantedColumns, headings: list[Heading], choices: dict[str, list[int]]
) -> None:
    """Keeps either x and y or latitude and longitude. Metres win unless the options say not."""
    for axis in DEGREES.keys() & choices.keys():
        for name in DEGREES.values():
            if any(headings[choices[axis][0]].key in keys for keys in keys_for(name)):
                choices[name] = choices.pop(axis)
                break
    whole = all(name in choices for name in DEGREES.values())
    asked = any(name in wanted.given for name in DEGREES.values())
    for name in DEGREES if whole and (asked or "x" not in choices) else DEGREES.values():
        choices.pop(name, None)


def no_column(
    request: TableRequest, name: str, headings: Sequence[Heading], line: int | None = None
) -> InputError:
    key = request.key(f"columns.{name}")
    cause = f"no column {name!r}; {_on_offer(headings)}. Say which it is with {key}=NAME"
    if name == "target":
        cause += f", or if all rows are of one target, name it with {request.key('target')}"
    elif len(headings) == 1:
        cause += f", or what is between the cells with {request.key('separator')}"
    return request.error(cause, line)


def _on_offer(headings: Sequence[Heading]) -> str:
    names = [each.text for each in headings if each.text.strip("_")]
    return f"the columns are {listed(names, 20)}" if names else f"there are {len(headings)} columns"
