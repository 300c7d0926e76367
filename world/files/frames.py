"""From a table's values to a data frame: in order of time, without repeats, and checked whole."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from onehop.world.files import states
from onehop.world.files.ids import Ids
from onehop.world.files.repeats import find_repeats
from onehop.world.files.request import TableRequest
from onehop.world.files.rows import TextRows
from onehop.world.files.source import Column
from onehop.world.files.wide import BY_TIME


def frame_of(rows: TextRows, values: dict[str, Any], columns: Sequence[Column]) -> pd.DataFrame:
    request, names = rows.request, [column.name for column in columns]
    needed = [column.name for column in columns if column.required]
    keyed = [name for name in dict.fromkeys([*names, "target"]) if name in values]
    keys = {n: values[n].codes if isinstance(values[n], Ids) else values[n] for n in keyed}
    order = _order(rows, keys, "state" in needed)
    shown = {name: values[name] for name in names if name in values} | {"line": rows.lines}
    shown |= {name: values[name] for name in ("node", "initial") if name in values}
    frame = pd.DataFrame(
        {name: (v.values() if isinstance(v, Ids) else v)[order] for name, v in shown.items()}
    )
    if frame.empty:
        if request.had_data and request.left_out.keys() - {
            "empty",
            "comment",
            "no change of state",
        }:
            causes = "; ".join(f"{cause}: {count:,}" for cause, count in request.left_out.items())
            raise request.error(f"every row was left out ({causes})")
        return frame
    request.refuse_idle_options()
    if "target" in names and "sensor" not in needed:
        _check_paths(request, frame)
    return frame


def _order(rows: TextRows, keys: dict[str, np.ndarray], one_state: bool) -> np.ndarray:
    """The rows that count, in the order of the frame."""
    request, order = rows.request, np.flatnonzero(rows.kept)
    if "time" not in keys:
        return order
    order = _in_order(order, keys["time"], list(keys.values()))
    again = find_repeats(request, {name: key[order] for name, key in keys.items()}, one_state)
    if again.any():
        note = f"; if each is a reading of its own, set {request.key('repeats')}=keep"
        first = int(rows.lines[order[again]].min())
        request.count("an exact repeat of another row", int(again.sum()), first, note)
        order = order[~again]
    if "state" in keys:
        order = order[states.alternated(*(keys[n][order] for n in ("time", "sensor", "state")))]
        if request.facts.get("form") == BY_TIME:  # every sensor is in every row
            changed = states.changes(keys["sensor"][order], keys["state"][order])
            request.count("no change of state", int((~changed).sum()))
            order = order[changed]
    return order


def _in_order(rows: np.ndarray, times: np.ndarray, keys: list[np.ndarray]) -> np.ndarray:
    """By time, and then by the keys. Only rows that share a time pay for the longer sort."""
    rows = rows[np.argsort(times[rows], kind="stable")]
    same = np.diff(times[rows], prepend=np.nan, append=np.nan) == 0
    places = np.flatnonzero(same[:-1] | same[1:])
    tied = rows[places]
    rows[places] = tied[np.lexsort([key[tied] for key in reversed([times, *keys])])]
    return rows


def _check_paths(request: TableRequest, frame: pd.DataFrame) -> None:
    """A target is in one place at a time."""
    key, named = request.key("columns.target"), "target" in frame
    again = frame.duplicated(["time", "target"] if named else "time")
    if not again.any():
        return
    line = frame["line"][again].min()
    if not named and again.mean() > 0.25:
        cause = f"many rows share a time, but no column is known to tell targets apart; set {key}"
        raise request.error(cause, line)
    request.warn(
        f"a target has a second row for one time ({again.sum():,} in all; see {key})", line
    )
