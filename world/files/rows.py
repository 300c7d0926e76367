"""The rows below the header, and which of them are refused or left out."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow.compute as pc

from onehop.world.files.grid import COMMENT, Grid, Texts, flags, is_datum, matching
from onehop.world.files.header import Header, pointed_at
from onehop.world.files.names import Heading
from onehop.world.files.request import Request, listed, quoted

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?", re.I)
_SHEET_ERROR = r"^#(N/A|[A-Z/0]+[!?]|#{3,})$"


class Rows:
    """Every array here has a value for each row of the grid; `kept` says which rows count."""

    def __init__(self, request: Request, grid: Grid, header: Header) -> None:
        self.request = request
        self.header = header
        self.lines = grid.lines
        self.kept = np.arange(len(grid.lines)) >= header.first_row
        self._grid = grid
        self._columns: dict[int, Texts] = {}
        self._skips_bad = request.option("bad_rows") == "skip"
        if grid.names is None:
            self._drop_remarks()
        self.had_data = bool(self.kept.any())
        self._check_widths()
        self._select()

    def __contains__(self, name: str) -> bool:
        return name in self.header.found

    def heading(self, name: str) -> Heading:
        return self.header.headings[self.header.found[name]]

    def cells(self, name: str) -> Texts:
        """A column, with the cells of rows that do not count emptied."""
        return pc.if_else(self.kept, self._column(self.header.found[name]), "")

    def show(self, name: str, row: int) -> str:
        return f"{name} {quoted(self._column(self.header.found[name])[row].as_py())}"

    def first(self, which: np.ndarray) -> int | None:
        rows = np.flatnonzero(which & self.kept)
        return int(rows[0]) if len(rows) else None

    def refuse(self, which: np.ndarray, cause: Callable[[int], str]) -> None:
        if (row := self.first(which)) is not None:
            raise self.request.error(cause(row), int(self.lines[row]))

    def leave_out(self, which: np.ndarray, cause: str, note: str = "") -> None:
        if (row := self.first(which)) is not None:
            self.request.count(cause, int((which & self.kept).sum()), int(self.lines[row]), note)
            self.kept = self.kept & ~which

    def reject(self, which: np.ndarray, label: str, cause: Callable[[int], str]) -> None:
        """Refuses bad rows, or leaves them out under `label` if the user has asked for that."""
        if self._skips_bad:
            self.leave_out(which, label)
        count = int((which & self.kept).sum())
        these = "this row" if count == 1 else f"all {count:,} such rows"
        remedy = f"To leave out {these}, set {self.request.key('bad_rows')}=skip"
        self.refuse(which, lambda row: f"{cause(row)}. {remedy}")

    def reject_blanks(self, which: np.ndarray, name: str) -> None:
        def cause(row: int) -> str:
            shown = self.show(name, row) if name in self else " ''"
            return f"{name} is empty" if shown.endswith(" ''") else f"{shown} is not a value"

        self.reject(which, f"no {name}", cause)

    def _column(self, index: int) -> Texts:
        if index not in self._columns:
            self._columns[index] = self._grid.column(index)
        return self._columns[index]

    def _drop_remarks(self) -> None:
        comments = self._comments() & self.kept
        self.request.count("comment", int(comments.sum()))
        self.kept &= ~comments
        repeats = self.kept.copy()  # as where files were joined end to end
        for index in self.header.found.values():
            repeats &= flags(pc.equal(self._column(index), self.header.headings[index].text))
        self.request.count("repeated header", int(repeats.sum()))
        self.kept &= ~repeats
        last = np.flatnonzero(self.kept)[-1:]
        if len(last) and _TOTAL.fullmatch(next(filter(None, self._grid.row(last[0])))):
            self.leave_out(self.lines == self.lines[last[0]], "a total")

    def _comments(self) -> np.ndarray:
        leads = self._column(0)
        comments = matching(leads, COMMENT)
        if not comments.any():
            return comments
        comments &= ~matching(leads, _SHEET_ERROR)
        if 0 in (self.header.found.get("sensor"), self.header.found.get("target")):
            marked = comments & self.kept & matching(leads, r"^(#|//|%)\S")
            ids = [
                row
                for row in np.flatnonzero(marked).tolist()
                if any(map(is_datum, self._grid.row(row)))
            ]
            comments[ids] = False
            if 0 < len(ids) < (self.kept & ~comments).sum():
                shown, line = quoted(leads[ids[0]].as_py()), int(self.lines[ids[0]])
                self.request.warn(f"{shown} is read as an id; a comment starts with '# '", line)
        return comments

    def _check_widths(self) -> None:
        headings, widths = self.header.headings, self._grid.widths
        width = len(headings)
        named = max((n + 1 for n, each in enumerate(headings) if each.text), default=width)
        longer = (self._grid.sizes > width) & (widths > named)
        commas = self.request.facts.get("separator") == ","
        advice = "; put a cell that holds a comma in quotation marks" if commas else ""
        if "sheet" not in self.request.facts:  # beside a sheet's table, a note shifts nothing
            self.reject(
                longer,
                "too many cells",
                lambda row: f"has {widths[row]} cells, where {named} are expected{advice}",
            )

    def _select(self) -> None:
        for name, value in (self.request.option("where") or {}).items():
            key, indices = self.request.key(f"where.{name}"), pointed_at(self.header.headings, name)
            if len(indices) != 1:
                names = listed(each.text for each in self.header.headings)
                raise self.request.error(f"{key} must name one column; the columns are {names}")
            others = flags(pc.not_equal(self._column(indices[0]), value))
            self.leave_out(others, f"{name} is not {quoted(value)}")
