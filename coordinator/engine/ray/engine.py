"""The Ray engine: it starts the actors, spreads them over the cluster, and replaces dead ones.

The driver owns every actor, so that hosts outlive a killed coordinator.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import cloudpickle
import ray
from ray.exceptions import (
    ActorUnschedulableError,
    ObjectLostError,
    OutOfMemoryError,
    RayActorError,
    RayTaskError,
)

from onehop.coordinator.engine.capacity import NEEDS_LESS
from onehop.coordinator.engine.coordinator import Epoch, Progress
from onehop.coordinator.engine.inline import ProcessLost
from onehop.coordinator.engine.placement import peers
from onehop.coordinator.engine.ray.actors import BatchLost, CoordinatorActor, HostActor
from onehop.coordinator.engine.ray.lookout import Lookout, on_machine
from onehop.network.description import Network, Placement
from onehop.network.faults import Kill
from onehop.protocols.errors import OnehopError, Stopped
from onehop.protocols.notices import notice

_LOSSES = (RayActorError, ActorUnschedulableError, ObjectLostError, OutOfMemoryError, BatchLost)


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
    def __init__(self, network: Network, placement: Placement) -> None:
        self._plan = ray.put(cloudpickle.dumps((network, placement)))
        self._peers = peers(network, placement)
        self._hosts = placement.hosts
        self._actors: list[Any] = [None] * (placement.hosts + 1)  # the coordinator comes last
        self.replaced = 0
        self._machines: set[str] = set()
        self._starting: dict[int, str] = {}  # the machine of each actor that has yet to answer
        self._lookout = Lookout(self._give_up_on_starting)

    def restore(self, attempt: int, snapshots: Sequence[bytes] | None) -> None:
        self._lookout.check_services()
        self._call_the_roll()
        for number, machine in enumerate(self._spread()):
            if self._actors[number] is None:
                kind: Any = CoordinatorActor if number == self._hosts else HostActor
                placed = kind.options(**on_machine(machine))
                self._actors[number] = placed.remote(self._lookout.briefing)
                self._starting[number] = machine
        if loss := self._call_the_roll():
            raise ProcessLost(loss)
        *hosts, coordinator = self._actors
        states: Sequence[bytes | None] = snapshots or [None] * len(self._actors)
        calls = [
            host.restore.remote(
                self._plan,
                number,
                attempt,
                states[number],
                {p: hosts[p] for p in self._peers[number]},
            )
            for number, host in enumerate(hosts)
        ]
        calls.append(coordinator.restore.remote(self._plan, attempt, states[-1], hosts))
        with _noticing_losses():
            self._lookout.get(calls)

    def begin(self, epoch: Epoch, checkpoint: bool) -> None:
        self._pending = self._actors[-1].run.remote(epoch, checkpoint)

    def wait(self) -> Progress:
        with _noticing_losses():
            [progress] = self._lookout.get([self._pending])
        if isinstance(progress, OnehopError):
            raise progress
        return progress

    def kill(self, fault: Kill) -> None:
        number = -1 if fault.process == "coordinator" else fault.host % self._hosts
        with contextlib.suppress(*_LOSSES):
            self._lookout.get([self._actors[number].die.remote()])

    def describe(self) -> dict[str, object]:
        hosts, machines = self._hosts, len(self._machines)
        return {"engine": "ray", "actors": hosts, "hosts": hosts, "machines": machines}

    def close(self) -> None:
        self._lookout.close(self._kill_all)

    def _kill_all(self) -> None:
        for actor in filter(None, self._actors):
            ray.kill(actor)

    def _call_the_roll(self) -> str | None:
        """Learns each actor's process, and drops the dead. Returns how one of those was lost."""
        pings = {actor.ping.remote(): n for n, actor in enumerate(self._actors) if actor}
        loss, workers = None, {}
        while pings:
            [ping] = self._lookout.wait(list(pings))
            number = pings.pop(ping)
            self._starting.pop(number, None)
            try:
                worker = ray.get(ping)
            except _LOSSES as error:
                self._lookout.check_services()
                ray.kill(self._actors[number])  # it may only have been unreachable
                self._actors[number], loss = None, str(error)
                self.replaced += 1
                continue
            is_host = number < self._hosts
            name = f"host {number}" if is_host else "the coordinator"
            workers[worker] = self._lookout.workers[worker] = name
            self._machines.update(worker[:1] if is_host else ())
        self._lookout.workers = workers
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
        cores = cores or [here]
        return [cores[host * len(cores) // self._hosts] for host in range(self._hosts)] + [here]
