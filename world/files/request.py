"""One table being read: its options, and what the user is told about it."""

import bisect
from collections.abc import Iterable, Sequence
from typing import Any

from onehop.protocols.errors import InputError
from onehop.world.files.names import Heading
from onehop.world.files.source import Source

_MOST_WARNINGS = 12  # about single files of a folder


class TableRequest:
    def __init__(self, section: str, source: Source) -> None:
        assert source.file is not None
        self.section = section
        self.file = source.file
        self.place = source.file
        self.row_word = "line"
        self.facts: dict[str, Any] = {}
        """How the file was understood, for summary.json."""
        self.left_out: dict[str, int] = {}
        self.warnings: list[str] = []
        self.had_data = False
        self.bytes_read = 0
        self.headings: Sequence[Heading] = ()
        self.numbers: dict[str, int] = {}
        """Of the columns found, from 1."""
        self.unused: dict[str, bool] = {}
        """The other columns' headings, and whether each looks meaningful."""
        self._files: list[tuple[int, str, str]] = []  # the lines before each, its place, row_word
        self._lines = 0
        self._joined = False
        self._said: set[str] = set()
        self._format = source.format
        self._consulted: set[str] = set()

    @property
    def unmapped(self) -> bool:
        """Whether nothing maps the table's pixels to the ground."""
        return self._format.homography is None

    def begin_file(self, place: str) -> None:
        """Turns to one of several files."""
        self.place, self.row_word = place, "line"
        for fact in ("sheet", "separator", "form"):
            self.facts.pop(fact, None)

    def end_file(self, lines: int) -> int:
        """Returns what to add to this file's line numbers, so that they count on from the last."""
        self._files.append((self._lines, self.place, self.row_word))
        self._lines += lines
        return self._files[-1][0]

    def end_files(self) -> None:
        self.place, self._joined, self.facts["files"] = self.file, True, len(self._files)
        if (more := len(self.warnings) - _MOST_WARNINGS) > 1:
            del self.warnings[_MOST_WARNINGS:]
            self.warn(f"there are {more:,} more such warnings about its files")

    def where(self, line: int | None) -> str:
        if line is None:
            return self.place
        before, place, word = 0, self.place, self.row_word
        if self._joined:
            before, place, word = self._files[bisect.bisect_left(self._files, (line,)) - 1]
        return f"{place}, {word} {line - before}"

    def option(self, name: str) -> Any:
        self._consulted.add(name)
        return getattr(self._format, name)

    def key(self, option: str) -> str:
        return f"{self.section}.format.{option}"

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(self._placed(cause, line))

    def warn(self, cause: str, line: int | None = None) -> None:
        self.warnings.append(self._placed(cause, line))

    def warn_once(self, cause: str, line: int | None = None) -> None:
        if cause not in self._said:
            self._said.add(cause)
            self.warn(cause, line)

    def count(self, cause: str, rows: int, first_line: int | None = None, note: str = "") -> None:
        """Records rows as left out. Those that held data have a line, and get a warning."""
        if not rows:
            return
        self.left_out[cause] = self.left_out.get(cause, 0) + rows
        if first_line is not None:
            first = self.where(first_line).removeprefix(f"{self.place}, ")
            which = "1 row," if rows == 1 else f"{rows:,} rows, from"
            self.warn(f"left out {which} {first}: {cause}{note}")

    def refuse_idle_options(self) -> None:
        for name in self._format.__struct_fields__:
            if getattr(self._format, name) is not None and name not in self._consulted:
                raise self.error(f"{self.key(name)} does not apply to this table; remove it")

    def _placed(self, cause: str, line: int | None) -> str:
        return f"{self.where(line)}: {cause}"


def quoted(text: str) -> str:
    """A user's text, short and with no control characters, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Iterable[str], most: int = 12) -> str:
    items = list(texts)
    return ", ".join(map(quoted, items[:most])) + (", ..." if len(items) > most else "")
