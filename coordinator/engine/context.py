"""The context that a host hands to its nodes; `node.Context` says what each call does."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from onehop.actors.timing import Timing
from onehop.algorithms.keyed import uniform
from onehop.coordinator.engine.blocks import Block, block_of
from onehop.coordinator.engine.host_state import HostState
from onehop.coordinator.engine.reporting import CheckedRows
from onehop.coordinator.engine.watchdog import NO_DELAY, ZeroDelayCounter
from onehop.network.description import Network
from onehop.network.device import PICO, Device
from onehop.network.events import TIMER
from onehop.network.radio import Radio
from onehop.network.shared_radio import SharedRadio
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site
from onehop.protocols.tables import Table


class HostContext:
    now: float
    device: Device
    time: float  # the true time, which only the host reads

    def __init__(self, network: Network, state: HostState, radio: Radio) -> None:
        self._radio, self._schedule, self._motion = radio, state.agenda.add, state.hardware.motion
        self._counts, self._tally = state.counts, state.hardware.tally
        self.timing = Timing.of(network.radio)
        self._rows, self._kept_by_host = CheckedRows(network), network.host_tables
        self._zero_delays = ZeroDelayCounter(len(network.layout))
        # By table, four items for each row: when, who, its line, and its first value.
        self._reports: defaultdict[str, list[Any]] = defaultdict(list)

    def take_blocks(self) -> dict[str, list[Block]]:
        """The lines reported since the last call, by table."""
        reports, self._reports = self._reports, defaultdict(list)
        blocks = {}
        for name, items in reports.items():
            stamps = items[3::4] if name in self._rows.timed else None
            blocks[name] = [block_of(items[0::4], items[1::4], items[2::4], stamps)]
        return blocks

    def enter(self, device: Device, time: float) -> None:
        self.device = device
        self.now = self.time = time
        if device.clock_offset or device.clock_drift:
            self.now += device.clock_offset + device.clock_drift * (time - device.clock_set_at)

    @property
    def position(self) -> tuple[float, float]:
        return self._radio.position(self.device, self.time)

    def send(self, to: int, message: Message) -> None:
        self._radio.transmit(self.device, int(to), message, self.time)

    def broadcast(self, message: Message) -> None:
        self._radio.transmit(self.device, None, message, self.time)

    def send_confirmed(
        self, to: int, message: Message, method: Callable[..., None], *args: Any
    ) -> None:
        if not (self.timing.confirms and isinstance(self._radio, SharedRadio)):
            raise ValueError('send_confirmed needs radio.mac = "csma" and radio.acks = true')
        serial = self._radio.transmit(self.device, int(to), message, self.time, confirm=True)
        self.device.awaited[serial] = (method, args)

    def listen(self, on: bool) -> None:
        self._radio.listen(self.device, self.time, bool(on))

    def ignore(self, *types: type) -> None:
        self._radio.switches.append((self.device, "ignored", types))

    @property
    def link_quality(self) -> float:
        return self._radio.qualities.get(self.device.id, 1.0)

    def after(self, delay: float, method: Callable[..., None], *args: Any) -> int:
        device = self.device
        if not delay >= NO_DELAY:
            if math.isnan(delay):
                raise ValueError("a timer's delay must be a number")
            self._zero_delays.count(device.id, self.time)
            delay = max(delay, 0.0)
        device.events += 1
        device.timers.add(device.events)
        due = self.time + float(delay) / (1 + device.clock_drift)
        self._schedule((due, TIMER, device.id, device.events, method, args))
        return device.events

    def cancel(self, timer: int) -> None:
        self.device.timers.discard(timer)

    def neighbours(self) -> Sequence[Site]:
        return self._radio.survey(self.device)

    def serial(self) -> int:
        self.device.serial += 1
        return self.device.serial

    def random(self) -> float:
        self.device.draws += 1
        return uniform(self.device.key, -self.device.draws)

    def move_to(self, x: float, y: float, speed: float) -> None:
        if self._motion is None:
            raise ValueError("the nodes of this kind of network cannot move")
        self._radio.drive(self.device, self.time, (x, y), speed)

    def spend(self, joules: float) -> None:
        self._radio.spend(self.device, self.time, round(joules * PICO))

    def report(self, table: Table, *row: Any) -> None:
        if table.name not in self._kept_by_host:
            node = self.device.id
            line = self._rows.line(table.name, row, node)
            self._reports[table.name] += (self.time, node, line, row[0])

    def record(self, table: str, row: Sequence[Any]) -> None:
        line = self._rows.line(table, row, self.device.id)
        self._reports[table] += (self.time, self.device.id, line, row[0])

    def charge(self, counter: str, joules: float) -> None:
        self._counts[counter] += 1
        if joules:
            self.spend(joules)

    def count(self, name: str, amount: int = 1) -> None:
        self._counts[name] += int(amount)

    def gauge(self, name: str, value: int) -> None:
        gauges = self.device.gauges
        self._tally["gauge", name] += value - gauges.get(name, 0)
        gauges[name] = value
