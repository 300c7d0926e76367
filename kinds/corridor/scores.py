"""Identity and link accuracy of a corridor's tracks, and the operator's table."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from onehop.algorithms.assignment import best_pairs
from onehop.algorithms.corridor.sorted_matching import COSTS, predict
from onehop.kinds.corridor.targets import write_targets
from onehop.protocols.deployment import Layout
from onehop.protocols.tables import Dates
from onehop.results.scores import ErrorRow, Scores, ratio
from onehop.results.stored import read_stored

NO_TRACK = -1
_READING = ["time", "node", "repeat"]


def read_crossings(folder: Path, table: str, layout: Layout) -> pd.DataFrame:
    """A stored table with each row's `node`. `repeat` numbers a sensor's rows at an instant."""
    frame = read_stored(folder / f"{table}.csv").astype({"time": float})
    frame["node"] = frame.pop("sensor").map(layout.ids).astype(int)
    frame["repeat"] = frame.groupby(["time", "node"]).cumcount()
    return frame


def score_corridor(
    folder: Path,
    layout: Layout,
    dates: Dates | None,
    start: float,
    step: float,
    since: float,
    cost: str | None,
) -> Scores:
    """Writes targets.csv, and scores the tracks if there is a truth."""
    tracks, readings = (read_crossings(folder, name, layout) for name in ("tracks", "readings"))
    findings = write_targets(folder, tracks, layout, dates)
    findings["readings_in_no_track"] = len(readings) - len(tracks)
    if cost:
        findings["cost"] = prediction_cost(tracks, cost)
    if not (folder / "truth.csv").exists():
        return Scores(findings)
    judged = judge(read_crossings(folder, "truth", layout), readings, tracks)
    later = judged[~judged["first"]]
    counted = later[later["time"] >= since]
    accuracy: dict[str, Any] = {
        name: ratio(int(counted[name].sum()), len(counted)) for name in ("identity", "link")
    }
    return Scores(accuracy | findings, _errors(later, start, step), "share of wrong links")


def judge(truth: pd.DataFrame, readings: pd.DataFrame, tracks: pd.DataFrame) -> pd.DataFrame:
    """The true crossings that were sensed, each with its `track`, `identity` and `link`."""
    tracks = tracks[_READING].assign(track=pd.factorize(tracks["track"])[0])
    tracks["row"] = np.arange(len(tracks))
    tracks["row_before"] = tracks.groupby("track")["row"].shift(fill_value=-2)
    sensed = truth.merge(readings[_READING], on=_READING)
    sensed["target"] = pd.factorize(sensed["target"])[0]
    sensed["repeat"] = _untied(sensed, tracks)
    frame = sensed.merge(tracks, on=_READING, how="left").fillna(NO_TRACK)
    by_target = frame.groupby("target")
    tracked = frame["track"] != NO_TRACK
    return frame.assign(
        first=by_target.cumcount() == 0,
        identity=tracked & (frame["track"] == by_target["track"].transform("first")),
        link=tracked & (frame["row_before"] == by_target["row"].shift()),
    )


def _untied(truth: pd.DataFrame, tracks: pd.DataFrame) -> np.ndarray:
    """Readings of one sensor at one instant are the same reading, so each goes to the target that
    has most else in common with its track. Returns the `repeat` that each true row should have."""
    repeat = truth["repeat"].to_numpy().copy()
    if not repeat.any() and not tracks["repeat"].any():
        return repeat
    instant = ["time", "node"]
    pairs = truth[[*instant, "target"]].reset_index().merge(tracks, on=instant)
    tied = pairs.duplicated(instant, keep=False)
    weight = 1 / pairs.groupby(instant)["row"].transform("size")
    shared = weight.groupby([pairs["target"], pairs["track"]]).transform("sum")[tied].to_numpy()
    pairs = pairs[tied]
    # Targets that are tied at every sensor must be told apart in the same way at each.
    shared = shared + 1e-3 / (1 + (pairs["target"] - pairs["track"]).abs().to_numpy())
    chosen = pairs.iloc[best_pairs(pairs["index"].to_numpy(), pairs["row"].to_numpy(), shared)]
    repeat[pairs["index"]] = -1
    repeat[chosen["index"]] = chosen["repeat"]
    return repeat


def prediction_cost(tracks: pd.DataFrame, cost: str) -> float:
    """The paper's objective: the total error of predicting each crossing from the two before."""
    by_track = tracks.groupby("track")[["time", "x"]]
    last, before = by_track.shift(1), by_track.shift(2)
    stretch = (tracks["x"] - last["x"]) / (last["x"] - before["x"])
    errors = tracks["time"] - predict(before["time"], last["time"], stretch)
    return float(np.nansum(COSTS[cost](errors)))


def _errors(judged: pd.DataFrame, start: float, step: float) -> list[ErrorRow]:
    steps = ((judged["time"] - start) // step).to_numpy()
    marks = judged[["link", "target"]].assign(missed=judged["track"] == NO_TRACK)
    marks["false"] = ~judged["link"] & ~marks["missed"]
    rows = marks.groupby(steps).agg(
        {"link": "mean", "target": "nunique", "missed": "sum", "false": "sum"}
    )
    return [
        ErrorRow(start + index * step, 1 - right, targets, missed, false)
        for index, right, targets, missed, false in rows.itertuples()
    ]
