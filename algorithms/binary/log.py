"""A log of changes of state, kept as spells so that idle time takes no room."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.beat import Beat
from onehop.algorithms.binary.coverage import OFF, ON


class Spell(NamedTuple):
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


def sample(sensor: int, periods: Sequence[Sequence[float]], beat: Beat) -> list[Spell]:
    """The instants at which a sensor is on. A pulse between two instants shows at the second."""
    spells: list[Spell] = []
    for on, off in periods:
        first = beat.next(on)
        last = beat.last if off == np.inf else max(first, beat.next(off) - 1)
        first, last = max(first, beat.first), min(last, beat.last)
        if spells and first <= spells[-1].last + 1:
            first = spells.pop().first
        if first <= last:
            spells.append(Spell(sensor, first, last))
    return spells


class Log:
    """Every sensor's state at instants `first` to `last`: off, except during its spells."""

    def __init__(self, spells: Iterable[Spell], first: int, last: int) -> None:
        self.spells, self.first, self.last = sorted(spells), first, last
        table = np.array([Spell(-1, first, first, OFF), *self.spells], dtype=np.int64)
        self._starts = self._key(table[:, 0], table[:, 1])
        self._ends = self._key(table[:, 0], table[:, 2])
        self._states = table[:, 3]

    def states(self, sensors: np.ndarray, instants: np.ndarray | int) -> np.ndarray:
        keys = self._key(sensors, instants)
        spell = self._starts.searchsorted(keys, side="right") - 1
        return np.where(keys <= self._ends[spell], self._states[spell], OFF)

    def stretches(self) -> Iterator[tuple[range, list[int]]]:
        """Each run of instants with the same sensors on, and those sensors; none for idle time."""
        edges = sorted(
            edge
            for sensor, first, last, state in self.spells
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
