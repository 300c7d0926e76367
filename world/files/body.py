"""The rows below the header, less the comments, totals and notes among them."""

import re

import numpy as np
import pyarrow.compute as pc

from onehop.world.files.grid import COMMENT, DATUM, Grid, flags, is_datum, matching
from onehop.world.files.header import Header
from onehop.world.files.request import TableRequest, listed, quoted
from onehop.world.files.rows import TextRows
from onehop.world.files.wanted import pointed_at
from onehop.world.limits import MAX_PADDING

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?", re.I)
_SHEET_ERROR = r"^#(N/A|[A-Z/0]+[!?]|#{3,})$"


def read_body(request: TableRequest, grid: Grid, header: Header) -> TextRows:
    named = sum(bool(each.key) for each in header.headings)
    if len(grid.lines) * named > MAX_PADDING + 10 * grid.sizes.sum():
        raise request.error(f"its header names {named:,} columns, but most rows have far fewer")
    rows = TextRows(request, header, grid.lines, grid.column)
    if grid.names is None:
        _drop_remarks(rows, grid)
    request.had_data = request.had_data or bool(rows.kept.any())
    if "sheet" not in request.facts:  # beside a sheet's table, a note shifts nothing
        _check_widths(rows, grid)
    _select(rows)
    return rows


def _drop_remarks(rows: TextRows, grid: Grid) -> None:
    header = rows.header
    comments = _comments(rows, grid) & rows.kept
    rows.request.count("comment", int(comments.sum()))
    rows.kept &= ~comments
    repeats = rows.kept.copy()  # as where files were joined end to end
    for index in (*header.found.values(), *header.wide):
        repeats &= flags(pc.equal(rows.column(index), header.headings[index].text))
    rows.request.count("repeated header", int(repeats.sum()))
    rows.kept &= ~repeats
    last = np.flatnonzero(rows.kept)[-1:]
    if len(last) and _TOTAL.fullmatch(next(filter(None, grid.row(last[0])))):
        rows.leave_out(rows.lines == rows.lines[last[0]], "a total")


def _comments(rows: TextRows, grid: Grid) -> np.ndarray:
    leads = rows.column(0)
    comments = matching(leads, COMMENT)
    if not comments.any():
        return comments
    comments &= ~matching(leads, _SHEET_ERROR)
    if 0 in (rows.header.found.get("sensor"), rows.header.found.get("target")):
        marked = comments & rows.kept & matching(leads, r"^(#|//|%)\S")
        ids = [row for row in np.flatnonzero(marked).tolist() if any(map(is_datum, grid.row(row)))]
        comments[ids] = False
        if 0 < len(ids) < (rows.kept & ~comments).sum():
            shown, line = quoted(leads[ids[0]].as_py()), int(rows.lines[ids[0]])
            rows.request.warn(f"{shown} is read as an id; a comment starts with '# '", line)
    return comments


def _check_widths(rows: TextRows, grid: Grid) -> None:
    headings, widths = rows.header.headings, grid.widths
    width = len(headings)
    named = max((n + 1 for n, each in enumerate(headings) if each.text), default=width)
    longer = (grid.sizes > width) & (widths > named) & rows.kept
    if not longer.any():
        return
    notes = longer & _are_notes(rows, longer, named)
    if (row := rows.first(notes)) is not None:
        note = quoted(" ".join(grid.row(row)[named:]))
        rows.request.warn(
            f"{note} stands after the named columns, and is passed over as a note "
            f"({notes.sum():,} in all)",
            int(rows.lines[row]),
        )
    commas = rows.request.facts.get("separator") == ","
    advice = "; put a cell that holds a comma in quotation marks" if commas else ""
    rows.reject(
        longer & ~notes,
        "too many cells",
        lambda row: f"has {widths[row]} cells, where {named} are expected{advice}",
        rare=0.01,
    )


def _are_notes(rows: TextRows, longer: np.ndarray, named: int) -> np.ndarray:
    """A stray separator would have pushed the last column's value out, and another kind in."""
    last, after = rows.column(named - 1), rows.column(named)
    numeric, usual = matching(last, DATUM), rows.kept & ~longer & flags(pc.not_equal(last, ""))
    if not usual.any():
        return numeric & ~matching(after, DATUM)
    if numeric[usual].mean() > 0.5:
        return (numeric | flags(pc.equal(last, ""))) & ~matching(after, DATUM)
    pushed_out = flags(pc.is_in(after, last.filter(usual).unique()))
    return ~numeric & (flags(pc.is_in(last, last.filter(usual).unique())) | ~pushed_out)


def _select(rows: TextRows) -> None:
    request, headings = rows.request, rows.header.headings
    for name, value in (request.option("where") or {}).items():
        key, indices = request.key(f"where.{name}"), pointed_at(headings, name)
        if len(indices) != 1:
            names = listed(each.text for each in headings)
            raise request.error(f"{key} must name one column; the columns are {names}")
        rows.also_used.add(indices[0])
        others = flags(pc.not_equal(rows.column(indices[0]), value))
        rows.leave_out(others, f"{name} is not {quoted(value)}")
