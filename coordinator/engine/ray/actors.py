"""The two Ray actors. They only carry messages to the code that the inline engine also runs.

Orders, replies and batches travel in one of two ways, which the driver picks for each attempt.

- **Sockets** (`sockets.py`). Each host spends the attempt in one long Ray call, `serve`. It ends
  when the coordinator's connection does, and the coordinator closes them all at any loss.
- **Ray calls**, one for each message. They are slower, but go wherever Ray goes.
"""

import contextlib
import os
import pickle
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import psutil
import ray

from onehop.coordinator.engine import printing
from onehop.coordinator.engine.coordinator import Coordinator, Epoch, Progress
from onehop.coordinator.engine.exchange import BatchId, Exchange, Order, Reply
from onehop.coordinator.engine.host_state import freeze
from onehop.coordinator.engine.memory import collect_garbage_seldom
from onehop.coordinator.engine.ray.worker_setup import WorkerSetup
from onehop.coordinator.engine.sockets import Connection, Endpoint, Sockets
from onehop.protocols.errors import OnehopError

_BATCH_PATIENCE_S = 30.0
_CHECK_EVERY_S = 1.0


class ContactLost(Exception):
    """A host could not be reached, or what it sent never came."""


class Attempt(NamedTuple):
    """One go at a run, from the start or from a checkpoint."""

    number: int
    secret: bytes | None  # for the sockets; None if Ray calls are to be used


class _Process:
    def __init__(self, setup: WorkerSetup) -> None:
        setup.apply()
        printing.hold()
        self._sockets: Sockets | None = None
        self._cores: list[int] = []

    def ping(self) -> tuple[str, int]:
        return ray.get_runtime_context().get_node_id(), os.getpid()

    def die(self) -> None:
        psutil.Process().kill()

    def hang_up(self) -> None:
        if self._sockets:
            self._sockets.close()
            self._sockets = None


@ray.remote(num_cpus=0)
class HostActor(_Process):
    def restore(
        self, plan: bytes, world: bytes, number: int, attempt: Attempt, snapshot: bytes | None
    ) -> None:
        network, placement = pickle.loads(plan)
        collect_garbage_seldom(len(network.layout) // placement.hosts)
        self._attempt = attempt
        self._exchange = Exchange(
            network, placement, number, attempt.number, snapshot, self._push, pickle.loads(world)
        )

    def keep_to_core(self, place: int, hosts_here: int) -> None:
        """If this machine has a host for each core, takes one core for good.

        Hosts wake each other many times a second. Linux tends to wake a process on the waker's
        core, and then two hosts take turns on it while another core idles.
        """
        with contextlib.suppress(AttributeError, OSError):
            cores = self._cores = self._cores or sorted(os.sched_getaffinity(0))
            os.sched_setaffinity(0, [cores[place]] if hosts_here == len(cores) else cores)

    def listen(self, address: str, secret: bytes) -> Endpoint:
        self.hang_up()
        self._sockets = Sockets(secret)
        try:
            return self._sockets.listen(address)
        except OSError as error:
            raise ContactLost(f"cannot listen on {address}: {error}") from None

    def serve(self, endpoints: list[Endpoint]) -> None:
        """Obeys orders from a socket. An order waits here for the batches that it names."""
        assert self._sockets is not None
        self._endpoints, self._connections = endpoints, dict[int, Connection]()
        coordinator, order = None, None
        try:
            while True:
                for connection, message in self._sockets.receive(None):
                    if message is None:  # whoever has gone, the attempt is over
                        return
                    if type(content := pickle.loads(message)) is Order:
                        coordinator, order = connection, content
                    else:
                        self._exchange.deliver(*content)
                if coordinator and order and (reply := self._answer(order)):
                    self._sockets.send(coordinator, freeze(reply))
                    order = None
        finally:
            self.hang_up()

    def meet(self, hosts: list[Any]) -> None:
        self.hang_up()
        self._hosts = hosts

    def perform(self, function: Callable[..., Any], *args: Any) -> Any:
        """A job of the work after the run."""
        return function(*args)

    def deliver(self, batch: bytes) -> None:
        self._exchange.deliver(*pickle.loads(batch))

    def obey(self, attempt: int, order: bytes) -> bytes:
        """Ray passes bytes as they are, which takes a third off the cost of a call."""
        # A coordinator that was killed may have left an order on its way.
        current = attempt == self._attempt.number
        return freeze(self._answer(pickle.loads(order)) if current else None)

    def _answer(self, order: Order) -> Reply | OnehopError | None:
        try:
            return self._exchange.obey(order)
        except OnehopError as error:
            return error

    def _push(self, host: int, batch: BatchId, items: list[Any]) -> None:
        message = freeze((batch, items))
        if self._sockets is None:
            self._hosts[host].deliver.remote(message)
            return
        if host not in self._connections:
            self._connections[host] = _connect(self._sockets, self._endpoints[host])
        self._sockets.send(self._connections[host], message)


@ray.remote(num_cpus=0)
class CoordinatorActor(_Process):
    def restore(self, plan: bytes, attempt: Attempt, snapshot: bytes | None) -> None:
        network, placement = pickle.loads(plan)
        collect_garbage_seldom(len(network.layout) // placement.hosts)
        self._attempt, self._busy_s = attempt, 0.0
        dispatch = self._over_sockets if attempt.secret else self._by_calls
        self._coordinator = Coordinator(network, placement, attempt.number, snapshot, dispatch)

    def meet(self, hosts: list[Any], endpoints: list[Endpoint]) -> None:
        self.hang_up()
        self._hosts = hosts
        if self._attempt.secret:
            self._sockets = Sockets(self._attempt.secret)
            self._connections = [_connect(self._sockets, endpoint) for endpoint in endpoints]
            self._host_at = {connection: n for n, connection in enumerate(self._connections)}
            # Only now, so that each host will notice if this process dies.
            self._serving = [host.serve.remote(endpoints) for host in hosts]

    def run(self, epoch: Epoch, checkpoint: bool) -> Progress | OnehopError:
        began = time.process_time()
        try:
            progress = self._coordinator.run(epoch, checkpoint)
        except OnehopError as error:
            return error
        except BaseException:
            self.hang_up()
            raise
        self._busy_s += time.process_time() - began
        progress.effort["coordinator_cpu_s"] = self._busy_s
        return progress

    def _over_sockets(self, orders: dict[int, Order]) -> dict[int, Reply]:
        assert self._sockets is not None
        for host, order in orders.items():
            self._sockets.send(self._connections[host], freeze(order))
        replies: dict[int, Any] = {}
        check_at = time.monotonic() + _CHECK_EVERY_S
        while len(replies) < len(orders):
            for connection, message in self._sockets.receive(_CHECK_EVERY_S):
                if message is None:
                    self._give_up(self._host_at[connection])
                replies[self._host_at[connection]] = pickle.loads(message or b"")
            if time.monotonic() >= check_at:
                # A machine that is cut off closes no socket, but Ray finds that it has gone.
                check_at = time.monotonic() + _CHECK_EVERY_S
                for ended in ray.wait(self._serving, timeout=0)[0]:
                    self._give_up(self._serving.index(ended))
        return _checked({host: replies[host] for host in orders})

    def _give_up(self, host: int) -> None:
        """Raises whatever ended a host's `serve`. The others end when they hear of it."""
        self.hang_up()
        ended, _ = ray.wait(self._serving, num_returns=len(self._serving), timeout=5.0)
        ray.get(ended)
        raise ContactLost(f"the connection to host {host} has ended")

    def _by_calls(self, orders: dict[int, Order]) -> dict[int, Reply]:
        replies: dict[int, Reply] = {}
        refused_at, refusals, attempt = 0.0, 0, self._attempt.number
        while orders:
            calls = [self._hosts[h].obey.remote(attempt, freeze(o)) for h, o in orders.items()]
            answers = _checked(dict(zip(orders, map(pickle.loads, ray.get(calls)), strict=True)))
            replies.update({host: reply for host, reply in answers.items() if reply is not None})
            # An order can overtake the batches that it depends on; then it is given again.
            orders = {host: order for host, order in orders.items() if host not in replies}
            refused_at, refusals = refused_at or time.monotonic(), refusals + 1
            if orders and refusals > 10:
                senders = {sender for order in orders.values() for _, _, sender in order.batches}
                ray.get([self._hosts[host].ping.remote() for host in senders])
                if time.monotonic() - refused_at > _BATCH_PATIENCE_S:
                    raise ContactLost("frames from a neighbouring host never came")
                time.sleep(0.005)
        return replies


def _connect(sockets: Sockets, endpoint: Endpoint) -> Connection:
    try:
        return sockets.connect(endpoint)
    except OSError as error:
        raise ContactLost(f"cannot connect to {endpoint[0]}:{endpoint[1]}: {error}") from None


def _checked(replies: dict[int, Any]) -> dict[int, Any]:
    for reply in replies.values():
        if isinstance(reply, OnehopError):
            raise reply
    return replies
