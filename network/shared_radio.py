"""A host's end of the shared channel: it hands messages to the air, and takes what arrives.

The air decides who hears what, and keeps the batteries. See air/air.py.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from onehop.network.air import commands as c
from onehop.network.description import Network, Placement
from onehop.network.device import PICO, Device
from onehop.network.motion import Motion
from onehop.network.radio import Radio, Tally, Traffic
from onehop.network.trace import DELIVERED
from onehop.protocols.codec import Message


class SharedRadio(Radio):
    def __init__(
        self,
        network: Network,
        placement: Placement,
        devices: dict[int, Device],
        motion: Motion | None,
        tally: Tally,
        traffic: defaultdict[str, Traffic],
        tell: Callable[[float, c.Request], None],
    ) -> None:
        super().__init__(network, placement, devices, motion, tally, traffic, lambda *_: None)
        radio, chip = network.radio, network.radio.currents
        self._tell, self._clock = tell, c.Clock(network.start, network.end)
        self._labels = {label: number for number, label in enumerate(network.labels)}
        self._delay, self._spread = radio.lookahead, c.nanoseconds(radio.spread)
        self._dozes = radio.dozes
        self._sense_pj = round(chip.sense_j * PICO)
        self._drains = bool(radio.battery_j) or any(e.kind == "battery" for e in network.faults)
        self.answering: tuple[int, float] | None = None
        """A node, and the time, while it acts on something that no other node has heard."""

    def transmit(
        self, device: Device, to: int | None, message: Message, now: float, confirm: bool = False
    ) -> int:
        """Returns the serial under which the outcome will come, if one is asked for."""
        payload, label = self._codec.encode(message), self._codec.label(message)
        if to is not None:
            self._check_address(device, to)
        traffic = self._traffic[label]
        device.messages_sent += 1
        device.bytes_sent += len(payload)
        traffic.messages += 1
        traffic.bytes += len(payload)
        spread = 0 if self.answering == (device.id, now) else self._spread
        what = (c.EVERYONE if to is None else to, len(payload), self._labels[label])
        first, flags = device.events + 1, c.CONFIRM * confirm
        for delay in self.channel.delays(device.key, first):
            self._command(device, now, delay, c.SEND, (*what, flags, spread), payload)
            self._trace(device, now, to, payload)
            flags = 0
        return first

    def receive(self, frame: Any) -> tuple[Message, list[Device]]:
        now, _, sender, serial, receivers, self.qualities, addressed, payload = frame
        message = self._codec.decode(payload)
        label, heard = self._codec.label(message), []
        for device in map(self._devices.__getitem__, receivers):
            if device.node is None:  # it went down in this very instant
                self._drop(frame, device.id, label, "node_down", device.outages[0])
            else:
                device.messages_received += 1
                device.bytes_received += len(payload)
                heard.append(device)
        self._traffic[label].delivered += len(heard)
        if self.tracer:
            self.tracer.ended(now, sender, serial, (s.id for s in heard), DELIVERED)
        self.answering = (receivers[0], now) if addressed else None
        return message, heard

    def abandon(self, frame: Any) -> None:
        label = self._codec.label(self._codec.decode(frame[-1]))
        for receiver in frame[4]:
            self._drop(frame, receiver, label, "run_ended")

    def listen(self, device: Device, now: float, on: bool) -> None:
        normal = c.DOZE if self._dozes and device.id >= 0 else c.ON
        self._command(device, now, self._delay, c.LISTEN, (normal if on else c.OFF, 0, 0, 0, 0))

    def drive(self, device: Device, now: float, goal: tuple[float, float], speed: float) -> None:
        assert self._motion is not None
        self._motion.drive(device.id, now, goal, speed)
        x, y, duration = self._motion.goal(device.id)
        leg = (round(x * 1e6), round(y * 1e6), c.nanoseconds(duration), 0, 0)
        self._command(device, now, self._delay, c.MOVE, leg)

    def spend(self, device: Device, now: float, picojoules: int) -> None:
        super().spend(device, now, picojoules)
        self._drain(device, now, picojoules)

    def sense(self, device: Device, now: float) -> None:
        device.readings += 1
        self._tally["state_pj", "sense"] += self._sense_pj
        self._drain(device, now, self._sense_pj)

    def _drain(self, device: Device, now: float, picojoules: int) -> None:
        if self._drains and picojoules:
            self._command(device, now, self._delay, c.SPEND, (min(picojoules, c.NEVER), 0, 0, 0, 0))

    def _command(
        self,
        device: Device,
        now: float,
        delay: float,
        kind: int,
        arguments: tuple[int, int, int, int, int],
        payload: bytes | None = None,
    ) -> None:
        device.events += 1
        given = self._clock.ns(now)
        due = given + c.nanoseconds(delay)
        command = (due, kind, device.id, device.events, *arguments, given)
        self._tell(self._clock.seconds(due), (command, payload))
