"""A table's rows as text, and which of them are refused or left out.

Rows are never deleted, so each keeps its line number. A reader marks those that it cannot use in
one of three ways: `leave_out` counts them and goes on, `refuse` stops the run, and `reject` does
one or the other, as the `bad_rows` option says.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onehop.world.files.grid import Texts, check_size, same_text
from onehop.world.files.header import Header
from onehop.world.files.names import Heading
from onehop.world.files.request import TableRequest, quoted


class Piece(NamedTuple):
    """Some rows, with each column under our name for it. Pieces are stacked into one table."""

    lines: np.ndarray
    columns: dict[str, tuple[Heading, Texts]]

    def having(self, name: str, text: str, source: str = "") -> "Piece":
        """With `text` in every row of a further column. `source` is told as its heading."""
        column = Heading(source, name, None), same_text(text, len(self.lines))
        return Piece(self.lines, self.columns | {name: column})


class TextRows:
    """Every array here has a value for each row; `kept` says which rows count."""

    def __init__(
        self,
        request: TableRequest,
        header: Header,
        lines: np.ndarray,
        column: Callable[[int], Texts],
    ) -> None:
        self.request = request
        self.header = header
        self.lines = lines
        self.kept = np.arange(len(lines)) >= header.first_row
        self.column = functools.cache(column)
        self.also_used: set[int] = set()
        """The columns that were of use, though the header has no name of ours for them."""
        self._skips_bad = request.option("bad_rows") == "skip"

    def __contains__(self, name: str) -> bool:
        return name in self.header.found

    def heading(self, name: str) -> Heading:
        return self.header.headings[self.header.found[name]]

    def cells(self, name: str) -> Texts:
        """A column, with the cells of rows that do not count emptied."""
        return pc.if_else(self.kept, self.column(self.header.found[name]), "")

    def show(self, name: str, row: int) -> str:
        return f"{name} {quoted(self.column(self.header.found[name])[row].as_py())}"

    def piece(self, found: dict[str, int] | None = None, which: np.ndarray | None = None) -> Piece:
        """The rows that count, of the columns at these indices."""
        taken = self.kept if which is None else self.kept & which
        columns = {
            name: (self.header.headings[index], self.column(index).filter(taken))
            for name, index in (self.header.found if found is None else found).items()
        }
        return Piece(self.lines[taken], columns)

    def first(self, which: np.ndarray) -> int | None:
        rows = np.flatnonzero(which & self.kept)
        return int(rows[self.lines[rows].argmin()]) if len(rows) else None

    def refuse(self, which: np.ndarray, cause: Callable[[int], str]) -> None:
        if (row := self.first(which)) is not None:
            raise self.request.error(cause(row), int(self.lines[row]))

    def leave_out(self, which: np.ndarray, cause: str, note: str = "") -> None:
        if (row := self.first(which)) is not None:
            self.request.count(cause, int((which & self.kept).sum()), int(self.lines[row]), note)
            self.kept = self.kept & ~which

    def reject(
        self, which: np.ndarray, label: str, cause: Callable[[int], str], rare: float = 0.1
    ) -> None:
        """Refuses bad rows, or leaves them out under `label` if the user has asked for that.

        Leaving them out is suggested only for one row, or up to the share `rare`: more than that
        are likely to be good rows in a form that was misread. With a `rare` of 0 it never is.
        """
        if self._skips_bad:
            self.leave_out(which, label)
        if self.first(which) is None:
            return
        # One line of a file may have become several rows here.
        count, total = (len(np.unique(self.lines[m])) for m in (which & self.kept, self.kept))
        remedy = f". {count:,} of the {total:,} rows are like it" * (count > 1)
        if rare and count <= max(1, rare * total) and count < total:
            these = "this row" if count == 1 else f"all {count:,} such rows"
            remedy = f". To leave out {these}, set {self.request.key('bad_rows')}=skip"
        self.refuse(which, lambda row: cause(row) + remedy)

    def reject_blanks(self, which: np.ndarray, name: str) -> None:
        def cause(row: int) -> str:
            shown = self.show(name, row) if name in self else " ''"
            return f"{name} is empty" if shown.endswith(" ''") else f"{shown} is not a value"

        # A time or an id may have been written once for several rows. A measurement never is.
        self.reject(which, f"no {name}", cause, 0.1 if name in ("time", "sensor", "target") else 1)


def stacked(request: TableRequest, pieces: Sequence[Piece]) -> TextRows:
    """One table of all the pieces' rows. A column that a piece lacks is empty there."""
    check_size(request, sum(len(piece.lines) for piece in pieces))
    headings: dict[str, Heading] = {}
    for piece in sorted(pieces, key=lambda piece: not len(piece.lines)):
        for name, (heading, _) in piece.columns.items():
            first = headings.setdefault(name, heading)
            if len(piece.lines) and first.unit != heading.unit:
                raise request.error(
                    f"{quoted(heading.text)} and {quoted(first.text)} are both the {name}, and "
                    "must state the same unit",
                    int(piece.lines[0]),
                )
    names = list(headings)

    def column(index: int) -> Texts:
        name = names[index]
        return pa.concat_arrays(
            [
                p.columns[name][1] if name in p.columns else same_text("", len(p.lines))
                for p in pieces
            ]
        )

    header = Header(list(headings.values()), {name: n for n, name in enumerate(names)}, 0)
    return TextRows(request, header, np.concatenate([piece.lines for piece in pieces]), column)
