"""Identity, link accuracy and IDF1 of a corridor's tracks, and the operator's tables."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from onehop.actors.corridor.settings import CorridorTracker
from onehop.algorithms.assignment import best_pairs
from onehop.algorithms.corridor.paper.sorted_matching import COSTS
from onehop.kinds.corridor.diagnosis import Diagnosis
from onehop.kinds.corridor.legs import LEGS, legs_of, prediction_errors
from onehop.kinds.corridor.settings import CorridorScenario
from onehop.kinds.corridor.targets import TARGETS, journeys_of, totals
from onehop.protocols.deployment import Layout
from onehop.protocols.tables import Dates, RowFormat, Table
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
    folder: Path, scenario: CorridorScenario, layout: Layout, dates: Dates | None, start: float
) -> Scores:
    """Writes targets.csv and legs.csv, and scores the tracks if there is a truth."""
    tracker = scenario.tracker
    tracks, readings = (read_crossings(folder, name, layout) for name in ("tracks", "readings"))
    journeys, legs = journeys_of(tracks, layout, readings["node"].unique()), legs_of(tracks, layout)
    for table, rows in ((TARGETS, journeys), (LEGS, legs)):
        _write(folder, RowFormat(table, layout, dates), table, rows)
    findings = totals(journeys, tracker.entries == "ends")
    findings["readings_in_no_track"] = len(readings) - len(tracks)
    if tracker.method == "sorted" or tracker.model == "hypotheses":
        findings["cost"] = prediction_cost(tracks, tracker.cost)
    model = None
    if (folder / "model.csv").exists():
        model = read_stored(folder / "model.csv")
        model["node"] = model["sensor"].map(layout.ids)
    warnings = Diagnosis(scenario, layout, readings, tracks, journeys, legs, model).warnings()
    has_learned = (journeys["crossings"] > 2).any()  # or the values are still the first guesses
    scores = Scores(
        findings, warnings=warnings, learned=_learned(model, tracker) if has_learned else {}
    )
    if not (folder / "truth.csv").exists():
        return scores
    judged = judge(read_crossings(folder, "truth", layout), readings, tracks)
    since, later = start + scenario.score.since, judged[~judged["first"]]
    counted = later[later["time"] >= since]
    accuracy: dict[str, Any] = {
        name: ratio(int(counted[name].sum()), len(counted)) for name in ("identity", "link")
    }
    accuracy["idf1"] = idf1(judged[judged["time"] >= since], int((tracks["time"] >= since).sum()))
    assert scenario.step
    errors = _errors(later, start, scenario.step)
    return replace(
        scores, accuracy=accuracy | findings, errors=errors, error_name="share of wrong links"
    )


def _write(folder: Path, form: RowFormat, table: Table, frame: pd.DataFrame) -> None:
    frame = frame[list(table.columns)]
    rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    with (folder / f"{table.name}.csv").open("w", encoding="utf-8", newline="\n") as file:
        file.write(form.header)
        file.writelines(map(form.line, rows))


def _learned(model: pd.DataFrame | None, tracker: CorridorTracker) -> dict[str, float]:
    """The typical sensor's value of each setting that was left to the tracker."""
    if model is None or model.empty:
        return {}
    unset = [name for name in ("speed_change", "miss", "false") if getattr(tracker, name) is None]
    return {
        f"tracker.{name}": float(model[name].median())
        for name in unset
        if model[name].notna().any()
    }


def idf1(judged: pd.DataFrame, track_rows: int) -> float | None:
    """Pairs tracks and targets one to one, so that a track too many lowers it, as no other does."""
    shared = judged[judged["track"] != NO_TRACK].groupby(["target", "track"]).size()
    targets, tracks = (shared.index.get_level_values(n).to_numpy(int) for n in (0, 1))
    hits = shared.to_numpy()[best_pairs(targets, tracks, shared.to_numpy(float))].sum()
    return ratio(2 * int(hits), len(judged) + track_rows)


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
    return float(np.nansum(COSTS[cost](prediction_errors(tracks))))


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
