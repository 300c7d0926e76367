"""The base station of the central baseline. It runs the sensors' own filter on all readings."""

import math

from onehop.actors.field.neighbours import sensor_at
from onehop.actors.field.readings import received
from onehop.actors.field.reporting import report_allocation, report_track
from onehop.actors.field.settings import Rules
from onehop.actors.node import Context, Node
from onehop.actors.routing import Router, Timing
from onehop.algorithms.field.central import FieldCentralTracker, Labelled
from onehop.algorithms.field.track import ENDED, SHOWN
from onehop.algorithms.steps import step_time
from onehop.protocols.codec import Message
from onehop.protocols.deployment import BASE, Site
from onehop.protocols.field import FieldBatch

_CLOSE_AT = 0.9  # of a step: readings have this long to arrive


class FieldCentralBase(Node):
    def __init__(self, site: Site, rules: Rules) -> None:
        super().__init__(site)
        self._rules = rules
        self._router = Router(BASE, Timing(rules.hop))
        self._batches: dict[tuple[int, int], FieldBatch] = {}  # by sensor and its step
        self._open = False

    def on_start(self, ctx: Context) -> None:
        rules = self._rules
        self._sensors = [sensor_at(site, rules) for site in ctx.neighbours()]
        self._tracker = FieldCentralTracker(
            self._sensors, rules.model, rules.standalone, rules.moving
        )
        self._router.start(ctx)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        arrived = self._router.receive(ctx, sender, message)
        if arrived is not None and type(batch := arrived[1]) is FieldBatch:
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
        collected = self._collect(ctx, index)
        outcomes = self._tracker.step(collected, ctx.serial)
        for track, offered, used in outcomes:
            report_track(ctx, rules, time, track, BASE, offered, len(used))
            for seen in used:
                if seen.lag < rules.model.step:
                    report_allocation(ctx, time, seen, track.name)
        counts = {
            "tracks_started": sum(one.track.age == 1 for one in outcomes),
            "tracks_merged": self._tracker.merged,
            "readings_unassigned": sum(map(len, collected)) - sum(one.offered for one in outcomes),
        }
        for name, count in counts.items():
            if count:
                ctx.count(name, count)
        ctx.gauge("tracks", sum(one.track.status == SHOWN for one in outcomes))
        self._open = False
        if any(one.track.status != ENDED for one in outcomes):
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
            pairs = [(received(sensor, *row[:4]), row[4]) for row in batch.readings]
            if late:
                pairs = [(seen._replace(lag=seen.lag + delay), label) for seen, label in pairs]
            collected.append(pairs)
        return collected
