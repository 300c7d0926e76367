"""From a motion sensor's rows to the moments at which something moved.

Each "on" row is such a moment, even after another "on": some devices never send "off". A sensor
then stays on until nothing has moved for its *hold time*. So one that stays on for much longer
than that has seen more movement, the last of it one hold time before its "off".
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from onehop.algorithms.binary.home.habits import LONG_HOLD
from onehop.algorithms.binary.home.search import Sighting

_BRIEF = 15.0  # s beyond its hold time for which a sensor may stay on and mean nothing more
_LAST_MOVEMENT = 5.0  # s after the one before, from which it is a sighting of its own
_REMINDERS = 6  # after which a sensor that is still on may be stuck, and is no longer believed

Spell = tuple[float, float]
"""When a sensor came on, and when it went off: infinity if it never said."""


class Device(NamedTuple):
    """A motion sensor's timing, in seconds. `hold` is 0 if it is not known to go off."""

    hold: float
    stuck_after: float

    @classmethod
    def of(cls, hold: float, stuck_after: float | None = None) -> "Device":
        return cls(hold, stuck_after or max(1800.0, 120 * hold))

    @property
    def blind(self) -> float:
        """For how long after a trigger someone could walk past it unseen."""
        return self.hold if self.hold >= LONG_HOLD else 0.0

    @property
    def reminder(self) -> float:
        """How long after a sighting its still being on counts as another."""
        return self.hold + _BRIEF

    @property
    def further_reminder(self) -> float:
        return max(self.hold / 3, _BRIEF)

    @property
    def credible(self) -> float:
        """For how long its being on is believed."""
        return min(_REMINDERS * self.reminder, self.stuck_after)


def spells_of(changes: Iterable[tuple[float, bool]]) -> list[Spell]:
    spells: list[Spell] = []
    for time, on in changes:
        if on and not (spells and spells[-1] == (time, math.inf)):
            spells.append((time, math.inf))
        elif not on and spells and spells[-1][1] == math.inf:
            spells[-1] = spells[-1][0], time
    return spells


def holds_of(spells: Sequence[Sequence[Spell]]) -> list[float]:
    """Each sensor's hold time: about the shortest for which it is on. 0 if it never goes off.

    A sensor with few spells may never have shown its shortest, and takes that of the others.
    """
    lengths = [sorted(off - on for on, off in own if off < math.inf) for own in spells]
    shortest = sorted(own[len(own) // 20] for own in lengths if own)
    usual = shortest[(len(shortest) - 1) // 2] if shortest else 0.0
    holds = []
    for own, all_spells in zip(lengths, spells, strict=True):
        hold = own[len(own) // 20] if own else 0.0 if len(all_spells) > 1 else usual
        shown_twice = len(own) > 1 and own[1] - own[0] < 0.05 * hold
        holds.append(hold if len(own) >= 10 or shown_twice else min(hold, usual))
    return holds


def sightings_of(spells: Sequence[Sequence[Spell]], devices: Sequence[Device]) -> list[Sighting]:
    """Those of every sensor, in order of time."""
    found = []
    for sensor, (own, device) in enumerate(zip(spells, devices, strict=True)):
        blind, every = device.blind, device.reminder
        for on, off in own:
            found.append(Sighting(on, sensor, blind))
            if on + device.hold + _LAST_MOVEMENT < off < on + device.stuck_after:
                last = off - device.hold
                count = math.ceil(min(last - on, device.credible) / every)
                times = [on + every * n for n in range(1, count)]
                if blind and last > max(times, default=on) + _LAST_MOVEMENT:
                    times.append(last)
                found += [Sighting(time, sensor, blind, prolonged=True) for time in times]
    return sorted(found)


def stuck_spells(
    spells: Sequence[Sequence[Spell]], devices: Sequence[Device], end: float
) -> list[tuple[float, int]]:
    """When each sensor came on to stay on for too long. `end` is that of the log."""
    return [
        (on, sensor)
        for sensor, (own, device) in enumerate(zip(spells, devices, strict=True))
        for on, off in own
        if device.hold
        and min(off, end) - on >= device.stuck_after
        and (off < math.inf or (on, off) == own[-1])  # otherwise an "off" was lost
    ]
