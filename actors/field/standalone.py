"""A sensor whose view no other shares, such as a single camera.

It has nobody to negotiate or fuse with, so it runs the whole tracker by itself
(`algorithms/field/standalone.py`) and sends nothing. It takes a step at each scan, and on a timer
when no scan comes, for as long as it has tracks.
"""

from collections.abc import Sequence

from onehop.actors.field.readings import observations
from onehop.actors.field.reporting import count_choice, report_allocation, report_track
from onehop.actors.field.settings import Rules
from onehop.actors.node import Context
from onehop.algorithms.field.sensor import DataSheet
from onehop.algorithms.field.standalone import StandaloneTracker
from onehop.algorithms.field.track import SHOWN
from onehop.protocols.field import Reading, Scan


class StandaloneRole:
    def __init__(self, sensor: DataSheet, rules: Rules) -> None:
        self._rules, self._sensor = rules, sensor
        self._tracker = StandaloneTracker(sensor, sensor.address in rules.moving, rules.model)
        self._timer: int | None = None

    def sense(self, ctx: Context, scan: Scan) -> None:
        if self._timer is not None:
            ctx.cancel(self._timer)
        count_choice(ctx, len(scan.readings), len(scan.readings))
        self._step(ctx, scan.time, scan.readings, 0.0)

    def _step(self, ctx: Context, time: float, readings: Sequence[Reading], waited: float) -> None:
        rules, address = self._rules, self._sensor.address
        seen = observations(self._sensor, readings, range(len(readings)))
        outcomes = self._tracker.step(seen, lambda: rules.track_id(address, ctx.serial()))
        for track, used in outcomes.items():
            if track.age == 1:
                ctx.count("tracks_started")
            report_track(ctx, rules, time, track, address, len(used), len(used))
            for one in used:
                report_allocation(ctx, time, address, one.number, track.name)
        if unused := len(seen) - sum(map(len, outcomes.values())):
            ctx.count("readings_unassigned", unused)
        ctx.gauge("tracks", sum([track.status == SHOWN for track in outcomes]))
        self._timer = None
        if outcomes:  # a step with no detection brings no scan, yet the tracks must age
            step, following = rules.model.step, rules.instant(time + rules.model.step)
            wait = step + rules.fuse_at - waited
            self._timer = ctx.after(wait, self._step, following, [], rules.fuse_at)
