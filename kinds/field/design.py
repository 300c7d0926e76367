"""Designing a field: its quick model is the information that sensors give along the paths.

`algorithms/design/information.py` gives each point a chance `lost` of having no track, and a mean
squared error s if it has one. The squared error is taken to be exponential, so with a cut-off c:

    for GOSPA and RMSE    cost = lost + (1 - lost) · (1 - exp(-s / M)), about s / M if s is small
    for the other scores  cost = lost + (1 - lost) · exp(-c² / s), the chance of no track within c

A miss adds c²/2 under GOSPA's square root. M is the squared error that would do as much harm.
"""

import math
from typing import ClassVar

import numpy as np
import pandas as pd
from msgspec import structs

from onehop.algorithms.design.additive import AdditiveModel
from onehop.algorithms.design.information import (
    chance_of_no_track,
    information_evidence,
    squared_error,
)
from onehop.algorithms.field.sensor import DataSheet, data_sheet, variances
from onehop.kind import refuse_given
from onehop.kinds.designer import (
    EITHER,
    POSITION_SCORES,
    Designer,
    DesignReference,
    ErrorMap,
    evenly,
)
from onehop.kinds.field.settings import SensorSettings, field_layout, simulated_quantities, trait
from onehop.kinds.field.sources import simulated
from onehop.protocols.deployment import Layout
from onehop.world.files.source import Source
from onehop.world.paths import TRUTH

_POINTS = {2: 700, 8: 1500, 40: 2000, 500: 20_000}  # for the paths, by the area in ranges squared
_ENTRIES = 0.2  # of the points, at most
_HEADINGS = 8, 24
_DISTANCES = 64  # at which a sensor's noise is tabulated


class FieldDesigner(Designer):
    scores: ClassVar = {**POSITION_SCORES, "nees": EITHER}

    def __init__(self, reference: DesignReference) -> None:
        super().__init__(reference)
        sensors = self.scenario.sensors
        refuse_given(
            {"poses.file": self.scenario.poses.file}, "moves the sensors; a design is fixed"
        )
        refuse_given(
            {'sensors.measures = "mixed"': sensors.measures == "mixed"},
            "gives sensors of three sorts, and a design places one; choose both, range or bearing",
        )
        if (fov := self.data_sheet.get("fov", math.tau)) < math.tau - 1e-3:
            count = int(np.clip(4 * math.ceil(0.75 * math.tau / fov), *_HEADINGS))
            self.headings = tuple(
                round(math.remainder(math.tau * n / count, math.tau), 6) for n in range(count)
            )

    def installed(self, source: Source) -> Layout:
        sensors = self.scenario.sensors
        sensors = structs.replace(sensors, file=source.file, format=source.format, range=self.reach)
        return simulated_quantities(field_layout(sensors, None, 0, self.inputs), sensors.measures)

    def paths(self, seed: int) -> pd.DataFrame:
        # The targets do not depend on the sensors, so nothing need be sensed or learned.
        blind = SensorSettings(count=1, layout="grid", range=1e-3)
        scenario = structs.replace(self.scenario, seed=seed, sensors=blind, area=self.area)
        rows = [row for each in simulated(scenario, self.inputs).instants() for row in each.truth]
        return pd.DataFrame(rows, columns=list(TRUTH.columns))

    def expect(self, paths: pd.DataFrame, score: str, chance: np.random.Generator) -> None:
        own = paths.groupby(["run", "target"], sort=False)
        swerves = own[["x", "y"]].diff().groupby([paths["run"], paths["target"]]).diff().dropna()
        # A second difference of position is the mean of two steps' accelerations, times step².
        self._swerve = max(
            math.sqrt(2 * np.square(swerves.to_numpy()).sum() / (swerves.size + 1)), 1e-3
        )
        counted = self.matters(paths[["x", "y"]].to_numpy())
        entering, points = (own.cumcount() == 0).to_numpy()[counted], paths[["x", "y"]][counted]
        self._crowd = len(points) / len(paths[counted].groupby(["run", "time"]))

        squares = np.ptp(self.area.x) * np.ptp(self.area.y or (0, 0)) / self.reach**2
        count = int(np.interp(squares, list(_POINTS), list(_POINTS.values())))
        # Entries are few and costly, so they are drawn more often and weighted less.
        boost = np.where(entering, max(1.0, min(4.0, _ENTRIES / max(entering.mean(), 1e-9))), 1.0)
        rows = evenly(boost, count)
        self._points = self.scattered(paths, np.flatnonzero(counted)[rows], chance)
        self._weights = 1 / boost[rows] / (1 / boost[rows]).sum()
        self._entering = entering[rows] * float(self.scenario.tracker.association != "known")
        self._miss_cost = self._harm_of_a_miss() if score in ("gospa", "rmse") else None

    def model(self, candidates: Layout) -> AdditiveModel:
        return self._model_at(candidates, self._points, self._weights)

    def error_map(self, layout: Layout, points: np.ndarray) -> ErrorMap:
        model = self._model_at(layout, points, np.zeros(len(points)))
        evidence = model.evidence_of(range(len(layout)))
        lost = chance_of_no_track(evidence, np.zeros(len(points)))
        squared = lost * self.cutoff**2 + (1 - lost) * self._cut(
            squared_error(evidence, self._swerve)
        )
        return ErrorMap(np.sqrt(squared), lost == 1)

    def _model_at(self, sensors: Layout, points: np.ndarray, weights: np.ndarray) -> AdditiveModel:
        sensor, point, offsets = self.in_view(sensors, points)
        turn = np.arctan2(offsets[:, 1], offsets[:, 0]) - trait(sensors, "heading", 0.0)[sensor]
        faced = (
            np.cos(turn)
            >= np.cos(np.minimum(trait(sensors, "fov", math.tau), math.tau) / 2)[sensor]
        )
        sensor, point, offsets = sensor[faced], point[faced], offsets[faced]
        along, across = self._variances(sensors, sensor, np.hypot(*offsets.T))
        # A sensor with more targets in view than it can measure shares its readings among them.
        in_view = self._crowd * np.bincount(sensor, weights[point], len(sensors))
        share = np.minimum(trait(sensors, "capacity", math.inf) / np.maximum(in_view, 1e-9), 1.0)
        detection = (1 - self.scenario.sensors.miss) * share[sensor]
        evidence = information_evidence(offsets, along, across, detection)
        entering = self._entering if points is self._points else np.zeros(len(points))

        def cost(sums: np.ndarray, cases: np.ndarray) -> np.ndarray:
            lost = chance_of_no_track(sums, entering[cases])
            return lost + (1 - lost) * self._cost_if_tracked(squared_error(sums, self._swerve))

        return AdditiveModel(len(sensors), weights, (sensor, point), evidence, cost)

    def _cost_if_tracked(self, squared: np.ndarray) -> np.ndarray:
        """As a share of the cost of a miss."""
        if self._miss_cost:
            return -np.expm1(-squared / self._miss_cost)
        # The second term prefers the sharper of two layouts that both keep within the cut-off.
        ratio = squared / self.cutoff**2
        return 0.9 * np.exp(-1 / ratio) + 0.1 * ratio / (1 + ratio)

    def _cut(self, squared: np.ndarray) -> np.ndarray:
        return -squared * np.expm1(-(self.cutoff**2) / squared)

    def _harm_of_a_miss(self) -> float:
        """M, in m². GOSPA is about g before a miss, with two sensors on each target."""
        sheet = self._sheet(self.data_sheet)
        finite = [each for each in variances(sheet, 0.7 * self.reach) if each < math.inf]
        usual = math.sqrt(self._crowd * min(sum(finite) / len(finite), self.cutoff**2 / 4))
        return 2 * usual * (math.sqrt(usual**2 + self.cutoff**2 / 2) - usual)

    def _variances(
        self, sensors: Layout, sensor: np.ndarray, distance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """m² along and across the line of sight, by the same data sheet as the tracker's."""
        traits = pd.DataFrame({n: v for n, v in sensors.traits.items() if n != "heading"})
        sort_of = traits.groupby(list(traits), dropna=False, sort=False).ngroup().to_numpy()
        along, across = np.zeros((2, len(sensor)))
        for sort, first in zip(*np.unique(sort_of, return_index=True), strict=True):
            sheet, own = self._sheet(traits.iloc[first].dropna().to_dict()), sort_of[sensor] == sort
            at = np.linspace(0.02, 1.0, _DISTANCES) * sheet.reach
            table = np.array([variances(sheet, each) for each in at.tolist()]).T
            for found, column in zip((along, across), table, strict=True):
                finite = np.isfinite(column).all()
                found[own] = np.interp(distance[own], at, column) if finite else math.inf
        return along, across

    def _sheet(self, traits: dict[str, float]) -> DataSheet:
        return data_sheet(0, 0.0, 0.0, traits, self.scenario.targets.height)


designer = FieldDesigner
