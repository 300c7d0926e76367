"""Tables with a column for each sensor, made into a row for each reading.

With a row for each time, the cells are ranges, signal strengths, bearings or states. With a row for
each target, as in a race's results, they are the times at which it passed each sensor. Where one
row has the ranges of several tags, each column is named SENSOR:TARGET.
"""

from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onehop.protocols.deployment import Layout
from onehop.world.files.grid import Texts, distinct, flags, matching, texts
from onehop.world.files.names import Heading
from onehop.world.files.quantities import BLANK, rough_floats
from onehop.world.files.request import quoted
from onehop.world.files.rows import Piece, TextRows
from onehop.world.files.states import OTHER, classify_words, plain_word
from onehop.world.files.units import OWN_UNITS, UNITS
from onehop.world.files.wanted import WantedColumns

BY_TIME, BY_TARGET = "a column for each sensor", "a row for each target"
_NO_TIME = r"(?i)^(dnf|dns|dsq|dq|[-:]+)$"
_WEAKEST = -150.0  # dBm; no receiver hears less
_FLOOR = -100.0  # dBm; fills at or below this are common, and readings are not


def narrowed(rows: TextRows, wanted: WantedColumns) -> list[Piece]:
    request, header = rows.request, rows.header
    plain = [index for index, (_, quantity) in header.wide.items() if not quantity]
    usual = _quantity(rows, wanted, plain) if plain else ""
    by_sensor: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for index, (sensor, quantity) in header.wide.items():
        target = wanted.target_of(header.headings[index])
        other = by_sensor[sensor, target].setdefault(quantity or usual, index)
        if other != index:
            both = " and ".join(quoted(header.headings[n].text) for n in (other, index))
            raise request.error(f"{both} are both columns of sensor {quoted(sensor)}")
    by_target = any("time" in found for found in by_sensor.values())
    request.facts["form"] = BY_TARGET if by_target else BY_TIME
    if by_target:
        header.found.pop("time", None)
    elif "time" not in rows:
        header.found["time"] = _day_as_time(rows)
    shared = {name: n for name, n in header.found.items() if name in ("date", *wanted.names)}
    shared |= {"target": header.found["target"]} if by_target and "target" in rows else {}
    pieces = []
    for (sensor, target), found in by_sensor.items():
        piece = _of_sensor(rows, sensor, found, shared)
        pieces.append(piece.having("target", target, "the columns' names") if target else piece)
    return pieces


def check_order(rows: TextRows, times: np.ndarray, nodes: np.ndarray, layout: Layout) -> None:
    """A row for each target must have its times on one clock, so they rise or fall along x."""
    kept = np.flatnonzero(rows.kept)
    kept = kept[np.lexsort([times[kept], layout.x[nodes[kept]], rows.lines[kept]])]
    lines, steps = rows.lines[kept], np.diff(times[kept])
    within = (np.diff(lines) == 0) & (np.diff(layout.x[nodes[kept]]) > 0)
    both = np.intersect1d(lines[1:][within & (steps > 0)], lines[1:][within & (steps < 0)])
    if 2 * len(both) > len(np.unique(lines)):
        raise rows.request.error(
            "the times in this row neither rise nor fall along x, nor do those in most rows. Each "
            "must be the time of passing on one clock, not that of a leg or since the "
            "row's own start",
            int(both[0]),
        )


def _day_as_time(rows: TextRows) -> int:
    if "date" not in rows:
        key = rows.request.key("columns.time")
        raise rows.request.error(f"has a column for each sensor, but no time; set {key}")
    return rows.header.found.pop("date")


def _of_sensor(rows: TextRows, sensor: str, found: dict[str, int], shared: dict[str, int]) -> Piece:
    present = {name: ~_absent(rows, name, rows.column(index)) for name, index in found.items()}
    some = np.logical_or.reduce(list(present.values()))
    piece = rows.piece(shared | found, some).having("sensor", sensor, "the columns' names")
    for name in found:
        heading, cells = piece.columns[name]
        unit = None if heading.text == sensor else heading.unit  # a mat may be called 10 km
        cells = pc.if_else(present[name][rows.kept & some], cells, "")
        piece.columns[name] = heading._replace(key=name, unit=unit), cells
    if "time" in found and "target" not in shared:
        numbers = texts([str(line) for line in piece.lines])
        piece.columns["target"] = Heading("the row's number", "target", None), numbers
    return piece


def _absent(rows: TextRows, quantity: str, cells: Texts) -> np.ndarray:
    """The cells that hold no reading: empty ones, and the fills that loggers put in their place."""
    request = rows.request
    blank = matching(cells, BLANK) | (quantity == "time") & matching(cells, _NO_TIME)
    if told := {plain_word(word) for word in request.option("missing") or ()}:
        words, codes = distinct(cells)
        blank |= np.array([plain_word(word) in told for word in words], bool)[codes]
    values, fills = rough_floats(cells), np.zeros(len(cells), bool)
    if quantity == "range":
        fills = (values == 0) | (values == -1) | flags(pc.equal(pc.utf8_lower(cells), "inf"))
    elif quantity == "rssi" and (values < 0).any():
        floor = values == np.nanmin(values)
        filled = floor & (values <= _FLOOR) & (floor.mean() > 0.2)
        fills = (values >= 0) | (values <= _WEAKEST) | filled
    elif quantity == "rssi":
        fills = np.isin(values, (0, 100, 127, 255))
    if (row := rows.first(fills & ~blank)) is not None:
        request.warn_once(
            f"{quantity} {quoted(cells[row].as_py())} is taken to mean that there is no reading",
            int(rows.lines[row]),
        )
    return blank | fills


def _quantity(rows: TextRows, wanted: WantedColumns, indices: list[int]) -> str:
    """What the columns hold that have only a sensor's id for a name."""
    request = rows.request
    if told := request.option("cells"):
        if told not in wanted.quantities:
            either = " or ".join(wanted.quantities)
            raise request.error(f"{request.key('cells')} must be {either} for this table")
        return str(told)
    cells = pa.concat_arrays([rows.column(index).filter(rows.kept) for index in indices])
    if "range" not in wanted.quantities:
        timed = "time" in rows or "date" in rows
        states = timed and (classify_words(request, cells) == OTHER).sum() <= 0.1 * len(cells)
        others = "time" not in wanted.quantities
        return "state" if "state" in wanted.quantities and (states or others) else "time"
    unit = rows.header.headings[indices[0]].unit
    values = rough_floats(pc.replace_substring_regex(cells, r"(?i) ?dbm?$", ""))
    signals = ((values > _WEAKEST) & (values < -10)).sum()
    ranges = ((values > 0) & ~np.isin(values, (100, 127, 255))).sum()
    quantity = "rssi" if unit in OWN_UNITS["rssi"] or signals > ranges else "range"
    quantity = "bearing" if unit in UNITS["angle"] else quantity
    if quantity not in wanted.quantities:
        raise request.error(f"its columns hold {quantity}, which cannot be tracked here")
    request.facts["cells"] = quantity
    return quantity
