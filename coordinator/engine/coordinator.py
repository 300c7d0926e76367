"""The coordinator: it advances simulated time, and runs the base station's node.

Hosts run in parallel, so none may run ahead of a message that is on its way to it. A message takes
at least `radio.delay`. So if the next event anywhere is at t, every host can safely run until
t + delay. That span is a *window*, and waiting for the hosts at its end is a *barrier*. This is
conservative parallel simulation. Only hosts with an event in the window are called, and a host that
has a window to itself runs on until another has work.

On a shared channel every frame goes through the air, which runs here. The air goes first, up to one
delay after the earliest event of any node, counting those that it causes itself. The hosts follow.

The driver asks for one *epoch* at a time, which goes through these stages:

1. The hosts get their readings: from the driver, or by making them.
2. Windows run until the epoch's end.
3. The hosts hand over their finished lines and totals, and snapshots if a checkpoint is due.
4. If the load has become uneven, nodes move between hosts (`balancing.py`).
"""

import math
import pickle
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from onehop.coordinator.engine.balancing import Balancer, can_balance
from onehop.coordinator.engine.blocks import Block, block_of_reported, joined
from onehop.coordinator.engine.exchange import BatchId, Exchange, Feed, Order, Reply, Task
from onehop.coordinator.engine.host import HostOutput
from onehop.network.air.arrivals import Arrivals
from onehop.network.channel_use import ChannelUse
from onehop.network.description import Network, Placement
from onehop.network.device import Usage
from onehop.network.events import Frame

if TYPE_CHECKING:
    from onehop.network.air.air import Air

Dispatch = Callable[[dict[int, Order]], dict[int, Reply]]
"""Has each of some hosts obey its order, and waits for them all."""


class Epoch(NamedTuple):
    """A span of simulated time to run, with the readings that fall in it, by host."""

    until: float
    readings: dict[int, Feed]
    last: bool
    hosts_sense: bool = False  # the hosts make their own readings


class Progress(NamedTuple):
    """What an epoch gave. Totals are since the start; `effort` is since the last restart."""

    blocks: dict[str, list[Block]]
    tally: Counter[tuple[str | int, ...]]
    packed_usage: list[bytes]  # by host, after the last epoch
    heaviest: tuple[int, int]
    effort: dict[str, float]
    snapshots: list[bytes] | None
    checkpoint_s: float
    channel: ChannelUse | None = None
    printed: str = ""  # by nodes in other processes
    placement: Placement | None = None  # for the next epoch, if nodes have just been moved

    @property
    def usage(self) -> list[Usage]:
        """By address."""
        rows = sorted(row for packed in self.packed_usage for row in pickle.loads(packed))
        return list(map(partial(tuple.__new__, Usage), rows))

    @property
    def lines(self) -> dict[str, list[str]]:
        """The epoch's CSV lines, by table."""
        return {table: joined(blocks).lines() for table, blocks in self.blocks.items()}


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
        self._delay, self._end = network.radio.lookahead, network.end
        saved_air = None
        if network.radio.shared and snapshot:
            snapshot, saved_air = pickle.loads(snapshot)
        self._base = placement.hosts
        self._base_host = Exchange(network, placement, self._base, attempt, snapshot, self._say)
        self._air: Air | None = None
        if network.radio.shared:
            from onehop.network.air import air  # only here, since it loads numba

            self._air = air.Air(network, self._base_host.host.placement, saved_air)
        self._balancer = Balancer(network, self._base) if can_balance(network, placement) else None
        self._everyone = range(placement.hosts + 1)
        # By host: the time of its next event, and what must go with its next order.
        self._next = [math.inf] * len(self._everyone)
        self._batches: defaultdict[int, list[BatchId]] = defaultdict(list)
        self._frames: defaultdict[int, list[Frame]] = defaultdict(list)
        self._arrivals: defaultdict[int, list[Arrivals]] = defaultdict(list)
        self._feeds: dict[int, Feed] = {}
        self._round = self._border_frames = self._moves = 0
        self._slowest_s = 0.0  # the slowest host's time in each round, summed
        self._outputs: dict[int, HostOutput] = {}
        self._stale = set(self._everyone)  # hosts that have run since their last output

    def run(self, epoch: Epoch, checkpoint: bool) -> Progress:
        self._provide_readings(epoch)
        if self._air:
            self._advance_with(self._air, epoch.until)
        else:
            self._advance(epoch.until)
        if epoch.last:
            self._order(Task.FINISH, self._everyone)
            channel = self._air.close(self._end) if self._air else None
            return self._progress(self._order(Task.CLOSE, self._everyone))._replace(channel=channel)
        began = time.perf_counter()
        hosts = self._everyone if checkpoint or self._balancer else sorted(self._stale)
        replies = self._order(Task.CHECKPOINT if checkpoint else Task.COLLECT, hosts)
        progress = self._progress(replies)
        if checkpoint:
            snapshots = [replies[host].snapshot or b"" for host in self._everyone]
            if self._air:
                snapshots[-1] = pickle.dumps((snapshots[-1], self._air.saved()))
            took = time.perf_counter() - began
            progress = progress._replace(snapshots=snapshots, checkpoint_s=took)
        if self._balancer and self._balancer.is_due([replies[h].work for h in range(self._base)]):
            progress = progress._replace(placement=self._rebalance(self._balancer))
        return progress

    def _provide_readings(self, epoch: Epoch) -> None:
        if not self._round:
            self._order(Task.ADVANCE, self._everyone)  # to learn each host's first event
        if epoch.hosts_sense:
            self._order(Task.SENSE, range(self._base), epoch.until)
        self._feeds = dict(epoch.readings)
        for host, feed in self._feeds.items():
            self._expect(host, feed.first)

    def _advance(self, until: float) -> None:
        while (earliest := min(self._next)) < until:
            self._run_window(min(earliest + self._delay, until), until)

    def _advance_with(self, air: "Air", until: float) -> None:
        while True:
            horizon, arrivals = air.advance(min(self._next), until)
            for host, new in arrivals.items():
                self._arrivals[host] += new
                self._expect(host, new[0].first)
            if min(self._next) >= horizon:
                break
            self._run_window(horizon, min(air.next_time, until))
        air.settle(min(until, self._end))

    def _run_window(self, horizon: float, limit: float) -> None:
        """A host that has the window to itself may run on as far as `limit`."""
        due = [host for host, time in enumerate(self._next) if time < horizon]
        if len(due) == 1:
            self._next[due[0]] = math.inf
            # Not into another host's window: they would leapfrog, and never run side by side.
            horizon = max(horizon, min(min(self._next), limit))
        self._order(Task.ADVANCE, due, horizon)

    def _rebalance(self, balancer: Balancer) -> Placement | None:
        """A frame belongs to no one node, so nodes move only when none is on its way."""
        replies = self._order(Task.WEIGH, range(self._base))
        loads = [reply.loads for reply in replies.values() if reply.loads is not None]
        if len(loads) < self._base:
            return None
        if placement := balancer.better(self._base_host.host.placement, loads):
            self._order(Task.RELEASE, self._everyone, placement=placement)
            self._order(Task.ADOPT, self._everyone)
            self._moves += 1
            if self._air:
                self._air.regroup(placement)
        return placement

    def _order(
        self,
        task: Task,
        hosts: Iterable[int],
        horizon: float = -math.inf,
        placement: Placement | None = None,
    ) -> dict[int, Reply]:
        """One round: the hosts obey in parallel, and then the base station's host does."""
        self._round += 1
        orders = {
            host: Order(
                task.value,
                self._round,
                horizon,
                self._batches.pop(host, ()),
                self._frames.pop(host, ()),
                self._arrivals.pop(host, ()),
                self._feeds.pop(host, None),
                placement,
            )
            for host in hosts
        }
        own = orders.pop(self._base, None)
        replies = self._dispatch(orders) if orders else {}
        for host, reply in replies.items():
            self._next[host] = reply.next_time
        self._slowest_s += max([reply.busy_s for reply in replies.values()], default=0.0)
        if own and (reply_of_base := self._base_host.obey(own)):
            self._next[self._base] = reply_of_base.next_time
            self._slowest_s += reply_of_base.busy_s
        for host, reply in replies.items():
            self._note_sent(host, reply)
        if own and reply_of_base:
            replies[self._base] = reply_of_base
        if self._air:
            for reply in replies.values():
                self._air.accept(reply.to_air)
        self._stale.update(replies)
        return replies

    def _note_sent(self, host: int, reply: Reply) -> None:
        for peer, (arrival, frames) in reply.sent.items():
            self._batches[peer].append((self._attempt, self._round, host))
            self._expect(peer, arrival)
            self._border_frames += frames
        if reply.to_base:
            self._say(self._base, None, reply.to_base)

    def _say(self, host: int, _: Any, frames: Sequence[Frame]) -> None:
        """Frames to and from the base station go with the orders and the replies."""
        self._frames[host] += frames
        self._expect(host, min([frame.time for frame in frames]))

    def _expect(self, host: int, time: float) -> None:
        self._next[host] = min(self._next[host], time)

    def _progress(self, replies: dict[int, Reply]) -> Progress:
        self._stale.clear()
        blocks: dict[str, list[Block]] = {}
        if self._air and self._air.tracer:
            for table, lines in self._air.tracer.take().items():
                blocks[table] = [block_of_reported(lines)]
        printed = ""
        for host, reply in sorted(replies.items()):
            assert reply.output is not None
            for table, made in reply.output.blocks.items():
                blocks.setdefault(table, []).extend(made)
            printed += reply.output.printed
            self._outputs[host] = reply.output._replace(blocks={})
        outputs = self._outputs.values()
        tally: Counter[tuple[str | int, ...]] = Counter()
        for output in outputs:
            tally.update(output.tally)
        if self._air:
            tally.update(self._air.totals())
        effort = {
            "barriers": self._round,
            "border_frames": self._border_frames,
            "rebalances": self._moves,
            "compute_s": sum(output.busy_s for output in outputs),
            "critical_path_s": self._slowest_s,
            "busiest_host_s": max(output.busy_s for output in outputs),
        }
        usage = [output.usage for output in outputs if output.usage]
        heaviest = max(output.heaviest for output in outputs)
        return Progress(blocks, tally, usage, heaviest, effort, None, 0.0, printed=printed)
