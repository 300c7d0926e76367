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
from onehop.network.device import FLAT, FLAT_BATTERY, PICO, Device, Usage
from onehop.network.faults import Battery, Clock, Crash
from onehop.network.radio import FRAME, OUTCOME, READING, START, TIMER, Frame, Radio
from onehop.network.shared_radio import SharedRadio
from onehop.protocols.deployment import BASE, Scene
from onehop.protocols.errors import InputError, NodeError
from onehop.protocols.metering import Books

# Nodes make many tuples and few cycles; by default, collection takes a tenth of a run.
GC_THRESHOLDS = (100_000, 50, 100)


class Output(NamedTuple):
    """The reports since the last output, and totals since the start."""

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
        parts = (network, placement, state.devices, state.motion, state.tally, state.traffic)
        self._shared = SharedRadio(*parts, self._tell_air) if network.radio.shared else None
        self._radio = self._shared or Radio(*parts, self._post)
        self._requests: list[Request] = []
        self._radio.channel = Channel(network, state.active_faults)
        self._ctx = ctx = HostContext(network, state, self._radio)
        self._watchdog = Watchdog(lambda: network.layout.name(ctx.device.id))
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
        events, devices = self._state.events, self._state.devices
        # A cancelled timer must not cost a barrier.
        while events and events[0][1] == TIMER and events[0][3] not in devices[events[0][2]].timers:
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
                    self._sense(event[0], self._state.devices[event[2]], event[4])
                elif order == OUTCOME:
                    self._confirm(*event)
                elif order == START:
                    for device in self._state.devices.values():
                        self._boot(device, event[0])
                elif event[2] == FLAT:
                    device = self._state.devices[event[3]]
                    device.budget_fault = event[4]
                    self._run_flat(device, event[0])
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
            for device in self._state.devices.values():
                if device.node is not None:
                    self._ctx.enter(device, self._network.end)
                    device.node.on_finish(self._ctx)
        return self.advance(-math.inf)

    def close(self) -> None:
        """Accounts for what is still in the air, and for each node."""
        for event in self._state.events:
            if event[1] == FRAME:
                self._radio.abandon(event)
        self._state.events.clear()
        self._usage = [self._usage_of(device) for device in self._state.devices.values()]

    def take_output(self) -> Output:
        reports, self._ctx.reports = self._ctx.reports, defaultdict(list)
        if printed := printing.drain():
            reports[printing.PRINTED] = [(0.0, self._number, printed)]
        if self._radio.tracer:
            reports.update(self._radio.tracer.take())
        heaviest = (0, 0)
        if self._network.weigh_nodes:
            devices = (s for s in self._state.devices.values() if s.id != BASE)
            heaviest = max(((len(freeze(s.node)), s.id) for s in devices), default=heaviest)
        return Output(reports, self._state.totals(), self._usage, heaviest, self._busy_s)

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
            name = self._network.layout.name(self._ctx.device.id)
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
        message, devices = self._radio.receive(frame)
        ctx.now = ctx.time = now
        for device in devices:
            ctx.device = device
            if self._clocks_differ:
                ctx.enter(device, now)
            device.node.on_message(ctx, sender, message)  # type: ignore[union-attr]
            if device.used_pj >= device.budget_pj:
                self._run_flat(device, now)
        if self._shared:
            self._shared.answering = None

    def _confirm(self, now: float, _: int, node: int, serial: int, outcome: int) -> None:
        device = self._state.devices[node]
        if serial in device.awaited:
            method, args = device.awaited.pop(serial)
            self._ctx.enter(device, now)
            assert self._shared is not None
            self._shared.answering = (node, now)
            method(self._ctx, Outcome(outcome), *args)
            self._shared.answering = None

    def _ring(self, now: float, _: int, node: int, timer: int, method: Any, args: tuple) -> None:
        device = self._state.devices[node]
        if timer in device.timers:
            device.timers.remove(timer)
            self._ctx.enter(device, now)
            method(self._ctx, *args)
            if device.used_pj >= device.budget_pj:
                self._run_flat(device, now)

    def _sense(self, now: float, device: Device, reading: Any) -> None:
        if self._network.latched:
            device.last_reading = reading
        if device.node is None:
            self._state.tally["count", "readings_at_dead_nodes"] += 1
            self._state.tally["fault", device.outages[0], "readings_lost"] += 1
            return
        self._ctx.enter(device, now)
        if self._shared:
            self._shared.sense(device, now)
        if joules := getattr(reading, "sensing_j", 0.0):
            self._ctx.spend(joules)
        if isinstance(reading, Scene):
            scene, place = reading, self._ctx.position
            reading = scene.seen_from(device.id, *place)
            for table, row in scene.rows(device.id, *place, reading):
                self._ctx.record(table, row)
        device.node.on_reading(self._ctx, reading)
        if device.used_pj >= device.budget_pj:
            self._run_flat(device, now)

    def _boot(self, device: Device, now: float) -> None:
        if device.outages or device.node is not None:
            return
        protocol = self._network.protocol
        make = protocol.base if device.id == BASE and protocol.base else protocol.node
        self._ctx.enter(device, now)
        device.node = make(self._network.site(device.id))
        self._state.tally["gauge", "nodes"] += device.id != BASE
        device.node.on_start(self._ctx)
        if device.last_reading is not None:
            self._sense(now, device, device.last_reading)

    def _take_down(self, device: Device, now: float, fault: int) -> None:
        device.outages += (fault,)
        if device.node is not None:
            self._state.tally["gauge", "nodes"] -= device.id != BASE
        for name, value in device.gauges.items():
            self._state.tally["gauge", name] -= value
        device.node, device.timers, device.gauges = None, set(), {}
        device.awaited, device.listening = {}, True
        if self._state.motion:
            self._radio.drive(device, now, (0.0, 0.0), speed=0.0)

    def _run_flat(self, device: Device, now: float) -> None:
        if device.died_at is None:
            device.died_at = now
        self._take_down(device, now, device.budget_fault)

    def _revive(self, device: Device, now: float, fault: int) -> None:
        device.outages = tuple(other for other in device.outages if other != fault)
        self._boot(device, now)

    def _switch_fault(self, now: float, number: int, begins: bool) -> None:
        episode, state = self._network.faults[number], self._state
        if begins:
            state.active_faults.append(number)
        else:
            state.active_faults.remove(number)
        self._radio.channel = Channel(self._network, state.active_faults)
        fault = episode.fault
        for device in (state.devices[node] for node in episode.nodes if node in state.devices):
            if isinstance(fault, Crash):
                (self._take_down if begins else self._revive)(device, now, number)
            elif isinstance(fault, Battery):
                self._switch_battery(device, now, number, fault.joules if begins else None)
            elif isinstance(fault, Clock):
                self._set_clock(device, now)

    def _switch_battery(self, device: Device, now: float, fault: int, left: float | None) -> None:
        if self._shared:  # the air keeps the batteries
            if left is None:
                self._revive(device, now, fault)
        elif left is None:
            full = self._network.radio.battery_j or math.inf
            device.budget_pj, device.budget_fault = device.used_pj + full * PICO, FLAT_BATTERY
            self._revive(device, now, fault)
        elif device.used_pj + left * PICO < device.budget_pj:
            device.budget_pj, device.budget_fault = device.used_pj + left * PICO, fault
            if not left:
                self._run_flat(device, now)

    def _set_clock(self, device: Device, now: float) -> None:
        device.clock_offset, device.clock_drift, device.clock_set_at = 0.0, 0.0, now
        for number in self._state.active_faults:
            fault, start, _, nodes = self._network.faults[number]
            if isinstance(fault, Clock) and device.id in nodes:
                offset, drift = fault.offset, fault.drift
                if fault.share is not None:
                    offset *= 2 * uniform(device.key ^ 1, 0) - 1
                    drift *= 2 * uniform(device.key ^ 1, 1) - 1
                device.clock_offset += offset + drift * (now - start)
                device.clock_drift = max(device.clock_drift + drift, -0.5)

    def _usage_of(self, device: Device) -> Usage:
        radio, motion = self._network.radio, self._state.motion
        on_air = device.bytes_sent + device.frames_sent * radio.overhead
        return Usage(
            device.id,
            *self._radio.position(device, self._network.end),
            device.messages_sent,
            device.bytes_sent,
            device.messages_received,
            device.bytes_received,
            (device.used_pj - device.work_pj) / PICO,
            device.frames_sent,
            8 * on_air / radio.bitrate,
            device.work_pj / PICO,
            motion.travel(device.id, self._network.end) if motion else 0.0,
            device.died_at,
            device.readings,
        )
