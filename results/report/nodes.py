"""The nodes that the maps show, and the faults that fall on them."""

from typing import Any

import numpy as np
import pandas as pd

from onehop.protocols.deployment import BASE_NAME
from onehop.results.report.document import labels, packed
from onehop.results.report.run import Run

MAX_NODES = 50_000
MAX_FAULT_MARKS = 150_000
_COLUMNS = ["node", "x", "y", "energy_j", "bytes_sent", "died_time"]
_ON_SHARED_CHANNEL = ["lifetime_days", "busy_share"]


class Nodes:
    """All the nodes, or in a larger network a sample that keeps those which the text names."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.notes: list[str] = []
        self._further = _ON_SHARED_CHANNEL if run.shared else []
        self._table = self._sample()
        self._names = pd.Index(self._table["node"])

    def index(self, names: Any) -> np.ndarray:
        """Where each name is among the nodes shown, or -1."""
        first = np.flatnonzero(~self._names.duplicated())  # a sensor may be called `coordinator`
        return np.append(first, -1)[self._names[first].get_indexer(names)]

    def places(self) -> dict[str, Any]:
        table, radio = self._table, self._run.summary["radio"]
        first_dead = radio["first_battery_dead"]
        marked = (first_dead or radio["busiest_node"])["node"]
        if not first_dead:
            marked = radio.get("lifetime_first_node") or marked
        return {
            "names": labels(self._names.tolist()),
            **{name: packed(table[name]) for name in ("x", "y", "energy_j", "bytes_sent")},
            **{name: packed(table[name]) for name in self._further},
            "died": packed(table["died_time"], "<f8"),
            **{name: packed(values) for name, values in self._views().items()},
            "base": len(table) - 1 if self._names[-1] == BASE_NAME else -1,
            "marked": int(self.index([marked])[0]),
        }

    def faults(self) -> list[dict[str, Any]]:
        """The faults in the network under study, numbered as in the table of faults."""
        faults = self._run.summary["faults"]
        shown: list[dict[str, Any]] = []
        total = sum(len(fault["nodes"]) for fault in faults)
        every = total // MAX_FAULT_MARKS + 1
        if every > 1:
            self.notes.append(f"Of the nodes that each fault hit, 1 in {every} is marked.")
        for number, (fault, settings) in enumerate(self._run.faults(), 1):
            if fault["kind"] == "kill":
                continue
            hit = self.index(fault["nodes"][:: 1 if fault["kind"] == "link" else every])
            flat = fault["kind"] == "battery" and not settings.get("joules")
            place: dict[str, Any] = {key: settings[key] for key in ("x", "y") if key in settings}
            if fault["kind"] == "jammer":
                reach = settings.get("range", self._run.settings["radio"]["range"])
                place = {"jams": [place["x"], place["y"], reach]}
            shown.append(
                {
                    **{key: fault[key] for key in ("kind", "start", "end")},
                    **place,
                    "number": number,
                    "down": flat or fault["kind"] == "crash",
                    "nodes": packed(hit[hit >= 0], "<i4"),
                }
            )
        return shown

    def _sample(self) -> pd.DataFrame:
        total, radio = self._run.summary["sensors"], self._run.summary["radio"]
        named = [radio["busiest_node"], radio["first_battery_dead"]]
        columns = [*_COLUMNS, *self._further]
        kept = [
            BASE_NAME,
            radio.get("lifetime_first_node"),
            *(node["node"] for node in named if node),
        ]
        chance = np.random.default_rng(0)  # every n-th node would draw stripes on a grid
        table = pd.concat(
            chunk.loc[
                (chance.random(len(chunk)) < MAX_NODES / total) | chunk["node"].isin(kept), columns
            ]
            for chunk in self._run.chunks("nodes")
        )
        if total > MAX_NODES:
            self.notes.append(f"The maps show a sample: {len(table):,} of the {total:,} sensors.")
        return table

    def _views(self) -> dict[str, np.ndarray]:
        """Each node's range, and its heading and field of view if any has one. Blanks are 0."""
        present = self._run.columns("sensors")
        names = ["range", "heading", "fov"] if "fov" in present else ["range"]
        views = {name: np.zeros(len(self._table)) for name in names}
        for chunk in self._run.chunks("sensors") if "range" in present else ():
            found = self.index(chunk["sensor"])
            for name in present.intersection(names):
                views[name][found[found >= 0]] = chunk[name].fillna(0).to_numpy()[found >= 0]
        return views
