"""As much of a run's tables as a page can hold.

A run that is too large keeps every n-th step, the same steps in each table. If that is not enough,
or would leave too little of each path, it keeps the beginning in full instead.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from onehop.results.report.document import labels, packed
from onehop.results.report.nodes import Nodes
from onehop.results.report.run import Run

MAX_ROWS = 300_000  # of all tables together, at under 27 bytes each in the page
MAX_STRIDE = 10
MAX_ERROR_POINTS = 4000

# For each table, the forms that can be drawn. A user's own kind may have others, which are skipped.
_FORMS = {
    "tracks": [["track", "x", "y"], ["track", "x"]],
    "truth": [["target", "x", "y"], ["target", "x"], ["target", "sensor"]],
    "robots": [["robot", "x", "y"]],
    "allocation": [["sensor", "track"]],
    "readings": [["sensor", "state"]],
}


@dataclass(frozen=True)
class _Source:
    table: str
    columns: list[str]
    rows: int
    stepped: bool

    def rows_at(self, stride: int) -> float:
        return self.rows / stride if self.stepped else self.rows


class Excerpt:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._crossings = "sensor" in run.columns("tracks")  # rows come when something happens
        self._step: float | None = None if self._crossings else run.settings.get("step")
        sources = self._sources()
        strides = range(1, MAX_STRIDE + 1)
        fitting = (n for n in strides if sum(s.rows_at(n) for s in sources) <= MAX_ROWS)
        self.stride = next(fitting, 1)
        self.until = math.inf
        wanted = sum(source.rows_at(self.stride) for source in sources)
        # The tenth to spare is for steps that hold more rows than the average.
        tables = {
            source.table: self._read(source, 1.1 * MAX_ROWS * source.rows_at(self.stride) / wanted)
            for source in sources
        }
        self._tables = {name: rows[rows["time"] <= self.until] for name, rows in tables.items()}

    @property
    def notes(self) -> list[str]:
        shown = []
        if self.stride > 1:
            shown.append(f"1 step in {self.stride}")
        if self.until < math.inf:
            shown.append(f"only the part up to {self._run.when(self.until)}")
        note = f"The run is large, so the paths show {', and '.join(shown)}."
        return [note] if shown else []

    def count(self, table: str) -> int:
        """How many tracks or targets the excerpt has."""
        return self._tables[table].iloc[:, 1].nunique() if table in self._tables else 0

    def layers(self, nodes: Nodes) -> dict[str, Any]:
        tracks, truth, robots, allocation, readings = map(self._tables.get, _FORMS)
        track_names = pd.Index([] if tracks is None else tracks["track"].unique())
        layers: dict[str, Any] = {
            "step": self._step and self._step * self.stride,
            "until": min(self.until, self._run.end),
        }
        if tracks is not None:
            layers["tracks"] = _named_paths(tracks, "track", track_names)
        if truth is not None:
            placed = truth if "x" in truth else self._at_sensors(truth)
            layers["truth"] = _named_paths(placed, "target", pd.Index(truth["target"].unique()))
        if robots is not None:
            layers["robots"] = _paths(robots, nodes.index(robots["robot"]))
        if allocation is not None:
            track = track_names.get_indexer(allocation["track"])
            layers["allocation"] = _events(allocation, nodes, track=track)
        if readings is not None and "state" in readings:
            layers["changes"] = _events(readings, nodes, state=readings["state"].to_numpy())
        elif readings is not None:
            layers["crossings"] = _events(readings, nodes)
        return layers

    def _sources(self) -> list[_Source]:
        forms = {**_FORMS, "readings": [["sensor"]]} if self._crossings else _FORMS
        sources = []
        for table, choices in forms.items():
            present = self._run.columns(table)
            columns = next((form for form in choices if present >= {"time", *form}), None)
            if columns and (rows := self._run.rows(table)):
                stepped = bool(self._step) and table != "readings"
                sources.append(_Source(table, ["time", *columns], rows, stepped))
        return sources

    def _read(self, source: _Source, limit: float) -> pd.DataFrame:
        """Stops at the limit, and brings `until` forward to where it stopped."""
        kept, room = [], math.ceil(limit)
        for chunk in self._run.chunks(source.table):
            rows = chunk[source.columns].dropna()
            if self._step and source.stepped and self.stride > 1:
                # Counted from the start, which need not be a multiple of the step.
                steps = np.floor((rows["time"] - self._run.start) / self._step + 0.01)
                rows = rows[steps % self.stride == 0]
            kept.append(rows)
            if sum(map(len, kept)) > room:
                break
        table = pd.concat(kept, ignore_index=True)
        if len(table) > room:
            times, cut = table["time"], table["time"].iloc[room]
            whole = times[times < cut]  # the instant that was cut would seem to have lost targets
            self.until = min(self.until, float(whole.max() if len(whole) else cut))
        return table.iloc[:room]

    def _at_sensors(self, crossings: pd.DataFrame) -> pd.DataFrame:
        wanted = crossings["sensor"].unique()
        sensors = pd.concat(c[c["sensor"].isin(wanted)] for c in self._run.chunks("sensors"))
        return crossings.merge(sensors[sensors.columns.intersection(["sensor", "x", "y"])])


def error_series(run: Run) -> dict[str, Any] | None:
    """The whole of errors.csv, in groups of rows if it is long. Each group keeps its peak."""
    rows = run.rows("errors")
    if not rows:
        return None
    size = math.ceil(rows / MAX_ERROR_POINTS)
    parts = []
    for chunk in run.chunks("errors", size * math.ceil(50_000 / size)):
        groups = chunk[["time", "error", "targets", "missed", "false"]].groupby(chunk.index // size)
        parts.append(groups.mean().assign(peak=groups["error"].max()))
    series = pd.concat(parts)
    return {"group": size, **{name: packed(series[name], "<f8") for name in series}}


def _named_paths(rows: pd.DataFrame, column: str, names: pd.Index) -> dict[str, Any]:
    return {"names": labels(names.tolist()), **_paths(rows, names.get_indexer(rows[column]))}


def _paths(rows: pd.DataFrame, ids: np.ndarray) -> dict[str, Any]:
    """Rows by id and then by time. A track that two nodes report at once gives two paths."""
    rows = rows.assign(id=ids)[ids >= 0]
    rows = rows.assign(twin=rows.groupby(["id", "time"]).cumcount())
    rows = rows.sort_values(["id", "twin", "time"])
    return {
        "id": packed(rows["id"], "<i4"),
        "time": packed(rows["time"], "<f8"),
        "x": packed(rows["x"]),
        "y": packed(rows["y"] if "y" in rows else np.zeros(len(rows))),
    }


def _events(rows: pd.DataFrame, nodes: Nodes, **numbers: np.ndarray) -> dict[str, Any]:
    node = nodes.index(rows["sensor"])
    shown = node >= 0
    columns = {name: packed(v[shown], "<i4") for name, v in {"node": node, **numbers}.items()}
    return {"time": packed(rows["time"][shown], "<f8"), **columns}
