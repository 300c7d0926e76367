"""The context that a host hands to its nodes; `node.Context` says what each call does."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from onehop.actors.timing import Timing
from onehop.algorithms.keyed import uniform
from onehop.coordinator.engine.host_state import HostState
from onehop.coordinator.engine.reporting import Rows
from onehop.coordinator.engine.watchdog import NO_DELAY, Haste
from onehop.network.description import Network
from onehop.network.radio import TIMER, Radio
from onehop.network.shared_radio import SharedRadio
from onehop.network.station import PICO, Station
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site
from onehop.protocols.tables import Table

Report = tuple[float, int, str]
"""When and by whom a CSV line was reported, which fixes its place in the file."""


class HostContext:
    now: float
    station: Station
    time: float  # the true time, which only the host reads

    def __init__(self, network: Network, state: HostState, radio: Radio) -> None:
        self._state, self._radio = state, radio
        self.timing = Timing.of(network.radio)
        self._rows, self._kept_by_host = Rows(network), network.host_tables
        self._haste = Haste(len(network.layout))
        self.reports: defaultdict[str, list[Report]] = defaultdict(list)

    def enter(self, station: Station, time: float) -> None:
        self.station = station
        self.now = self.time = time
        if station.clock_offset or station.clock_drift:
            self.now += station.clock_offset + station.clock_drift * (time - station.clock_set_at)

    @property
    def position(self) -> tuple[float, float]:
        return self._radio.position(self.station, self.time)

    def send(self, to: int, message: Message) -> None:
        self._radio.transmit(self.station, int(to), message, self.time)

    def broadcast(self, message: Message) -> None:
        self._radio.transmit(self.station, None, message, self.time)

    def send_confirmed(
        self, to: int, message: Message, method: Callable[..., None], *args: Any
    ) -> None:
        if not (self.timing.confirms and isinstance(self._radio, SharedRadio)):
            raise ValueError('send_confirmed needs radio.mac = "csma" and radio.acks = true')
        serial = self._radio.transmit(self.station, int(to), message, self.time, confirm=True)
        self.station.awaited[serial] = (method, args)

    def listen(self, on: bool) -> None:
        self._radio.listen(self.station, self.time, bool(on))

    @property
    def link_quality(self) -> float:
        return self._radio.qualities.get(self.station.id, 1.0)

    def after(self, delay: float, method: Callable[..., None], *args: Any) -> int:
        station = self.station
        if not delay >= NO_DELAY:
            if math.isnan(delay):
                raise ValueError("a timer's delay must be a number")
            self._haste.count(station.id, self.time)
        station.events += 1
        station.timers.add(station.events)
        due = self.time + max(float(delay), 0.0) / (1 + station.clock_drift)
        heapq.heappush(self._state.events, (due, TIMER, station.id, station.events, method, args))
        return station.events

    def cancel(self, timer: int) -> None:
        self.station.timers.discard(timer)

    def neighbours(self) -> Sequence[Site]:
        return self._radio.survey(self.station)

    def serial(self) -> int:
        self.station.serial += 1
        return self.station.serial

    def random(self) -> float:
        self.station.draws += 1
        return uniform(self.station.key, -self.station.draws)

    def move_to(self, x: float, y: float, speed: float) -> None:
        if self._state.motion is None:
            raise ValueError("the nodes of this kind of network cannot move")
        self._radio.drive(self.station, self.time, (x, y), speed)

    def spend(self, joules: float) -> None:
        self._radio.spend(self.station, self.time, round(joules * PICO))

    def report(self, table: Table, *row: Any) -> None:
        if table.name not in self._kept_by_host:
            self.record(table.name, row)

    def record(self, table: str, row: Sequence[Any]) -> None:
        line = self._rows.line(table, row, self.station.id)
        self.reports[table].append((self.time, self.station.id, line))

    def charge(self, counter: str, joules: float) -> None:
        self._state.tally["count", counter] += 1
        if joules:
            self.spend(joules)

    def count(self, name: str, amount: int = 1) -> None:
        self._state.tally["count", name] += int(amount)

    def gauge(self, name: str, value: int) -> None:
        gauges = self.station.gauges
        self._state.tally["gauge", name] += value - gauges.get(name, 0)
        gauges[name] = value
