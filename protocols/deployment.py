"""Where the sensors are, and what the world hands to them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

BASE = -1
"""The base station's address on the radio. Sensors count from 0."""
BASE_NAME = "coordinator"


@dataclass(frozen=True, slots=True)
class Site:
    """What a node is told at deployment: its address, its place and its sensor's data sheet."""

    id: int
    x: float
    y: float
    traits: Mapping[str, float]
    view: tuple[tuple[float, float, float, float], ...] = ()
    """The walls that bound what its sensor sees, as x1, y1, x2, y2. See `algorithms/sight.py`."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Several times as fast as the default for slots, which matters for checkpoints.
        return Site, (self.id, self.x, self.y, self.traits, self.view)


@dataclass(frozen=True, eq=False)
class Layout:
    """All the sensors. `traits` holds a value for each sensor, by column name (`range`, ...)."""

    names: Sequence[str]
    x: np.ndarray
    y: np.ndarray
    traits: Mapping[str, np.ndarray] = field(default_factory=dict)
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The same for columns of text (`room`, ...). An empty cell is empty text."""
    views: Sequence[tuple[tuple[float, float, float, float], ...]] = ()
    """Each sensor's `Site.view`, if the site has walls."""

    def __len__(self) -> int:
        return len(self.names)

    def site(self, node: int) -> Site:
        traits = {name: float(values[node]) for name, values in self.traits.items()}
        view = self.views[node] if self.views else ()
        return Site(node, float(self.x[node]), float(self.y[node]), traits, view)

    def name(self, node: int) -> str:
        return BASE_NAME if node == BASE else self.names[node]

    @cached_property
    def ids(self) -> dict[str, int]:
        return {name: node for node, name in enumerate(self.names)}

    @property
    def points(self) -> np.ndarray:
        return np.column_stack([self.x, self.y])


class Scene(ABC):
    """A reading that depends on where a moving node is when it senses.

    The host resolves it, so the node gets the result and never the scene.
    """

    @abstractmethod
    def seen_from(self, node: int, x: float, y: float) -> Any: ...

    def rows(
        self, node: int, x: float, y: float, seen: Any
    ) -> Iterable[tuple[str, tuple[Any, ...]]]:
        """What the host records of a look, by table, whatever the node goes on to say."""
        return ()


class Moment(NamedTuple):
    """What the world does at one time: readings as (node, reading), and rows by table name."""

    time: float
    readings: Sequence[tuple[int, Any]]
    rows: Mapping[str, Sequence[tuple[Any, ...]]]


class Patch(NamedTuple):
    """The part of the world that one host needs."""

    nodes: np.ndarray  # their addresses, in rising order
    number: int  # of the host, from 0
    hosts: int
    since: float  # it has had the moments before this time

    def share(self, count: int) -> slice:
        """This host's part of `count` rows that belong to no node, such as the truth's."""
        return slice(count * self.number // self.hosts, count * (self.number + 1) // self.hosts)


PatchWorld = Callable[[Patch], Iterable[Moment]]
"""Makes the moments of one patch, on its host. See `Setup.patch_world`."""


class SensorFault(NamedTuple):
    """Sensors that are stuck (`stuck` is "on" or "off") or `noise` times as noisy, for a while."""

    nodes: tuple[int, ...]
    start: float
    end: float
    stuck: str | None
    noise: float
