"""A host runs one node or a patch of them. Both engines run this same code."""

import heapq
import math
import pickle
import time
import traceback
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from onehop.actors.node import Outcome
from onehop.algorithms.keyed import uniform
from onehop.coordinator.engine import printing
from onehop.coordinator.engine.context import HostContext, Report
from onehop.coordinator.engine.host_state import Event, HostState, freeze
from onehop.coordinator.engine.watchdog import Watchdog
from onehop.network.air.commands import Request
from onehop.network.channel import Channel
from onehop.network.description import Network, Placement
from onehop.network.faults import Battery, Clock, Crash
from onehop.network.radio import FRAME, OUTCOME, READING, START, TIMER, Frame, Radio
from onehop.network.shared_radio import SharedRadio
from onehop.network.station import FLAT, FLAT_BATTERY, PICO, Station, Usage
from onehop.protocols.deployment import BASE, Scene
from onehop.protocols.errors import InputError, NodeError
from onehop.protocols.metering import Books

# Nodes make many tuples and few cycles; by default, collection takes a tenth of a run.
GC_THRESHOLDS = (100_000, 50, 100)


class Harvest(NamedTuple):
    """The reports since the last harvest, and totals since the start."""

    reports: dict[str, list[Report]]
    tally: dict[tuple[str | int, ...], int]
    usage: list[Usage]
    heaviest: tuple[int, int]  # bytes of state and address, if nodes are weighed
    busy_s: float


class Host:
    def __init__(
        self, network: Network, placement: Placement, number: int, snapshot: bytes | None = None
    ) -> None:
        self._network, self._number = network, number
        if snapshot is None:
            has_base = number == placement.hosts and network.protocol.base is not None
            self._state = HostState.fresh(
                network, [BASE] if has_base else placement.nodes_of(number)
            )
        else:
            self._state = pickle.loads(snapshot)
        state = self._state
        parts = (network, placement, state.stations, state.motion, state.tally, state.traffic)
        self._shared = SharedRadio(*parts, self._tell_air) if network.radio.shared else None
        self._radio = self._shared or Radio(*parts, self._post)
        self._requests: list[Request] = []
        self._radio.channel = Channel(network, state.active_faults)
        self._ctx = ctx = HostContext(network, state, self._radio)
        self._watchdog = Watchdog(lambda: network.layout.name(ctx.station.id))
        self._outgoing: defaultdict[int, list[Frame]] = defaultdict(list)
        self._horizon = -math.inf
        self._clocks_differ = any(episode.kind == "clock" for episode in network.faults)
        self._usage: list[Usage] = []
        self._busy_s = 0.0

    def accept(self, events: Iterable[Event]) -> None:
        """Queues readings, or frames from other hosts."""
        for event in events:
            heapq.heappush(self._state.events, event)

    def next_time(self) -> float:
        events, stations = self._state.events, self._state.stations
        # A cancelled timer must not cost a barrier.
        while (
            events and events[0][1] == TIMER and events[0][3] not in stations[events[0][2]].timers
        ):
            heapq.heappop(events)
        return events[0][0] if events else math.inf

    def advance(self, horizon: float) -> dict[int, list[Frame]]:
        """Runs the events before `horizon`, and returns the frames for other hosts.

        It stops sooner if an answer to one of those frames could arrive sooner.
        """
        events = self._state.events
        self._horizon = horizon
        with self._working():
            while events and events[0][0] < self._horizon:
                event = heapq.heappop(events)
                order = event[1]
                if order == FRAME:
                    self._deliver(event)
                elif order == TIMER:
                    self._ring(*event)
                elif order == READING:
                    self._sense(event[0], self._state.stations[event[2]], event[4])
                elif order == OUTCOME:
                    self._confirm(*event)
                elif order == START:
                    for station in self._state.stations.values():
                        self._boot(station, event[0])
                elif event[2] == FLAT:
                    station = self._state.stations[event[3]]
                    station.budget_fault = event[4]
                    self._run_flat(station, event[0])
                else:
                    self._switch_fault(event[0], event[3], begins=bool(event[2]))
        outgoing, self._outgoing = self._outgoing, defaultdict(list)
        return outgoing

    def requests(self) -> list[Request]:
        """What the nodes have asked of the shared channel since the last call."""
        requests, self._requests = self._requests, []
        return requests

    def finish(self) -> dict[int, list[Frame]]:
        """Lets each node report for the last time."""
        with self._working():
            for station in self._state.stations.values():
                if station.node is not None:
                    self._ctx.enter(station, self._network.end)
                    station.node.on_finish(self._ctx)
        return self.advance(-math.inf)

    def close(self) -> None:
        """Accounts for what is still in the air, and for each node."""
        for event in self._state.events:
            if event[1] == FRAME:
                self._radio.abandon(event)
        self._state.events.clear()
        self._usage = [self._usage_of(station) for station in self._state.stations.values()]

    def harvest(self) -> Harvest:
        reports, self._ctx.reports = self._ctx.reports, defaultdict(list)
        if printed := printing.drain():
            reports[printing.PRINTED] = [(0.0, self._number, printed)]
        if self._radio.tracer:
            reports.update(self._radio.tracer.take())
        heaviest = (0, 0)
        if self._network.weigh_nodes:
            stations = (s for s in self._state.stations.values() if s.id != BASE)
            heaviest = max(((len(freeze(s.node)), s.id) for s in stations), default=heaviest)
        return Harvest(reports, self._state.totals(), self._usage, heaviest, self._busy_s)

    def snapshot(self) -> bytes:
        return freeze(self._state)

    @contextmanager
    def _working(self) -> Iterator[None]:
        began, Books.charge = time.process_time(), self._ctx.charge
        try:
            with self._watchdog:
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            name = self._network.layout.name(self._ctx.station.id)
            cause = f"{type(error).__name__}: {error}"
            trace = printing.drain() + traceback.format_exc()
            raise NodeError(name, self._ctx.time, cause, trace) from error
        finally:
            Books.charge = None
        self._busy_s += time.process_time() - began

    def _post(self, host: int, frame: Frame) -> None:
        if host == self._number:
            heapq.heappush(self._state.events, frame)
        else:
            self._outgoing[host].append(frame)
            self._horizon = min(self._horizon, frame[0] + self._network.radio.lookahead)

    def _tell_air(self, due: float, request: Request) -> None:
        self._requests.append(request)
        self._horizon = min(self._horizon, due)

    def _deliver(self, frame: Frame) -> None:
        now, sender, ctx = frame[0], frame[2], self._ctx
        message, stations = self._radio.receive(frame)
        ctx.now = ctx.time = now
        for station in stations:
            ctx.station = station
            if self._clocks_differ:
                ctx.enter(station, now)
            station.node.on_message(ctx, sender, message)  # type: ignore[union-attr]
            if station.used_pj >= station.budget_pj:
                self._run_flat(station, now)
        if self._shared:
            self._shared.answering = None

    def _confirm(self, now: float, _: int, node: int, serial: int, outcome: int) -> None:
        station = self._state.stations[node]
        if serial in station.awaited:
            method, args = station.awaited.pop(serial)
            self._ctx.enter(station, now)
            assert self._shared is not None
            self._shared.answering = (node, now)
            method(self._ctx, Outcome(outcome), *args)
            self._shared.answering = None

    def _ring(self, now: float, _: int, node: int, timer: int, method: Any, args: tuple) -> None:
        station = self._state.stations[node]
        if timer in station.timers:
            station.timers.remove(timer)
            self._ctx.enter(station, now)
            method(self._ctx, *args)
            if station.used_pj >= station.budget_pj:
                self._run_flat(station, now)

    def _sense(self, now: float, station: Station, reading: Any) -> None:
        if self._network.latched:
            station.last_reading = reading
        if station.node is None:
            self._state.tally["count", "readings_at_dead_nodes"] += 1
            self._state.tally["fault", station.outages[0], "readings_lost"] += 1
            return
        self._ctx.enter(station, now)
        if self._shared:
            self._shared.sense(station, now)
        if joules := getattr(reading, "sensing_j", 0.0):
            self._ctx.spend(joules)
        if isinstance(reading, Scene):
            scene, place = reading, self._ctx.position
            reading = scene.seen_from(station.id, *place)
            for table, row in scene.rows(station.id, *place, reading):
                self._ctx.record(table, row)
        station.node.on_reading(self._ctx, reading)
        if station.used_pj >= station.budget_pj:
            self._run_flat(station, now)

    def _boot(self, station: Station, now: float) -> None:
        if station.outages or station.node is not None:
            return
        protocol = self._network.protocol
        make = protocol.base if station.id == BASE and protocol.base else protocol.node
        self._ctx.enter(station, now)
        station.node = make(self._network.site(station.id))
        self._state.tally["gauge", "nodes"] += station.id != BASE
        station.node.on_start(self._ctx)
        if station.last_reading is not None:
            self._sense(now, station, station.last_reading)

    def _take_down(self, station: Station, now: float, fault: int) -> None:
        station.outages += (fault,)
        if station.node is not None:
            self._state.tally["gauge", "nodes"] -= station.id != BASE
        for name, value in station.gauges.items():
            self._state.tally["gauge", name] -= value
        station.node, station.timers, station.gauges = None, set(), {}
        station.awaited, station.listening = {}, True
        if self._state.motion:
            self._radio.drive(station, now, (0.0, 0.0), speed=0.0)

    def _run_flat(self, station: Station, now: float) -> None:
        if station.died_at is None:
            station.died_at = now
        self._take_down(station, now, station.budget_fault)

    def _revive(self, station: Station, now: float, fault: int) -> None:
        station.outages = tuple(other for other in station.outages if other != fault)
        self._boot(station, now)

    def _switch_fault(self, now: float, number: int, begins: bool) -> None:
        episode, state = self._network.faults[number], self._state
        if begins:
            state.active_faults.append(number)
        else:
            state.active_faults.remove(number)
        self._radio.channel = Channel(self._network, state.active_faults)
        fault = episode.fault
        for station in (state.stations[node] for node in episode.nodes if node in state.stations):
            if isinstance(fault, Crash):
                (self._take_down if begins else self._revive)(station, now, number)
            elif isinstance(fault, Battery):
                self._switch_battery(station, now, number, fault.joules if begins else None)
            elif isinstance(fault, Clock):
                self._set_clock(station, now)

    def _switch_battery(self, station: Station, now: float, fault: int, left: float | None) -> None:
        if self._shared:  # the air keeps the batteries
            if left is None:
                self._revive(station, now, fault)
        elif left is None:
            full = self._network.radio.battery_j or math.inf
            station.budget_pj, station.budget_fault = station.used_pj + full * PICO, FLAT_BATTERY
            self._revive(station, now, fault)
        elif station.used_pj + left * PICO < station.budget_pj:
            station.budget_pj, station.budget_fault = station.used_pj + left * PICO, fault
            if not left:
                self._run_flat(station, now)

    def _set_clock(self, station: Station, now: float) -> None:
        station.clock_offset, station.clock_drift, station.clock_set_at = 0.0, 0.0, now
        for number in self._state.active_faults:
            fault, start, _, nodes = self._network.faults[number]
            if isinstance(fault, Clock) and station.id in nodes:
                offset, drift = fault.offset, fault.drift
                if fault.share is not None:
                    offset *= 2 * uniform(station.key ^ 1, 0) - 1
                    drift *= 2 * uniform(station.key ^ 1, 1) - 1
                station.clock_offset += offset + drift * (now - start)
                station.clock_drift = max(station.clock_drift + drift, -0.5)

    def _usage_of(self, station: Station) -> Usage:
        radio, motion = self._network.radio, self._state.motion
        on_air = station.bytes_sent + station.frames_sent * radio.overhead
        return Usage(
            station.id,
            *self._radio.position(station, self._network.end),
            station.messages_sent,
            station.bytes_sent,
            station.messages_received,
            station.bytes_received,
            (station.used_pj - station.work_pj) / PICO,
            station.frames_sent,
            8 * on_air / radio.bitrate,
            station.work_pj / PICO,
            motion.travel(station.id, self._network.end) if motion else 0.0,
            station.died_at,
            station.readings,
        )
