"""A field's readings as they come: each is checked, and a step's are handed over together."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from onehop.algorithms.steps import step_time
from onehop.kind import Setup
from onehop.kinds.feed import LIVE, FeedAdapter, LiveKind, refuse_hindsight, without
from onehop.kinds.field.detections import FieldDetections, Instant
from onehop.kinds.field.instruments import Corrections, Instruments
from onehop.kinds.field.log import FARTHEST, MEASURES, as_polar, step_slack
from onehop.kinds.field.poses import read_poses
from onehop.kinds.field.scans import moment, readings_table
from onehop.kinds.field.sources import FieldScenario
from onehop.protocols.deployment import Moment
from onehop.protocols.feed import FeedReading, Refusal, Unused
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column

_SIMULATED = ("count", "layout", "measures", "flaws", "miss", "clutter")
_MEMORY = 30  # scans


class FieldFeed(FeedAdapter):
    columns = (
        *(Column(name, holds, required=False, blanks=True) for name, holds in MEASURES),
        Column("target", "id", required=False, blanks=True),
    )
    warm_up, warm_up_times, enough = 200, 12, 12_000

    def __init__(self, setup: Setup, sample: Sequence[FeedReading]) -> None:
        scenario, layout = cast(FieldScenario, setup.scenario), setup.layout
        tracker, self._sensors = scenario.tracker, scenario.sensors
        self.step = self._step = self.report_delay = scenario.step or 1.0
        self.labelled = tracker.association == "known"
        self._slack = step_slack(bool(tracker.model.on_steps))
        period = max(self._step, tracker.model.period or 0.0)
        self.memory = max(
            (_MEMORY + (tracker.coast or 0)) * period, 3 * (tracker.model.slowest_period or 0.0)
        )
        self._reach: list[float] = layout.traits["range"].tolist()
        self._places: list[list[float]] = layout.points.tolist()
        self.same_within = float(np.median(self._reach)) / 4
        instruments = Instruments(layout, read_poses(Inputs(), scenario.poses, layout))
        self._corrections = Corrections(instruments, tracker)
        self._moving = instruments.poses.moving
        self._table = readings_table(self.labelled, [])

    def check(self, node: int, values: tuple[Any, ...]) -> None:
        distance, bearing, x, y, rssi, _, target = values
        if distance is None and bearing is None:
            if x is not None and y is not None:
                distance = 0.0 if node in self._moving else math.dist((x, y), self._places[node])
            elif rssi is None:
                raise _impossible("a reading needs a range, a bearing, an rssi, or both x and y")
            elif not self.labelled:
                raise _impossible(
                    "signal strength is too rough to tell targets apart; name the transmitter in "
                    "a target column, and set tracker.association=known"
                )
        if distance is not None and distance < -0.1 * self._reach[node]:
            raise _impossible("the range is negative")
        if distance is not None and distance > FARTHEST * self._reach[node]:
            raise _impossible(
                "the reading is far beyond its sensor's range; check readings.format.length_unit"
            )
        if self.labelled and target is None:
            raise _impossible("it names no target, and tracker.association is 'known'")

    def due(self, time: float) -> float:
        return step_time(self._index(time), self._step)

    def complete_at(self, time: float) -> float:
        return (self._index(time) + self._slack) * self._step + 1e-6

    def moments(self, readings: Sequence[FeedReading]) -> Iterator[Moment]:
        for time, group in itertools.groupby(readings, lambda reading: self.due(reading.time)):
            if len((detections := self._detections(list(group))).node):
                instant = Instant(time, detections, [])
                yield moment(instant, self._corrections, self._table, self._sensors)

    def ending(self, last: float) -> tuple[float, float]:
        return self.due(last) + 0.99 * self._step, self.due(last)

    def _index(self, time: float) -> int:
        return math.ceil(time / self._step - self._slack)

    def _detections(self, readings: list[FeedReading]) -> FieldDetections:
        instruments = self._corrections.instruments
        times, nodes, values = zip(*readings, strict=True)
        *measures, targets = zip(*values, strict=True)
        time, node = np.array(times), np.array(nodes)
        ranges, bearings, x, y, rssi, confidence = np.array(measures, float)
        ranges, bearings, _ = as_polar(ranges, bearings, x, y, instruments.poses.at(node, time))
        labels = np.array(targets if self.labelled else [None] * len(node), object)
        usable = np.isfinite(ranges) | np.isfinite(bearings)
        usable = np.where(instruments.relative[node], np.isfinite(rssi), usable)
        return FieldDetections(time, node, ranges, bearings, labels, rssi, confidence).take(usable)


def _impossible(why: str) -> Refusal:
    return Refusal(Unused.IMPOSSIBLE, why)


def _defaults(scenario: FieldScenario) -> dict[str, Any]:
    if scenario.tracker.smooth:
        raise refuse_hindsight("tracker.smooth", "true", "leave it out")
    return {}


def _inherited(stored: dict[str, Any], folder: Path, method: str | None) -> dict[str, Any]:
    tracker = stored.get("tracker", {})
    if method not in (None, LIVE, tracker.get("method")):
        tracker = without(tracker, "subgradient", "energy_price")
    return {
        "sensors": without(stored.get("sensors", {}), *_SIMULATED),
        "tracker": without(tracker, "smooth") if method == LIVE else tracker,
    }


LIVE_KIND = LiveKind(FieldFeed, _defaults, _inherited)
