"""The corridor's methods on real walkers and runners, beside first in, first out."""

import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

import onehop
from benchmarks.harness import Bench, replay, show
from onehop.kinds.corridor.scores import judge

RACE = {"tracker.entries": "ends"}
RECORDED: dict[tuple[str, str], dict[str, Any]] = {
    ("corridor-one-way", "cases"): {},
    ("corridor-dense", "cases"): {},
    ("corridor-two-way", "cases"): {},
    ("juelich-bi", "recorded"): {},
    ("boston-2014-1000", "recorded"): RACE,
    ("boston-2014-300", "recorded"): RACE,
}
SMALL: list[tuple[str, dict[str, Any]]] = [
    ("field-of-10", {}),
    ("beam-double-trigger", {}),
    ("beam-double-trigger", {"sensors.dead_time": 0.5}),
    ("turn-back", {}),
    ("loop-long-occupancy", {}),
]


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """With the columns that `judge` names a reading by."""
    return frame.assign(node=frame["sensor"], repeat=frame.groupby(["time", "sensor"]).cumcount())


def first_in_first_out(result: onehop.Result) -> dict[str, Any]:
    """The nth crossing of each sensor is the nth target's."""
    readings = numbered(result.readings)
    tracks = readings.assign(track=readings.groupby("sensor").cumcount())
    later = judge(numbered(result.truth), readings, tracks).query("not first")
    scores = {score: float(later[score].mean()) for score in ("identity", "link")}
    return {**scores, "entered": tracks["track"].nunique()}


def calibration(result: onehop.Result) -> dict[str, Any]:
    tables = (numbered(table) for table in (result.truth, result.readings, result.tracks))
    judged = judge(*tables).query("track >= 0")
    linked = judged[judged["row_before"] >= 0]
    confidence = result.tracks["confidence"].to_numpy(float)[linked["row"].astype(int)]
    sure = linked["link"][confidence >= 0.9]
    return {
        "mean confidence": float(confidence.mean()),
        "links of 0.9 or more": len(sure),
        "of which right": float(sure.mean()) if len(sure) else None,
    }


def with_directions(case: dict[str, Path], folder: Path) -> dict[str, Path]:
    """The case as paired beams would log it."""
    truth = pd.read_csv(case["truth"])
    x = truth["sensor"].map(pd.read_csv(case["sensors"]).set_index("sensor")["x"])
    ends = x.groupby(truth["target"])
    direction = 2 * (ends.transform("last") > ends.transform("first")) - 1
    truth[["time", "sensor"]].assign(direction=direction).to_csv(folder / "log.csv", index=False)
    return {**case, "readings": folder / "log.csv"}


def measured(name: str, case: dict[str, Path], settings: dict[str, Any]) -> list[dict[str, Any]]:
    rows = []
    for method in ("sorted", "online", "offline"):
        ours, began = method != "sorted", time.process_time()
        own = {key: value for key, value in settings.items() if ours or key not in RACE}
        result = replay("corridor", case, {"tracker.method": method, **own})
        cost = {"kB": round(result.radio["bytes"] / 1e3), "CPU (s)": time.process_time() - began}
        scores = {key: result.accuracy[key] for key in ("identity", "link", "entered", "idf1")}
        scores |= {"warnings": len(result.summary["warnings"]), **cost}
        rows.append({"method": method, **scores, **(calibration(result) if ours else {})})
    rows.insert(0, {"method": "first in, first out", **first_in_first_out(result)})
    return [{"case": name, "targets": result.truth["target"].nunique(), **row} for row in rows]


def main(bench: Bench) -> None:
    rows = []
    for (name, group), settings in list(RECORDED.items())[: 1 if bench.quick else None]:
        if case := bench.case(name, group):
            rows += measured(name, case, settings)
    if not bench.quick and (case := bench.case("juelich-bi", "recorded")):
        with tempfile.TemporaryDirectory() as folder:
            rows += measured("juelich-bi, directions", with_directions(case, Path(folder)), {})[2:]
    show("Real walkers and runners", rows)
    rows = []
    for name, settings in SMALL:
        if case := bench.case(name, "failing"):
            rows += measured(" ".join([name, *settings]), case, settings)
    show("Small logs, each with one difficulty", rows)
