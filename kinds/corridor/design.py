"""Designing a corridor: how far apart its trip-wires should stand.

The first and the last wire stay at the ends of the stretch to be watched. Without that, the best
`identity` would come from two wires side by side, which follow nobody anywhere. The wires between
go where they most reduce mistaken arrivals (`algorithms/design/arrivals.py`).
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from msgspec import structs

from onehop.algorithms.design.arrivals import ArrivalModel, local_rates
from onehop.kinds.corridor.scores import judge, read_crossings
from onehop.kinds.corridor.settings import CorridorSensors
from onehop.kinds.corridor.world import corridor_layout
from onehop.kinds.designer import EITHER, HIGH, Designer, DesignReference, ErrorMap
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.results.scores import ratio
from onehop.results.stored import read_stored
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Source
from onehop.world.layout import Area
from onehop.world.paths import read_paths

_PLACES = 60  # gaps between the places to try
_MOST_TARGETS = 600  # in the quick model


class CorridorDesigner(Designer):
    scores: ClassVar = {
        **dict.fromkeys(("end_to_end", "identity", "link", "idf1"), HIGH),
        "entered": EITHER,
    }
    partial_scores: ClassVar = {}
    error_name = "mistaken arrivals for each target"
    fewest = 2

    def __init__(self, reference: DesignReference) -> None:
        super().__init__(reference)
        self.paths_follow_layout = not self.scenario.targets.file
        if not reference.range_given:  # the kind's own reaches three wires, however far apart
            self.radio_range = None
        self._stretch = self._watched()

    @property
    def area(self) -> Area:
        return Area(self._stretch)

    @property
    def spacing(self) -> float:
        return float(np.ptp(self._stretch)) / max(_PLACES, 2 * (len(self.reference.layout) - 1))

    def installed(self, source: Source) -> Layout:
        return corridor_layout(CorridorSensors(**structs.asdict(source)), self.inputs, 0)

    def paths(self, seed: int) -> pd.DataFrame:
        if not self.paths_follow_layout:
            paths = read_paths(Inputs(), "targets", self.scenario.targets, plane=False)
            within = paths["time"] <= self.reference.start + self.scenario.duration
            return paths.loc[within, ["time", "target", "x", "y"]].reset_index(drop=True)
        flawless = {"sensors.miss": 0.0, "sensors.false": 0.0, "sensors.dead_time": 0.0}
        setup = self._prepare({"seed": seed, **flawless})
        rows = [row for moment in setup.world() for row in moment.rows.get("truth", ())]
        crossings = pd.DataFrame(rows, columns=["time", "target", "node"])
        x = setup.layout.x[crossings.pop("node").to_numpy(int)]
        return crossings.assign(x=x, y=0.0)

    def expect(self, paths: pd.DataFrame, score: str, chance: np.random.Generator) -> None:
        self._runs: list[list[tuple[np.ndarray, np.ndarray]]] = []
        room = _MOST_TARGETS
        for _, run in paths.groupby("run"):
            targets = [path for _, path in run.groupby("target", sort=False)][:room]
            self._runs += [[(t["time"].to_numpy(), t["x"].to_numpy()) for t in targets]] * bool(
                room
            )
            room -= len(targets)

    def model(self, candidates: Layout) -> ArrivalModel:
        runs = [
            np.transpose([_first_passes(*path, candidates.x) for path in run]) for run in self._runs
        ]
        rates = [local_rates(times) for times in runs]
        miss = self.scenario.sensors.miss
        return ArrivalModel(candidates.x, np.hstack(runs), np.hstack(rates), miss)

    def error_map(self, layout: Layout, points: np.ndarray) -> ErrorMap:
        mistakes, wires = self.model(layout).mistakes(range(len(layout))), np.sort(layout.x)
        gap = np.clip(wires.searchsorted(points[:, 0]) - 1, 0, len(mistakes) - 1)
        return ErrorMap(mistakes[gap], (points[:, 0] < wires[0]) | (points[:, 0] > wires[-1]))

    def anchors(self, points: np.ndarray) -> list[int]:
        return [int(points[:, 0].argmin()), int(points[:, 0].argmax())]

    def matters(self, points: np.ndarray) -> np.ndarray:
        return (self._stretch[0] <= points[:, 0]) & (points[:, 0] <= self._stretch[1])

    def settings(self, layout: Layout) -> dict[str, Any]:
        unused = ["sensors.count", "sensors.length", "sensors.start", "sensors.unevenness"]
        unused += ["score.areas", *(("targets", "duration") * self.paths_follow_layout)]
        return dict.fromkeys(unused)

    def rescorer(self) -> Callable[[Path], dict[str, float]]:
        return end_to_end

    def _watched(self) -> tuple[float, float]:
        """From the reference's first wire to its last, less any ends that do not matter."""
        x, sensors, usual = self.reference.layout.x, self.scenario.sensors, CorridorSensors()
        low, high = float(x.min()), float(x.max())
        if not self.paths_follow_layout:
            own = self.paths(0).groupby("target")["x"]
            unstated = not sensors.file and (sensors.start, sensors.length) == (0, usual.length)
            low, high = (-np.inf, np.inf) if unstated else (low, high)
            # Most targets must pass both ends, or those wires would score nothing.
            low, high = max(low, own.min().median()), min(high, own.max().median())
        if areas := self.scenario.score.areas:
            limits = np.array([[low, 0.0], [high, 0.0]])
            spans = [x for region in areas for x, _ in region.outline(limits)]
            low, high = max(low, min(spans)), min(high, max(spans))
        if not low < high:
            raise InputError(
                "there is no stretch of corridor that the sensors, the targets and score.areas "
                "all share; set sensors.start and sensors.length"
            )
        return round(float(low), 6), round(float(high), 6)


def end_to_end(folder: Path) -> dict[str, float]:
    """The share of targets whose last sensed crossing has the same track as their first.

    Unlike `identity`, it is the same test for any number and spacing of wires. A target that is
    sensed only once counts against it.
    """
    sensors = read_stored(folder / "sensors.csv")
    layout = Layout(sensors["sensor"].tolist(), sensors["x"].to_numpy(), np.zeros(len(sensors)))
    tables = (read_crossings(folder, name, layout) for name in ("truth", "readings", "tracks"))
    last = judge(*tables).groupby("target").tail(1)
    kept = last["identity"] & ~last["first"]
    return {"end_to_end": ratio(int(kept.sum()), len(last)) or 0.0}


def _first_passes(times: np.ndarray, x: np.ndarray, wires: np.ndarray) -> np.ndarray:
    """When a path first reaches each wire on its way through; NaN for those that it does not."""
    sign = 1 if x[-1] >= x[0] else -1
    farthest = np.maximum.accumulate(sign * x)
    advances = np.diff(farthest, prepend=-np.inf) > 0
    return np.interp(sign * wires, farthest[advances], times[advances], np.nan, np.nan)


designer = CorridorDesigner
