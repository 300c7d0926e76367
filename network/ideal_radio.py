"""The ideal radio: a message reaches everyone in range after a fixed delay, with no collisions.

Sending, on the sender's host:

1. Find the route: how many nodes the message is meant for, and on which hosts they are.
2. Charge the sender, by the first-order model of Heinzelman, Chandrakasan and Balakrishnan (LEACH):
   bits x (electronics + amplifier x distance squared).
3. Post one frame to each of those hosts, or two if the channel duplicates it.

Receiving, on each of those hosts, which alone knows where its nodes have moved:

1. Find the listeners: the addressee, or this host's nodes in range.
2. Pass them through the hazards in turn: the receiver is down or asleep; a grey link fails; a fault
   or a bad link is in the way; the frame is lost or corrupted. The first that strikes is counted.
3. Charge those that are left: bits x electronics.

`bulk.py` does the receiving for many frames at once, where only the first and last hazards apply.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from onehop.algorithms.keyed import MASK, key, mix, uniform
from onehop.network.bulk import FEWEST_FRAMES, BulkReceiver
from onehop.network.description import Network, Placement
from onehop.network.device import PICO, Device
from onehop.network.events import FRAME, Frame
from onehop.network.radio import Deliveries, Hardware, Radio, TypeTotals
from onehop.network.topology import Topology
from onehop.network.trace import DELIVERED
from onehop.protocols.codec import Message

_frame = partial(tuple.__new__, Frame)  # far quicker than the class's own constructor


class _Audience(NamedTuple):
    """Those who can hear a node that stands still."""

    size: int
    hosts: Sequence[int]
    rows: np.ndarray  # the places, among this host's devices, of the ones that are here


_Route = tuple[int, Sequence[int], float]
"""How many receivers to count now, their hosts, and the squared distance to pay for."""


class IdealRadio(Radio):
    def __init__(
        self,
        network: Network,
        topology: Topology,
        hardware: Hardware,
        placement: Placement,
        post: Callable[[int, Frame], None],
    ) -> None:
        super().__init__(network, topology, hardware)
        settings, self._post = network.radio, post
        self._host_array = placement.with_base
        self._host_of: list[int] = self._host_array.tolist()
        self._every_host = range(placement.hosts + (network.protocol.base is not None))
        self._here = list(self._devices.values())
        self._row_of = np.full(len(self._host_of), -1)
        self._row_of[list(self._devices)] = np.arange(len(self._here))
        self._audiences: dict[int, _Audience] = {}
        self._reach_squared = network.reach * network.reach
        self._longest = self._links.longest if self._links else network.reach
        self._air_key = key(network.seed, "air")
        self._room, self._overhead = settings.room, settings.overhead
        self._electronics_pj = 8 * settings.electronics_j_per_bit * PICO
        self._amplifier_pj = 8 * settings.amplifier_j_per_bit_m2 * PICO
        walls = network.walls
        self._wall_factor = cache(lambda *ends: float(walls.factors(*ends))) if walls else None
        self._bulk = None
        if not (self._links or self._motion or self.tracer) and BulkReceiver.suits(network):
            self._bulk = BulkReceiver(
                network, hardware, self._codec, self._row_of, self._rows_hearing
            )

    def listen(self, device: Device, now: float, on: bool) -> None:
        self.switches.append((device, "listening", on))

    def refresh(self, device: Device) -> None:
        if self._bulk:
            self._bulk.refresh(device)

    def settle(self) -> None:
        if self._bulk:
            self._bulk.settle()

    def transmit(self, device: Device, to: int | None, message: Message, now: float) -> None:
        payload, label = self._codec.encode(message), self._codec.label(message)
        x, y = self.position(device, now) if self._motion else (device.x, device.y)
        offered, hosts, squared = self._route(device, to)
        traffic = self._traffic[label]
        self._charge_sender(device, traffic, len(payload), squared)
        device.events += 1
        if not hosts:
            self._lose_unheard(device, _frame((now, FRAME, device.id, 0, to, x, y, label, payload)))
            return
        for delay in self.channel.delays(device.key, device.events):
            device.events += 1
            traffic.offered += offered
            frame = _frame((now + delay, FRAME, device.id, device.events, to, x, y, label, payload))
            for host in hosts:
                self._post(host, frame)
            if self.tracer:
                self._trace(device, now, to, payload)

    def _route(self, device: Device, to: int | None) -> _Route:
        """Who hears a moving node is known only on arrival, so it pays for the full range."""
        if to is None:
            if self._motion:
                return 0, self._every_host, self._reach_squared
            audience = self._audience(device.id)
            return audience.size, audience.hosts, self._reach_squared
        self._check_address(device, to)
        if self._motion:
            return 1, (self._host_of[to],), self._reach_squared
        dx, dy = self._topology.x[to] - device.x, self._topology.y[to] - device.y
        if self._wall_factor:  # a link through walls counts as longer
            factor = self._wall_factor(device.id, to)
            dx, dy = factor * dx, factor * dy
        squared = dx * dx + dy * dy
        hosts = (self._host_of[to],) if self._reaches(device.id, to, squared) else ()
        return 1, hosts, squared if squared < self._reach_squared else self._reach_squared

    def _charge_sender(
        self, device: Device, traffic: TypeTotals, size: int, squared: float
    ) -> None:
        frames = -(-size // self._room)
        on_air = size + frames * self._overhead
        cost = round(on_air * (self._electronics_pj + self._amplifier_pj * squared))
        device.messages_sent += 1
        device.bytes_sent += size
        device.frames_sent += frames
        device.used_pj += cost
        traffic.messages += 1
        traffic.frames += frames
        traffic.bytes += size
        traffic.energy_pj += cost

    def _lose_unheard(self, device: Device, frame: Frame) -> None:
        """Accounts for a message that nobody is in range of."""
        frame = frame._replace(serial=device.events)
        if frame.to is not None:
            self._traffic[frame.label].offered += 1
            self.drop(frame, frame.to, frame.label, "out_of_range", None)
        if self.tracer:
            self._trace(device, frame.time, frame.to, frame.payload)

    def receive_all(self, frames: list[Frame]) -> Deliveries | None:
        if not self._bulk or len(frames) < FEWEST_FRAMES or self.channel.varies_by_link:
            return None
        return self._bulk.receive(frames, self.channel, self._awake)

    def receive(self, frame: Frame) -> tuple[Message, list[Device]]:
        frames = -(-len(frame.payload) // self._room)
        cost = round((len(frame.payload) + frames * self._overhead) * self._electronics_pj)
        heard = self._awake(frame, self._listeners(frame))
        if self._links:
            heard = self._over_grey_links(frame, frames, heard)
        if self.channel.varies_by_link:
            heard = self._past_obstacles(frame, frames, heard)
        if self.channel.lossy:
            heard = self._intact(frame, frames, heard, cost)
        self._charge_receivers(frame, heard, cost)
        message = self._codec.decode(frame.payload)
        if frame.to is None:
            heard = [device for device in heard if type(message) not in device.ignored]
        return message, heard

    def abandon(self, frame: Frame) -> None:
        for device in self._listeners(frame):
            self.drop(frame, device.id, frame.label, "run_ended", None)

    def _listeners(self, frame: Frame) -> list[Device]:
        if self._motion:
            return self._moving_listeners(frame)
        if frame.to is None:
            return list(map(self._here.__getitem__, self._audience(frame.sender).rows.tolist()))
        return [self._devices[frame.to]]

    def _moving_listeners(self, frame: Frame) -> list[Device]:
        assert self._motion is not None
        now, _, sender, _, to, x, y, label, _ = frame
        if to is None:
            near = [d for d in self._motion.within(x, y, self._longest, now) if d.id != sender]
            if self._links:
                gaps = (math.dist((x, y), self.position(device, now)) for device in near)
                pairs = zip(near, gaps, strict=True)
                near = [d for d, gap in pairs if self._links.delivery(sender, d.id, gap)]
            self._traffic[label].offered += len(near)
            return near
        to_x, to_y = self._motion.position(to, now)
        if not self._reaches(sender, to, (to_x - x) * (to_x - x) + (to_y - y) * (to_y - y)):
            self.drop(frame, to, label, "out_of_range", None)
            return []
        return [self._devices[to]]

    def _awake(self, frame: Frame, listeners: list[Device]) -> list[Device]:
        awake = []
        for device in listeners:
            if device.node is None:
                self.drop(frame, device.id, frame.label, "node_down", device.outages[0])
            elif not device.listening:
                self.drop(frame, device.id, frame.label, "asleep", None)
            else:
                awake.append(device)
        return awake

    def _over_grey_links(self, frame: Frame, frames: int, listeners: list[Device]) -> list[Device]:
        assert self._links is not None
        heard, state = [], self._chance(frame)
        for device in listeners:
            distance = math.dist((frame.x, frame.y), self.position(device, frame.time))
            chance = self._links.delivery(frame.sender, device.id, distance)
            self.qualities[device.id] = chance
            if uniform(~state, device.id) < math.prod([chance] * frames):
                heard.append(device)
            else:
                self.drop(frame, device.id, frame.label, "weak_link", None)
        return heard

    def _past_obstacles(self, frame: Frame, frames: int, listeners: list[Device]) -> list[Device]:
        heard, state = [], self._chance(frame)
        for device in listeners:
            link = (frame.sender, device.id)
            ends = ((frame.x, frame.y), self.position(device, frame.time))
            if obstacle := self.channel.obstacle(link, ends, frame.time, frames, state):
                self.drop(frame, device.id, frame.label, *obstacle)
            else:
                heard.append(device)
        return heard

    def _intact(
        self, frame: Frame, frames: int, listeners: list[Device], cost: int
    ) -> list[Device]:
        """A corrupted frame is received, and so paid for, before it fails its check."""
        heard, state, storm = [], self._chance(frame), self.channel.storm
        lost, spoilt = self.channel.thresholds(frames)
        for device in listeners:
            # A multiplicative hash gives each receiver a draw far more cheaply than `mix`.
            draw = (state * device.key) & MASK
            if draw >= spoilt:
                heard.append(device)
            elif draw < lost:
                self.drop(frame, device.id, frame.label, "loss", storm)
            else:
                self.drop(frame, device.id, frame.label, "corrupt", storm)
                device.used_pj += cost
                self._traffic[frame.label].energy_pj += cost
        return heard

    def _charge_receivers(self, frame: Frame, heard: list[Device], cost: int) -> None:
        size, traffic = len(frame.payload), self._traffic[frame.label]
        for device in heard:
            device.messages_received += 1
            device.bytes_received += size
            device.used_pj += cost
        traffic.delivered += len(heard)
        traffic.energy_pj += cost * len(heard)
        if self.tracer:
            receivers = (device.id for device in heard)
            self.tracer.ended(frame.time, frame.sender, frame.serial, receivers, DELIVERED)

    def _chance(self, frame: Frame) -> int:
        """The key of a frame's draws."""
        return mix(self._air_key, (frame.sender << 36) + frame.serial)

    def _reaches(self, sender: int, receiver: int, squared_distance: float) -> bool:
        if self._links:
            return self._links.delivery(sender, receiver, math.sqrt(squared_distance)) > 0
        return squared_distance <= self._reach_squared

    def _rows_hearing(self, sender: int) -> np.ndarray:
        return self._audience(sender).rows

    def _audience(self, sender: int) -> _Audience:
        audience = self._audiences.get(sender)
        if audience is None:
            links = self._links
            nodes = links.of(sender).receivers if links else self._topology.in_range(sender)
            hosts, rows = sorted(set(self._host_array[nodes].tolist())), self._row_of[nodes]
            audience = self._audiences[sender] = _Audience(len(nodes), hosts, rows[rows >= 0])
        return audience
