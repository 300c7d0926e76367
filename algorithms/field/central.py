"""The sensors' own filter, run in one place on everyone's readings.

Each step has four parts:

1. Association: every sensor's readings are assigned to the tracks that are expected near it.
2. Fusion: each track is advanced by the readings that it got.
3. Initiation: the remaining readings are grouped into new tracks.
4. Of two tracks of one target, the junior is ended.

A standalone sensor's readings go to a `StandaloneTracker`, as they do on the sensor itself.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from onehop.algorithms.field.association import assign, scans
from onehop.algorithms.field.coverage import FieldCoverage
from onehop.algorithms.field.initiation import groups
from onehop.algorithms.field.maintenance import advance, start
from onehop.algorithms.field.merging import close_pairs, same_target, seniority
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.sensor import DataSheet, Observation, fix_of, position_of
from onehop.algorithms.field.standalone import StandaloneTracker
from onehop.algorithms.field.track import (
    ENDED,
    FieldTrack,
    expect,
    summary,
)

Labelled = list[tuple[Observation, str | None]]
"""One sensor's readings in order of time, each with its label."""


class TrackUpdate(NamedTuple):
    track: FieldTrack
    offered: int  # readings
    used: list[Observation]


class FieldCentralTracker:
    def __init__(
        self,
        sensors: Sequence[DataSheet],
        model: FieldModel,
        standalone: Collection[int],
        moving: Collection[int],
    ) -> None:
        self._model, self._covering = model, FieldCoverage(sensors, moving)
        self._reach = max(sensor.reach for sensor in sensors)
        self._standalone = {
            n: StandaloneTracker(sensors[n], n in moving, model) for n in sorted(standalone)
        }
        self._tracks: dict[int | str, FieldTrack] = {}
        self.merged = 0
        """How many tracks the last step merged away."""

    def step(self, collected: Sequence[Labelled], new_name: Callable[[], int]) -> list[TrackUpdate]:
        """Every track after this step, those that it ended included."""
        apart: defaultdict[int, list[Observation]] = defaultdict(list)
        shared = []
        for pairs in collected:
            first, _ = pairs[0]
            if (address := first.sensor.address) in self._standalone:
                apart[address] += [seen for seen, _ in pairs]
            else:
                shared.append(pairs)
        return self._step_shared(shared, new_name) + [
            TrackUpdate(track, len(used), used)
            for address, tracker in self._standalone.items()
            for track, used in tracker.step(apart[address], new_name).items()
        ]

    def _step_shared(
        self, collected: Sequence[Labelled], new_name: Callable[[], int]
    ) -> list[TrackUpdate]:
        model, (given, strays) = self._model, self._associate(collected)
        outcomes = {
            name: TrackUpdate(
                track, len(given[name]), advance(track, given[name], model, self._covering)
            )
            for name, track in self._tracks.items()
        }
        for readings in self._newcomers(strays):
            given[new_name()] = readings
        for name, readings in given.items():
            if name not in outcomes:
                started, used = start(name, readings, model, self._covering)
                if started:
                    outcomes[name] = TrackUpdate(started, len(readings), used)
        self._tracks = {name: t for name, (t, _, _) in outcomes.items() if t.status != ENDED}
        self._merge()
        return list(outcomes.values())

    def _associate(
        self, collected: Sequence[Labelled]
    ) -> tuple[defaultdict[int | str, list[Observation]], list[list[Observation]]]:
        """The readings of each track, and each sensor's readings that belong to none."""
        model, tracks = self._model, list(self._tracks.values())
        given: defaultdict[int | str, list[Observation]] = defaultdict(list)
        if model.labelled:
            for seen, label in (pair for readings in collected for pair in readings):
                given[label or ""].append(seen)
            return given, []
        forecasts = [expect(summary(track, model), 0, model) for track in tracks]
        places = [one.place(0.0, model) for one in forecasts]
        expected = KDTree(np.reshape([(x, y) for x, y, *_ in places], (-1, 2)))
        margin = 10 * math.sqrt(model.speed_variance) * model.step
        strays = []
        for pairs in collected:
            readings = [seen for seen, _ in pairs]
            sensor = readings[0].sensor
            reach = 1.1 * max(sensor.reach, *(seen.range or 0.0 for seen in readings)) + margin
            near = sorted(expected.query_ball_point((sensor.x, sensor.y), reach))
            chosen = assign(readings, [forecasts[index] for index in near], model)
            for seen, place in zip(readings, chosen, strict=True):
                if place is not None:
                    given[tracks[near[place]].name].append(seen)
            strays.append([s for s, place in zip(readings, chosen, strict=True) if place is None])
        return given, strays

    def _newcomers(self, strays: Sequence[list[Observation]]) -> list[list[Observation]]:
        """Groups of stray readings that each locate a target."""
        model = self._model
        latest = [own if model.own_clocks else scans(own, model)[-1] for own in strays if own]
        readings = [seen for scan in latest for seen in scan]
        return [group for patch in self._patches(readings) for group in groups(patch, model)]

    def _patches(self, readings: Sequence[Observation]) -> list[list[Observation]]:
        """Splits readings into sets too far apart to share a target, as clustering is quadratic."""
        if not readings:
            return []
        whole = all(seen.whole for seen in readings)
        points = [
            position_of(fix_of(seen)) if seen.whole else (seen.sensor.x, seen.sensor.y)
            for seen in readings
        ]
        apart = self._reach * (0.3 if whole else 2.0)
        pairs = KDTree(points).query_pairs(apart, output_type="ndarray")
        links = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(points),) * 2)
        patches = defaultdict(list)
        for seen, patch in zip(readings, connected_components(links, False)[1], strict=True):
            patches[patch].append(seen)
        return list(patches.values())

    def _merge(self) -> None:
        model, self.merged = self._model, 0
        told = [] if model.labelled else [summary(t, model) for t in self._tracks.values()]
        for one, other in ((told[i], told[j]) for i, j in close_pairs(told, model)):
            junior = one.name in self._tracks and seniority(one) < seniority(other)
            if junior and same_target(one, other, model):
                self._tracks.pop(one.name).status = ENDED
                self.merged += 1
