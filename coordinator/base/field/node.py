"""The base station of the central baseline. It runs the sensors' own filter on all readings."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from onehop.actors.field.reporting import report_allocation, report_track
from onehop.actors.field.settings import Rules
from onehop.actors.field.survey import sensor_at
from onehop.actors.node import Context, Node
from onehop.actors.routing import Router, Timing
from onehop.algorithms.field.association import assign, scans
from onehop.algorithms.field.birth import groups
from onehop.algorithms.field.sensor import Observation, Sensor, fix_of
from onehop.algorithms.field.track import (
    ENDED,
    SHOWN,
    Track,
    advance,
    expect,
    found,
    same_target,
    seniority,
)
from onehop.algorithms.steps import step_time
from onehop.protocols.codec import Message
from onehop.protocols.deployment import BASE, Site
from onehop.protocols.field import Batch, Name

_CLOSE_AT = 0.9  # of a step: readings have this long to arrive

Labelled = list[tuple[Observation, str | None]]


class FusionCentre(Node):
    def __init__(self, site: Site, rules: Rules) -> None:
        super().__init__(site)
        self._rules = rules
        self._router = Router(BASE, Timing(rules.hop))
        self._tracks: dict[Name, Track] = {}
        self._batches: dict[tuple[int, int], Batch] = {}  # by sensor and its step
        self._open = False

    def on_start(self, ctx: Context) -> None:
        self._sensors = [sensor_at(site, self._rules) for site in ctx.neighbours()]
        self._places = KDTree([(sensor.x, sensor.y) for sensor in self._sensors])
        self._reach = max(sensor.reach for sensor in self._sensors)
        self._router.start(ctx)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        arrived = self._router.receive(ctx, sender, message)
        if arrived is not None and type(batch := arrived[1]) is Batch:
            self._batches[arrived[0], batch.step] = batch
            self._await_close(ctx)

    def on_finish(self, ctx: Context) -> None:
        if unused := sum(len(batch.readings) for batch in self._batches.values()):
            ctx.count("readings_late", unused)

    def _await_close(self, ctx: Context) -> None:
        if not self._open:
            self._open, step = True, self._rules.model.step
            index = math.floor(ctx.now / step - _CLOSE_AT + 0.01) + 1
            ctx.after((index + _CLOSE_AT) * step - ctx.now, self._close, index)

    def _close(self, ctx: Context, index: int) -> None:
        rules, time = self._rules, step_time(index, self._rules.model.step)
        given, strays = self._associate(self._collect(ctx, index))
        outcomes = {
            name: advance(track, given.get(name, ()), rules.model, self._covering)
            for name, track in self._tracks.items()
        }
        for readings in self._newcomers(ctx, strays):
            given[ctx.serial()] = readings
        for name, readings in given.items():
            if name not in outcomes:
                track, used = found(name, readings, rules.model, self._covering)
                if track:
                    ctx.count("tracks_started")
                    outcomes[name] = track, used
                else:
                    ctx.count("readings_unassigned", len(readings))
        self._tracks = {name: t for name, (t, _) in outcomes.items() if t.status != ENDED}
        self._merge(ctx)
        for name, (track, used) in outcomes.items():
            if name in self._tracks:
                report_track(ctx, rules, time, track, BASE, len(given.get(name, ())), len(used))
            for seen in used:
                if seen.lag < rules.model.step:
                    report_allocation(ctx, time, seen, name)
        ctx.gauge("tracks", sum(track.status == SHOWN for track in self._tracks.values()))
        self._open = False
        if self._tracks:
            self._await_close(ctx)

    def _collect(self, ctx: Context, index: int) -> list[Labelled]:
        """Each sensor's readings for this step. Those of the step before are used, as older."""
        batches, self._batches = self._batches, {}
        latest = dict(sorted(batches.keys()))
        collected = []
        for (address, step), batch in sorted(batches.items()):
            # A stamp from the future is a fast clock's, and only its latest can be current.
            late = max(index, latest[address]) - step
            if late > 1:
                ctx.count("readings_late", len(batch.readings))
                continue
            if late:
                ctx.count("readings_late_used", len(batch.readings))
            sensor, delay = self._sensors[address], late * self._rules.model.step
            collected.append(
                [
                    (Observation(sensor, number, distance, bearing, (lag or 0.0) + delay), label)
                    for number, distance, bearing, lag, label in batch.readings
                ]
            )
        return collected

    def _associate(
        self, collected: Sequence[Labelled]
    ) -> tuple[dict[Name, list[Observation]], list[list[Observation]]]:
        """The readings of each track, and each sensor's readings that belong to none."""
        model, tracks = self._rules.model, list(self._tracks.values())
        given: dict[Name, list[Observation]] = defaultdict(list)
        if model.labelled:
            for seen, label in (pair for readings in collected for pair in readings):
                given[label or ""].append(seen)
            return given, []
        forecasts = [expect(track.state, track.status, track.silent, 0, model) for track in tracks]
        expected = KDTree(np.reshape([forecast[:2] for forecast in forecasts], (-1, 2)))
        margin = 10 * math.sqrt(model.speed_variance) * model.step
        strays = []
        for pairs in collected:
            readings = [seen for seen, _ in pairs]
            sensor = readings[0].sensor
            reach = 1.1 * max(sensor.reach, *(seen.range or 0.0 for seen in readings)) + margin
            near = sorted(expected.query_ball_point((sensor.x, sensor.y), reach))
            chosen = assign(readings, [forecasts[index] for index in near], model)
            for seen, place in zip(readings, chosen, strict=True):
                if place is not None:
                    given[tracks[near[place]].name].append(seen)
            strays.append([s for s, place in zip(readings, chosen, strict=True) if place is None])
        return given, strays

    def _newcomers(
        self, ctx: Context, strays: Sequence[list[Observation]]
    ) -> list[list[Observation]]:
        """Groups of stray readings that each locate a target."""
        model = self._rules.model
        latest = [scans(readings, model.period)[-1] for readings in strays if readings]
        readings = [seen for scan in latest for seen in scan if seen.lag < model.step]
        located = [group for patch in self._patches(readings) for group in groups(patch, model)]
        if unused := sum(map(len, strays)) - sum(map(len, located)):
            ctx.count("readings_unassigned", unused)
        return located

    def _patches(self, readings: Sequence[Observation]) -> list[list[Observation]]:
        """Splits readings into sets too far apart to share a target, as clustering is quadratic."""
        if not readings:
            return []
        whole = all(seen.whole for seen in readings)
        points = [fix_of(seen)[:2] if seen.whole else seen.sensor[1:3] for seen in readings]
        apart = self._reach * (0.3 if whole else 2.0)
        pairs = KDTree(points).query_pairs(apart, output_type="ndarray")
        links = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(points),) * 2)
        patches = defaultdict(list)
        for seen, patch in zip(readings, connected_components(links, False)[1], strict=True):
            patches[patch].append(seen)
        return list(patches.values())

    def _merge(self, ctx: Context) -> None:
        model, tracks = self._rules.model, list(self._tracks.values())
        if model.labelled or len(tracks) < 2:
            return
        pairs = KDTree([track.state[:2] for track in tracks]).query_pairs(self._reach / 2)
        for one, other in ((tracks[i], tracks[j]) for i, j in sorted(pairs)):
            junior = min(one, other, key=seniority)
            if junior.name in self._tracks and same_target(one, other, model):
                del self._tracks[junior.name]
                ctx.count("tracks_merged")

    def _covering(self, x: float, y: float) -> int:
        near: list[Sensor] = [
            self._sensors[index] for index in self._places.query_ball_point((x, y), self._reach)
        ]
        return sum(math.hypot(sensor.x - x, sensor.y - y) <= sensor.reach for sensor in near)
