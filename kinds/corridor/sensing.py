"""From crossings to readings: misses, false triggers and broken sensors."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from onehop.algorithms.keyed import key, uniform
from onehop.kinds.corridor.log import is_repeat
from onehop.kinds.corridor.settings import CorridorSensors
from onehop.kinds.corridor.sources import Crossings
from onehop.kinds.corridor.world import Crossing
from onehop.protocols.corridor import Trigger
from onehop.protocols.deployment import Moment, SensorFault
from onehop.world.limits import check_steps

CHATTER = 1.0  # s between the triggers of a sensor that is stuck on
USUAL_NOISE = 0.01  # the least miss and false rate that a `noisy` fault multiplies
_SCATTER = 10  # mean gaps between targets, over which a crossing's false trigger may fall

Outage = tuple[Sequence[int], float, float]
"""Sensors that are switched off, from when, and until when."""


@dataclass(frozen=True)
class TripWireSensing:
    source: Crossings
    sensors: CorridorSensors
    faults: Sequence[SensorFault]
    outages: Sequence[Outage]
    seed: int

    def __post_init__(self) -> None:
        for fault in self.faults:
            if fault.stuck == "on":
                span = min(fault.end, self.source.last) - fault.start
                check_steps(span * len(fault.nodes), CHATTER, "faults: sensors stuck on")

    def moments(self) -> Iterator[Moment]:
        streams = [self._sensed(), *(self._chatter(f) for f in self.faults if f.stuck == "on")]
        triggers = heapq.merge(*streams) if len(streams) > 1 else streams[0]
        truth = (Moment(row[0], (), {"truth": [row]}) for row in self.source.truth())
        return heapq.merge(self._logged(triggers), truth, key=lambda moment: moment.time)

    def _logged(self, triggers: Iterable[Crossing]) -> Iterator[Moment]:
        outages = _by_node((nodes, (start, end)) for nodes, start, end in self.outages)
        dead_time, latest = self.sensors.dead_time, dict[int, float]()
        for time, node, target, _, direction, on_for in triggers:
            if dead_time:
                if is_repeat(time - latest.get(node, -math.inf), dead_time):
                    continue
                latest[node] = time
            details = (direction or None, on_for or None) if self.source.has_details else ()
            rows: dict[str, list[tuple]] = {}
            # A sensor that is off logs nothing; its host still counts what it failed to see.
            if node not in outages or not any(a <= time < b for a, b in outages[node]):
                rows["readings"] = [(time, node, *details)]
                if target:
                    rows["truth"] = [(time, target, node)]
            yield Moment(time, ((node, Trigger(time, direction, on_for)),), rows)

    def _sensed(self) -> Iterator[Crossing]:
        faults = _by_node((fault.nodes, fault) for fault in self.faults)
        if not (faults or self.sensors.miss or self.sensors.false):
            yield from self.source.stream()
            return
        draws = key(self.seed, "sensing")
        false_triggers: list[Crossing] = []
        for number, crossing in enumerate(self.source.stream()):
            while false_triggers and false_triggers[0].time <= crossing.time:
                trigger = heapq.heappop(false_triggers)
                if not any(fault.stuck for fault in _active(faults, trigger)):
                    yield trigger
            miss, false = self._rates(crossing, _active(faults, crossing))
            if miss == 0 or uniform(draws, 3 * number) >= miss:
                yield crossing
            if false and uniform(draws, 3 * number + 1) < false:
                later = _SCATTER * self.source.mean_gap * uniform(draws, 3 * number + 2)
                trigger = Crossing(round(crossing.time + later, 6), crossing.node, "", False)
                heapq.heappush(false_triggers, trigger)

    def _rates(self, crossing: Crossing, faults: Sequence[SensorFault]) -> tuple[float, float]:
        spared = crossing.is_entry and self.sensors.reliable_entry
        miss, false = (0.0, 0.0) if spared else (self.sensors.miss, self.sensors.false)
        for fault in faults:
            if fault.stuck:
                return 1.0, 0.0
            miss, false = (fault.noise * max(rate, USUAL_NOISE) for rate in (miss, false))
        return miss, false

    def _chatter(self, fault: SensorFault) -> Iterator[Crossing]:
        for tick in itertools.count():
            time = round(fault.start + tick * CHATTER, 6)
            if time >= min(fault.end, self.source.last):
                return
            yield from (Crossing(time, node, "", False) for node in fault.nodes)


def _by_node(items: Iterable[tuple[Sequence[int], object]]) -> dict[int, list]:
    found: dict[int, list] = {}
    for nodes, item in items:
        for node in nodes:
            found.setdefault(node, []).append(item)
    return found


def _active(faults: dict[int, list], crossing: Crossing) -> list[SensorFault]:
    return [f for f in faults.get(crossing.node, ()) if f.start <= crossing.time < f.end]
