"""On and off, in the words of many loggers.

Each cell is first classed as on, off, unavailable, empty or something else. The last three are then
left out or refused, as the options say, so that only changes between on and off remain.
"""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from onehop.world.files.grid import Texts, distinct, texts
from onehop.world.files.quantities import floats
from onehop.world.files.request import TableRequest, listed
from onehop.world.files.rows import TextRows

OFF, ON, UNAVAILABLE, OTHER, EMPTY = range(5)
_ON = "1 on true t yes y high active detected motion occupied present enter wahr vrai"
_OFF = "0 off false f no n low inactive clear unoccupied vacant absent leave falsch faux"
_UNAVAILABLE = ("unavailable", "unknown")


def classify(rows: TextRows) -> np.ndarray:
    return classify_words(rows.request, rows.cells("state"))


def classify_words(request: TableRequest, cells: Texts) -> np.ndarray:
    meanings = state_meanings(request)
    words, codes = distinct(cells)
    states = np.array([meanings.get(plain_word(word), OTHER) for word in words], int)
    if (threshold := request.option("on_above")) is not None:
        numbers = floats(texts([word.replace(",", ".") for word in words]))
        states = np.where(np.isnan(numbers), states, np.where(numbers > threshold, ON, OFF))
    return states[codes]


def read_states(
    rows: TextRows, states: np.ndarray, times: np.ndarray, sensors: np.ndarray
) -> np.ndarray:
    """Leaves only the rows that are on or off."""
    request = rows.request
    _handle_others(rows, states == OTHER)
    rows.reject_blanks(states == EMPTY, "state")
    away = states == UNAVAILABLE
    if request.option("unavailable") == "off":
        return np.where(away, OFF, states)
    if away.any():
        order = np.lexsort([states, times, sensors])
        restated = _restated(states, order[rows.kept[order]], sensors)
        note = f"; the sensor keeps its last state, unless {request.key('unavailable')}=off"
        rows.leave_out(away, "unavailable or unknown", note)
        rows.leave_out(restated, "the same state as before it was unavailable")
    return states


def initial(
    rows: TextRows, times: np.ndarray, sensors: np.ndarray, keep: bool
) -> dict[str, np.ndarray]:
    """Marks the rows that open Home Assistant's export, or without `keep` leaves them out.

    It dates each entity's state to the start of the range that was asked for, which shows as a
    first time that, unlike the rest, is a whole minute, or that several entities share.
    """
    exported = rows.heading("time").key in ("lastchanged", "lastupdated")
    if not exported or not rows.kept.any():
        return {}
    start = times[rows.kept].min()
    first = rows.kept & (times == start)
    on_the_minute = times[rows.kept & ~first] % 60 == 0
    telling = start % 60 == 0 and 2 * on_the_minute.sum() < len(on_the_minute)
    if not telling and len(np.unique(sensors[first])) < 2:
        return {}
    if keep:
        return {"initial": first}
    rows.leave_out(first, "the state at the start of the export, which is no event")
    return {}


def changes(sensors: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Which rows, in order of time, change their sensor's state. Sensors start off."""
    order = np.argsort(sensors, kind="stable")
    before = np.where(np.diff(sensors[order], prepend=-1) == 0, np.roll(states[order], 1), OFF)
    changed = np.empty(len(order), bool)
    changed[order] = states[order] != before
    return changed


def alternated(times: np.ndarray, sensors: np.ndarray, states: np.ndarray) -> np.ndarray:
    """An order for sorted rows in which a sensor's changes at one time follow from its state.

    A pulse shorter than the log's clock tick is on and then off. Sorted, it would stay on.
    """
    order = np.arange(len(times))
    tied = np.concatenate([[False], (np.diff(times) == 0) & (np.diff(sensors) == 0)])
    turns = np.flatnonzero(tied & (states != np.roll(states, 1)))
    if not len(turns):
        return order
    by_sensor = np.argsort(sensors, kind="stable")
    before = np.empty_like(order)
    before[by_sensor] = np.roll(by_sensor, 1)
    starts = np.append(np.flatnonzero(~tied), len(times))
    for turn, group in zip(turns, np.searchsorted(starts, turns, side="right"), strict=True):
        low, high = starts[group - 1], starts[group]
        last = before[low]
        was_on = last < low and sensors[last] == sensors[low] and states[order[last]] == ON
        offs, ons = np.arange(turn - low), np.arange(high - turn)
        places = np.concatenate([2 * offs + (not was_on), 2 * ons + bool(was_on)])
        order[low:high] = low + np.argsort(places)
    return order


def plain_word(word: object) -> str:
    text = unicodedata.normalize("NFKC", str(word)).strip().casefold()
    if re.fullmatch(r"\d+([.,]\d*)?(e[-+]\d\d)?", text, re.A):
        return repr(float(text.replace(",", ".")))
    return text


def state_meanings(request: TableRequest) -> dict[str, int]:
    def meaning(words: Iterable[object], state: int) -> dict[str, int]:
        return dict.fromkeys(map(plain_word, words), state)

    on, off = meaning(request.option("on") or (), ON), meaning(request.option("off") or (), OFF)
    if both := sorted(on.keys() & off.keys()):
        raise request.error(f"{request.key('on')} and {request.key('off')} share {listed(both)}")
    usual = meaning(() if on else _ON.split(), ON) | meaning(() if off else _OFF.split(), OFF)
    return {"": EMPTY} | meaning(_UNAVAILABLE, UNAVAILABLE) | usual | on | off


def _handle_others(rows: TextRows, others: np.ndarray) -> None:
    request = rows.request
    if rows.first(others) is None:
        return
    words, codes = distinct(rows.cells("state"))

    def commonest(which: np.ndarray) -> str:
        counts = np.bincount(codes[which & rows.kept])
        return listed((words[n] for n in np.argsort(-counts, kind="stable") if counts[n]), 6)

    numeric = np.isfinite(floats(texts(words)))[codes]
    meter = f". For a meter, set {request.key('on_above')}" * bool(
        (numeric & others & rows.kept).any()
    )
    if request.option("on") and request.option("off"):
        rows.leave_out(others, "neither on nor off", f" ({commonest(others)})")
    rows.reject(
        others,
        "neither on nor off",
        lambda row: (
            f"{rows.show('state', row)} is neither on nor off; the column holds "
            f"{commonest(rows.kept)}. Set {request.key('on')} and {request.key('off')} to the "
            f"values that are, and all others are left out{meter}"
        ),
        rare=0,
    )


def _restated(states: np.ndarray, order: np.ndarray, sensors: np.ndarray) -> np.ndarray:
    """Rows in which a sensor comes back with the state that it had, so that nothing changed."""
    places = np.flatnonzero(states[order] != UNAVAILABLE)
    known = order[places]
    same = (np.diff(sensors[known]) == 0) & (np.diff(states[known]) == 0)
    restated = np.zeros(len(states), bool)
    restated[known[1:][same & (np.diff(places) > 1)]] = True
    return restated
