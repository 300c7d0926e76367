"""One host's end of the radio: what the ideal radio and the shared channel have in common.

The radio is the only way between nodes. It encodes each message, counts its real bytes, and
delivers it within range. Every message is counted once as sent, and once for each intended receiver
as either delivered or dropped. `ideal_radio.py` and `shared_radio.py` say who hears what.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from onehop.network.channel import Channel
from onehop.network.description import Network
from onehop.network.device import Device
from onehop.network.links import Links
from onehop.network.motion import Motion
from onehop.network.topology import Topology
from onehop.network.trace import Tracer
from onehop.protocols.codec import Codec, Message
from onehop.protocols.deployment import Site
from onehop.protocols.transport import TRANSPORT_MESSAGES

Tally = defaultdict[tuple[str | int, ...], int]
"""Whole-number totals by key, such as `("gauge", "tracks")`. Hosts' tallies add up."""

Deliveries = Iterable[tuple[Device, int, Message]]
"""Calls to make to `on_message`: the receiver, the sender's address, and the message."""


@dataclass(slots=True)
class TypeTotals:
    """The traffic of one type of message. It is kept apart from the tally for speed."""

    messages: int = 0
    frames: int = 0
    bytes: int = 0
    offered: int = 0
    delivered: int = 0
    energy_pj: int = 0


@dataclass
class Hardware:
    """A host's devices, and the accounts that its radio keeps. A checkpoint holds all of it."""

    devices: dict[int, Device]
    motion: Motion | None
    tally: Tally = field(default_factory=lambda: defaultdict(int))
    traffic: defaultdict[str, TypeTotals] = field(default_factory=lambda: defaultdict(TypeTotals))


class Radio(ABC):
    def __init__(self, network: Network, topology: Topology, hardware: Hardware) -> None:
        self._topology, self._devices, self._motion = topology, hardware.devices, hardware.motion
        self._tally, self._traffic = hardware.tally, hardware.traffic
        self._codec = Codec([*TRANSPORT_MESSAGES, *network.protocol.messages])
        self._addresses = network.senders
        self._links = Links(network) if network.radio.links.grey else None
        self.channel = Channel(network, ())
        self.tracer = Tracer(network) if network.traced else None
        self.qualities: dict[int, float] = {}
        """Of the links that the latest frame came over, by receiver, if they are grey."""
        self.switches: list[tuple[Device, str, object]] = []
        """Changes to what devices hear, which wait until the frames of this instant are in."""

    @abstractmethod
    def transmit(self, device: Device, to: int | None, message: Message, now: float) -> object:
        """Sends a message to one address, or to everyone in range if `to` is None."""

    @abstractmethod
    def receive(self, frame: Any) -> tuple[Message, list[Device]]:
        """The message in a frame, and the devices of this host that get it."""

    @abstractmethod
    def abandon(self, frame: Any) -> None:
        """Accounts for a frame that is still on its way when the run ends."""

    @abstractmethod
    def listen(self, device: Device, now: float, on: bool) -> None: ...

    def receive_all(self, frames: list[Any]) -> Deliveries | None:
        """As `receive` for all the frames of one instant; None if they must be taken singly."""
        return None

    def refresh(self, device: Device) -> None:  # noqa: B027
        """To be called when a device has gone down or come up."""

    def settle(self) -> None:  # noqa: B027
        """Brings the devices' own counts up to date."""

    def apply_switches(self) -> None:
        for device, name, value in self.switches:
            if device.node is not None:
                setattr(device, name, value)
                self.refresh(device)
        self.switches.clear()

    def position(self, device: Device, now: float) -> tuple[float, float]:
        return self._motion.position(device.id, now) if self._motion else (device.x, device.y)

    def site(self, device: Device) -> Site:
        return self._topology.sites[device.id]

    def survey(self, device: Device) -> Sequence[Site]:
        return self._topology.survey(device.id, self._links.heard_by if self._links else None)

    def drive(self, device: Device, now: float, goal: tuple[float, float], speed: float) -> None:
        assert self._motion is not None
        self._motion.drive(device.id, now, goal, speed)

    def spend(self, device: Device, now: float, picojoules: int) -> None:
        device.used_pj += picojoules
        device.work_pj += picojoules

    def drop(self, frame: Any, receiver: int, label: str, cause: str, fault: int | None) -> None:
        """Counts a message as lost to one receiver, and against the fault to blame, if any."""
        self._tally["dropped", label, cause] += 1
        if self.tracer:
            self.tracer.ended(frame.time, frame.sender, frame.serial, (receiver,), cause)
        if fault is not None:
            self._tally["fault", fault, "dropped"] += 1

    def _check_address(self, device: Device, to: int) -> None:
        if to == device.id or to not in self._addresses:
            raise ValueError(f"cannot send to address {to}")

    def _trace(self, device: Device, now: float, to: int | None, payload: bytes) -> None:
        """Records the message whose serial is the device's latest event, as receivers see it."""
        assert self.tracer is not None
        message = self._codec.decode(payload)
        row = (now, device.id, to, len(payload), device.events, self._codec.label(message))
        self.tracer.sent(row, message)
