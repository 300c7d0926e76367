"""Rows of sensors that are not in the sensors table: other devices, or ours under another spelling.

Leaving such rows out is suggested only when nothing hints that they belong to a listed sensor.
"""

import contextlib
import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from onehop.protocols.deployment import Layout
from onehop.world.files.encoding import CODE_PAGES
from onehop.world.files.grid import matching
from onehop.world.files.ids import Ids, addresses
from onehop.world.files.names import bare
from onehop.world.files.request import listed, quoted
from onehop.world.files.rows import TextRows
from onehop.world.files.states import ON, OTHER

_MOST_COMPARED = 5000
_MOST_EXAMINED = 50
_ENTITY = re.compile(r"([a-z_]+)\.\w+")


def find_nodes(
    rows: TextRows, sensors: Ids, layout: Layout, states: np.ndarray | None, listing: dict[str, Any]
) -> np.ndarray:
    """Each row's address in the layout. `states` are from `classify`, if there are any, and
    `listing` says how the sensors table was read."""
    request, nodes = rows.request, addresses(sensors, layout)
    skips = request.option("other_sensors") == "skip"
    if rows.first(nodes < 0) is None:
        return nodes

    def names_of(which: np.ndarray) -> list[str]:
        return [sensors.names[code] for code in np.unique(sensors.codes[which & rows.kept])]

    def leave_out(which: np.ndarray, cause: str) -> None:
        rows.leave_out(which, cause, f" ({listed(names_of(which), 5)})")

    if states is not None and ((states <= ON) & rows.kept).any():
        gauges = _gauges(rows, sensors, states, nodes >= 0)
        leave_out((nodes < 0) & gauges, "another device, whose values are not on and off")
        leave_out(_of_other_domains(rows, sensors, layout), "another kind of entity")
    heard = set(names_of(nodes >= 0))
    silent = [name for name in layout.names[:_MOST_COMPARED] if name not in heard]
    for name in names_of(nodes < 0)[:_MOST_EXAMINED]:
        hint = _misdecoded(rows, name, silent, listing) or _respelt(name, layout.names, silent)
        if hint is None:
            continue
        its, cause = sensors.codes == sensors.names.index(name), f"{_unknown(name)}; {hint}"
        if not skips:
            raise request.error(cause, int(rows.lines[rows.first(its)]))
        request.warn(cause, int(rows.lines[rows.first(its)]))
        break
    if skips:
        leave_out(nodes < 0, "not in the sensors table")
    others, count = names_of(nodes < 0), int(((nodes < 0) & rows.kept).sum())
    if heard:
        advice = (
            f"Add it there. Or, if the rows of {listed(others, 5)} are not wanted ({count:,} of "
            f"{rows.kept.sum():,}), set {request.key('other_sensors')}=skip"
        )
    else:
        advice = (
            f"Nor is any other in the column {quoted(rows.heading('sensor').text)}; the table has "
            f"{listed(layout.names[:6], 5)}. Is it the right column? "
            f"See {request.key('columns.sensor')}"
        )
    rows.refuse(nodes < 0, lambda row: f"{_unknown(sensors.names[sensors.codes[row]])}. {advice}")
    return nodes


def _unknown(name: str) -> str:
    return f"sensor {quoted(name)} is not in the sensors table"


def _gauges(rows: TextRows, sensors: Ids, states: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """The rows of devices that are no switches, though a meter may well read 0 or 1 at times."""
    numeric = matching(rows.cells("state"), r"^[-+]?\d[\d.,]*$")

    def count(which: np.ndarray) -> np.ndarray:
        return np.bincount(sensors.codes, which & rows.kept, len(sensors.names))

    gauges = count(states <= ON) <= count(states == OTHER)
    if not (numeric & (states == OTHER) & listed & rows.kept).any():
        gauges |= count(numeric & (states == OTHER)) > 0
    if (listed & rows.kept).any() and not (numeric & listed & rows.kept).any():
        gauges |= count(numeric) > 0  # beside switches that say on and off
    return gauges[sensors.codes]


def _of_other_domains(rows: TextRows, sensors: Ids, layout: Layout) -> np.ndarray:
    """Home Assistant's lights and switches, say, where only binary sensors are listed."""
    ours = [_ENTITY.fullmatch(name) for name in layout.names]
    if rows.heading("sensor").key != "entityid" or not all(ours):
        return np.zeros(len(sensors.codes), bool)
    domains = {"binary_sensor", *(found[1] for found in ours if found)}
    theirs = (_ENTITY.fullmatch(name) for name in sensors.names)
    return np.array([bool(found and found[1] not in domains) for found in theirs])[sensors.codes]


def _misdecoded(
    rows: TextRows, name: str, silent: Sequence[str], listing: dict[str, Any]
) -> str | None:
    """If the sensors table or the log was read in the wrong code page, says which to set."""
    if name.isascii():
        return None
    candidates = set(silent)
    ours, theirs = (facts.get("encoding", "utf-8") for facts in (listing, rows.request.facts))
    for page in ("utf-8", *CODE_PAGES):
        for key, written, read in (
            ("sensors.format.encoding", page, ours),
            (rows.request.key("encoding"), theirs, page),
        ):
            with contextlib.suppress(UnicodeError, LookupError):
                if (seen := name.encode(written).decode(read)) in candidates:
                    return f"it has {quoted(seen)}, the same in another encoding; set {key}={page}"
    odd = [each for each in silent if not each.isascii()]
    for key, facts in (("sensors", listing), (rows.request.section, rows.request.facts)):
        if odd and (facts.get("encoding_guessed") or "with some" in facts.get("encoding", "")):
            return (
                f"it has {listed(odd, 3)}, and the {key} file is not UTF-8; save it as UTF-8, or "
                f"set {key}.format.encoding"
            )
    return None


def _respelt(name: str, known: Sequence[str], silent: Sequence[str]) -> str | None:
    def loose(text: str) -> str:
        plain = re.sub(r"^[a-z_]+\.(?=\D)|^0x|\.0$", "", text.casefold())
        return re.sub(r"(?<!\d)0+(?=\d)", "", bare(plain))

    if alike := [each for each in known[:_MOST_COMPARED] if loose(each) == loose(name)]:
        return f"ids are compared as text, so did you mean {quoted(alike[0])}?"
    # With another number it is another sensor, however alike the rest.
    numbers = re.findall(r"\d+", loose(name))
    same = {loose(each): each for each in silent if re.findall(r"\d+", loose(each)) == numbers}
    if near := get_close_matches(loose(name), same, 1, 0.0 if name.isdigit() else 0.75):
        return f"did you mean {quoted(same[near[0]])}? That one has no rows"
    spelt = {loose(each): each for each in known[:_MOST_COMPARED] if not re.search(r"\d", each)}
    if not numbers and (near := get_close_matches(loose(name), spelt, 1, 0.85)):
        return f"did you mean {quoted(spelt[near[0]])}? If not, add it there"
    return None
