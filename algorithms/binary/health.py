"""Telling a broken sensor from its readings."""

import bisect
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.coverage import IGNORED, OFF, ON, Coverage, lengths
from onehop.algorithms.binary.evidence import disc_cloud
from onehop.algorithms.binary.log import Log, Spell

STUCK, DEAF = "stuck on", "misses targets"

_LONELY_STEPS = 8
_MISSED_STEPS = 2


class Finding(NamedTuple):
    instant: int
    sensor: int
    symptom: str


@dataclass(slots=True)
class Watch:
    """One sensor's conduct since it last changed state. A change clears it of suspicion."""

    broken: bool = False
    _on_for: int = 0
    _strikes: int = 0

    def stays_on(self, lonely: bool, patience: int) -> bool:
        """Notes an instant for which it is on; true when that makes it look stuck."""
        self._on_for += 1
        # Between two radii a sound sensor is sometimes lonely, but far less often than not.
        self._strikes = max(0, self._strikes + (1 if lonely else -2))
        return self._condemn(self._strikes >= _LONELY_STEPS or self._on_for > patience)

    def misses(self) -> bool:
        """Notes an instant at which it missed a target; true when that makes it look deaf."""
        self._strikes += 1
        return self._condemn(self._strikes >= _MISSED_STEPS)

    def _condemn(self, guilty: bool) -> bool:
        news = guilty and not self.broken
        self.broken |= guilty
        return news


def is_lonely(coverage: Coverage, states: np.ndarray, sensor: int) -> bool:
    """Whether the sensors around one that is on are all off, as no target would leave them."""
    others = coverage.overlapping(sensor)
    return bool((states[others] == OFF).all()) and _is_surrounded(coverage, sensor, others)


def well_within(
    coverage: Coverage, places: np.ndarray, spreads: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each (place, sensor) for which the sensor ought to be on, even allowing for the spread."""
    rows, sensors = coverage.touching(places, np.zeros(len(places)))
    distance = lengths(places[rows] - coverage.points[sensors])
    sure = distance + spreads[rows] < 0.8 * coverage.inner[sensors]
    return rows[sure], sensors[sure]


def without_stuck(coverage: Coverage, log: Log, patience: int) -> tuple[Log, list[Finding]]:
    """The log with each spell that looks stuck ignored from its start."""
    spells, findings = [], []
    for spell in log.spells:
        if spell.last - spell.first >= patience or _turns_lonely(coverage, log, spell):
            findings.append(Finding(spell.first, spell.sensor, STUCK))
            spell = spell._replace(state=IGNORED)
        spells.append(spell)
    return Log(spells, log.first, log.last), findings


def without_deaf(log: Log, misses: Iterable[tuple[int, int]]) -> tuple[Log, list[Finding]]:
    """Given each (sensor, instant) of a miss, the log with the worst silences ignored."""
    silences = defaultdict(list)
    for sensor, instant in sorted(misses):
        after = bisect.bisect(log.spells, Spell(sensor, instant, instant, ON))
        near = [spell for spell in log.spells[max(after - 1, 0) : after + 1] if spell[0] == sensor]
        first = max((s.last + 1 for s in near if s.last < instant), default=log.first)
        last = min((s.first - 1 for s in near if s.first > instant), default=log.last)
        silences[Spell(sensor, first, last, IGNORED)].append(instant)
    deaf = {spell: missed[0] for spell, missed in silences.items() if len(missed) >= _MISSED_STEPS}
    findings = [Finding(instant, spell.sensor, DEAF) for spell, instant in deaf.items()]
    return Log([*log.spells, *deaf], log.first, log.last), findings


def _turns_lonely(coverage: Coverage, log: Log, spell: Spell) -> bool:
    instants = np.arange(spell.first, spell.last + 1)
    if len(instants) < _LONELY_STEPS:
        return False
    others = coverage.overlapping(spell.sensor)
    alone = (log.states(others[None], instants[:, None]) == OFF).all(axis=1)
    watch = Watch()
    stuck = any(watch.stays_on(lonely, len(instants)) for lonely in alone.tolist())
    return stuck and _is_surrounded(coverage, spell.sensor, others)


def _is_surrounded(coverage: Coverage, sensor: int, others: np.ndarray) -> bool:
    """Whether the others cover all of a sensor's range. If not, a target could stand there."""
    ground = coverage.points[sensor] + coverage.outer[sensor] * disc_cloud(coverage.dimensions, 64)
    shared = lengths(ground[:, None] - coverage.points[others]) <= coverage.outer[others]
    return bool(shared.any(axis=1).all())
