"""Switches a host's nodes on and off: booting, crashes, batteries and wrong clocks.

A device is *up* while it has a node, and *down* while any fault holds it. Going down loses the
node, its timers and its gauges; the device, with its counts and its battery, stays. When the last
such fault ends, a new node boots on it.
"""

import math
from collections.abc import Callable
from typing import Any

from onehop.algorithms.keyed import uniform
from onehop.coordinator.engine.context import HostContext
from onehop.coordinator.engine.host_state import HostState
from onehop.network.channel import Channel
from onehop.network.description import Network
from onehop.network.device import FLAT_BATTERY, PICO, Device
from onehop.network.faults import Battery, Clock, Crash
from onehop.network.radio import Radio
from onehop.protocols.deployment import BASE


class Lifecycle:
    """`sense(now, device, reading)` hands a rebooted node the level that its sensor shows."""

    def __init__(
        self,
        network: Network,
        state: HostState,
        radio: Radio,
        ctx: HostContext,
        sense: Callable[[float, Device, Any], None],
    ) -> None:
        self._network, self._state, self._radio, self._ctx = network, state, radio, ctx
        self._tally, self._sense = state.hardware.tally, sense

    def boot(self, device: Device, now: float) -> None:
        if device.outages or device.node is not None:
            return
        protocol = self._network.protocol
        make = protocol.base if device.id == BASE and protocol.base else protocol.node
        self._ctx.enter(device, now)
        device.node = make(self._radio.site(device))
        self._radio.refresh(device)
        self._tally["gauge", "nodes"] += device.id != BASE
        device.node.on_start(self._ctx)
        if device.last_reading is not None:
            self._sense(now, device, device.last_reading)

    def run_flat(self, device: Device, now: float) -> None:
        if device.died_at is None:
            device.died_at = now
        self._take_down(device, now, device.budget_fault)

    def switch_fault(self, now: float, number: int, begins: bool) -> None:
        episode, active = self._network.faults[number], self._state.active_faults
        if begins:
            active.append(number)
        else:
            active.remove(number)
        self._radio.channel = Channel(self._network, active)
        fault, devices = episode.fault, self._state.hardware.devices
        for device in (devices[node] for node in episode.nodes if node in devices):
            if isinstance(fault, Crash):
                (self._take_down if begins else self._revive)(device, now, number)
            elif isinstance(fault, Battery):
                self._switch_battery(device, now, number, fault.joules if begins else None)
            elif isinstance(fault, Clock):
                self._set_clock(device, now)

    def _take_down(self, device: Device, now: float, fault: int) -> None:
        device.outages += (fault,)
        if device.node is not None:
            self._tally["gauge", "nodes"] -= device.id != BASE
        for name, value in device.gauges.items():
            self._tally["gauge", name] -= value
        device.node, device.timers, device.gauges = None, set(), {}
        device.awaited, device.listening, device.ignored = {}, True, ()
        self._radio.refresh(device)
        if self._state.hardware.motion:
            self._radio.drive(device, now, (0.0, 0.0), speed=0.0)

    def _revive(self, device: Device, now: float, fault: int) -> None:
        device.outages = tuple(other for other in device.outages if other != fault)
        self.boot(device, now)

    def _switch_battery(self, device: Device, now: float, fault: int, left: float | None) -> None:
        """`left` is the joules that the fault leaves, or None as it ends with a new battery."""
        if self._network.radio.shared:  # the air keeps the batteries
            if left is None:
                self._revive(device, now, fault)
        elif left is None:
            full = self._network.radio.battery_j or math.inf
            device.budget_pj, device.budget_fault = device.used_pj + full * PICO, FLAT_BATTERY
            self._revive(device, now, fault)
        elif device.used_pj + left * PICO < device.budget_pj:
            device.budget_pj, device.budget_fault = device.used_pj + left * PICO, fault
            if not left:
                self.run_flat(device, now)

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
