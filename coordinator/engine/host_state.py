"""Everything about a host that changes, and so everything that a checkpoint holds."""

import pickle
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from onehop.algorithms.keyed import key
from onehop.network.description import Network
from onehop.network.device import PICO, Device
from onehop.network.motion import Motion
from onehop.network.radio import FAULT, START, Tally, Traffic
from onehop.protocols.deployment import BASE

Event = tuple[Any, ...]
"""Time, order at one instant, two numbers that make it unique, and what it carries."""


@dataclass
class HostState:
    devices: dict[int, Device]
    motion: Motion | None
    events: list[Event]  # a heap
    active_faults: list[int] = field(default_factory=list)
    tally: Tally = field(default_factory=lambda: defaultdict(int))
    traffic: defaultdict[str, Traffic] = field(default_factory=lambda: defaultdict(Traffic))

    @classmethod
    def fresh(cls, network: Network, nodes: list[int]) -> "HostState":
        devices = {}
        node_key = key(network.seed, "node")
        for node in nodes:
            x, y = (
                (network.base.x, network.base.y)
                if node == BASE
                else (float(network.layout.x[node]), float(network.layout.y[node]))
            )
            devices[node] = Device(node, x, y, key(node_key, node) | 1)
            if network.radio.battery_j is not None and node != BASE and not network.radio.shared:
                devices[node].budget_pj = network.radio.battery_j * PICO
        events: list[Event] = [(network.start, START, 0, 0)]
        for number, episode in enumerate(network.faults):
            if episode.kind not in ("kill", "stuck", "noisy"):
                events += [(episode.start, FAULT, 1, number), (episode.end, FAULT, 0, number)]
        motion = Motion(list(devices.values())) if network.mobile else None
        return cls(devices, motion, sorted(events) if devices else [])

    def totals(self) -> dict[tuple[str | int, ...], int]:
        """The tally with the traffic in it, under keys such as `("bytes", "Ack")`."""
        totals = dict(self.tally)
        for label, traffic in self.traffic.items():
            totals.update({(name, label): getattr(traffic, name) for name in Traffic.__slots__})
        return totals


def freeze(state: object) -> bytes:
    try:
        return pickle.dumps(state, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError):
        # Classes from a script or a notebook have no importable name; this is slower but copes.
        import cloudpickle

        return cloudpickle.dumps(state, pickle.HIGHEST_PROTOCOL)
