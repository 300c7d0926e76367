"""The method `offline` for presence sensors: the best paths through a whole log.

The online filter gives a first draft. Each of a fixed number of rounds then does the following, in
time that is in proportion to the log.

1. Initiation: the filter runs again on the readings that no path accounts for.
2. Association: `linking.py` swaps and joins the paths, and each is lengthened at both ends.
3. Smoothing: `smoothing.py` places every point.
4. Maintenance: a part of a path goes if its evidence does not pay for its start and its end.
5. Learning: `learning.py` fits the motion prior to the paths.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.central import CentralFilter
from onehop.algorithms.binary.coverage import IGNORED, OFF, ON, BinaryCoverage
from onehop.algorithms.binary.health import (
    StuckLimits,
    Suspicion,
    well_within,
    without_blind,
    without_contradictions,
)
from onehop.algorithms.binary.learning import learn_prior
from onehop.algorithms.binary.linking import Linker
from onehop.algorithms.binary.log import StateLog
from onehop.algorithms.binary.motion import usual_kick
from onehop.algorithms.binary.smoothing import PathPoints, PathPrior, Support, reading_key, refine
from onehop.algorithms.binary.track import BinaryTrack

_ROUNDS = 5
_START_COST, _END_COST = 6.0, 4.0  # nats, for a target that comes or goes during the log
_PRESENT_COST = 3.0  # for one that is there from the beginning
_STEP_COST = 0.1
_REACH = 3  # steps by which each round tries to lengthen a path at either end


class SolvedLog(NamedTuple):
    """The paths, if the log shows any target, and the sensors that look broken."""

    points: PathPoints | None
    findings: list[Suspicion]


def solve(
    coverage: BinaryCoverage, log: StateLog, stride: float, stuck_limits: StuckLimits
) -> SolvedLog:
    """`stride` is a first guess at the distance per step."""
    log, findings = without_contradictions(coverage, log, stuck_limits)
    points = best_paths(coverage, log, stride)
    if points is None:
        return SolvedLog(None, findings)
    rows, sensors = well_within(coverage, points.place, np.sqrt(points.variance.max(axis=1)))
    instants = points.instant[rows]
    off = log.states(sensors, instants) == OFF
    log, blind = without_blind(log, zip(sensors[off].tolist(), instants[off].tolist(), strict=True))
    return SolvedLog(
        best_paths(coverage, log, stride) if blind else points, sorted(findings + blind)
    )


def best_paths(coverage: BinaryCoverage, log: StateLog, stride: float) -> PathPoints | None:
    """The paths, taking the log as it is; None if it shows no target."""
    scale = coverage.scale
    readings = _on_readings(coverage, log)
    prior = PathPrior(stride, math.sqrt(usual_kick(stride, scale)), 0.1)
    kept: list[PathPoints] = []
    unexplained = readings
    for number in range(_ROUNDS):
        if number < _ROUNDS - 1:
            kept += _drafts(coverage, log, unexplained, prior.stride if number else stride)
        if not kept:
            return None
        points = _blunted(PathPoints.joined(kept))
        points = Linker(points, coverage, log, prior, _START_COST + _END_COST).relinked()
        points = _lengthened(points, log, scale)
        support = refine(points, coverage, log, prior, 3)
        for _ in range(2):
            points = _pruned(points, support, coverage, log)
            if not len(points):
                return None
            support = refine(points, coverage, log, prior, 1)
        prior = learn_prior(points, prior, scale)
        kept, unexplained = [points], np.setdiff1d(readings, support.keys)
    for _ in range(2):
        refine(points, coverage, log, prior, 3)
        prior = learn_prior(points, prior, scale)
    refine(points, coverage, log, prior, 3)
    return points


def _on_readings(coverage: BinaryCoverage, log: StateLog) -> np.ndarray:
    keys = [
        reading_key(coverage, log, np.arange(first, last + 1), np.array(sensor))
        for sensor, first, last, state in log.spans
        if state == ON
    ]
    return np.sort(np.concatenate([np.empty(0, np.int64), *keys]))


def _drafts(
    coverage: BinaryCoverage, log: StateLog, readings: np.ndarray, stride: float
) -> list[PathPoints]:
    """The online filter's paths for some of the on readings, taking the others as explained."""
    histories: defaultdict[tuple[int, int], list[tuple[int, BinaryTrack]]] = defaultdict(list)
    for instant, tracks in _filtered(coverage, log, readings, stride):
        for track in tracks:
            histories[track.name].append((instant, track))
    drafts = []
    for history in histories.values():
        while history and not history[-1][1].believed:
            history.pop()
        if history:
            instants = np.array([instant for instant, _ in history])
            axes = np.array([track.axes for _, track in history])
            variance = (0.3 * coverage.scale) ** 2
            drafts.append(PathPoints.guessed(instants, axes[:, :, 0], axes[:, :, 1], variance))
    return drafts


def _filtered(
    coverage: BinaryCoverage, log: StateLog, readings: np.ndarray, stride: float
) -> Iterator[tuple[int, list[BinaryTrack]]]:
    frames = defaultdict(list)
    for key in readings.tolist():
        frames[log.first + key // len(coverage)].append(key % len(coverage))
    tracker, everyone = CentralFilter(coverage, stride), np.arange(len(coverage))
    for start, stop in itertools.pairwise([*frames, log.last + 1]):
        for instant in range(start, stop):
            lit = frames.get(instant, [])
            if not (lit or tracker.tracks):
                break
            states = np.where(log.states(everyone, instant) == OFF, OFF, IGNORED)
            states[lit] = ON
            yield instant, tracker.step(states, lit)


def _blunted(points: PathPoints) -> PathPoints:
    """Without the two ends of each long path, as paths that overlap in time cannot be joined."""
    stays = np.ones(len(points), dtype=bool)
    for path in points.paths():
        if len(path) > 2 * _REACH:
            stays[[path[0], path[-1]]] = False
    return points.only(stays)


def _lengthened(points: PathPoints, log: StateLog, scale: float) -> PathPoints:
    """Each path carried straight on for a few steps at both ends, for `_pruned` to judge."""
    source: list[int] = []
    shift: list[int] = []
    starts = []
    for path in points.paths():
        before = min(_REACH, int(points.instant[path[0]]) - log.first)
        after = min(_REACH, log.last - int(points.instant[path[-1]]))
        starts.append(len(source))
        source += [path[0]] * before + [*path] + [path[-1]] * after
        shift += [*range(-before, 0)] + [0] * len(path) + [*range(1, after + 1)]
    longer, steps = points.take(np.array(source)), np.array(shift)
    longer.starts = np.isin(np.arange(len(source)), starts)
    longer.instant += steps
    new = steps != 0
    longer.measured[new] = (longer.place + longer.velocity * steps[:, None])[new]
    longer.precision[new], longer.agility[new] = (3 * scale) ** -2, 1.0
    return longer


def _pruned(
    points: PathPoints, support: Support, coverage: BinaryCoverage, log: StateLog
) -> PathPoints:
    """Without the parts of paths that cost more than they explain.

    Two paths on one target each look needless beside the other, so a reading loses at most one of
    its paths in a call.
    """
    worth = (support.evidence - _STEP_COST).tolist()
    instants = points.instant.tolist()
    accounts: defaultdict[int, list[int]] = defaultdict(list)
    for row, key in zip(support.rows.tolist(), support.keys.tolist(), strict=True):
        accounts[row].append(key)
    for row, place in enumerate(points.place.tolist()):
        if row not in accounts and not coverage.encloses(place):
            worth[row] = -_START_COST - _END_COST  # it has left, or has yet to come
    needless = []
    for path in points.paths():
        there_first = instants[path[0]] == log.first and path[0] in accounts
        there_last = instants[path[-1]] == log.last and path[-1] in accounts
        opening = _PRESENT_COST if there_first else _START_COST
        closing = 0.0 if there_last else _END_COST
        keep = _worth_keeping(worth[path.start : path.stop], opening, closing)
        for kept, group in itertools.groupby(zip(keep, path, strict=True), itemgetter(0)):
            if not kept:
                rows = [row for _, row in group]
                needless.append((len(rows) < len(path), sum(worth[row] for row in rows), rows))
    stays = np.ones(len(points), dtype=bool)
    released: set[int] = set()
    for _, _, rows in sorted(needless):
        keys = [key for row in rows for key in accounts.get(row, ())]
        if released.isdisjoint(keys):
            released.update(keys)
            stays[rows] = False
    return points.only(stays)


def _worth_keeping(worth: list[float], opening: float, closing: float) -> list[bool]:
    """The choice of a path's points with the greatest worth less starts and ends (Viterbi)."""
    absent, present = 0.0, worth[0] - opening
    came_from = []
    for value in worth[1:]:
        ended, started = present - _END_COST, absent - _START_COST
        came_from.append((ended > absent, present >= started))
        absent, present = max(absent, ended), max(present, started) + value
    keep = [present - closing > absent]
    for was_present in reversed(came_from):
        keep.append(was_present[keep[-1]])
    return keep[::-1]
