"""A corridor's triggers as they come. How long a detector was on is known only at its "off"."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, cast

from onehop.actors.routing import Timing
from onehop.kind import Setup
from onehop.kinds.corridor.log import is_repeat
from onehop.kinds.corridor.settings import CorridorScenario
from onehop.kinds.feed import LIVE, FeedAdapter, LiveKind, refuse_hindsight, without
from onehop.protocols.corridor import Cleared, Trigger
from onehop.protocols.deployment import Moment
from onehop.protocols.feed import FeedReading
from onehop.world.files.source import Column

_OF_A_METHOD = ("method", "model", "look_ahead", "cost", "pruning", "hypotheses")
_NOT_OF_SORTED = ("speed_change", "miss", "false", "entries")


class CorridorFeed(FeedAdapter):
    columns = (
        Column("state", "state", required=False),
        Column("direction", "direction", required=False, blanks=True),
        Column("on_for", "number", required=False, blanks=True, positive=True),
    )
    state_keys = ("occupancy", "presence")
    step, same_within = None, 0.0

    def __init__(self, setup: Setup, sample: Sequence[FeedReading]) -> None:
        scenario = cast(CorridorScenario, setup.scenario)
        self._dead_time, delay = scenario.sensors.dead_time, scenario.tracker.delay or 0.0
        self.report_delay, self.memory = delay, 600.0 + 4 * delay
        self._settling = 2 * delay + (len(setup.layout) + 100) * Timing.of(scenario.radio).timeout
        self._crossed = [-math.inf] * len(setup.layout)  # when each sensor last was
        self._on: set[int] = set()

    def moments(self, readings: Sequence[FeedReading]) -> Iterator[Moment]:
        for time, node, (state, direction, on_for) in readings:
            crossed = self._crossed[node]
            if state:
                self._on.add(node)
                if not (self._dead_time and is_repeat(time - crossed, self._dead_time)):
                    self._crossed[node] = time
                    yield Moment(time, [(node, Trigger(time, direction or 0, on_for or 0.0))], {})
            elif node in self._on:
                self._on.remove(node)
                if time > crossed:
                    yield Moment(time, [(node, Cleared(crossed, round(time - crossed, 6)))], {})

    def ending(self, last: float) -> tuple[float, float]:
        return last + self._settling, last


def _defaults(scenario: CorridorScenario) -> dict[str, Any]:
    if (method := scenario.tracker.method or "online") == "offline":
        raise refuse_hindsight("tracker.method", method, "choose online or sorted")
    return {"tracker.method": method}


def _inherited(stored: dict[str, Any], folder: Path, method: str | None) -> dict[str, Any]:
    tracker = stored.get("tracker", {})
    if method == LIVE:
        method = "online" if tracker.get("method") == "offline" else None
    if method not in (None, tracker.get("method")):
        tracker = without(tracker, *_OF_A_METHOD, *_NOT_OF_SORTED * (method == "sorted"))
    return {"sensors": {"dead_time": stored["sensors"].get("dead_time", 0.0)}, "tracker": tracker}


LIVE_KIND = LiveKind(CorridorFeed, _defaults, _inherited)
