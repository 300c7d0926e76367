"""Designing a network of on/off sensors.

Presence sensors locate a target by which of them are on, so their quick model counts the scenes
that they cannot tell apart (`algorithms/design/separation.py`). Motion sensors place a person at
the sensors that last fired, so theirs counts the distance to those (`proximity.py`, beside it).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from msgspec import structs
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from onehop.algorithms.design.additive import AdditiveModel
from onehop.algorithms.design.proximity import chance_unnoticed, proximity_evidence, squared_offset
from onehop.algorithms.design.separation import chance_of_mistake, separation_evidence
from onehop.kinds.binary.home.design import HOLD, RoomMap, resident_paths
from onehop.kinds.binary.world import read_sensors
from onehop.kinds.designer import (
    EITHER,
    HIGH,
    LOW,
    POSITION_SCORES,
    Designer,
    DesignReference,
    ErrorMap,
    evenly,
)
from onehop.protocols.deployment import Layout
from onehop.world.files.source import Source

_POINTS = 1500, 12_000  # the fewest and the most that stand for the paths
_POINTS_IN_SQUARE = 25  # of one range
_RIVALS, _RIVALS_ON_MAP = 3, 48  # other places, for each point
_GOLDEN = (5**0.5 - 1) / 2  # of a turn between one rival and the next, which spreads them evenly
_MERGING = 3.0  # ranges within which two targets may look like one
_NOBODY = -1


class ScenePairs(NamedTuple):
    """True scenes and their rivals. Each target is a row of `points`, or `_NOBODY`."""

    points: np.ndarray
    first: np.ndarray
    second: np.ndarray
    rival: np.ndarray
    weights: np.ndarray


class OnOffDesigner(Designer):
    """What presence and motion sensors have in common."""

    def installed(self, source: Source) -> Layout:
        unset = {"count": None, "layout": None, "range": self.reach}
        if self.data_sheet["inner_range"] == self.reach:  # then each has a sharp edge of its own
            unset["inner_range"] = None
        sensors = structs.replace(self.scenario.sensors, **unset, **structs.asdict(source))
        return read_sensors(self.inputs, sensors)[0]

    def settings(self, layout: Layout) -> dict[str, Any]:
        settings = super().settings(layout)
        if self.scenario.targets.file or self.paths_follow_layout:
            settings["area"] = None  # it is refused beside two files
        return settings

    def finished(self, layout: Layout) -> Layout:
        if self.plane and not layout.y.any():  # or the file would be read as a line
            return replace(layout, y=np.full(len(layout), 1e-6))
        return layout


class PresenceDesigner(OnOffDesigner):
    scores: ClassVar = {**POSITION_SCORES, "error_in_ranges": LOW, "tracks": EITHER}

    @property
    def spacing(self) -> float:
        # Many sensors share the work, so each one's exact place matters less than in a field.
        many = self.plane and super().spacing == self.reach / 5
        return self.reach / 3 if many else super().spacing

    def expect(self, paths: pd.DataFrame, score: str, chance: np.random.Generator) -> None:
        places = paths[["x", "y"]].to_numpy()
        spans = [np.ptp(span) / self.reach for span in (self.area.x, self.area.y) if span]
        count = int(np.clip(_POINTS_IN_SQUARE * np.prod(spans), *_POINTS))
        rows = evenly(self.matters(places), count)
        points = self.scattered(paths, rows, chance)
        located = self._located(points, _RIVALS, chance.random((2, count)))

        # Each target's nearest companion, found by setting the instants far apart on a third axis.
        instant = paths.groupby(["run", "time"]).ngroup().to_numpy()
        scenes = np.column_stack([places, instant * 2 * _MERGING * self.reach])
        gaps, others = KDTree(scenes).query(scenes[rows], [2])
        paired = np.flatnonzero(gaps[:, 0] < _MERGING * self.reach)
        offsets = places[others[paired, 0]] - places[rows[paired]]
        seconds = len(located.points) + np.arange(len(paired))
        alone = np.full(count, _NOBODY)
        # A miss costs c²/2, and a merger that much between its two targets.
        miss = self.cutoff**2 / 2
        weights = [located.weights, np.full(count, miss), np.full(len(paired), miss / 2)]
        self._scenes = ScenePairs(
            np.concatenate(
                [located.points, points[paired] + offsets, points[paired] + offsets / 2]
            ),
            np.concatenate([located.first, np.arange(count), paired]),
            np.concatenate([located.second, alone, seconds]),
            np.concatenate([located.rival, alone, seconds + len(paired)]),
            np.concatenate(weights) / sum(map(np.sum, weights)),
        )

    def model(self, candidates: Layout) -> AdditiveModel:
        return self._model_of(candidates, self._scenes)

    def error_map(self, layout: Layout, points: np.ndarray) -> ErrorMap:
        scenes = self._located(points, _RIVALS_ON_MAP, np.full((2, len(points)), 0.5))
        evidence = self._model_of(layout, scenes).evidence_of(range(len(layout)))
        squared = np.bincount(scenes.first, scenes.weights * np.exp(-evidence[0]), len(points))
        blind = np.bincount(self.in_view(layout, points)[1], minlength=len(points)) == 0
        return ErrorMap(np.sqrt(squared), blind)

    def _located(self, points: np.ndarray, rivals: int, phases: np.ndarray) -> ScenePairs:
        """Each point against others round it. The weights add up to a squared error, in m²."""
        farthest = min(2 * self.reach, 2 * self.cutoff)
        first, rank = np.divmod(np.arange(len(points) * rivals), rivals)
        distance = farthest * (rank + phases[0, first]) / rivals
        turn = 2 * np.pi * (_GOLDEN * rank + phases[1, first])
        ways = np.column_stack([np.cos(turn), np.sin(turn)])
        ways = ways if self.plane else np.sign(ways) * (1, 0)
        others = points[first] + distance[:, None] * ways
        # The track is near the middle of the cell, so its error is about half that of the edge.
        weights = 2 * farthest * distance / rivals / 4
        if self.walls:  # no track jumps a wall
            weights = weights * (self.walls.crossed(points[first], others) == 0)
        rival, nobody = len(points) + np.arange(len(first)), np.full(len(first), _NOBODY)
        return ScenePairs(np.concatenate([points, others]), first, nobody, rival, weights)

    def _model_of(self, sensors: Layout, scenes: ScenePairs) -> AdditiveModel:
        sensor, point, offsets = self.in_view(sensors, scenes.points)
        sure = np.hypot(*offsets.T) <= sensors.traits["inner_range"][sensor]
        chances = np.where(sure, 1.0, 0.5) * (1 - self.scenario.sensors.miss)
        # One more row, always empty, is where `_NOBODY` points.
        on = csr_array((chances, (point, sensor)), shape=(len(scenes.points) + 1, len(sensors)))
        differences = (on[scenes.first].maximum(on[scenes.second]) - on[scenes.rival]).tocoo()
        return AdditiveModel(
            len(sensors),
            scenes.weights,
            (differences.col, differences.row),
            separation_evidence(differences.data),
            chance_of_mistake,
        )


class MotionDesigner(OnOffDesigner):
    scores: ClassVar = {**POSITION_SCORES, "in_room": HIGH, "room_occupied": HIGH, "tracks": EITHER}

    def __init__(self, reference: DesignReference) -> None:
        super().__init__(reference)
        self.paths_follow_layout = not (self.scenario.targets.file or self.walls)
        if self.paths_follow_layout and self.scenario.targets.pets:
            self.notes.append("targets.pets: the design is made and confirmed without the pets")
        if "neighbours" in self.reference.layout.labels and not self.walls:
            self.notes.append(
                "the sensors' neighbours do not say where the walls are, so the new sensors see "
                "through them; give walls.file"
            )

    def paths(self, seed: int) -> pd.DataFrame:
        if not self.paths_follow_layout:
            return super().paths(seed)
        flawless = {"sensors.miss": 0.0, "sensors.false_triggers": 0.0, "sensors.sends_off": True}
        return resident_paths(
            self._prepare({"seed": seed, "sensors.hold": HOLD, "targets.pets": 0, **flawless})
        )

    def expect(self, paths: pd.DataFrame, score: str, chance: np.random.Generator) -> None:
        places = paths[["x", "y"]].to_numpy()
        moves = paths.groupby(["run", "target"])[["x", "y"]].diff().fillna(0.0).to_numpy()
        counted = self.matters(places)
        walked = np.hypot(*moves.T) * counted
        # Scores go by time, but a track is lost on the way between two places.
        weights = counted / counted.sum() + walked / max(walked.sum(), 1e-9)
        self._points = self.scattered(paths, evenly(weights, 2 * _POINTS[0]), chance)

    def model(self, candidates: Layout) -> AdditiveModel:
        return self._model_at(candidates, self._points)

    def error_map(self, layout: Layout, points: np.ndarray) -> ErrorMap:
        evidence = self._model_at(layout, points).evidence_of(range(len(layout)))
        return ErrorMap(np.sqrt(self._squared_error(evidence)), evidence[0] == 0)

    def settings(self, layout: Layout) -> dict[str, Any]:
        settings, reference = super().settings(layout), self.reference.layout
        if self.paths_follow_layout:
            settings |= {"targets": None, "duration": None}
        if exits := self.scenario.tracker.exits:  # the new sensors nearest the old ones at doors
            doors = reference.points[[reference.ids[str(name)] for name in exits]]
            nearest = np.unique(KDTree(layout.points).query(doors)[1])
            settings["tracker.exits"] = [layout.names[sensor] for sensor in nearest]
        return settings

    def finished(self, layout: Layout) -> Layout:
        rooms = RoomMap.of(self.reference.layout, self.walls).names_at(layout.points)
        return replace(super().finished(layout), labels={"room": rooms.tolist()})

    def rescorer(self) -> Callable[[Path], dict[str, float]]:
        rooms = RoomMap.of(self.reference.layout, self.walls)
        return partial(rooms.scores, step=self.scenario.step, skip=self.scenario.score.since)

    def _model_at(self, sensors: Layout, points: np.ndarray) -> AdditiveModel:
        sensor, point, offsets = self.in_view(sensors, points)
        out = np.hypot(*offsets.T) / sensors.traits["range"][sensor]
        noticed = np.minimum(1.0, 3 * (1 - out)) * (1 - self.scenario.sensors.miss)
        return AdditiveModel(
            len(sensors),
            np.full(len(points), 1 / len(points)),
            (sensor, point),
            proximity_evidence(offsets, noticed),
            lambda sums, cases: self._squared_error(sums) / self.cutoff**2,
        )

    def _squared_error(self, evidence: np.ndarray) -> np.ndarray:
        """In m², cut off. Someone who moves unnoticed leaves their track behind."""
        unnoticed, most = chance_unnoticed(evidence), self.cutoff**2
        return unnoticed * most + (1 - unnoticed) * np.minimum(squared_offset(evidence), most)


def designer(reference: DesignReference) -> Designer:
    scenario: Any = reference.setup.scenario
    motion = scenario.sensors.senses == "motion"
    return (MotionDesigner if motion else PresenceDesigner)(reference)
