"""Telling a broken sensor from its readings.

Where ranges overlap, sensors check each other. A sensor is *isolated* when it is on, its neighbours
cover all of its range, and they are all off. No target could do that, so one that stays isolated is
*stuck on*. A sensor is *blind* when it stays off with a tracked target well within its range.

The two can look alike: a blind sensor isolates its neighbours in turn as a target passes. The
online methods judge one instant at a time, with a `HealthMonitor` for each sensor. `offline` looks
at whole spans, in `without_contradictions`. A broken sensor is ignored until it next changes.
"""

import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.association import disc_cloud
from onehop.algorithms.binary.coverage import IGNORED, OFF, ON, BinaryCoverage, lengths
from onehop.algorithms.binary.log import StateLog, StateSpan

STUCK, BLIND = "stuck on", "misses targets"

# Isolated instants that make a sensor stuck. With one radius, each of them is a contradiction;
# between two radii a sound sensor is sometimes isolated, though far less often than not.
_ISOLATED_SHARP, _ISOLATED_BLURRED = 4, 8
_ISOLATED_WITH_TRACK = 32
_MISSED_STEPS = 2


class Suspicion(NamedTuple):
    instant: int
    sensor: int
    symptom: str


class StuckLimits(NamedTuple):
    """The steps for which a sensor may stay on before it counts as stuck."""

    alone: int
    """If it came on by itself, or its target has gone on."""
    approached: int
    """If a target walked up to it, and may have sat down."""


@dataclass(slots=True)
class HealthMonitor:
    """The evidence against one sensor since it last changed state. A change clears it."""

    broken: bool = False
    was_unexplained: bool = False
    """No track that was there before accounted for it. If one always has, then its being isolated
    is more likely the fault of a blind neighbour, and counts for less."""
    _on_for: int = 0
    _suspicion: float = 0.0  # at 1 it counts as broken
    _missed_at: int | None = None

    def stays_on(self, isolated: bool, sharp: bool, stuck_limits: StuckLimits) -> bool:
        """Notes an instant for which it is on; true when that makes it look stuck."""
        self._on_for += 1
        limit = _isolation_limit(sharp) if self.was_unexplained else _ISOLATED_WITH_TRACK
        change = (1 if isolated else -_relief(sharp)) / limit
        self._suspicion = max(0.0, self._suspicion + change)
        longest = stuck_limits.alone if self.was_unexplained else stuck_limits.approached
        return self._declare_broken(self._suspicion >= 1 or self._on_for > longest)

    def misses(self, instant: int) -> bool:
        """Notes an instant at which it missed a target; true when that makes it look blind."""
        if instant != self._missed_at:  # it can be told of one miss several times
            self._missed_at = instant
            self._suspicion += 1 / _MISSED_STEPS
        return self._declare_broken(self._suspicion >= 1)

    def _declare_broken(self, failed: bool) -> bool:
        news = failed and not self.broken
        self.broken |= failed
        return news


def is_isolated(coverage: BinaryCoverage, states: np.ndarray, sensor: int) -> bool:
    """Whether the sensors around one that is on are all off, as no target would leave them."""
    others = coverage.overlapping(sensor)
    return bool((states[others] == OFF).all()) and _is_surrounded(coverage, sensor, others)


def well_within(
    coverage: BinaryCoverage, places: np.ndarray, spreads: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each (place, sensor) for which the sensor ought to be on."""
    rows, sensors = coverage.touching(places, np.zeros(len(places)))
    distance = lengths(places[rows] - coverage.points[sensors])
    # A miss itself widens the spread, as either neighbour could be to blame; so it counts little.
    sure = distance + 0.25 * spreads[rows] < 0.9 * coverage.inner[sensors]
    if coverage.walled:  # the target may be on the far side of a wall that its track is near
        around = places[rows, None] + 2 * spreads[rows, None, None] * disc_cloud(2, 8)
        sure &= ~coverage.hidden(sensors, around).any(axis=1)
    return rows[sure], sensors[sure]


def without_contradictions(
    coverage: BinaryCoverage, log: StateLog, stuck_limits: StuckLimits
) -> tuple[StateLog, list[Suspicion]]:
    """The log with what looks broken from the readings alone ignored, each span from its start.

    An isolated sensor is stuck, unless it and another are isolated in turn beside a blind one.
    """
    usual = float(np.median([span.last - span.first + 1 for span in log.spans] or [0]))
    overlong = {s for s in log.spans if _is_overlong(coverage, log, s, stuck_limits, usual)}
    scores = {s: _isolation(coverage, log, s) for s in log.spans if s not in overlong}
    isolated = [
        span
        for span, score in scores.items()
        if score >= (_MISSED_STEPS if coverage.is_sharp(span.sensor) else _ISOLATED_BLURRED)
    ]
    log, findings = without_blind(log, _passed_over(coverage, log, isolated, usual))
    stuck = {
        span
        for span in isolated
        if _isolation(coverage, log, span)
        >= max(_isolation_limit(coverage.is_sharp(span.sensor)), usual)
    }
    spans = []
    for span in log.spans:
        if span in stuck or span in overlong:
            findings.append(Suspicion(span.first, span.sensor, STUCK))
            span = span._replace(state=IGNORED)
        spans.append(span)
    return StateLog(spans, log.first, log.last), findings


def without_blind(
    log: StateLog, misses: Iterable[tuple[int, int]]
) -> tuple[StateLog, list[Suspicion]]:
    """Given each (sensor, instant) of a miss, the log with the worst silences ignored."""
    silences = defaultdict(list)
    for sensor, instant in sorted(misses):
        after = bisect.bisect(log.spans, StateSpan(sensor, instant, instant, ON))
        near = [span for span in log.spans[max(after - 1, 0) : after + 1] if span.sensor == sensor]
        first = max((s.last + 1 for s in near if s.last < instant), default=log.first)
        last = min((s.first - 1 for s in near if s.first > instant), default=log.last)
        silences[StateSpan(sensor, first, last, IGNORED)].append(instant)
    blind = {span: missed[0] for span, missed in silences.items() if len(missed) >= _MISSED_STEPS}
    findings = [Suspicion(instant, span.sensor, BLIND) for span, instant in blind.items()]
    return StateLog([*log.spans, *blind], log.first, log.last), findings


def _is_overlong(
    coverage: BinaryCoverage,
    log: StateLog,
    span: StateSpan,
    stuck_limits: StuckLimits,
    usual: float,
) -> bool:
    """A long span is allowed for longer if a target came to the sensor and did not go on."""
    length = span.last - span.first
    if length < min(stuck_limits):
        return False
    others, soon = (
        coverage.overlapping(span.sensor),
        round(min(3 * usual, stuck_limits.alone / 2)) + 1,
    )
    before, after = (
        log.states(others[None], np.clip(instants, log.first, log.last)[:, None]) == ON
        for instants in (span.first - np.arange(1, soon + 1), span.first + np.arange(soon + 1))
    )
    came = span.first > log.first and before.any()
    went_on = (after.any(axis=0) & ~before.any(axis=0) & ~after[-1]).any()
    return length >= (stuck_limits.approached if came and not went_on else stuck_limits.alone)


def _passed_over(
    coverage: BinaryCoverage, log: StateLog, isolated: list[StateSpan], usual: float
) -> Iterator[tuple[int, int]]:
    """Misses by a sensor that stays off while one neighbour's isolated span follows another's."""
    latest: dict[int, StateSpan] = {}
    for span in sorted(isolated, key=attrgetter("first")):
        for sensor in coverage.overlapping(span.sensor).tolist():
            before, latest[sensor] = latest.get(sensor, span), span
            if before.sensor != span.sensor and 0 < span.first - before.last <= usual:
                instants = np.arange(before.last, span.first + 1)
                if (log.states(np.array(sensor), instants) == OFF).all():
                    yield from ((sensor, before.last), (sensor, span.first))


def _isolation_limit(sharp: bool) -> int:
    return _ISOLATED_SHARP if sharp else _ISOLATED_BLURRED


def _relief(sharp: bool) -> float:
    """How many isolated instants one with an on neighbour makes up for."""
    return 0.125 if sharp else 2.0


def _isolation(coverage: BinaryCoverage, log: StateLog, span: StateSpan) -> float:
    """The most isolated instants in any part of a span, less the relief for the others in it."""
    instants = np.arange(span.first, span.last + 1)
    if len(instants) < _MISSED_STEPS:
        return 0.0
    others = coverage.overlapping(span.sensor)
    alone = (log.states(others[None], instants[:, None]) == OFF).all(axis=1)
    if not alone.any() or not _is_surrounded(coverage, span.sensor, others):
        return 0.0
    relief = _relief(coverage.is_sharp(span.sensor))
    totals = np.cumsum(np.r_[0.0, np.where(alone, 1.0, -relief)])
    return float((totals - np.minimum.accumulate(totals)).max())


def _is_surrounded(coverage: BinaryCoverage, sensor: int, others: np.ndarray) -> bool:
    """Whether the others cover all of a sensor's range. If not, a target could stand there."""
    ground = coverage.points[sensor] + coverage.outer[sensor] * disc_cloud(coverage.dimensions, 64)
    shared = lengths(ground[:, None] - coverage.points[others]) <= coverage.outer[others]
    if coverage.walled:
        everyone = np.append(others, sensor)
        hidden = coverage.hidden(everyone, np.tile(ground, (len(everyone), 1, 1)))
        shared = (shared & ~hidden[:-1].T)[~hidden[-1]]
    return bool(shared.any(axis=1).all())
