"""Everything about a host that changes, and so everything that a checkpoint holds."""

import pickle
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from onehop.algorithms.keyed import key, mix_all
from onehop.coordinator.engine.agenda import Agenda
from onehop.network.description import Network, Placement
from onehop.network.device import FLAT, PICO, Device
from onehop.network.events import FAULT, START, Event
from onehop.network.motion import Motion
from onehop.network.radio import Hardware, TypeTotals
from onehop.network.topology import Topology
from onehop.protocols.deployment import BASE


class Migrant(NamedTuple):
    """A node on its way to another host, with its pending events."""

    device: Device
    events: list[Event]


@dataclass
class HostState:
    hardware: Hardware
    agenda: Agenda
    active_faults: list[int] = field(default_factory=list)
    counts: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))
    sensed_until: float = -np.inf  # if the host makes its own readings
    placement: Placement | None = None  # if it has changed since the start

    @classmethod
    def fresh(cls, network: Network, topology: Topology, nodes: np.ndarray) -> "HostState":
        nodes = nodes[np.argsort(topology.rank[nodes])]  # neighbours lie together in memory
        keys = mix_all(key(key(network.seed, "node")), nodes) | np.uint64(1)
        devices = {}
        for node, own_key in zip(nodes.tolist(), keys.tolist(), strict=True):
            devices[node] = Device(node, topology.x[node], topology.y[node], own_key)
            if network.radio.battery_j is not None and node != BASE and not network.radio.shared:
                devices[node].budget_pj = network.radio.battery_j * PICO
        agenda = Agenda()
        if devices:
            agenda.add((network.start, START))
        for number, episode in enumerate(network.faults if devices else ()):
            if episode.kind not in ("kill", "stuck", "noisy"):
                agenda.add((episode.start, FAULT, 1, number))
                agenda.add((episode.end, FAULT, 0, number))
        motion = Motion(list(devices.values())) if network.mobile else None
        return cls(Hardware(devices, motion), agenda)

    def totals(self) -> dict[tuple[str | int, ...], int]:
        """The tally with the counts and the traffic in it, under keys like `("bytes", "Ack")`."""
        totals = dict(self.hardware.tally)
        totals.update({("count", name): count for name, count in self.counts.items()})
        for label, traffic in self.hardware.traffic.items():
            totals.update({(name, label): getattr(traffic, name) for name in TypeTotals.__slots__})
        return totals

    def release(self, nodes: list[int]) -> list[Migrant]:
        """Takes these nodes out. No frame may be on its way."""
        migrants = {node: Migrant(self.hardware.devices.pop(node), []) for node in nodes}
        events, self.agenda = self.agenda, Agenda()
        for event in events:
            migrant = migrants.get(_node_of(event))  # type: ignore[arg-type]
            (migrant.events.append if migrant else self.agenda.add)(event)
        return list(migrants.values())

    def adopt(self, migrants: list[Migrant], topology: Topology) -> None:
        devices = [*self.hardware.devices.values(), *(migrant.device for migrant in migrants)]
        devices.sort(key=lambda device: topology.rank[device.id])
        self.hardware.devices = {device.id: device for device in devices}
        for migrant in migrants:
            for event in migrant.events:
                self.agenda.add(event)


def _node_of(event: Event) -> int | None:
    """None for an event of the whole host. `network/events.py` has the layouts."""
    _, phase, *rest = event
    if phase == FAULT:
        return rest[1] if rest[0] == FLAT else None
    return None if phase == START else rest[0]


def freeze(state: object) -> bytes:
    try:
        return pickle.dumps(state, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError):
        # Classes from a script or a notebook have no importable name; this is slower but copes.
        import cloudpickle

        return cloudpickle.dumps(state, pickle.HIGHEST_PROTOCOL)
