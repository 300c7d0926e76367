"""Readings that cost something to take. The host keeps the books, not the node.

A node gets a sequence that looks like a list. The first look at each item measures it, and tells
the host. Past its capacity a sensor cannot measure, and the node gets the cheap stand-in instead.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, overload

T = TypeVar("T")
MEASURED, REFUSED = "measurements", "measurements_refused"


class Books:
    charge: Callable[[str, float], None] | None = None
    """Set by the host while its nodes run. Takes a counter's name, and joules."""


class Metered(Sequence[T]):
    __slots__ = ("_exact", "_joules", "_left", "_rough", "_taken", "glimpse_j")

    def __init__(
        self, exact: list[T], rough: list[T], capacity: float, joules: float, glimpse_j: float
    ) -> None:
        self.glimpse_j = glimpse_j
        self._exact, self._rough, self._left, self._joules = exact, rough, capacity, joules
        self._taken: dict[int, T] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        taken = (None, {"_taken": self._taken}) if self._taken else None
        return Metered, (self._exact, self._rough, self._left, self._joules, self.glimpse_j), taken

    def __len__(self) -> int:
        return len(self._exact)

    def __iter__(self) -> Iterator[T]:
        return map(self.__getitem__, range(len(self._exact)))

    @overload
    def __getitem__(self, index: int) -> T: ...

    @overload
    def __getitem__(self, index: slice) -> list[T]: ...

    def __getitem__(self, index: int | slice) -> T | list[T]:
        place = range(len(self._exact))[index]
        if isinstance(place, range):
            return [self[each] for each in place]
        if place not in self._taken:
            allowed, self._left = self._left >= 1, self._left - 1
            self._taken[place] = (self._exact if allowed else self._rough)[place]
            if Books.charge:
                Books.charge(MEASURED if allowed else REFUSED, self._joules * allowed)
        return self._taken[place]
