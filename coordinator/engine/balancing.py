"""Keeps the hosts equally busy when the work moves, as when targets crowd into one corner.

At every barrier the other hosts wait for the busiest. So each host counts its nodes' *load*: the
messages that they send and the timers that they set. After each epoch the coordinator adds up how
far the busiest host was over a fair share. Once that waste is more than moving nodes would cost,
it cuts the layout anew, into patches of equal load, and the hosts hand nodes to each other.

Where a node runs changes no result, so nothing here needs to be exact.
"""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from onehop.coordinator.engine.placement import place
from onehop.network.description import Network, Placement
from onehop.network.device import Device

FEWEST_NODES = 100  # for each host; smaller patches are left as they were asked for
TOLERATED = 1.1  # times the mean load
MOVING_COST = 2.0  # in load, for each node of an average host
_MEMORY = 0.5  # the weight of the load so far, against that of the latest epoch
_IDLE_SHARE = 0.05  # of the mean load is added to each node's, so that idle ones are spread too


class Loads(NamedTuple):
    nodes: np.ndarray
    loads: np.ndarray


def can_balance(network: Network, placement: Placement) -> bool:
    """Moving nodes stay with their hosts."""
    large = len(network.layout) >= FEWEST_NODES * placement.hosts
    return placement.hosts > 1 and large and not network.mobile


class LoadMeter:
    """On a host."""

    def __init__(self, devices: Mapping[int, Device]) -> None:
        self._devices = devices
        self._counted, self._loads = self._count(), np.zeros(len(devices))

    def read(self) -> float:
        """The host's load since the last call."""
        before, self._counted = self._counted, self._count()
        self._loads = _MEMORY * self._loads + (self._counted - before)
        return float((self._counted - before).sum())

    def loads(self) -> Loads:
        return Loads(np.array(list(self._devices), int), self._loads)

    def _count(self) -> np.ndarray:
        return np.fromiter(map(attrgetter("events"), self._devices.values()), float)


class Balancer:
    """On the coordinator."""

    def __init__(self, network: Network, hosts: int) -> None:
        self._layout, self._hosts = network.layout, hosts
        self._waste = 0.0

    def is_due(self, work: Sequence[float]) -> bool:
        """Takes each host's load in the latest epoch."""
        self._waste = max(self._waste + max(work) - TOLERATED * sum(work) / self._hosts, 0.0)
        return self._waste > MOVING_COST * len(self._layout) / self._hosts

    def better(self, present: Placement, parts: Sequence[Loads]) -> Placement | None:
        """None if no cut is worth the move, as when a single node has most of the load."""
        self._waste, loads = 0.0, np.zeros(len(self._layout))
        for part in parts:
            loads[part.nodes] = part.loads
        new = place(self._layout, self._hosts, loads + _IDLE_SHARE * loads.mean())
        busiest_now, busiest_then = (np.bincount(p.host_of, loads).max() for p in (present, new))
        return new if busiest_now > (1 + TOLERATED) / 2 * busiest_then else None
