"""A log of on/off states, kept as spans of instants so that idle time takes no room."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.coverage import OFF, ON


class StateSpan(NamedTuple):
    """A sensor holds `state` from instant `first` to `last`, both included."""

    sensor: int
    first: int
    last: int
    state: int = ON


def on_periods(changes: Iterable[tuple[float, bool]], flicker: float = 0.0) -> list[list[float]]:
    """One sensor's [on, off] times. It counts as on through a drop-out of up to `flicker` s.

    A period still open ends at infinity.
    """
    periods: list[list[float]] = []
    for time, on in changes:
        is_open = bool(periods) and periods[-1][1] == np.inf
        if is_open and not on:
            periods[-1][1] = time
        elif on and not is_open:
            if periods and time - periods[-1][1] <= flicker:
                periods[-1][1] = np.inf
            else:
                periods.append([time, np.inf])
    return periods


def sample(sensor: int, periods: Sequence[Sequence[float]], clock: ScanClock) -> list[StateSpan]:
    """The instants at which a sensor is on. A pulse between two instants shows at the second."""
    spans: list[StateSpan] = []
    for on, off in periods:
        first = clock.next(on)
        last = clock.last if off == np.inf else max(first, clock.next(off) - 1)
        first, last = max(first, clock.first), min(last, clock.last)
        if spans and first <= spans[-1].last + 1:
            first = spans.pop().first
        if first <= last:
            spans.append(StateSpan(sensor, first, last))
    return spans


class StateLog:
    """Every sensor's state at instants `first` to `last`: off, except during its spans."""

    def __init__(self, spans: Iterable[StateSpan], first: int, last: int) -> None:
        self.spans, self.first, self.last = sorted(spans), first, last
        table = np.array([StateSpan(-1, first, first, OFF), *self.spans], dtype=np.int64)
        self._starts = self._key(table[:, 0], table[:, 1])
        self._ends = self._key(table[:, 0], table[:, 2])
        self._states = table[:, 3]

    def states(self, sensors: np.ndarray, instants: np.ndarray | int) -> np.ndarray:
        keys = self._key(sensors, instants)
        span = self._starts.searchsorted(keys, side="right") - 1
        return np.where(keys <= self._ends[span], self._states[span], OFF)

    def snapshots(self) -> Iterator[tuple[range, list[int]]]:
        """Each run of instants with the same sensors on, and those sensors; none for idle time."""
        edges = sorted(
            edge
            for sensor, first, last, state in self.spans
            if state == ON
            for edge in ((first, True, sensor), (last + 1, False, sensor))
        )
        lit: dict[int, None] = {}
        for (instant, on, sensor), (following, _, _) in itertools.pairwise(edges):
            if on:
                lit[sensor] = None
            else:
                del lit[sensor]
            if lit and following > instant:
                yield range(instant, following), sorted(lit)

    def _key(self, sensors: np.ndarray, instants: np.ndarray | int) -> np.ndarray:
        return sensors * (self.last - self.first + 1) + (instants - self.first)
