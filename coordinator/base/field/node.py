"""The central baseline: every reading goes to the base station, which runs the sensors' own filter.

Roles:

    sensor         measures its nearest detections, and relays others' (`actors/field/central.py`)
    base station   associates, fuses and reports every track; it sends nothing about them

States of the base station (`BasePhase`):

    IDLE         it has no tracks and no readings, and sets no timer
    COLLECTING   a step is open; it closes `_CLOSE_AT` of a step after the sensing instant

The messages of one step, once `Router` has built its tree:

    at the sensing instant   FieldBatch   from each sensor that saw something, hop by hop, and
                                          acknowledged at each hop

A batch that misses its step is used in the next, as older readings. A later one is dropped.
"""

import math
from enum import Enum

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


class BasePhase(Enum):
    IDLE = 0
    COLLECTING = 1


class FieldCentralBase(Node):
    def __init__(self, site: Site, rules: Rules) -> None:
        super().__init__(site)
        self._rules = rules
        self._router = Router(BASE, Timing(rules.hop))
        self._batches: dict[tuple[int, int], FieldBatch] = {}  # by sensor and its step
        self._phase = BasePhase.IDLE

    def on_start(self, ctx: Context) -> None:
        rules = self._rules
        self._sensors = [sensor_at(site, rules) for site in ctx.neighbours()]
        self._tracker = FieldCentralTracker(
            self._sensors, rules.model, rules.standalone, rules.moving
        )
        self._router.start(ctx)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        origin, batch = self._router.receive(ctx, sender, message) or (sender, None)
        if type(batch) is FieldBatch:
            self._batches[origin, batch.step] = batch
            self._await_close(ctx)

    def on_finish(self, ctx: Context) -> None:
        if unused := sum(len(batch.readings) for batch in self._batches.values()):
            ctx.count("readings_late", unused)

    def _await_close(self, ctx: Context) -> None:
        if self._phase is BasePhase.IDLE:
            self._phase, step = BasePhase.COLLECTING, self._rules.model.step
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
                    report_allocation(ctx, time, seen.sensor.address, seen.number, track.name)
        counts = {
            "tracks_started": sum(one.track.age == 1 for one in outcomes),
            "tracks_merged": self._tracker.merged,
            "readings_unassigned": sum(map(len, collected)) - sum(one.offered for one in outcomes),
        }
        for name, count in counts.items():
            if count:
                ctx.count(name, count)
        ctx.gauge("tracks", sum(one.track.status == SHOWN for one in outcomes))
        self._phase = BasePhase.IDLE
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
            pairs = [
                (received(sensor, one.number, one.range, one.bearing, one.detail), one.label)
                for one in batch.readings
            ]
            if late:
                pairs = [(seen._replace(lag=seen.lag + delay), label) for seen, label in pairs]
            collected.append(pairs)
        return collected
