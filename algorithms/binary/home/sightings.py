"""From a motion sensor's rows to the moments at which something moved.

Each "on" row is such a moment, even after another "on": some devices never send "off". A sensor
then stays on until nothing has moved for its *hold time*. So one that stays on for much longer
than that has seen more movement, the last of it one hold time before its "off".
"""

import math
from collections.abc import Iterable, Sequence

from onehop.algorithms.binary.home.habits import LONG_HOLD
from onehop.algorithms.binary.home.search import Sighting

_BRIEF = 15.0  # s beyond its hold time for which a sensor may stay on and mean nothing more
_LAST_MOVEMENT = 5.0  # s after the one before, from which it is a sighting of its own

Spell = tuple[float, float]
"""When a sensor came on, and when it went off: infinity if it never said."""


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
    shortest = [own[len(own) // 20] for own in lengths if own]
    usual = sorted(shortest)[(len(shortest) - 1) // 2] if shortest else 0.0
    holds = []
    for own in lengths:
        hold = own[len(own) // 20] if own else usual
        shown_twice = len(own) > 1 and own[1] - own[0] < 0.05 * hold
        holds.append(hold if len(own) >= 10 or shown_twice else min(hold, usual))
    return holds


def reminder_after(hold: float) -> float:
    """The seconds after a sighting at which a sensor that is still on has seen more."""
    return hold + _BRIEF


def sightings_in(sensor: int, spell: Spell, hold: float) -> list[Sighting]:
    on, off = spell
    blind = hold if hold >= LONG_HOLD else 0.0
    found = [Sighting(on, sensor, blind)]
    if off < math.inf:
        last, every = off - hold, reminder_after(hold)
        times = [on + every * n for n in range(1, math.ceil((last - on) / every))]
        if blind and last > max(times, default=on) + _LAST_MOVEMENT:
            times.append(last)
        found += [Sighting(time, sensor, blind, prolonged=True) for time in times]
    return found
