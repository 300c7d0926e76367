"""A host's end of the shared channel: it hands messages to the air, and takes what arrives.

The air decides who hears what, and keeps the batteries. See `air/air.py`.
"""

from collections.abc import Callable

from onehop.network.air import commands as c
from onehop.network.description import Network
from onehop.network.device import PICO, Device
from onehop.network.events import HeardFrame
from onehop.network.radio import Hardware, Radio
from onehop.network.topology import Topology
from onehop.network.trace import DELIVERED
from onehop.protocols.codec import Message


class SharedRadio(Radio):
    """`on_command` is told the time at which a command will reach the air."""

    def __init__(
        self,
        network: Network,
        topology: Topology,
        hardware: Hardware,
        on_command: Callable[[float], None],
    ) -> None:
        super().__init__(network, topology, hardware)
        radio, chip = network.radio, network.radio.currents
        self._on_command, self.clock = on_command, c.AirClock(network.start, network.end)
        self._commands = c.Commands()
        self._labels = {label: number for number, label in enumerate(network.labels)}
        self._delay, self._spread = radio.lookahead, c.nanoseconds(radio.spread)
        self._dozes, self._drains = radio.dozes, network.drains_batteries
        self._sense_pj = round(chip.sense_j * PICO)
        self.answering: tuple[int, float] | None = None
        """A node, and the time, while it acts on something that no other node has heard."""

    def take_commands(self) -> c.PackedCommands | None:
        """What the nodes have asked of the air since the last call."""
        return self._commands.take()

    def transmit(
        self, device: Device, to: int | None, message: Message, now: float, confirm: bool = False
    ) -> int:
        """Returns the serial under which the outcome will come, if one is asked for."""
        payload, label = self._codec.encode(message), self._codec.label(message)
        if to is not None:
            self._check_address(device, to)
        self._count_sent(device, label, len(payload))
        spread = 0 if self.answering == (device.id, now) else self._spread
        addressee, number = c.EVERYONE if to is None else to, self._labels[label]
        first, flags = device.events + 1, c.CONFIRM * confirm
        for delay in self.channel.delays(device.key, first):
            arguments = (addressee, len(payload), number, flags, spread)
            self._command(device, now, delay, c.SEND, arguments)
            self._commands.attach(device.id, device.events, to is not None, payload)
            flags = 0  # only the first copy is confirmed
            if self.tracer:
                self._trace(device, now, to, payload)
        return first

    def receive(self, frame: HeardFrame) -> tuple[Message, list[Device]]:
        now, _, sender, serial, receivers, self.qualities, addressed, payload = frame
        message = self._codec.decode(payload)
        label, size, heard = self._codec.label(message), len(payload), []
        for device in map(self._devices.__getitem__, receivers):
            if device.node is None:  # it went down in this very instant
                self.drop(frame, device.id, label, "node_down", device.outages[0])
            else:
                device.messages_received += 1
                device.bytes_received += size
                heard.append(device)
        self._traffic[label].delivered += len(heard)
        if self.tracer:
            self.tracer.ended(now, sender, serial, (device.id for device in heard), DELIVERED)
        if addressed:
            self.answering = (receivers[0], now)
            return message, heard
        kind = type(message)
        return message, [device for device in heard if kind not in device.ignored]

    def abandon(self, frame: HeardFrame) -> None:
        label = self._codec.label(self._codec.decode(frame.payload))
        for receiver in frame.receivers:
            self.drop(frame, receiver, label, "run_ended", None)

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

    def _count_sent(self, device: Device, label: str, size: int) -> None:
        traffic = self._traffic[label]
        device.messages_sent += 1
        device.bytes_sent += size
        traffic.messages += 1
        traffic.bytes += size

    def _drain(self, device: Device, now: float, picojoules: int) -> None:
        if self._drains and picojoules:
            self._command(device, now, self._delay, c.SPEND, (min(picojoules, c.NEVER), 0, 0, 0, 0))

    def _command(
        self, device: Device, now: float, delay: float, kind: int, arguments: tuple[int, ...]
    ) -> None:
        device.events += 1
        given = self.clock.ns(now)
        due = given + c.nanoseconds(delay)
        if self._commands.add((due, kind, device.id, device.events, *arguments, given)):
            self._on_command(self.clock.seconds(due))
