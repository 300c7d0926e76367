"""One table being read: its options, and what the user is told about it."""

from collections.abc import Iterable
from typing import Any

from onehop.protocols.errors import InputError
from onehop.world.files.source import Source


class Request:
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
        self._format = source.format
        self._consulted: set[str] = set()

    def option(self, name: str) -> Any:
        self._consulted.add(name)
        return getattr(self._format, name)

    def key(self, option: str) -> str:
        return f"{self.section}.format.{option}"

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(self._placed(cause, line))

    def warn(self, cause: str, line: int | None = None) -> None:
        self.warnings.append(self._placed(cause, line))

    def count(self, cause: str, rows: int, first_line: int | None = None, note: str = "") -> None:
        """Records rows as left out. Those that held data have a line, and get a warning."""
        if not rows:
            return
        self.left_out[cause] = self.left_out.get(cause, 0) + rows
        if first_line is not None:
            which = (
                f"1 row, {self.row_word}" if rows == 1 else f"{rows:,} rows, from {self.row_word}"
            )
            self.warn(f"left out {which} {first_line}: {cause}{note}")

    def refuse_idle_options(self) -> None:
        for name in self._format.__struct_fields__:
            if getattr(self._format, name) is not None and name not in self._consulted:
                raise self.error(f"{self.key(name)} does not apply to this table; remove it")

    def _placed(self, cause: str, line: int | None) -> str:
        return f"{self.place}{'' if line is None else f', {self.row_word} {line}'}: {cause}"


def quoted(text: str) -> str:
    """A user's text, short and with no control characters, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Iterable[str], most: int = 12) -> str:
    items = list(texts)
    return ", ".join(map(quoted, items[:most])) + (", ..." if len(items) > most else "")
