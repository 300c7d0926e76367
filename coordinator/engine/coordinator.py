"""The coordinator: it advances simulated time, and runs the base station's node.

No frame arrives sooner than `radio.delay` after it was sent. So all hosts can safely run from the
earliest pending event up to one delay later, and only those with an event in that window are
called. A host that has the window to itself runs on until another has work.

On a shared channel every frame goes through the air, which runs here. The air goes first, up to one
delay after the earliest event of any node, counting those that it causes itself. The hosts follow.
"""

import math
import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from onehop.coordinator.engine.context import Report
from onehop.coordinator.engine.exchange import Batch, Exchange, Feed, Order, Reply, Task
from onehop.coordinator.engine.host import Output
from onehop.coordinator.engine.host_state import Event
from onehop.network.channel_use import ChannelUse
from onehop.network.description import Network, Placement
from onehop.network.device import Usage
from onehop.network.radio import Frame

if TYPE_CHECKING:
    from onehop.network.air.air import Air

Dispatch = Callable[[dict[int, Order]], dict[int, Reply]]
"""Has each of some hosts obey its order, and waits for them all."""


class Epoch(NamedTuple):
    """A span of simulated time to run, with the readings that fall in it, by host."""

    until: float
    readings: dict[int, Feed]
    last: bool


class Progress(NamedTuple):
    """What an epoch gave. Totals are since the start; `effort` is since the last restart."""

    lines: dict[str, list[str]]
    tally: Counter[tuple[str | int, ...]]
    usage: list[Usage]
    heaviest: tuple[int, int]
    effort: dict[str, float]
    snapshots: list[bytes] | None
    checkpoint_s: float
    channel: ChannelUse | None = None


class Coordinator:
    def __init__(
        self,
        network: Network,
        placement: Placement,
        attempt: int,
        snapshot: bytes | None,
        dispatch: Dispatch,
    ) -> None:
        self._dispatch, self._attempt = dispatch, attempt
        self._delay = network.radio.lookahead
        self._end = network.end
        self._air: Air | None = None
        if network.radio.shared:
            from onehop.network.air import air  # only here, since it loads numba

            snapshot, saved = pickle.loads(snapshot) if snapshot else (None, None)
            self._air = air.Air(network, placement, saved)
        self._base = placement.hosts
        self._base_host = Exchange(network, placement, self._base, attempt, snapshot, self._say)
        self._everyone = range(placement.hosts + 1)
        self._next = np.full(placement.hosts + 1, math.inf)
        self._batches: list[list[Batch]] = [[] for _ in self._everyone]
        self._events: list[list[Event]] = [[] for _ in self._everyone]
        self._feeds: dict[int, Feed] = {}
        self._round = self._border_frames = 0
        self._outputs: dict[int, Output] = {}
        self._stale = set(self._everyone)  # hosts that have run since their last output

    def run(self, epoch: Epoch, checkpoint: bool) -> Progress:
        if not self._round:
            self._order(Task.ADVANCE, self._everyone)  # to learn each host's first event
        self._feeds = dict(epoch.readings)
        for host, feed in self._feeds.items():
            self._next[host] = min(self._next[host], feed.first)
        if self._air:
            self._advance_with(self._air, epoch.until)
        else:
            self._advance(epoch.until)
        if epoch.last:
            self._order(Task.FINISH, self._everyone)
            channel = self._air.close(self._end) if self._air else None
            progress = self._progress(self._order(Task.CLOSE, self._everyone), None, 0.0)
            return progress._replace(channel=channel)
        if not checkpoint:
            return self._progress(self._order(Task.COLLECT, sorted(self._stale)), None, 0.0)
        began = time.perf_counter()
        replies = self._order(Task.CHECKPOINT, self._everyone)
        snapshots = [replies[host].snapshot or b"" for host in self._everyone]
        if self._air:
            snapshots[-1] = pickle.dumps((snapshots[-1], self._air.saved()))
        return self._progress(replies, snapshots, time.perf_counter() - began)

    def _advance(self, until: float) -> None:
        upcoming = self._next
        while (earliest := float(upcoming.min())) < until:
            horizon = min(earliest + self._delay, until)
            due = np.flatnonzero(upcoming < horizon).tolist()
            if len(due) == 1:
                upcoming[due[0]] = math.inf
                # Not into another host's window: they would leapfrog, and never run side by side.
                horizon = min(max(horizon, float(upcoming.min())), until)
            self._order(Task.ADVANCE, due, horizon)

    def _advance_with(self, air: "Air", until: float) -> None:
        upcoming = self._next
        while True:
            horizon, events = air.advance(float(upcoming.min()), until)
            for host, new in events.items():
                self._queue(host, new)
            due = np.flatnonzero(upcoming < horizon).tolist()
            if not due:
                break
            if len(due) == 1:
                upcoming[due[0]] = math.inf
                horizon = max(horizon, min(float(upcoming.min()), air.next_time, until))
            self._order(Task.ADVANCE, due, horizon)
        air.settle(min(until, self._end))

    def _order(
        self, task: Task, hosts: Iterable[int], horizon: float = -math.inf
    ) -> dict[int, Reply]:
        self._round += 1
        orders = {}
        for host in hosts:
            orders[host] = Order(
                task,
                self._round,
                horizon,
                self._batches[host],
                self._events[host],
                self._feeds.pop(host, None),
            )
            self._batches[host], self._events[host] = [], []
        own = orders.pop(self._base, None)
        replies = self._dispatch(orders) if orders else {}
        for host, reply in replies.items():
            self._next[host] = reply.next_time
        if own and (reply_of_base := self._base_host.obey(own)):
            self._next[self._base] = reply_of_base.next_time
        for host, reply in replies.items():
            for peer, (arrival, frames) in reply.sent.items():
                self._batches[peer].append((self._attempt, self._round, host))
                self._next[peer] = min(self._next[peer], arrival)
                self._border_frames += frames
            self._queue(self._base, reply.to_base)
        if own and reply_of_base:
            replies[self._base] = reply_of_base
        if self._air:
            for reply in replies.values():
                self._air.accept(reply.to_air)
        self._stale.update(replies)
        return replies

    def _say(self, host: int, _: Batch, frames: list[Frame]) -> None:
        self._queue(host, frames)

    def _queue(self, host: int, events: Sequence[Event]) -> None:
        if events:
            self._events[host].extend(events)
            self._next[host] = min(self._next[host], min(map(itemgetter(0), events)))

    def _progress(
        self, replies: dict[int, Reply], snapshots: list[bytes] | None, checkpoint_s: float
    ) -> Progress:
        self._stale.clear()
        tracer = self._air and self._air.tracer
        reports: dict[str, list[Report]] = tracer.take() if tracer else {}
        for host, reply in replies.items():
            assert reply.output is not None
            for table, rows in reply.output.reports.items():
                reports.setdefault(table, []).extend(rows)
            self._outputs[host] = reply.output._replace(reports={})
        # The sort is stable, so one node's rows of one instant keep their order.
        lines = {
            table: [row[2] for row in sorted(rows, key=itemgetter(0, 1))]
            for table, rows in reports.items()
        }
        outputs = self._outputs.values()
        tally: Counter[tuple[str | int, ...]] = Counter()
        for output in outputs:
            tally.update(output.tally)
        if self._air:
            tally.update(self._air.totals())
        effort = {
            "barriers": self._round,
            "border_frames": self._border_frames,
            "compute_s": sum(output.busy_s for output in outputs),
            "busiest_host_s": max(output.busy_s for output in outputs),
        }
        usage = sorted(row for output in outputs for row in output.usage)
        heaviest = max(output.heaviest for output in outputs)
        return Progress(lines, tally, usage, heaviest, effort, snapshots, checkpoint_s)
