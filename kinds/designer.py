"""What `onehop design` needs to know of a kind. Each kind that can be designed has a `design.py`.

A designer starts from the *reference*: the user's scenario, prepared as it stands. The reference's
sensors give the data sheet of the new ones, and its targets give the expected paths. The designer
then builds a quick model for any set of candidates (`algorithms/design/model.py`), and says how a
scenario must change to run a layout in place of its own.
"""

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from onehop.algorithms.design.model import QuickModel
from onehop.kind import Setup
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Source
from onehop.world.layout import Area, area_around
from onehop.world.regions import inside

HIGH, LOW, EITHER = 1, -1, 0
"""Which end of a score is the good one."""
POSITION_SCORES = {
    "gospa": LOW,
    "within": HIGH,
    "idf1": HIGH,
    "recall": HIGH,
    "precision": HIGH,
    "rmse": LOW,
}

_NEIGHBOURS = 16  # see `Designer.scattered`


class DesignReference(NamedTuple):
    """The user's scenario, prepared as it stands."""

    setup: Setup
    inputs: Inputs
    range_given: bool
    """Whether the user set `radio.range`."""
    prepare: Callable[[Mapping[str, Any]], Setup]
    """Prepares it again with some settings changed. None removes a key."""


class ErrorMap(NamedTuple):
    """The quick model's opinion of a layout at some points."""

    error: np.ndarray
    blind: np.ndarray
    """Where no sensor sees a target."""


class Designer(ABC):
    scores: ClassVar[Mapping[str, int]] = POSITION_SCORES
    """The scores that a goal can name. The first is the headline."""
    partial_scores: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("rmse", "precision", "nees"), "recall>=0.9"
    )
    """Scores that leave out untracked targets, so that one sensor could meet a goal on them; and
    the goal that is then added."""
    error_name: ClassVar[str] = "expected error (m)"
    fewest: ClassVar[int] = 1

    paths_follow_layout = False
    """Whether the simulator moves its targets by where the sensors are. If so, every layout is
    run on the reference's paths, through `targets.file`."""
    headings: tuple[float, ...] = ()
    """Those to choose among, if sensors have a field of view."""

    def __init__(self, reference: DesignReference) -> None:
        self.reference, self._prepare = reference.setup, reference.prepare
        self.scenario: Any = reference.setup.scenario
        self.inputs, self.walls = reference.inputs, reference.inputs.walls
        self.plane = reference.setup.plane
        self.data_sheet = _usual_traits(reference.setup.layout)
        self.reach = self.data_sheet.get("range", 0.0)
        self.radio_range: float | None = self.scenario.radio.range
        self.cutoff: float = self.scenario.score.cutoff or 1.0
        self._indexed: tuple[np.ndarray, KDTree] | None = None
        self.notes: list[str] = []
        """What the user should know of how their scenario was understood."""

    @property
    def area(self) -> Area:
        """Where sensors may go, unless the user says otherwise."""
        if self.scenario.area or self.walls:
            return self.scenario.area or self.walls.area  # type: ignore[union-attr]
        return area_around(self.reference.layout.points, self.reach / 2, self.plane)

    @property
    def spacing(self) -> float:
        """m between the places to try, unless the user says otherwise."""
        size = float(np.ptp(self.area.x))
        if self.area.y is None:
            return min(self.reach / 10, size / 50)
        return min(self.reach / 5, math.sqrt(size * np.ptp(self.area.y) / 300))

    def paths(self, seed: int) -> pd.DataFrame:
        """The reference's targets on this seed, as `time,target,x,y`."""
        return truth_of(self._prepare({"seed": seed}))

    @abstractmethod
    def installed(self, source: Source) -> Layout:
        """Sensors that are already there. What the file leaves out is as for the new ones."""

    @abstractmethod
    def expect(self, paths: pd.DataFrame, score: str, chance: np.random.Generator) -> None:
        """Takes the expected paths, from which later models are built, and the score to favour.

        `paths` has one more column, `run`: targets meet only those of their own run.
        """

    @abstractmethod
    def model(self, candidates: Layout) -> QuickModel: ...

    @abstractmethod
    def error_map(self, layout: Layout, points: np.ndarray) -> ErrorMap: ...

    def anchors(self, points: np.ndarray) -> list[int]:
        """Which of these places must have a sensor for the scores to mean anything."""
        return []

    def settings(self, layout: Layout) -> dict[str, Any]:
        """The keys to change, beside `sensors.file`, so that only the layout differs.

        Whatever the reference derived from its own layout is held fixed.
        """
        return {
            "sensors.count": None,
            "sensors.layout": None,
            "step": self.scenario.step,
            "score.cutoff": self.cutoff,
            "radio.range": self.radio_range,
            "area": {axis: span for axis in "xy" if (span := getattr(self.area, axis))},
        }

    def finished(self, layout: Layout) -> Layout:
        """A layout as it goes into sensors.csv."""
        return layout

    def rescorer(self) -> Callable[[Path], dict[str, float]] | None:
        """Reads further scores from a run's folder. It must pickle, as it travels with the run."""
        return None

    def matters(self, points: np.ndarray) -> np.ndarray:
        areas = self.scenario.score.areas
        return inside(areas, points) if areas else np.ones(len(points), dtype=bool)

    def in_view(
        self, sensors: Layout, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each sensor and point within range and in sight, and the offset from one to the other."""
        reach = sensors.traits["range"]
        if self._indexed is None or self._indexed[0] is not points:  # every grid asks of the same
            self._indexed = points, KDTree(points)
        near = KDTree(sensors.points).sparse_distance_matrix(
            self._indexed[1], float(reach.max()), output_type="ndarray"
        )
        near = near[near["v"] <= reach[near["i"]]]
        near = near[np.argsort(near["i"].astype(np.int64) * len(points) + near["j"])]
        if self.walls:
            seen = np.zeros(len(near), dtype=bool)
            firsts = near["i"].searchsorted(np.arange(len(sensors) + 1))
            for sensor, place in enumerate(sensors.points):
                own = slice(firsts[sensor], firsts[sensor + 1])
                seen[own] = self.walls.seen_from(place, points[near["j"][own]], reach[sensor])
            near = near[seen]
        sensor, point = near["i"].astype(int), near["j"].astype(int)
        return sensor, point, points[point] - sensors.points[sensor]

    def scattered(
        self, paths: pd.DataFrame, rows: np.ndarray, chance: np.random.Generator
    ) -> np.ndarray:
        """These points of the paths, each moved a little, so that a layout suits the next target.

        The next path should lie about as far from the known ones as each of them does from the
        rest. So a point moves by about the distance to its `_NEIGHBOURS`th neighbour on another
        path: a kernel density estimate, with a narrow kernel where the paths are dense.
        """
        places, path = paths[["x", "y"]].to_numpy(), paths.groupby(["run", "target"]).ngroup()
        points, ranks = places[rows], np.arange(1, min(4 * _NEIGHBOURS, len(places)) + 1)
        distances, near = KDTree(places).query(points, ranks)
        others = np.cumsum(path.to_numpy()[near] != path.to_numpy()[rows, None], axis=1)
        rank = np.minimum((others < _NEIGHBOURS).sum(axis=1), len(ranks) - 1)
        scale = np.minimum(distances[np.arange(len(rows)), rank], self.cutoff)
        moved = points + chance.normal(size=points.shape) * scale[:, None] * (1, self.plane)
        allowed = self.matters(moved)
        if not self.scenario.targets.file:  # simulated targets keep to the area
            allowed &= inside([self.area], moved)
        if self.walls:
            allowed &= self.walls.crossed(points, moved) == 0
        return np.where(allowed[:, None], moved, points)


def find_designer(kind: str) -> Callable[[DesignReference], Designer]:
    name = f"onehop.kinds.{kind}.design"
    try:
        module = importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
        raise InputError(
            f"the {kind} kind has no fixed layout to design; compare its settings with "
            "onehop sweep, such as --vary sensors.count=4,6,8"
        ) from None
    return module.designer


def truth_of(setup: Setup) -> pd.DataFrame:
    rows = [row for moment in setup.world() for row in moment.rows.get("truth", ())]
    return pd.DataFrame(rows, columns=["time", "target", "x", "y"])


def evenly(weights: np.ndarray, count: int) -> np.ndarray:
    """`count` indices, each about as often as its weight says (systematic sampling)."""
    total = np.cumsum(weights, dtype=float)
    return total.searchsorted((np.arange(count) + 0.5) / count * total[-1])


def _usual_traits(layout: Layout) -> dict[str, float]:
    """The commonest data sheet among the sensors. Their headings are no part of it."""
    table = pd.DataFrame({n: v for n, v in layout.traits.items() if n != "heading"})
    if table.empty:
        return {}
    sheets = table.astype(str).agg(",".join, axis=1)
    usual = table[sheets == sheets.mode()[0]].iloc[0].dropna()
    return {str(name): float(value) for name, value in usual.items()}
