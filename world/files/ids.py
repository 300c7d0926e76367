"""Ids, which stay text, and their match to the sensors table."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from onehop.protocols.deployment import Layout
from onehop.protocols.errors import suggest
from onehop.protocols.tables import unguard
from onehop.world.files.grid import distinct
from onehop.world.files.request import listed, quoted
from onehop.world.files.rows import Rows
from onehop.world.files.source import Column
from onehop.world.files.states import ON, OTHER
from onehop.world.limits import MAX_ID_LENGTH

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
_FLOAT = re.compile(r"(0|[1-9]\d{0,15})\.0|\d\.\d{4,}[eE]\+[01]\d", re.A)
_MOST_COMPARED = 5000


class Ids(NamedTuple):
    names: list[str]  # sorted; "" stands for an empty cell
    codes: np.ndarray  # each row's index in `names`

    def values(self) -> np.ndarray:
        return np.array([name or np.nan for name in self.names], dtype=object)[self.codes]


def read_ids(rows: Rows, column: Column, layout: Layout | None = None) -> Ids:
    name = column.name
    written, codes = distinct(rows.cells(name))
    cleaned = [unguard(text if text.isascii() else _composed(text)) for text in written]
    if layout is None or not any(text in layout.ids for text in cleaned):
        cleaned = _whole_numbers(cleaned)
    rows.reject(
        np.array([bool(_CONTROL.search(text)) for text in cleaned], bool)[codes],
        f"control character in {name}",
        lambda row: f"{rows.show(name, row)} holds a line break or another control character",
    )
    rows.reject(
        np.array([len(text) > MAX_ID_LENGTH for text in cleaned], bool)[codes],
        f"{name} too long",
        lambda row: f"{rows.show(name, row)} is longer than {MAX_ID_LENGTH} characters",
    )
    if not column.blanks:
        rows.reject_blanks(np.array([not text for text in cleaned], bool)[codes], name)
    _tell_of_guess(rows, cleaned)
    return _ranked(cleaned, codes)


def addresses(sensors: Ids, layout: Layout) -> np.ndarray:
    """Each row's address in the layout, or -1."""
    return np.array([layout.ids.get(name, -1) for name in sensors.names], int)[sensors.codes]


def find_nodes(rows: Rows, sensors: Ids, layout: Layout, states: np.ndarray | None) -> np.ndarray:
    """As `addresses`, where every row needs one. `states` are from `classify`, if there are any."""
    nodes = addresses(sensors, layout)

    def leave_out(which: np.ndarray, cause: str) -> None:
        names = (sensors.names[code] for code in np.unique(sensors.codes[which & rows.kept]))
        rows.leave_out(which, cause, f" ({listed(names, 5)})")

    if states is not None and ((states <= ON) & rows.kept).any():
        switched, other = (
            np.bincount(sensors.codes, which & rows.kept)
            for which in (states <= ON, states == OTHER)
        )
        gauges = (switched <= other)[sensors.codes]  # a power meter may well read 0 or 1 at times
        leave_out((nodes < 0) & gauges, "another device, whose values are not on and off")
    if rows.request.option("other_sensors") == "skip":
        leave_out(nodes < 0, "not in the sensors table")

    def cause(row: int) -> str:
        name, key = sensors.names[sensors.codes[row]], rows.request.key("other_sensors")
        offer = re.sub(r"(?<![?.])$", ".", _offer(name, layout.names))
        return (
            f"sensor {quoted(name)} is not in the sensors table; {offer} "
            f"To leave out the rows of other sensors, set {key}=skip"
        )

    rows.refuse(nodes < 0, cause)
    return nodes


def read_text(rows: Rows, column: Column) -> Ids:
    written, codes = distinct(rows.cells(column.name))
    if not column.blanks:
        rows.reject_blanks(np.array([not text for text in written], bool)[codes], column.name)
    return _ranked([unguard(_composed(text)) for text in written], codes)


def _ranked(texts: list[str], codes: np.ndarray) -> Ids:
    names = sorted(set(texts))
    ranks = {text: rank for rank, text in enumerate(names)}
    return Ids(names, np.array([ranks[text] for text in texts], int)[codes])


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def _whole_numbers(names: list[str]) -> list[str]:
    """Undoes the 12.0 or 1.200000e+01 of programs that write a whole column as floats."""
    if all(_FLOAT.fullmatch(name) and Decimal(name) % 1 == 0 for name in names if name):
        return [name and str(int(Decimal(name))) for name in names]
    return names


def _offer(name: str, known: Sequence[str]) -> str:
    loose = name.casefold().lstrip("0")
    alike = [each for each in known if each.casefold().lstrip("0") == loose]
    if alike:
        return f"ids are compared as text, so did you mean {quoted(alike[0])}?"
    return suggest(name, known[:_MOST_COMPARED])


def _tell_of_guess(rows: Rows, names: list[str]) -> None:
    request = rows.request
    if request.facts.get("encoding_guessed") and (odd := [n for n in names if not n.isascii()]):
        request.warn(
            f"is not UTF-8, and was read as {request.facts['encoding']}. If {quoted(min(odd))} "
            f"is misspelt, set {request.key('encoding')}"
        )
