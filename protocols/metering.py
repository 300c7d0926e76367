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
    """It takes `exact` for its own, and overwrites the items that it refuses."""

    __slots__ = ("_exact", "_joules", "_left", "_rough", "_taken")

    def __init__(self, exact: list[T], rough: list[T], capacity: float, joules: float) -> None:
        self._exact, self._rough, self._left, self._joules = exact, rough, capacity, joules
        self._taken = 0  # a bit for each item that has been looked at

    def __reduce__(self) -> tuple[Any, ...]:
        taken = (None, {"_taken": self._taken}) if self._taken else None
        return Metered, (self._exact, self._rough, self._left, self._joules), taken

    def __len__(self) -> int:
        return len(self._exact)

    def __iter__(self) -> Iterator[T]:
        return map(self.__getitem__, range(len(self._exact)))

    @overload
    def __getitem__(self, index: int) -> T: ...

    @overload
    def __getitem__(self, index: slice) -> list[T]: ...

    def __getitem__(self, index: int | slice) -> T | list[T]:
        if type(index) is not int or index < 0:
            place = range(len(self._exact))[index]
            return [self[each] for each in place] if isinstance(place, range) else self[place]
        item = self._exact[index]
        if not self._taken >> index & 1:
            self._taken |= 1 << index
            allowed, self._left = self._left >= 1, self._left - 1
            if not allowed:
                item = self._exact[index] = self._rough[index]
            if Books.charge:
                Books.charge(MEASURED if allowed else REFUSED, self._joules * allowed)
        return item
