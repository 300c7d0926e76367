"""What the supervisor needs of an engine, and the engine that stays in one process."""

import itertools
import typing
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from onehop.coordinator.engine.coordinator import Coordinator, Epoch, Progress
from onehop.coordinator.engine.exchange import BatchId, Exchange, Order, Reply
from onehop.coordinator.engine.patch_sensing import World
from onehop.network.description import Network, Placement
from onehop.network.faults import Kill


class ProcessLost(Exception):
    """A host or the coordinator has died. The run can go on from a checkpoint."""


class Engine(typing.Protocol):
    replaced: int
    """How many processes it has had to replace."""

    def restore(self, attempt: int, snapshots: Sequence[bytes] | None) -> None:
        """Puts every host in the given state."""

    def begin(self, epoch: Epoch, checkpoint: bool) -> None:
        """Starts on an epoch, in the background if it can."""

    def wait(self) -> Progress: ...

    def kill(self, fault: Kill) -> None: ...

    def starmap(self, function: Callable[..., Any], jobs: Iterable[tuple]) -> Iterator[Any]:
        """As `itertools.starmap`, but on the hosts, once the run is over."""

    def describe(self) -> dict[str, object]:
        """Facts for summary.json."""


class InlineEngine:
    def __init__(self, network: Network, placement: Placement, world: World | None = None) -> None:
        self._network, self._placement, self._world = network, placement, world
        self.replaced = self._killed = 0

    def restore(self, attempt: int, snapshots: Sequence[bytes] | None) -> None:
        network, placement = self._network, self._placement
        states: Sequence[bytes | None] = snapshots or [None] * (placement.hosts + 1)
        self._hosts = [
            Exchange(network, placement, host, attempt, states[host], self._push, self._world)
            for host in range(placement.hosts)
        ]
        self._coordinator = Coordinator(network, placement, attempt, states[-1], self._dispatch)
        self.replaced, self._killed = self.replaced + self._killed, 0

    def begin(self, epoch: Epoch, checkpoint: bool) -> None:
        self._pending = (epoch, checkpoint)

    def wait(self) -> Progress:
        if self._killed:
            raise ProcessLost
        return self._coordinator.run(*self._pending)

    def kill(self, fault: Kill) -> None:
        """There is no process to kill, so the state is thrown away as if there were."""
        self._killed += 1

    def starmap(self, function: Callable[..., Any], jobs: Iterable[tuple]) -> Iterator[Any]:
        return itertools.starmap(function, jobs)

    def describe(self) -> dict[str, object]:
        return {"engine": "inline", "actors": 0, "hosts": self._placement.hosts}

    def _push(self, host: int, batch: BatchId, items: list[Any]) -> None:
        self._hosts[host].deliver(batch, items)

    def _dispatch(self, orders: dict[int, Order]) -> dict[int, Reply]:
        replies = {}
        for host, order in orders.items():
            reply = self._hosts[host].obey(order)
            assert reply is not None
            replies[host] = reply
        return replies
