"""A host's end of the shared channel: it hands messages to the air, and takes what arrives.

The air decides who hears what, and keeps the batteries. See air/air.py.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from onehop.network.air import commands as c
from onehop.network.description import Network, Placement
from onehop.network.motion import Motion
from onehop.network.radio import Radio, Tally, Traffic
from onehop.network.station import PICO, Station
from onehop.network.trace import DELIVERED
from onehop.protocols.codec import Message


class SharedRadio(Radio):
    def __init__(
        self,
        network: Network,
        placement: Placement,
        stations: dict[int, Station],
        motion: Motion | None,
        tally: Tally,
        traffic: defaultdict[str, Traffic],
        tell: Callable[[float, c.Request], None],
    ) -> None:
        super().__init__(network, placement, stations, motion, tally, traffic, lambda *_: None)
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
        self, station: Station, to: int | None, message: Message, now: float, confirm: bool = False
    ) -> int:
        """Returns the serial under which the outcome will come, if one is asked for."""
        payload, label = self._codec.encode(message), self._codec.label(message)
        if to is not None:
            self._check_address(station, to)
        traffic = self._traffic[label]
        station.messages_sent += 1
        station.bytes_sent += len(payload)
        traffic.messages += 1
        traffic.bytes += len(payload)
        spread = 0 if self.answering == (station.id, now) else self._spread
        what = (c.EVERYONE if to is None else to, len(payload), self._labels[label])
        first, flags = station.events + 1, c.CONFIRM * confirm
        for delay in self.channel.delays(station.key, first):
            self._command(station, now, delay, c.SEND, (*what, flags, spread), payload)
            self._trace(station, now, to, payload)
            flags = 0
        return first

    def receive(self, frame: Any) -> tuple[Message, list[Station]]:
        now, _, sender, serial, receivers, self.qualities, addressed, payload = frame
        message = self._codec.decode(payload)
        label, heard = self._codec.label(message), []
        for station in map(self._stations.__getitem__, receivers):
            if station.node is None:  # it went down in this very instant
                self._drop(frame, station.id, label, "node_down", station.outages[0])
            else:
                station.messages_received += 1
                station.bytes_received += len(payload)
                heard.append(station)
        self._traffic[label].delivered += len(heard)
        if self.tracer:
            self.tracer.ended(now, sender, serial, (s.id for s in heard), DELIVERED)
        self.answering = (receivers[0], now) if addressed else None
        return message, heard

    def abandon(self, frame: Any) -> None:
        label = self._codec.label(self._codec.decode(frame[-1]))
        for receiver in frame[4]:
            self._drop(frame, receiver, label, "run_ended")

    def listen(self, station: Station, now: float, on: bool) -> None:
        normal = c.DOZE if self._dozes and station.id >= 0 else c.ON
        self._command(station, now, self._delay, c.LISTEN, (normal if on else c.OFF, 0, 0, 0, 0))

    def drive(self, station: Station, now: float, goal: tuple[float, float], speed: float) -> None:
        assert self._motion is not None
        self._motion.drive(station.id, now, goal, speed)
        x, y, duration = self._motion.goal(station.id)
        leg = (round(x * 1e6), round(y * 1e6), c.nanoseconds(duration), 0, 0)
        self._command(station, now, self._delay, c.MOVE, leg)

    def spend(self, station: Station, now: float, picojoules: int) -> None:
        super().spend(station, now, picojoules)
        self._drain(station, now, picojoules)

    def sense(self, station: Station, now: float) -> None:
        station.readings += 1
        self._tally["state_pj", "sense"] += self._sense_pj
        self._drain(station, now, self._sense_pj)

    def _drain(self, station: Station, now: float, picojoules: int) -> None:
        if self._drains and picojoules:
            self._command(
                station, now, self._delay, c.SPEND, (min(picojoules, c.NEVER), 0, 0, 0, 0)
            )

    def _command(
        self,
        station: Station,
        now: float,
        delay: float,
        kind: int,
        arguments: tuple[int, int, int, int, int],
        payload: bytes | None = None,
    ) -> None:
        station.events += 1
        given = self._clock.ns(now)
        due = given + c.nanoseconds(delay)
        command = (due, kind, station.id, station.events, *arguments, given)
        self._tell(self._clock.seconds(due), (command, payload))
