"""Which sensors share a host, and whether that many hosts fit in memory."""

import math
from typing import NamedTuple

import numpy as np

from onehop.network.description import Placement
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError

SMALL_NETWORK = 24  # up to here each sensor gets an actor of its own by default
ACTOR_BYTES = 80e6  # an idle Ray worker with a host's imports
SENSOR_BYTES = 12e3  # one node and its share of the host's caches
LAYOUT_BYTES = 200  # for each sensor, in every host


class Resources(NamedTuple):
    cores: int
    memory: float  # bytes


def place(layout: Layout, hosts: int, loads: np.ndarray | None = None) -> Placement:
    """Cuts the layout again and again across its longer side, so neighbours stay together.

    The patches have equal `loads`, or else equally many sensors. Hosts with adjacent numbers are
    adjacent patches.
    """
    host_of = np.zeros(len(layout), dtype=np.int32)

    def cut(nodes: np.ndarray, first: int, count: int) -> None:
        if count == 1:
            host_of[nodes] = first
            return
        x, y = layout.x[nodes], layout.y[nodes]
        ordered = nodes[np.lexsort((y, x) if np.ptp(x) >= np.ptp(y) else (x, y))]
        half = count // 2
        split = len(nodes) * half // count
        if loads is not None:
            so_far = np.cumsum(loads[ordered])
            fair = int(so_far.searchsorted(so_far[-1] * half / count))
            split = min(max(fair, half), len(nodes) - (count - half))  # no host is left empty
        cut(ordered[:split], first, half)
        cut(ordered[split:], first + half, count - half)

    cut(np.arange(len(layout)), 0, hosts)
    return Placement(host_of, hosts)


def count_hosts(sensors: int, nodes_per_actor: int | None, resources: Resources) -> int:
    """How many host actors to start. Refuses a packing that will not fit."""
    per_actor = ACTOR_BYTES + sensors * LAYOUT_BYTES
    most = math.floor((resources.memory - sensors * SENSOR_BYTES) / per_actor) - 1
    at_hand = f"{resources.memory / 1e9:.1f} GB is available"
    if most < 1:
        need = (sensors * SENSOR_BYTES + 2 * per_actor) / 1e9
        raise InputError(
            f"{sensors:,} sensors need about {need:.1f} GB however they are packed, and {at_hand}"
        )
    if nodes_per_actor is None:
        return min(most, sensors if sensors <= SMALL_NETWORK else resources.cores, sensors)
    hosts = math.ceil(sensors / nodes_per_actor)
    if hosts > most:
        need = (sensors * SENSOR_BYTES + (hosts + 1) * per_actor) / 1e9
        raise InputError(
            f"--nodes-per-actor {nodes_per_actor} makes {hosts:,} actors, which need about "
            f"{need:.1f} GB, and {at_hand}. --nodes-per-actor {math.ceil(sensors / most)} or more "
            "would fit; leave it out to get one actor for each core"
        )
    return hosts
