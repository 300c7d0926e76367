"""How a host takes the coordinator's orders, and trades frames with its neighbours.

The coordinator sends an `Order`, and waits for the `Reply`. Frames for another host do not pass
through it: they go straight there as a *batch*, and the reply only says that they were sent. The
receiving host's next order names the batch, and waits until it has come.
"""

import math
import pickle
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

from onehop.coordinator.engine.balancing import LoadMeter, Loads, can_balance
from onehop.coordinator.engine.host import Host, HostOutput
from onehop.coordinator.engine.host_state import freeze
from onehop.coordinator.engine.patch_sensing import World
from onehop.network.air.arrivals import Arrivals
from onehop.network.air.commands import PackedCommands
from onehop.network.description import Network, Placement
from onehop.network.events import Event, Frame

BatchId = tuple[int, int, int]
"""Names what one host sent another: the attempt, the round and the sending host."""


class Task(IntEnum):
    ADVANCE = 0  # run the events before the horizon
    SENSE = 1  # make the patch's readings before the horizon
    COLLECT = 2  # give an output
    CHECKPOINT = 3  # give an output and a snapshot
    FINISH = 4  # let the nodes report for the last time
    CLOSE = 5  # give the last output
    WEIGH = 6  # give each node's load
    RELEASE = 7  # send away the nodes that the order's placement puts elsewhere
    ADOPT = 8  # take in the nodes that others have released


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
    task: int  # a `Task`; as a plain number it pickles more quickly
    round: int
    horizon: float
    batches: Sequence[BatchId]  # which must have arrived from neighbours first
    frames: Sequence[Event]  # what the base station said on the ideal radio
    arrivals: Sequence[Arrivals]  # from the shared channel
    feed: Feed | None
    placement: Placement | None


class Reply(NamedTuple):
    next_time: float
    sent: dict[int, tuple[float, int]]  # by host: the earliest arrival, and how many frames
    to_base: Sequence[Frame] = ()
    to_air: PackedCommands | None = None
    output: HostOutput | None = None
    snapshot: bytes | None = None
    work: float = 0.0  # with an output: the sum of the nodes' loads since the last
    loads: Loads | None = None  # for WEIGH, unless frames are on their way to this host
    busy_s: float = 0.0  # processor time that the order took


class Exchange:
    """A host and its inbox. `push(host, batch, items)` hands a batch straight to another host."""

    def __init__(
        self,
        network: Network,
        placement: Placement,
        number: int,
        attempt: int,
        snapshot: bytes | None,
        push: Callable[[int, BatchId, list[Any]], None],
        world: World | None = None,
    ) -> None:
        self.host = Host(network, placement, number, snapshot, world)
        self._number, self._base, self._attempt, self._push = number, placement.hosts, attempt, push
        self._inbox: dict[BatchId, list[Any]] = {}
        self._meter = LoadMeter(self.host.devices) if can_balance(network, placement) else None

    def deliver(self, batch: BatchId, items: list[Any]) -> None:
        if batch[0] == self._attempt:
            self._inbox[batch] = items

    def obey(self, order: Order) -> Reply | None:
        """Carries out an order; or does nothing and returns None if a batch is still on its way."""
        if not all(map(self._inbox.__contains__, order.batches)):
            return None
        before = self.host.busy_s
        reply = self._carry_out(order)
        return reply._replace(busy_s=self.host.busy_s - before)

    def _carry_out(self, order: Order) -> Reply:
        host, task = self.host, order.task
        received = [item for batch in order.batches for item in self._inbox.pop(batch)]
        if task >= Task.WEIGH:
            return self._migrate(order, received)
        host.accept([*received, *order.frames, *(order.feed.open() if order.feed else ())])
        for arrivals in order.arrivals:
            host.accept_from_air(arrivals)
        if task == Task.ADVANCE:
            return self._send(order, host.advance(order.horizon))
        if task == Task.FINISH:
            return self._send(order, host.finish())
        if task == Task.SENSE:
            host.make_readings(order.horizon)
            return Reply(host.next_time(), {})
        if task == Task.CLOSE:
            host.close()
        return Reply(
            host.next_time(),
            {},
            output=host.take_output(),
            snapshot=host.snapshot() if task == Task.CHECKPOINT else None,
            work=self._meter.read() if self._meter else 0.0,
        )

    def _send(self, order: Order, outgoing: dict[int, list[Frame]]) -> Reply:
        to_base, sent = outgoing.pop(self._base, ()), {}
        for peer, frames in outgoing.items():
            self._push(peer, (self._attempt, order.round, self._number), frames)
            sent[peer] = (min([frame.time for frame in frames]), len(frames))
        return Reply(self.host.next_time(), sent, to_base, self.host.take_commands())

    def _migrate(self, order: Order, migrants: list[Any]) -> Reply:
        host, sent = self.host, {}
        assert self._meter is not None
        if order.task == Task.WEIGH:
            loads = None if host.awaits_frames() else self._meter.loads()
            return Reply(host.next_time(), {}, loads=loads)
        if order.task == Task.RELEASE:
            assert order.placement is not None
            for peer, leaving in host.release(order.placement).items():
                self._push(peer, (self._attempt, order.round, self._number), leaving)
                sent[peer] = (math.inf, 0)
        else:
            host.adopt(migrants)
            self._meter = LoadMeter(host.devices)
        return Reply(host.next_time(), sent)
