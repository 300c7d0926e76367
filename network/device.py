"""The hardware under a node: what outlives a reboot."""

import math
import operator
import pickle
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from onehop.actors.node import Node

PICO = 1e12  # energy is kept in whole picojoules, so that its sum does not depend on order
FLAT_BATTERY = -1  # stands in for a fault's number when `radio.battery_j` runs out
FLAT = -1  # marks the fault event by which the shared channel tells of an empty battery


class Usage(NamedTuple):
    """What one node did in a run."""

    node: int
    x: float
    y: float
    messages_sent: int
    bytes_sent: int
    messages_received: int
    bytes_received: int
    energy_j: float
    frames_sent: int
    airtime_s: float
    work_j: float
    travel_m: float
    died_at: float | None
    readings: int


def pack_usage(rows: Iterable[Usage]) -> bytes:
    """As plain tuples, which load several times as quickly."""
    return pickle.dumps(list(map(tuple, rows)))


@dataclass(slots=True, eq=False)
class Device:
    id: int
    x: float
    y: float
    key: int
    node: Node | None = None  # None while it is down
    outages: tuple[int, ...] = ()  # the faults that keep it down
    last_reading: Any = None
    timers: set[int] = field(default_factory=set)
    gauges: dict[str, int] = field(default_factory=dict)
    events: int = 0
    serial: int = 0
    draws: int = 0
    clock_offset: float = 0.0
    clock_drift: float = 0.0
    clock_set_at: float = 0.0
    budget_pj: float = math.inf
    budget_fault: int = FLAT_BATTERY
    died_at: float | None = None
    messages_sent: int = 0
    bytes_sent: int = 0
    frames_sent: int = 0
    messages_received: int = 0
    bytes_received: int = 0
    used_pj: int = 0
    work_pj: int = 0  # the part of `used_pj` that was not the radio's
    readings: int = 0  # counted on the shared channel, where they cost energy
    listening: bool = True  # on the ideal radio; the shared channel keeps its own
    ignored: tuple[type, ...] = ()  # the broadcasts that its node is not told of
    awaited: dict[int, tuple[Any, tuple]] = field(default_factory=dict)  # by a message's serial

    def __reduce__(self) -> tuple[Any, ...]:
        # Several times as fast as the default for slots, which matters for checkpoints.
        return Device, _FIELDS(self)


_FIELDS = operator.attrgetter(*Device.__slots__)
