"""The only way between nodes: it encodes, counts, and delivers within range."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from onehop.algorithms.keyed import MASK, key, mix, uniform
from onehop.network.channel import Channel
from onehop.network.description import Network, Placement
from onehop.network.device import PICO, Device
from onehop.network.links import Links
from onehop.network.motion import Motion
from onehop.network.topology import Topology
from onehop.network.trace import DELIVERED, Tracer
from onehop.protocols.codec import Codec, Message
from onehop.protocols.deployment import BASE, Site
from onehop.protocols.transport import TRANSPORT_MESSAGES

Tally = defaultdict[tuple[str | int, ...], int]
"""Whole-number totals by key, such as `("count", "retries")`. Hosts' tallies add up."""

Frame = tuple[float, int, int, int, int | None, float, float, bytes]
"""Arrival, `FRAME`, sender, serial, addressee or None, the sender's x and y, and the payload."""

# At one instant a node sees these in this order; then by sender, then by serial.
FAULT, START, READING, FRAME, TIMER, OUTCOME = range(6)


@dataclass(slots=True)
class Traffic:
    """Totals for one type of message. They are kept apart from the tally for speed."""

    messages: int = 0
    frames: int = 0
    bytes: int = 0
    offered: int = 0
    delivered: int = 0
    energy_pj: int = 0


class _Audience(NamedTuple):
    size: int
    hosts: list[int]
    here: list[Device]


class Radio:
    """One host's share of the radio.

    The sender's host pays for a transmission and posts one frame to each host that may hear it.
    That host decides who does, so only it needs to know where its nodes have moved.
    """

    def __init__(
        self,
        network: Network,
        placement: Placement,
        devices: dict[int, Device],
        motion: Motion | None,
        tally: Tally,
        traffic: defaultdict[str, Traffic],
        post: Callable[[int, Frame], None],
    ) -> None:
        self.topology = Topology(network)
        self.channel = Channel(network, ())
        self._devices, self._motion, self._tally, self._post = devices, motion, tally, post
        self._traffic = traffic
        self._codec = Codec([*TRANSPORT_MESSAGES, *network.protocol.messages])
        self._host_of: list[int] = [*placement.host_of.tolist(), placement.hosts]
        self._lowest_address = 0 if network.protocol.base is None else BASE
        self._every_host = range(placement.hosts - self._lowest_address)
        self._audiences: dict[int, _Audience] = {}
        self._links = Links(network) if network.radio.links.grey else None
        walls = network.walls
        self._wall_factor = (
            functools.cache(lambda *ends: float(walls.factors(*ends))) if walls else None
        )
        self._reach = network.reach
        self._longest = self._links.longest if self._links else network.reach
        self.qualities: dict[int, float] = {}
        """Of the links that the latest frame came over, by receiver, if they are grey."""
        self.tracer = Tracer(network) if network.traced else None
        self._air_key = key(network.seed, "air")
        settings = network.radio
        self._room = settings.room
        self._overhead = settings.overhead
        self._electronics_pj = 8 * settings.electronics_j_per_bit * PICO
        self._amplifier_pj = 8 * settings.amplifier_j_per_bit_m2 * PICO

    def position(self, device: Device, now: float) -> tuple[float, float]:
        return self._motion.position(device.id, now) if self._motion else (device.x, device.y)

    def survey(self, device: Device) -> Sequence[Site]:
        return self.topology.survey(device.id, self._links.heard_by if self._links else None)

    def drive(self, device: Device, now: float, goal: tuple[float, float], speed: float) -> None:
        assert self._motion is not None
        self._motion.drive(device.id, now, goal, speed)

    def listen(self, device: Device, now: float, on: bool) -> None:
        device.listening = on

    def spend(self, device: Device, now: float, picojoules: int) -> None:
        device.used_pj += picojoules
        device.work_pj += picojoules

    def transmit(self, device: Device, to: int | None, message: Message, now: float) -> object:
        payload = self._codec.encode(message)
        label = self._codec.label(message)
        traffic = self._traffic[label]
        x, y = self.position(device, now)
        squared = self._reach * self._reach
        hosts: Sequence[int]
        if to is None:
            # Who hears a moving node's broadcast is known, and counted, only on arrival.
            offered, hosts = (
                (0, self._every_host) if self._motion else self._audience(device.id)[:2]
            )
        else:
            self._check_address(device, to)
            offered, hosts = 1, (self._host_of[to],)
            if not self._motion:
                dx, dy = self.topology.x[to] - x, self.topology.y[to] - y
                if self._wall_factor:
                    dx, dy = (self._wall_factor(device.id, to) * d for d in (dx, dy))
                if not self._reaches(device.id, to, dx * dx + dy * dy):
                    hosts = ()
                    self._drop(
                        (now, FRAME, device.id, device.events + 1), to, label, "out_of_range"
                    )
                    traffic.offered += 1
                squared = min(squared, dx * dx + dy * dy)
        self._charge(device, traffic, len(payload), squared)
        device.events += 1
        if not hosts:
            self._trace(device, now, to, payload)
        for delay in self.channel.delays(device.key, device.events) if hosts else ():
            device.events += 1
            self._trace(device, now, to, payload)
            traffic.offered += offered
            frame = (now + delay, FRAME, device.id, device.events, to, x, y, payload)
            for host in hosts:
                self._post(host, frame)
        return None

    def receive(self, frame: Frame) -> tuple[Message, list[Device]]:
        """The message in a frame, and the devices of this host that get it."""
        now, _, sender, serial, _, x, y, payload = frame
        message = self._codec.decode(payload)
        label = self._codec.label(message)
        size = len(payload)
        frames = -(-size // self._room)
        cost = round((size + frames * self._overhead) * self._electronics_pj)
        channel = self.channel
        lost, spoilt = channel.thresholds(frames)
        by_link = channel.varies_by_link
        state = (
            mix(self._air_key, (sender << 36) + serial) if spoilt or by_link or self._links else 0
        )
        heard, corrupted = [], 0
        for device in self._listeners(frame, label):
            if device.node is None:
                self._drop(frame, device.id, label, "node_down", device.outages[0])
                continue
            if not device.listening:
                self._drop(frame, device.id, label, "asleep")
                continue
            if self._links:
                distance = math.dist((x, y), self.position(device, now))
                chance = self._links.delivery(sender, device.id, distance)
                self.qualities[device.id] = chance
                if uniform(~state, device.id) >= math.prod([chance] * frames):
                    self._drop(frame, device.id, label, "weak_link")
                    continue
            if by_link:
                ends = ((x, y), self.position(device, now))
                obstacle = channel.obstacle((sender, device.id), ends, now, frames, state)
                if obstacle:
                    self._drop(frame, device.id, label, *obstacle)
                    continue
            # A multiplicative hash gives each receiver a draw far more cheaply than `mix`.
            if spoilt and (draw := (state * device.key) & MASK) < spoilt:
                cause = "loss" if draw < lost else "corrupt"
                self._drop(frame, device.id, label, cause, channel.storm)
                if draw >= lost:
                    corrupted += 1
                    device.used_pj += cost
                continue
            device.messages_received += 1
            device.bytes_received += size
            device.used_pj += cost
            heard.append(device)
        if self.tracer:
            self.tracer.ended(now, sender, serial, (s.id for s in heard), DELIVERED)
        traffic = self._traffic[label]
        traffic.delivered += len(heard)
        traffic.energy_pj += cost * (len(heard) + corrupted)
        return message, heard

    def abandon(self, frame: Frame) -> None:
        """Accounts for a frame that is still in the air when the run ends."""
        label = self._codec.label(self._codec.decode(frame[-1]))
        for device in self._listeners(frame, label):
            self._drop(frame, device.id, label, "run_ended")

    def _check_address(self, device: Device, to: int) -> None:
        if to == device.id or not self._lowest_address <= to < len(self._host_of) - 1:
            raise ValueError(f"cannot send to address {to}")

    def _reaches(self, sender: int, receiver: int, squared_distance: float) -> bool:
        if self._links:
            return self._links.delivery(sender, receiver, math.sqrt(squared_distance)) > 0
        return squared_distance <= self._reach * self._reach

    def _charge(self, device: Device, traffic: Traffic, size: int, squared_distance: float) -> None:
        frames = -(-size // self._room)
        on_air = size + frames * self._overhead
        cost = round(on_air * (self._electronics_pj + self._amplifier_pj * squared_distance))
        device.messages_sent += 1
        device.bytes_sent += size
        device.frames_sent += frames
        device.used_pj += cost
        traffic.messages += 1
        traffic.frames += frames
        traffic.bytes += size
        traffic.energy_pj += cost

    def _listeners(self, frame: Frame, label: str) -> Sequence[Device]:
        now, _, sender, _, to, x, y, _ = frame
        if self._motion is None:
            return self._audience(sender).here if to is None else (self._devices[to],)
        if to is None:
            near = [s for s in self._motion.within(x, y, self._longest, now) if s.id != sender]
            if self._links:
                gaps = (math.dist((x, y), self.position(s, now)) for s in near)
                pairs = zip(near, gaps, strict=True)
                near = [s for s, gap in pairs if self._links.delivery(sender, s.id, gap)]
            self._traffic[label].offered += len(near)
            return near
        to_x, to_y = self._motion.position(to, now)
        if not self._reaches(sender, to, (to_x - x) * (to_x - x) + (to_y - y) * (to_y - y)):
            self._drop(frame, to, label, "out_of_range")
            return ()
        return (self._devices[to],)

    def _audience(self, sender: int) -> _Audience:
        audience = self._audiences.get(sender)
        if audience is None:
            links = self._links
            nodes = links.of(sender).receivers.tolist() if links else self.topology.in_range(sender)
            hosts = sorted(set(map(self._host_of.__getitem__, nodes)))
            here = list(filter(None, map(self._devices.get, nodes)))
            audience = self._audiences[sender] = _Audience(len(nodes), hosts, here)
        return audience

    def _trace(self, device: Device, now: float, to: int | None, payload: bytes) -> None:
        """The message whose serial is the device's latest event, as receivers will see it."""
        if self.tracer:
            message = self._codec.decode(payload)
            row = (now, device.id, to, len(payload), device.events, self._codec.label(message))
            self.tracer.sent(row, message)

    def _drop(
        self, frame: Sequence[Any], receiver: int, label: str, cause: str, fault: int | None = None
    ) -> None:
        self._tally["dropped", label, cause] += 1
        if self.tracer:
            self.tracer.ended(frame[0], frame[2], frame[3], (receiver,), cause)
        if fault is not None:
            self._tally["fault", fault, "dropped"] += 1
