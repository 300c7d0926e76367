"""The Ray engine: it starts the actors, spreads them over the cluster, and replaces dead ones.

The driver owns every actor, so that hosts outlive a killed coordinator.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import cloudpickle
import ray
from ray.exceptions import ActorUnschedulableError, ObjectLostError, RayActorError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from onehop.coordinator.engine.coordinator import Progress, Stretch
from onehop.coordinator.engine.inline import ProcessLost
from onehop.coordinator.engine.placement import peers
from onehop.coordinator.engine.ray.actors import BatchLost, CoordinatorActor, HostActor
from onehop.network.description import Network, Placement
from onehop.network.faults import Kill
from onehop.protocols.errors import OnehopError

_LOSSES = (RayActorError, ActorUnschedulableError, ObjectLostError, BatchLost)
_QUIET = {"enable_task_events": False}


@contextlib.contextmanager
def _noticing_losses() -> Iterator[None]:
    try:
        yield
    except _LOSSES as error:
        raise ProcessLost(str(error)) from error
    except RayTaskError as error:
        if isinstance(error.cause, _LOSSES):
            raise ProcessLost(str(error.cause)) from error
        raise OnehopError(f"a Ray actor failed: {error}") from error


class RayEngine:
    def __init__(self, network: Network, placement: Placement) -> None:
        self._plan = ray.put(cloudpickle.dumps((network, placement)))
        self._peers = peers(network, placement)
        self._hosts = placement.hosts
        self._actors: list[Any] = [None] * (placement.hosts + 1)  # the coordinator comes last
        self.replaced = 0
        self._machines: set[str] = set()

    def restore(self, attempt: int, snapshots: Sequence[bytes] | None) -> None:
        self._drop_the_dead()
        for number, machine in enumerate(self._spread()):
            if self._actors[number] is None:
                kind: Any = CoordinatorActor if number == self._hosts else HostActor
                # Ray ignores a soft wish for an actor that reserves no CPU.
                near = NodeAffinitySchedulingStrategy(machine, soft=False)
                self._actors[number] = kind.options(scheduling_strategy=near, **_QUIET).remote()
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
            ray.get(calls)
            self._machines.update(ray.get([host.ping.remote() for host in hosts]))

    def begin(self, stretch: Stretch, checkpoint: bool) -> None:
        self._pending = self._actors[-1].run.remote(stretch, checkpoint)

    def wait(self) -> Progress:
        with _noticing_losses():
            progress = ray.get(self._pending)
        if isinstance(progress, OnehopError):
            raise progress
        return progress

    def kill(self, fault: Kill) -> None:
        number = -1 if fault.process == "coordinator" else fault.host % self._hosts
        with contextlib.suppress(*_LOSSES):
            ray.get(self._actors[number].die.remote())

    def describe(self) -> dict[str, object]:
        hosts, machines = self._hosts, len(self._machines)
        return {"engine": "ray", "actors": hosts, "hosts": hosts, "machines": machines}

    def close(self) -> None:
        for actor in filter(None, self._actors):
            ray.kill(actor)

    def _drop_the_dead(self) -> None:
        pings = {n: actor.ping.remote() for n, actor in enumerate(self._actors) if actor}
        for number, ping in pings.items():
            try:
                ray.get(ping)
            except _LOSSES:
                ray.kill(self._actors[number])  # it may only have been unreachable
                self._actors[number] = None
                self.replaced += 1

    def _spread(self) -> list[str]:
        """A machine for each actor. Runs of adjacent hosts go together, in proportion to cores."""
        here = ray.get_runtime_context().get_node_id()
        machines = sorted((m for m in ray.nodes() if m["Alive"]), key=lambda m: m["NodeID"])
        cores = [m["NodeID"] for m in machines for _ in range(int(m["Resources"].get("CPU", 0)))]
        cores = cores or [here]
        return [cores[host * len(cores) // self._hosts] for host in range(self._hosts)] + [here]
