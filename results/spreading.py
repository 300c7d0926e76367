"""Lets the work after a run, such as scoring, go to the hosts while they are still there.

A job is a function and its arguments. Both must pickle, and it must read no file, since a cluster
may share no disk. Work is cut into the same jobs on every engine, so the results are the same.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Starmap = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]

_starmap: ContextVar[Starmap] = ContextVar("starmap", default=itertools.starmap)


def spread(function: Callable[..., T], jobs: Iterable[tuple[Any, ...]]) -> Iterator[T]:
    """The function's value for each tuple of arguments, in order. A single job is done here."""
    rest = iter(jobs)
    first = list(itertools.islice(rest, 2))
    starmap = _starmap.get() if len(first) > 1 else itertools.starmap
    return starmap(function, itertools.chain(first, rest))


@contextlib.contextmanager
def spreading_by(starmap: Starmap) -> Iterator[None]:
    token = _starmap.set(starmap)
    try:
        yield
    finally:
        _starmap.reset(token)
