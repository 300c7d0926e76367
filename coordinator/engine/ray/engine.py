"""The Ray engine: it starts the actors, spreads them over the cluster, and replaces dead ones.

The driver owns every actor, so that hosts outlive a killed coordinator. Each attempt begins alike:

1. Ping every actor, and start a new one for each that is missing or dead.
2. Restore each from its snapshot, or from the start.
3. Have the hosts listen, and the coordinator connect to them (`actors.py`).

The driver then calls only the coordinator, once for each epoch. Any loss reaches it as the failure
of that call, and the supervisor begins a new attempt.
"""

import contextlib
import os
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import cloudpickle
import ray
from ray.exceptions import (
    ActorUnschedulableError,
    ObjectLostError,
    OutOfMemoryError,
    RayActorError,
    RayError,
    RayTaskError,
)

from onehop.coordinator.engine.capacity import NEEDS_LESS
from onehop.coordinator.engine.coordinator import Epoch, Progress
from onehop.coordinator.engine.inline import ProcessLost
from onehop.coordinator.engine.patch_sensing import World
from onehop.coordinator.engine.ray.actors import Attempt, ContactLost, CoordinatorActor, HostActor
from onehop.coordinator.engine.ray.monitor import Monitor, on_machine
from onehop.coordinator.engine.ray.services import uses_tls
from onehop.coordinator.engine.sockets import Endpoint
from onehop.network.description import Network, Placement
from onehop.network.faults import Kill
from onehop.protocols.errors import InputError, OnehopError, Stopped
from onehop.protocols.notices import notice

TRANSPORT_VARIABLE = "ONEHOP_BARRIERS"
_LOSSES = (RayActorError, ActorUnschedulableError, ObjectLostError, OutOfMemoryError, ContactLost)
_MOST_JOBS = 128  # whose arguments are held at once
_MOST_UNEXPLAINED_LOSSES = 2  # with no process dead, after which the sockets get the blame


def _may_use_sockets() -> bool:
    """They are not encrypted, so a cluster that encrypts Ray's traffic gets Ray calls."""
    wanted = os.environ.get(TRANSPORT_VARIABLE) or "sockets"
    if wanted not in ("sockets", "ray"):
        raise InputError(f"{TRANSPORT_VARIABLE}={wanted}: expected sockets or ray")
    return wanted == "sockets" and not uses_tls()


@contextlib.contextmanager
def _noticing_losses() -> Iterator[None]:
    try:
        yield
    except _LOSSES as error:
        raise ProcessLost(str(error)) from error
    except RayTaskError as error:
        if isinstance(error.cause, _LOSSES):
            raise ProcessLost(str(error.cause)) from error
        if isinstance(error.cause, MemoryError):
            raise Stopped(f"a Ray actor ran out of memory; {NEEDS_LESS}") from None
        raise OnehopError(f"a Ray actor failed: {error}") from error


class RayEngine:
    def __init__(self, network: Network, placement: Placement, world: World | None = None) -> None:
        self._use_sockets, self._unexplained_losses = _may_use_sockets(), 0
        self._plan = ray.put(cloudpickle.dumps((network, placement)))
        self._world = ray.put(cloudpickle.dumps(world))
        self._hosts = placement.hosts
        self._actors: list[Any] = [None] * (placement.hosts + 1)  # the coordinator comes last
        self.replaced = self._replaced_before = 0
        self._machine_of: dict[int, str] = {}
        self._machines: set[str] = set()
        self._alive: dict[str, str] = {}  # each machine's address, when actors were last placed
        self._starting: dict[int, str] = {}  # the machine of each actor that has yet to answer
        self._monitor = Monitor(self._give_up_on_starting)

    def restore(self, attempt: int, snapshots: Sequence[bytes] | None) -> None:
        self._monitor.check_services()
        self._hang_up()
        self._check_actors()
        if attempt and self.replaced == self._replaced_before:
            self._doubt_sockets()
        self._replaced_before = self.replaced
        for number, machine in enumerate(self._spread()):
            if self._actors[number] is None:
                kind: Any = CoordinatorActor if number == self._hosts else HostActor
                placed = kind.options(**on_machine(machine))
                self._actors[number] = placed.remote(self._monitor.worker_setup)
                self._starting[number] = self._machine_of[number] = machine
        if loss := self._check_actors():
            raise ProcessLost(loss)
        *hosts, coordinator = self._actors
        states: Sequence[bytes | None] = snapshots or [None] * len(self._actors)
        this = Attempt(attempt, secrets.token_bytes(32) if self._use_sockets else None)
        calls = [coordinator.restore.remote(self._plan, this, states[-1])]
        for number, host in enumerate(hosts):
            calls.append(host.restore.remote(self._plan, self._world, number, this, states[number]))
        machines = [self._machine_of[number] for number in range(self._hosts)]
        for number, (host, machine) in enumerate(zip(hosts, machines, strict=True)):
            host.keep_to_core.remote(machines[:number].count(machine), machines.count(machine))
        with _noticing_losses():
            endpoints = []
            if this.secret:
                endpoints = self._have_hosts_listen(this.secret)
            else:
                calls += [host.meet.remote(hosts) for host in hosts]
            self._monitor.get(calls)
            self._monitor.get([coordinator.meet.remote(hosts, endpoints)])

    def begin(self, epoch: Epoch, checkpoint: bool) -> None:
        self._pending = self._actors[-1].run.remote(epoch, checkpoint)

    def wait(self) -> Progress:
        with _noticing_losses():
            [progress] = self._monitor.get([self._pending])
        if isinstance(progress, OnehopError):
            raise progress
        return progress

    def kill(self, fault: Kill) -> None:
        number = -1 if fault.process == "coordinator" else fault.host % self._hosts
        self._hang_up()
        with contextlib.suppress(*_LOSSES):
            self._monitor.get([self._actors[number].die.remote()])

    def starmap(self, function: Callable[..., Any], jobs: Iterable[tuple]) -> Iterator[Any]:
        """A job that fails on its host, for whatever cause, is done here."""
        self._hang_up()
        waiting: deque[tuple[Any, tuple]] = deque()

        def oldest() -> Any:
            call, args = waiting.popleft()
            try:
                return self._monitor.get([call])[0]
            except RayError:
                return function(*args)

        for number, args in enumerate(jobs):
            host = self._actors[number % self._hosts]
            waiting.append((host.perform.remote(function, *args), args))
            if len(waiting) > min(2 * self._hosts, _MOST_JOBS):
                yield oldest()
        while waiting:
            yield oldest()

    def describe(self) -> dict[str, object]:
        return {
            "engine": "ray",
            "actors": self._hosts,
            "hosts": self._hosts,
            "machines": len(self._machines),
            "barrier_transport": "sockets" if self._use_sockets else "ray",
        }

    def close(self) -> None:
        self._monitor.close(self._kill_all)

    def _hang_up(self) -> None:
        """Hosts answer no Ray call while they serve a socket."""
        if self._actors[-1]:
            self._actors[-1].hang_up.remote()

    def _doubt_sockets(self) -> None:
        self._unexplained_losses += 1
        if self._use_sockets and self._unexplained_losses >= _MOST_UNEXPLAINED_LOSSES:
            self._use_sockets = False
            notice(
                "the actors cannot keep up connections of their own, perhaps because of a "
                "firewall; going on with Ray calls, which are slower"
            )

    def _have_hosts_listen(self, secret: bytes) -> list[Endpoint]:
        """Each on its machine's address, as Ray knows it."""
        known = {machine["NodeID"]: machine["NodeManagerAddress"] for machine in ray.nodes()}
        addresses = [known[self._machine_of[host]] for host in range(self._hosts)]
        places = zip(self._actors, addresses, strict=False)
        return self._monitor.get([host.listen.remote(address, secret) for host, address in places])

    def _kill_all(self) -> None:
        for actor in filter(None, self._actors):
            ray.kill(actor)

    def _check_actors(self) -> str | None:
        """Learns each actor's process, and drops the dead. Returns how one of those was lost."""
        pings = {actor.ping.remote(): n for n, actor in enumerate(self._actors) if actor}
        loss, workers = None, {}
        while pings:
            [ping] = self._monitor.wait(list(pings))
            number = pings.pop(ping)
            self._starting.pop(number, None)
            try:
                worker = ray.get(ping)
            except _LOSSES as error:
                self._monitor.check_services()
                ray.kill(self._actors[number])  # it may only have been unreachable
                self._actors[number], loss = None, str(error)
                self.replaced += 1
                continue
            is_host = number < self._hosts
            name = f"host {number}" if is_host else "the coordinator"
            workers[worker] = self._monitor.workers[worker] = name
            self._machines.update(worker[:1] if is_host else ())
        self._monitor.workers = workers
        return loss

    def _give_up_on_starting(self, machine: str) -> None:
        """An actor that froze before it could say which process it is can be ended only by Ray."""
        for number in [n for n, where in self._starting.items() if where == machine]:
            notice("an actor froze as it started; replacing it")
            ray.kill(self._actors[number])

    def _spread(self) -> list[str]:
        """A machine for each actor. Runs of adjacent hosts go together, in proportion to cores."""
        here = ray.get_runtime_context().get_node_id()
        machines = sorted((m for m in ray.nodes() if m["Alive"]), key=lambda m: m["NodeID"])
        cores = [m["NodeID"] for m in machines for _ in range(int(m["Resources"].get("CPU", 0)))]
        alive = {machine["NodeID"]: machine["NodeManagerAddress"] for machine in machines}
        for lost in sorted(self._alive.keys() - alive.keys()):
            notice(f"Ray has lost the machine at {self._alive[lost]}; going on without it")
        if not cores and alive != self._alive:
            notice("the Ray cluster has no CPUs, so every host runs on this machine")
        cores, self._alive = cores or [here], alive
        return [cores[host * len(cores) // self._hosts] for host in range(self._hosts)] + [here]
