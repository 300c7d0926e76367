"""A host runs one node or a patch of them. Both engines run this same code.

The host keeps an agenda of its nodes' events. `advance` runs those before a horizon, instant by
instant and phase by phase (`network/events.py`). A node acts only through the context that the host
hands it, so the host enforces the rules and keeps the accounts.

Frames for its own nodes go on the agenda. Those for other hosts, and commands for the shared
channel, are handed back to the caller. Since an answer to one could come back soon, each of them
also brings the horizon forward.
"""

import math
import pickle
import time
import traceback
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from onehop.actors.node import Outcome
from onehop.coordinator.engine import memory, printing
from onehop.coordinator.engine.blocks import Block, block_of_reported
from onehop.coordinator.engine.context import HostContext
from onehop.coordinator.engine.host_state import HostState, Migrant, freeze
from onehop.coordinator.engine.lifecycle import Lifecycle
from onehop.coordinator.engine.patch_sensing import PatchSensing, World
from onehop.coordinator.engine.watchdog import Watchdog
from onehop.network.air.arrivals import Arrivals
from onehop.network.air.commands import PackedCommands
from onehop.network.channel import Channel
from onehop.network.description import Network, Placement
from onehop.network.device import FLAT, PICO, Device, Usage, pack_usage
from onehop.network.events import FRAME, TIMER, Event, Frame
from onehop.network.ideal_radio import IdealRadio
from onehop.network.radio import Deliveries, Radio
from onehop.network.shared_radio import SharedRadio
from onehop.network.topology import Topology
from onehop.protocols.deployment import BASE, Patch, Scene
from onehop.protocols.errors import InputError, NodeError
from onehop.protocols.metering import Books

_SENDER = itemgetter(Frame._fields.index("sender"))


class HostOutput(NamedTuple):
    """The lines since the last output, and totals since the start."""

    blocks: dict[str, list[Block]]
    printed: str
    tally: dict[tuple[str | int, ...], int]
    usage: bytes  # in the last output: see `pack_usage`
    heaviest: tuple[int, int]  # bytes of state and address, if nodes are weighed
    busy_s: float


@cache
def _is_scene(kind: type) -> bool:
    return issubclass(kind, Scene)


class Host:
    def __init__(
        self,
        network: Network,
        placement: Placement,
        number: int,
        snapshot: bytes | None = None,
        world: World | None = None,
    ) -> None:
        self._network, self._number, self._world = network, number, world
        self._topology = Topology(network)
        if snapshot is None:
            has_base = number == placement.hosts and network.protocol.base is not None
            nodes = np.array([BASE]) if has_base else placement.nodes_of(number)
            self._state = HostState.fresh(network, self._topology, nodes)
        else:
            self._state = pickle.loads(snapshot)
        self._watchdog = Watchdog(lambda: network.layout.name(self._ctx.device.id))
        self._outgoing: defaultdict[int, list[Frame]] = defaultdict(list)
        self._horizon = -math.inf
        self._clocks_differ = any(episode.kind == "clock" for episode in network.faults)
        self._usage = b""
        self.busy_s = 0.0
        self._phases = (
            self._switch_faults,
            self._start,
            self._sense_all,
            self._receive,
            self._ring,
            self._confirm,
        )
        self._assemble(self._state.placement or placement)

    def _assemble(self, placement: Placement) -> None:
        """Makes the parts that depend on which nodes are here."""
        network, state, self.placement = self._network, self._state, placement
        self.devices, self._schedule = state.hardware.devices, state.agenda.add
        parts = (network, self._topology, state.hardware)
        self._shared = SharedRadio(*parts, self._stop_by) if network.radio.shared else None
        self._radio: Radio = self._shared or IdealRadio(*parts, placement, self._post)
        self._radio.channel = Channel(network, state.active_faults)
        self._ctx = HostContext(network, state, self._radio)
        self._lifecycle = Lifecycle(network, state, self._radio, self._ctx, self._sense)
        self._sensing: PatchSensing | None = None

    def accept(self, events: Iterable[Event]) -> None:
        """Queues readings, or frames from other hosts."""
        for event in events:
            self._schedule(event)

    def accept_from_air(self, arrivals: Arrivals) -> None:
        assert self._shared is not None
        self.accept(arrivals.events(self._shared.clock))

    def make_readings(self, until: float) -> None:
        """Queues this patch's readings before `until`."""
        assert self._world is not None
        if self._sensing is None:
            nodes, since = self.placement.nodes_of(self._number), self._state.sensed_until
            patch = Patch(nodes, self._number, self.placement.hosts, since)
            self._sensing = PatchSensing(self._network, self._world, patch, self._topology.rank)
        began = time.process_time()
        self.accept(self._sensing.readings(until))
        self._state.sensed_until = until
        self.busy_s += time.process_time() - began

    def next_time(self) -> float:
        agenda = self._state.agenda
        while agenda.slots:
            due, phase = agenda.slots[0]
            if phase != TIMER:
                return due
            for _, _, node, timer, _, _ in agenda.peek():
                if timer in self.devices[node].timers:
                    return due
            agenda.pop()  # a cancelled timer must not cost a barrier
        return math.inf

    def advance(self, horizon: float) -> dict[int, list[Frame]]:
        """Runs the events before `horizon`, and returns the frames for other hosts."""
        agenda, phases, switches = self._state.agenda, self._phases, self._radio.switches
        slots, self._horizon = agenda.slots, horizon
        with self._working():
            while slots and slots[0][0] < self._horizon:
                now, phase = slots[0]
                phases[phase](now, agenda.pop())
                if switches:
                    self._radio.apply_switches()
        outgoing, self._outgoing = self._outgoing, defaultdict(list)
        return outgoing

    def take_commands(self) -> PackedCommands | None:
        return self._shared.take_commands() if self._shared else None

    def finish(self) -> dict[int, list[Frame]]:
        """Lets each node report for the last time."""
        with self._working():
            for device in self.devices.values():
                if device.node is not None:
                    self._ctx.enter(device, self._network.end)
                    device.node.on_finish(self._ctx)
        return self.advance(-math.inf)

    def close(self) -> None:
        """Accounts for what is still on its way, and for each node."""
        for frame in self._frames():
            self._radio.abandon(frame)
        self._radio.settle()
        self._usage = pack_usage(self._usage_of(self.devices[n]) for n in sorted(self.devices))

    def take_output(self) -> HostOutput:
        began, tracer = time.process_time(), self._radio.tracer
        blocks = self._ctx.take_blocks()
        for table, lines in tracer.take().items() if tracer else ():
            blocks[table] = [block_of_reported(lines)]
        for table, made in self._sensing.take_blocks().items() if self._sensing else ():
            blocks.setdefault(table, []).extend(made)
        heaviest = (0, 0)
        if self._network.weigh_nodes:
            sensors = (device for device in self.devices.values() if device.id != BASE)
            heaviest = max(((len(freeze(s.node)), s.id) for s in sensors), default=heaviest)
        if len(self.devices) >= memory.FEWEST_NODES:
            memory.HugePages.catch_up()
        self.busy_s += time.process_time() - began
        totals = self._state.totals()
        return HostOutput(blocks, printing.drain(), totals, self._usage, heaviest, self.busy_s)

    def snapshot(self) -> bytes:
        self._radio.settle()
        return freeze(self._state)

    def awaits_frames(self) -> bool:
        return any(True for _ in self._frames())

    def release(self, placement: Placement) -> dict[int, list[Migrant]]:
        """Gives up the nodes that `placement` puts elsewhere, by host. `adopt` must follow."""
        self._radio.settle()
        host_of, migrants = placement.with_base.tolist(), defaultdict(list)
        leaving = [node for node in self.devices if host_of[node] != self._number]
        for migrant in self._state.release(leaving):
            migrants[host_of[migrant.device.id]].append(migrant)
        self._state.placement = placement
        return migrants

    def adopt(self, migrants: list[Migrant]) -> None:
        assert self._state.placement is not None
        self._state.adopt(migrants, self._topology)
        self._assemble(self._state.placement)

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
        self.busy_s += time.process_time() - began

    def _post(self, host: int, frame: Frame) -> None:
        if host == self._number:
            self._schedule(frame)
        else:
            self._outgoing[host].append(frame)
            self._stop_by(frame.time + self._network.radio.lookahead)

    def _stop_by(self, time: float) -> None:
        self._horizon = min(self._horizon, time)

    def _frames(self) -> Iterator[Event]:
        return (event for event in self._state.agenda if event[1] == FRAME)

    # One method for each phase of an instant. Each takes all of the phase's events.

    def _switch_faults(self, now: float, events: list[Event]) -> None:
        for _, _, change, *subject in sorted(events):  # flat batteries, then ends, then beginnings
            if change == FLAT:
                node, fault = subject
                self.devices[node].budget_fault = fault
                self._lifecycle.run_flat(self.devices[node], now)
            else:
                self._lifecycle.switch_fault(now, *subject, begins=bool(change))  # type: ignore[misc]

    def _start(self, now: float, _: list[Event]) -> None:
        for device in self.devices.values():
            self._lifecycle.boot(device, now)

    def _sense_all(self, now: float, events: list[Event]) -> None:
        for _, _, node, _, reading in events:
            self._sense(now, self.devices[node], reading)

    def _receive(self, now: float, frames: list[Event]) -> None:
        ctx, radio = self._ctx, self._radio
        ctx.now = ctx.time = now
        if len(frames) > 1:
            frames.sort(key=_SENDER)  # one sender's frames were queued in order
            if (deliveries := radio.receive_all(frames)) is not None:
                self._deliver_all(now, deliveries)
                return
        for frame in frames:
            sender, (message, devices) = _SENDER(frame), radio.receive(frame)
            for device in devices:
                ctx.device = device
                if self._clocks_differ:
                    ctx.enter(device, now)
                device.node.on_message(ctx, sender, message)  # type: ignore[union-attr]
                if device.used_pj >= device.budget_pj:
                    self._lifecycle.run_flat(device, now)
            if self._shared:
                self._shared.answering = None

    def _deliver_all(self, now: float, deliveries: Deliveries) -> None:
        ctx, clocks_differ = self._ctx, self._clocks_differ
        for device, sender, message in deliveries:
            ctx.device = device
            if clocks_differ:
                ctx.enter(device, now)
            device.node.on_message(ctx, sender, message)  # type: ignore[union-attr]

    def _ring(self, now: float, events: list[Event]) -> None:
        ctx, devices = self._ctx, self.devices
        for _, _, node, timer, method, args in events:
            device = devices[node]
            if timer in device.timers:
                device.timers.remove(timer)
                ctx.enter(device, now)
                method(ctx, *args)
                if device.used_pj >= device.budget_pj:
                    self._lifecycle.run_flat(device, now)

    def _confirm(self, now: float, events: list[Event]) -> None:
        assert self._shared is not None
        for _, _, node, serial, outcome in sorted(events):
            device = self.devices[node]
            if serial in device.awaited:
                method, args = device.awaited.pop(serial)
                self._ctx.enter(device, now)
                self._shared.answering = (node, now)
                method(self._ctx, Outcome(outcome), *args)
                self._shared.answering = None

    def _sense(self, now: float, device: Device, reading: Any) -> None:
        ctx, network = self._ctx, self._network
        if network.latched:
            device.last_reading = reading
        if device.node is None:
            ctx.count("readings_at_dead_nodes")
            self._state.hardware.tally["fault", device.outages[0], "readings_lost"] += 1
            return
        ctx.enter(device, now)
        if self._shared:
            self._shared.sense(device, now)
        if network.sensing_j and (joules := network.sensing_j(reading)):
            ctx.spend(joules)
        if _is_scene(type(reading)):  # type: ignore[arg-type]
            scene, place = reading, ctx.position
            reading = scene.seen_from(device.id, *place)
            for table, row in scene.rows(device.id, *place, reading):
                ctx.record(table, row)
        device.node.on_reading(ctx, reading)
        if device.used_pj >= device.budget_pj:
            self._lifecycle.run_flat(device, now)

    def _usage_of(self, device: Device) -> Usage:
        radio, motion = self._network.radio, self._state.hardware.motion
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
