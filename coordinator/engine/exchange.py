"""How a host takes the coordinator's orders and trades frames with its neighbours."""

import pickle
from collections.abc import Callable, Sequence
from enum import Enum
from typing import NamedTuple

from onehop.coordinator.engine.host import Host, Output
from onehop.coordinator.engine.host_state import Event, freeze
from onehop.network.air.commands import Request
from onehop.network.description import Network, Placement
from onehop.network.radio import Frame

Batch = tuple[int, int, int]
"""Names the frames that one host sent another: attempt, round and sending host."""


class Task(Enum):
    ADVANCE = 0
    COLLECT = 1
    CHECKPOINT = 2  # an output with a snapshot
    FINISH = 3
    CLOSE = 4  # the last output


class Feed:
    """A host's readings. They are pickled once, and pass through the coordinator unopened."""

    def __init__(self, first: float, events: list[Event] | bytes) -> None:
        self.first, self._events = first, events

    def __reduce__(self) -> tuple[type, tuple[float, bytes]]:
        events = self._events
        return Feed, (self.first, events if isinstance(events, bytes) else freeze(events))

    def open(self) -> list[Event]:
        return pickle.loads(self._events) if isinstance(self._events, bytes) else self._events


class Order(NamedTuple):
    task: Task
    round: int
    horizon: float
    batches: Sequence[Batch]  # which must have arrived from neighbours first
    events: Sequence[Event]  # what the coordinator said on the radio
    feed: Feed | None


class Reply(NamedTuple):
    next_time: float
    sent: dict[int, tuple[float, int]]  # by host: the earliest arrival, and how many frames
    to_base: Sequence[Frame]
    output: Output | None
    snapshot: bytes | None
    to_air: Sequence[Request] = ()


class Exchange:
    """A host and its inbox. `push(host, batch, frames)` hands frames straight to a neighbour."""

    def __init__(
        self,
        network: Network,
        placement: Placement,
        number: int,
        attempt: int,
        snapshot: bytes | None,
        push: Callable[[int, Batch, list[Frame]], None],
    ) -> None:
        self._host = Host(network, placement, number, snapshot)
        self._number, self._base, self._attempt, self._push = number, placement.hosts, attempt, push
        self._inbox: dict[Batch, list[Frame]] = {}

    def deliver(self, batch: Batch, frames: list[Frame]) -> None:
        if batch[0] == self._attempt:
            self._inbox[batch] = frames

    def obey(self, order: Order) -> Reply | None:
        """Carries out an order; or does nothing and returns None if a batch is still on its way."""
        if any(batch not in self._inbox for batch in order.batches):
            return None
        host, task = self._host, order.task
        for batch in order.batches:
            host.accept(self._inbox.pop(batch))
        host.accept(order.events)
        host.accept(order.feed.open() if order.feed else ())
        outgoing = host.finish() if task is Task.FINISH else host.advance(order.horizon)
        to_base = outgoing.pop(self._base, ())
        for peer, frames in outgoing.items():
            self._push(peer, (self._attempt, order.round, self._number), frames)
        sent = {peer: (min(frames)[0], len(frames)) for peer, frames in outgoing.items()}
        if task is Task.CLOSE:
            host.close()
        output = None if task in (Task.ADVANCE, Task.FINISH) else host.take_output()
        snapshot = host.snapshot() if task is Task.CHECKPOINT else None
        return Reply(host.next_time(), sent, to_base, output, snapshot, host.requests())
