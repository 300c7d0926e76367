"""The states of presence and motion sensors as they come, less those that are no news."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np

from onehop.algorithms.binary.clock import ScanClock
from onehop.kind import Setup
from onehop.kinds.binary.settings import BinaryScenario
from onehop.kinds.feed import LIVE, FeedAdapter, LiveKind, refuse_hindsight, without
from onehop.protocols.deployment import Moment
from onehop.protocols.feed import FeedReading
from onehop.world.files.source import Column

_SIMULATED = ("count", "layout", "miss", "flicker", "false_triggers", "sends_off")
_OF_A_METHOD = ("method", "central", "flicker", "lag", "particles", "samples", "reruns", "targets")
_NIGHT = 12 * 3600.0  # s for which a sleeper may set off nothing


class _OnOffFeed(FeedAdapter):
    def __init__(self, setup: Setup) -> None:
        self._scenario = scenario = cast(BinaryScenario, setup.scenario)
        self.step = step = scenario.step or 1.0
        self._clock = ScanClock(step, scenario.tracker.phase or 0.0, 0, 0)
        waits = (scenario.tracker.flicker or 0.0) + (scenario.tracker.lag or 0.0)
        self.report_delay = self._clock.phase + waits + 0.9 * step
        self.same_within = 2 * float(np.median(setup.layout.traits["range"]))

    def ending(self, last: float) -> tuple[float, float]:
        time = self._clock.time(self._clock.next(last))
        return time + self.report_delay + 5.0 * bool(self._scenario.tracker.central), time


class PresenceFeed(_OnOffFeed):
    columns = (Column("state", "state"),)
    state_keys = ("presence", "occupancy")
    holds_state = True
    warm_up, enough = 60, 3000

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.memory = 60 * self._clock.step
        self._on: set[int] = set()

    def moments(self, readings: Sequence[FeedReading]) -> Iterator[Moment]:
        for time, node, (state,) in readings:
            if state != (node in self._on):
                self._on ^= {node}
                yield Moment(time, [(node, bool(state))], {})


@dataclass
class _PirHistory:
    """What one sensor's rows have shown so far. `news_in` has the same rule for a whole log."""

    on: bool = False
    time: float = -math.inf
    rows: int = 0
    offs: int = 0
    restated_offs: int = 0
    periods: deque[float] = field(default_factory=lambda: deque(maxlen=50))

    def is_news(self, time: float, on: bool) -> bool:
        changed, wait = on != self.on, time - self.time
        self.on, self.time, self.rows = on, time, self.rows + 1
        self.offs += not on
        self.restated_offs += not (on or changed or self.rows == 1)
        if changed and not on:
            self.periods.append(wait)
        if changed or not on or self.restated_offs > 0.1 * self.rows:
            return changed
        return self.offs < 0.15 * self.rows or (
            bool(self.periods) and wait > 2 * float(np.quantile(self.periods, 0.9))
        )


class MotionFeed(_OnOffFeed):
    columns = (Column("state", "state", required=False),)
    state_keys = ("occupancy", "presence")
    memory, recall = _NIGHT, 200

    def __init__(self, setup: Setup, sample: Sequence[FeedReading]) -> None:
        super().__init__(setup)
        if not self._scenario.training.file and self._scenario.tracker.learns is not False:
            self.enough, self.signature = 16_000, len(sample)
        self._histories = [_PirHistory() for _ in range(len(setup.layout))]

    def moments(self, readings: Sequence[FeedReading]) -> Iterator[Moment]:
        for time, node, (state,) in readings:
            if self._histories[node].is_news(time, bool(state)):
                yield Moment(time, [(node, bool(state))], {})


def _adapter(setup: Setup, sample: Sequence[FeedReading]) -> FeedAdapter:
    motion = cast(BinaryScenario, setup.scenario).sensors.senses == "motion"
    return MotionFeed(setup, sample) if motion else PresenceFeed(setup)


def _defaults(scenario: BinaryScenario) -> dict[str, Any]:
    if (method := scenario.tracker.method or "online") != "online":
        raise refuse_hindsight("tracker.method", method, "choose online")
    motion = scenario.sensors.senses == "motion"
    return {"tracker.method": method, **({"step": scenario.step or 1.0} if motion else {})}


def _inherited(stored: dict[str, Any], folder: Path, method: str | None) -> dict[str, Any]:
    sensors, tracker = stored.get("sensors", {}), stored.get("tracker", {})
    tables: dict[str, Any] = {"sensors": without(sensors, *_SIMULATED)}
    if method and tracker.get("method") != ("online" if method == LIVE else method):
        tracker = without(tracker, *_OF_A_METHOD)
        if method == "clustertrack":
            tracker = without(tracker, "speed", "stuck_after", "longest_stay")
    recorded = "file" in stored.get("readings", {})
    if sensors.get("senses") != "motion":
        tracker = {"phase": 0.0, **tracker}
    elif not recorded and stored["tracker"]["method"] == "online":
        tracker = {**tracker, "learns": False}  # its nodes had only the data sheet
        if sensors.get("sends_off") is False:
            del tables["sensors"]["hold"]
    elif tracker.get("learns") is not False:  # a home's model has no keys, so it is learned again
        own = stored["readings"] if recorded else {"file": str(folder / "readings.csv")}
        tables["training"] = stored.get("training") or own
    return {**tables, "tracker": tracker}


LIVE_KIND = LiveKind(_adapter, _defaults, _inherited)
