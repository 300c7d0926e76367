"""The base station of a presence network, for the methods that track in one place.

Sensors send each `Change` hop by hop, and the base station says nothing but what routing needs.

    PresenceOnlineBase     waits for an instant's changes to arrive, and runs the online filter
    PresenceOfflineBase    keeps the whole log, and solves it at the end
    ClusterTrackBase       the same, with the paper's method
"""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from onehop.actors.binary.reporting import report_row, report_track, report_trail
from onehop.actors.binary.settings import BinaryConfig
from onehop.actors.node import Context, Node
from onehop.actors.routing import Router
from onehop.algorithms.binary.central import CentralFilter
from onehop.algorithms.binary.clustertrack import ClusterTuning, Space, cluster_track, single_target
from onehop.algorithms.binary.coverage import IGNORED, OFF, ON, BinaryCoverage
from onehop.algorithms.binary.feasible import Snapshot, snapshot
from onehop.algorithms.binary.filter import missed_by
from onehop.algorithms.binary.health import BLIND, STUCK, HealthMonitor, is_isolated
from onehop.algorithms.binary.log import StateLog, on_periods, sample
from onehop.algorithms.binary.offline import solve
from onehop.algorithms.keyed import generator
from onehop.protocols.binary import COUNTS, SUSPECTS, Change
from onehop.protocols.codec import Message
from onehop.protocols.deployment import BASE, Site

_IDLE_ROWS = 100  # of zeros in counts.csv for each idle span, so that a long one costs nothing


class BinaryBase(Node):
    """Receives what the sensors send."""

    def __init__(self, site: Site, config: BinaryConfig) -> None:
        super().__init__(site)
        self._config, self._clock = config, config.clock
        self._router = Router(BASE, config.timing)

    def on_start(self, ctx: Context) -> None:
        self._router.start(ctx)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        if delivered := self._router.receive(ctx, sender, message):
            self._hear(ctx, *delivered)

    def _hear(self, ctx: Context, sensor: int, message: Message) -> None:
        raise NotImplementedError


class BinaryLogBase(BinaryBase):
    """Keeps the whole log, for a method that runs at the end."""

    def __init__(self, site: Site, config: BinaryConfig) -> None:
        super().__init__(site, config)
        self._changes: defaultdict[int, list[Message]] = defaultdict(list)

    def _hear(self, ctx: Context, sensor: int, message: Message) -> None:
        self._changes[sensor].append(message[:])

    def _changes_of(self, sensor: int) -> Iterable[tuple[float, bool]]:
        if sensor not in self._changes:
            return ()
        times, states = zip(*self._unpacked(sorted(self._changes[sensor])), strict=True)
        # A clock that was set back must not reorder a sensor's changes.
        return zip(np.minimum.accumulate(times[::-1])[::-1].tolist(), states, strict=True)

    def _unpacked(self, messages: list[Message]) -> Iterable[tuple[float, bool]]:
        return ((time, on) for _, time, on in messages)

    def _log(self) -> StateLog:
        spans = []
        for sensor in self._changes:
            spans += sample(sensor, on_periods(self._changes_of(sensor)), self._clock)
        return StateLog(spans, self._clock.first, self._clock.last)

    def _count(
        self, ctx: Context, coverage: BinaryCoverage, log: StateLog
    ) -> Iterator[tuple[range, Snapshot]]:
        """Writes counts.csv, and passes on each snapshot with the instants for which it holds."""
        following = log.first
        for instants, lit in log.snapshots():
            self._count_none(ctx, range(following, instants.start))
            shot = snapshot(coverage, lit)
            row = shot.least, len(shot.components), shot.contradicted
            for instant in instants:
                ctx.report(COUNTS, self._clock.time(instant), *row)
            following = instants.stop
            yield instants, shot
        self._count_none(ctx, range(following, log.last + 1))

    def _count_none(self, ctx: Context, idle: range) -> None:
        for instant in idle[:_IDLE_ROWS]:
            ctx.report(COUNTS, self._clock.time(instant), 0, 0, 0)


class ClusterTrackBase(BinaryLogBase):
    """The paper's targets never come or go, so each span with a feasible space is a run apart."""

    def __init__(self, site: Site, config: BinaryConfig, tuning: ClusterTuning) -> None:
        super().__init__(site, config)
        self._tuning = tuning

    def on_finish(self, ctx: Context) -> None:
        coverage = self._config.coverage(ctx.neighbours())
        chance = generator("clustertrack", int(ctx.random() * 2**53))
        names = map(str, itertools.count(1))
        for first, spaces in _episodes(self._count(ctx, coverage, self._log())):
            if self._tuning.targets == 1:
                paths = [single_target(spaces, self._tuning, chance)]
            else:
                paths, short = cluster_track(spaces, self._tuning, chance)
                ctx.count("components_short_of_tracks", short)
            for path, name in zip(paths, names, strict=False):
                velocity = np.gradient(path, axis=0) if len(path) > 1 else 0 * path
                for instant, axes in enumerate(np.stack([path, velocity], axis=2).tolist(), first):
                    report_row(ctx, self._clock, BASE, instant, name, axes)


class PresenceOfflineBase(BinaryLogBase):
    def on_finish(self, ctx: Context) -> None:
        config, log = self._config, self._log()
        coverage = config.coverage(ctx.neighbours())
        for _ in self._count(ctx, coverage, log):
            pass
        points, findings = solve(coverage, log, config.stride, config.stuck_limits)
        for instant, sensor, symptom in findings:
            ctx.report(SUSPECTS, self._clock.time(instant), sensor, symptom)
        if points is None:
            return
        instants = points.instant.tolist()
        axes = np.stack([points.place, points.velocity], axis=2).tolist()
        paths = sorted(points.paths(), key=lambda path: instants[path[0]])
        for number, path in enumerate(paths, start=1):
            for row in path:
                report_row(ctx, self._clock, BASE, instants[row], str(number), axes[row])


class _Waiting(NamedTuple):
    """A change that has arrived, and the instant at which it will show."""

    instant: int
    sensor: int
    number: int
    on: bool


class PresenceOnlineBase(BinaryBase):
    """The online filter in one place. It runs `latency` s late, while changes are on their way."""

    def __init__(self, site: Site, config: BinaryConfig, latency: float) -> None:
        super().__init__(site, config)
        self._latency = latency + config.flicker
        self._waiting: list[_Waiting] = []  # a heap
        self._numbers: dict[int, int] = {}  # of each sensor's latest change
        self._said_on: dict[int, bool] = {}
        self._lit: dict[int, None] = {}
        self._health: defaultdict[int, HealthMonitor] = defaultdict(HealthMonitor)
        self._due: int | None = None
        self._done = config.clock.first - 1

    def on_start(self, ctx: Context) -> None:
        super().on_start(ctx)
        self._coverage = self._config.coverage(ctx.neighbours())
        self._filter = CentralFilter(self._coverage, self._config.stride)
        self._states = np.full(len(self._coverage), OFF, dtype=np.int8)

    def _hear(self, ctx: Context, sensor: int, message: Message) -> None:
        clock, change = self._clock, Change(*message)
        time = min(change.time, ctx.now)
        instant, soonest = (
            clock.next(time),
            max(self._done + 1, clock.next(ctx.now - self._latency)),
        )
        if instant < soonest:
            ctx.count("late_changes")
        waiting = _Waiting(max(instant, soonest), sensor, change.number, change.on)
        heapq.heappush(self._waiting, waiting)
        if self._due is None:
            self._schedule(ctx, soonest)

    def on_finish(self, ctx: Context) -> None:
        for track in self._filter.tracks:
            report_trail(ctx, self._clock, BASE, track)

    def _schedule(self, ctx: Context, instant: int) -> None:
        self._due = instant
        if instant <= self._clock.last:
            ctx.after(self._clock.read_at(instant) + self._latency - ctx.now, self._step, instant)

    def _step(self, ctx: Context, instant: int) -> None:
        self._done, self._due = instant, None
        self._apply_changes(instant)
        tracks = self._filter.step(self._states, sorted(self._lit))
        self._examine_sensors(ctx, instant)
        report = partial(report_track, ctx, self._config, BASE, instant)
        self._filter.tracks = [report(track) for track in tracks]
        for track in self._filter.ended:
            report(track)
        ctx.gauge("tracks", len(tracks))
        if tracks or self._lit or self._waiting:
            self._schedule(ctx, instant + 1)

    def _apply_changes(self, instant: int) -> None:
        pulsed: dict[int, None] = {}
        while self._waiting and self._waiting[0].instant <= instant:
            _, sensor, number, on = heapq.heappop(self._waiting)
            if sensor in pulsed and not on:  # a pulse shorter than a step still shows for one
                heapq.heappush(self._waiting, _Waiting(instant + 1, sensor, number, on))
            elif number > self._numbers.get(sensor, -math.inf):
                self._numbers[sensor] = number
                if on and self._said_on.get(sensor):  # a refresh, which clears no suspicion
                    continue
                self._said_on[sensor], self._states[sensor] = on, ON if on else OFF
                self._health.pop(sensor, None)
                self._lit.pop(sensor, None)
                if on:
                    self._lit[sensor] = pulsed[sensor] = None

    def _examine_sensors(self, ctx: Context, instant: int) -> None:
        updates = self._filter.updates
        explained = {sensor for update in updates for sensor in update.explains}
        for sensor in list(self._lit):
            health = self._health[sensor]
            health.was_unexplained |= sensor not in explained
            isolated = is_isolated(self._coverage, self._states, sensor)
            sharp = self._coverage.is_sharp(sensor)
            if health.stays_on(isolated, sharp, self._config.stuck_limits):
                self._declare_broken(ctx, instant, sensor, STUCK)
        for sensor in missed_by(self._coverage, self._states, updates):
            if self._health[sensor].misses(instant):
                self._declare_broken(ctx, instant, sensor, BLIND)

    def _declare_broken(self, ctx: Context, instant: int, sensor: int, symptom: str) -> None:
        ctx.report(SUSPECTS, self._clock.time(instant), sensor, symptom)
        self._states[sensor] = IGNORED
        self._lit.pop(sensor, None)


def _episodes(shots: Iterator[tuple[range, Snapshot]]) -> Iterator[tuple[int, list[Space]]]:
    """Each unbroken run of feasible spaces, with its first instant."""
    first = 0
    spaces: list[Space] = []
    for instants, shot in shots:
        if spaces and instants.start != first + len(spaces):
            yield first, spaces
            spaces = []
        if shot.components:
            first = first if spaces else instants.start
            spaces += [shot.components] * len(instants)
    if spaces:
        yield first, spaces
