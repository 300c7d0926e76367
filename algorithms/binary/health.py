"""Telling a broken sensor from its readings."""

import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.coverage import IGNORED, OFF, ON, Coverage, lengths
from onehop.algorithms.binary.evidence import disc_cloud
from onehop.algorithms.binary.log import Log, Spell

STUCK, DEAF = "stuck on", "misses targets"

# Lonely instants that make a sensor stuck. With one radius, each of them is a contradiction;
# between two radii a sound sensor is sometimes lonely, though far less often than not.
_LONELY_SHARP, _LONELY_BLURRED = 4, 8
_LONELY_WITH_TRACK = 32
_MISSED_STEPS = 2


class Finding(NamedTuple):
    instant: int
    sensor: int
    symptom: str


class Patience(NamedTuple):
    """The steps for which a sensor may stay on before it counts as stuck."""

    alone: int
    """If it came on by itself, or its target has gone on."""
    approached: int
    """If a target walked up to it, and may have sat down."""


@dataclass(slots=True)
class Watch:
    """One sensor's conduct since it last changed state. A change clears it of suspicion."""

    broken: bool = False
    strayed: bool = False
    """No track that was there before accounted for it. If one always has, then its being lonely is
    more likely the fault of a deaf neighbour, and counts for less."""
    _on_for: int = 0
    _suspicion: float = 0.0  # 1 condemns it
    _missed_at: int | None = None

    def stays_on(self, lonely: bool, sharp: bool, patience: Patience) -> bool:
        """Notes an instant for which it is on; true when that makes it look stuck."""
        self._on_for += 1
        limit = _lonely_limit(sharp) if self.strayed else _LONELY_WITH_TRACK
        change = (1 if lonely else -_relief(sharp)) / limit
        self._suspicion = max(0.0, self._suspicion + change)
        longest = patience.alone if self.strayed else patience.approached
        return self._condemn(self._suspicion >= 1 or self._on_for > longest)

    def misses(self, instant: int) -> bool:
        """Notes an instant at which it missed a target; true when that makes it look deaf."""
        if instant != self._missed_at:  # it can be told of one miss several times
            self._missed_at = instant
            self._suspicion += 1 / _MISSED_STEPS
        return self._condemn(self._suspicion >= 1)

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
    """Each (place, sensor) for which the sensor ought to be on."""
    rows, sensors = coverage.touching(places, np.zeros(len(places)))
    distance = lengths(places[rows] - coverage.points[sensors])
    # A miss itself widens the spread, as either neighbour could be to blame; so it counts little.
    sure = distance + 0.25 * spreads[rows] < 0.9 * coverage.inner[sensors]
    return rows[sure], sensors[sure]


def without_contradictions(
    coverage: Coverage, log: Log, patience: Patience
) -> tuple[Log, list[Finding]]:
    """The log with what looks broken from the readings alone ignored, each spell from its start.

    A lonely sensor is stuck, unless it and another are lonely in turn beside one that is deaf.
    """
    usual = float(np.median([spell.last - spell.first + 1 for spell in log.spells] or [0]))
    overlong = {s for s in log.spells if _is_overlong(coverage, log, s, patience, usual)}
    scores = {s: _loneliness(coverage, log, s) for s in log.spells if s not in overlong}
    lonely = [
        spell
        for spell, score in scores.items()
        if score >= (_MISSED_STEPS if coverage.is_sharp(spell.sensor) else _LONELY_BLURRED)
    ]
    log, findings = without_deaf(log, _passed_over(coverage, log, lonely, usual))
    stuck = {
        spell
        for spell in lonely
        if _loneliness(coverage, log, spell)
        >= max(_lonely_limit(coverage.is_sharp(spell.sensor)), usual)
    }
    spells = []
    for spell in log.spells:
        if spell in stuck or spell in overlong:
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


def _is_overlong(
    coverage: Coverage, log: Log, spell: Spell, patience: Patience, usual: float
) -> bool:
    """A long spell is allowed for longer if a target came to the sensor and did not go on."""
    length = spell.last - spell.first
    if length < min(patience):
        return False
    others, soon = coverage.overlapping(spell.sensor), round(min(3 * usual, patience.alone / 2)) + 1
    before, after = (
        log.states(others[None], np.clip(instants, log.first, log.last)[:, None]) == ON
        for instants in (spell.first - np.arange(1, soon + 1), spell.first + np.arange(soon + 1))
    )
    came = spell.first > log.first and before.any()
    went_on = (after.any(axis=0) & ~before.any(axis=0) & ~after[-1]).any()
    return length >= (patience.approached if came and not went_on else patience.alone)


def _passed_over(
    coverage: Coverage, log: Log, lonely: list[Spell], usual: float
) -> Iterator[tuple[int, int]]:
    """Misses by each sensor that stays off while one neighbour's lonely spell follows another's."""
    latest: dict[int, Spell] = {}
    for spell in sorted(lonely, key=attrgetter("first")):
        for sensor in coverage.overlapping(spell.sensor).tolist():
            before, latest[sensor] = latest.get(sensor, spell), spell
            if before.sensor != spell.sensor and 0 < spell.first - before.last <= usual:
                instants = np.arange(before.last, spell.first + 1)
                if (log.states(np.array(sensor), instants) == OFF).all():
                    yield from ((sensor, before.last), (sensor, spell.first))


def _lonely_limit(sharp: bool) -> int:
    return _LONELY_SHARP if sharp else _LONELY_BLURRED


def _relief(sharp: bool) -> float:
    """How many lonely instants one with company makes up for."""
    return 0.125 if sharp else 2.0


def _loneliness(coverage: Coverage, log: Log, spell: Spell) -> float:
    """The most lonely instants in any part of a spell, less the relief for the others in it."""
    instants = np.arange(spell.first, spell.last + 1)
    if len(instants) < _MISSED_STEPS:
        return 0.0
    others = coverage.overlapping(spell.sensor)
    alone = (log.states(others[None], instants[:, None]) == OFF).all(axis=1)
    if not alone.any() or not _is_surrounded(coverage, spell.sensor, others):
        return 0.0
    relief = _relief(coverage.is_sharp(spell.sensor))
    totals = np.cumsum(np.r_[0.0, np.where(alone, 1.0, -relief)])
    return float((totals - np.minimum.accumulate(totals)).max())


def _is_surrounded(coverage: Coverage, sensor: int, others: np.ndarray) -> bool:
    """Whether the others cover all of a sensor's range. If not, a target could stand there."""
    ground = coverage.points[sensor] + coverage.outer[sensor] * disc_cloud(coverage.dimensions, 64)
    shared = lengths(ground[:, None] - coverage.points[others]) <= coverage.outer[others]
    return bool(shared.any(axis=1).all())
