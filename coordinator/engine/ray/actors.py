"""The two Ray actors. They only carry calls to the code that the inline engine also runs."""

import gc
import os
import pickle
import time
from typing import Any

import psutil
import ray

from onehop.coordinator.engine import printing
from onehop.coordinator.engine.coordinator import Coordinator, Epoch, Progress
from onehop.coordinator.engine.exchange import Batch, Exchange, Order, Reply
from onehop.coordinator.engine.host import GC_THRESHOLDS
from onehop.coordinator.engine.host_state import freeze
from onehop.coordinator.engine.ray.briefing import Briefing
from onehop.network.radio import Frame
from onehop.protocols.errors import OnehopError

_BATCH_PATIENCE_S = 30.0


class BatchLost(Exception):
    """Frames from a neighbouring host never came."""


class _Process:
    def __init__(self, briefing: Briefing) -> None:
        gc.set_threshold(*GC_THRESHOLDS)
        briefing.take_in()
        printing.hold()

    def ping(self) -> tuple[str, int]:
        return ray.get_runtime_context().get_node_id(), os.getpid()

    def die(self) -> None:
        psutil.Process().kill()


@ray.remote(num_cpus=0)
class HostActor(_Process):
    def restore(
        self, plan: bytes, number: int, attempt: int, snapshot: bytes | None, peers: dict[int, Any]
    ) -> None:
        self._peers, self._attempt = peers, attempt
        network, placement = pickle.loads(plan)
        self._exchange = Exchange(network, placement, number, attempt, snapshot, self._push)

    def deliver(self, batch: Batch, frames: bytes) -> None:
        self._exchange.deliver(batch, pickle.loads(frames))

    def obey(self, call: bytes) -> bytes:
        """Ray passes bytes as they are, which takes a third off the cost of a barrier."""
        return freeze(self._answer(*pickle.loads(call)))

    def _answer(self, attempt: int, order: Order) -> Reply | OnehopError | None:
        # A coordinator that was killed may have left an order on its way.
        if attempt != self._attempt:
            return None
        try:
            return self._exchange.obey(order)
        except OnehopError as error:
            return error

    def _push(self, host: int, batch: Batch, frames: list[Frame]) -> None:
        self._peers[host].deliver.remote(batch, pickle.dumps(frames))


@ray.remote(num_cpus=0)
class CoordinatorActor(_Process):
    def restore(self, plan: bytes, attempt: int, snapshot: bytes | None, hosts: list[Any]) -> None:
        self._hosts, self._attempt = hosts, attempt
        network, placement = pickle.loads(plan)
        self._coordinator = Coordinator(network, placement, attempt, snapshot, self._dispatch)

    def run(self, epoch: Epoch, checkpoint: bool) -> Progress | OnehopError:
        try:
            return self._coordinator.run(epoch, checkpoint)
        except OnehopError as error:
            return error

    def _dispatch(self, orders: dict[int, Order]) -> dict[int, Reply]:
        replies: dict[int, Reply] = {}
        refused_at, refusals = 0.0, 0
        while orders:
            calls = [
                self._hosts[host].obey.remote(freeze((self._attempt, order)))
                for host, order in orders.items()
            ]
            for host, reply in zip(orders, map(pickle.loads, ray.get(calls)), strict=True):
                if isinstance(reply, OnehopError):
                    raise reply
                if reply is not None:
                    replies[host] = reply
            # An order can overtake the frames that it depends on; then it is given again.
            orders = {host: order for host, order in orders.items() if host not in replies}
            refused_at, refusals = refused_at or time.monotonic(), refusals + 1
            if orders and refusals > 10:
                senders = {batch[2] for order in orders.values() for batch in order.batches}
                ray.get([self._hosts[host].ping.remote() for host in senders])
                if time.monotonic() - refused_at > _BATCH_PATIENCE_S:
                    raise BatchLost
                time.sleep(0.005)
        return replies
