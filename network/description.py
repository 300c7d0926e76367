"""The description of a network that every host receives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from onehop.actors.node import Protocol
from onehop.network.faults import Episode
from onehop.network.settings import RadioSettings
from onehop.network.walls import WallLosses
from onehop.protocols.codec import label_of
from onehop.protocols.deployment import BASE, Layout, Site
from onehop.protocols.tables import Dates
from onehop.protocols.transport import TRANSPORT_MESSAGES

Measured = dict[int, dict[int, float]]
"""The chance of delivery by sender's address, and then by receiver's."""


@dataclass(frozen=True, eq=False)
class Network:
    """Everything but the targets."""

    protocol: Protocol
    layout: Layout
    base: Site
    radio: RadioSettings
    seed: int
    start: float
    end: float
    faults: Sequence[Episode] = ()
    mobile: bool = False
    latched: bool = False
    """Readings are levels, so a node that reboots is given the latest one again."""
    dates: Dates | None = None
    weigh_nodes: bool = False
    """Measures the size of each node's state as the run goes, which is slow."""
    measured: Measured | None = None
    host_tables: Sequence[str] = ()
    """Those that the hosts fill from each `Scene`. What nodes report to them is ignored."""
    traced: bool = False
    """Every message and its fate are written down."""
    walls: WallLosses | None = None
    sensing_j: Callable[[Any], float] | None = None
    """What a reading costs its node, whether or not the node looks at it."""

    @property
    def drains_batteries(self) -> bool:
        """Whether a node can run out of energy in the run."""
        return bool(self.radio.battery_j) or any(each.kind == "battery" for each in self.faults)

    @property
    def senders(self) -> range:
        """Every address on the radio."""
        return range(0 if self.protocol.base is None else BASE, len(self.layout))

    @property
    def labels(self) -> list[str]:
        """The names that messages are counted under."""
        types = [*TRANSPORT_MESSAGES, *self.protocol.messages]
        return list(dict.fromkeys(map(label_of, types)))

    @property
    def reach(self) -> float:
        """The radio range, with a hair of slack so that a node exactly at the edge is within."""
        assert self.radio.range is not None
        return self.radio.range * (1 + 1e-9)

    def site(self, node: int) -> Site:
        return self.base if node == BASE else self.layout.site(node)


@dataclass(frozen=True, eq=False)
class Placement:
    """Which host runs each sensor. The base station's host is number `hosts`."""

    host_of: np.ndarray
    hosts: int

    @property
    def with_base(self) -> np.ndarray:
        """`host_of` and then the base station's host, which its address of -1 finds."""
        return np.append(self.host_of, self.hosts).astype(np.int64)

    def nodes_of(self, host: int) -> np.ndarray:
        return np.flatnonzero(self.host_of == host)
