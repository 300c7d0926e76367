"""Ids, which stay text, and their match to the sensors table."""

import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from onehop.protocols.deployment import Layout
from onehop.protocols.tables import unguard
from onehop.world.files.grid import distinct
from onehop.world.files.request import quoted
from onehop.world.files.rows import TextRows
from onehop.world.files.source import Column
from onehop.world.limits import MAX_ID_LENGTH

CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
_FLOAT = re.compile(r"(0|[1-9]\d{0,15})\.0|\d\.\d{4,}[eE]\+[01]\d", re.A)


class Ids(NamedTuple):
    names: list[str]  # sorted; "" stands for an empty cell
    codes: np.ndarray  # each row's index in `names`

    def values(self) -> np.ndarray:
        return np.array([name or np.nan for name in self.names], dtype=object)[self.codes]


def read_ids(rows: TextRows, column: Column, layout: Layout | None = None) -> Ids:
    name = column.name
    written, codes = distinct(rows.cells(name))
    cleaned = [unguard(text if text.isascii() else _composed(text)) for text in written]
    if layout is None or not any(text in layout.ids for text in cleaned):
        cleaned = _whole_numbers(cleaned)
    rows.reject(
        np.array([bool(CONTROL.search(text)) for text in cleaned], bool)[codes],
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


def read_text(rows: TextRows, column: Column) -> Ids:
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


def _tell_of_guess(rows: TextRows, names: list[str]) -> None:
    request = rows.request
    if request.facts.get("encoding_guessed") and (odd := [n for n in names if not n.isascii()]):
        request.warn(
            f"is not UTF-8, and was read as {request.facts['encoding']}. If {quoted(min(odd))} "
            f"is misspelt, set {request.key('encoding')}"
        )
