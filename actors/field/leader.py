"""The fusion and relay modules: a track's leader fuses its readings and hands the track on."""

import math
from dataclasses import dataclass, field
from functools import partial

from onehop.actors.field.neighbours import FieldNeighbours
from onehop.actors.field.reporting import report_track
from onehop.actors.field.settings import Rules
from onehop.actors.field.track_table import TrackTable
from onehop.actors.node import Context
from onehop.algorithms.field.maintenance import advance
from onehop.algorithms.field.sensor import Observation
from onehop.algorithms.field.track import (
    ENDED,
    SHOWN,
    TWIN_GATES,
    YOUNG,
    FieldTrack,
    TrackSummary,
    close_pairs,
    restored,
    same_target,
    seniority,
    summary,
)
from onehop.protocols.field import FieldEstimate, FieldHandoff, TrackId

_HANDOFF_TRIES, _FEW = 4, 20

Inbox = dict[tuple[int, int, int], Observation]
"""Readings by beat, sensor and number, so that a repeated frame counts once."""


@dataclass(slots=True)
class _Led:
    track: FieldTrack
    told: TrackSummary  # of the track, as it was last fused
    fused_at: float
    inbox: Inbox = field(default_factory=dict)
    last_keys: tuple[tuple[int, int, int], ...] = ()
    twin: tuple[TrackId, int] | None = None  # a track that looked the same, and at which beat


class FieldLeader:
    def __init__(
        self, address: int, rules: Rules, neighbours: FieldNeighbours, table: TrackTable
    ) -> None:
        self._address, self._rules, self._neighbours, self._table = (
            address,
            rules,
            neighbours,
            table,
        )
        self.tracks: dict[TrackId, _Led] = {}
        self._timer: int | None = None

    def synchronise(self, ctx: Context) -> None:
        """Called at a sensing instant, which corrects whatever a drifting clock has added."""
        if self._timer is not None:
            ctx.cancel(self._timer)
        self._timer = ctx.after(self._rules.fuse_at, self._fuse_all)

    def collect(self, ctx: Context, name: TrackId, age: int, seen: Observation) -> None:
        """Holds a reading for the next fusion. One that missed its own step joins the next."""
        led = self.tracks[name]
        key = (age, seen.sensor.address, seen.number)
        late = led.track.age + 1 - age
        if late <= 0:
            led.inbox[key] = seen
        elif late > 1:
            ctx.count("readings_late")
        elif key not in led.last_keys and key not in led.inbox:
            ctx.count("readings_late_used")
            led.inbox[key] = seen._replace(lag=seen.lag + self._rules.model.step)

    def take(self, ctx: Context, track: FieldTrack, since_fusion: float) -> None:
        """Leads a track that was fused a moment ago, and tells the neighbours."""
        led = _Led(track, summary(track, self._rules.model), ctx.now - since_fusion)
        self.tracks[track.name] = led
        self._announce(ctx, led.told)
        if len(self.tracks) < _FEW:
            self._show_gauge(ctx)
        if self._timer is None:
            self._timer = ctx.after(self._rules.model.step - since_fusion, self._fuse_all)

    def accept(self, ctx: Context, estimate: FieldEstimate) -> None:
        led = self.tracks.get(estimate.track)
        if led is None or led.track.age < estimate.age:
            track = restored(estimate, self._neighbours.own.reach, self._rules.model)
            self.take(ctx, track, self._rules.hop)
        else:
            self._announce(ctx, led.told)  # the sender did not hear that it arrived

    def compare(self, ctx: Context, estimate: FieldEstimate) -> None:
        """Gives way to a better leader of the same track, or an older track of the same target."""
        if estimate.track in self.tracks:
            own = self.tracks[estimate.track].told
            theirs = (estimate.age, -estimate.silent, len(estimate.members), -estimate.leader)
            if theirs > (own.age, -own.silent, len(own.members), -self._address):
                self._drop(ctx, own.name)
            elif estimate.leader != self._address:
                self._table[own.name] = (ctx.now, FieldEstimate(*own, self._address))
                ctx.send(estimate.leader, self._table[own.name][1])
        elif estimate.status != ENDED and not self._rules.model.labelled:
            x, y, _, _, xx, _, yy = estimate.state[:7]
            for led in list(self.tracks.values()):
                state = led.track.state
                bound = TWIN_GATES * self._rules.model.gate * (xx + yy + state.xx + state.yy)
                if (x - state.x) ** 2 + (y - state.y) ** 2 <= bound:
                    self._merge(ctx, led, TrackSummary(*estimate[:9]))

    def _merge(self, ctx: Context, led: _Led, other: TrackSummary) -> None:
        own = led.told
        if seniority(own) > seniority(other) or not same_target(own, other, self._rules.model):
            return
        again = led.twin is not None and led.twin[0] == other.name and led.twin[1] < own.age
        if own.status != SHOWN or own.age <= YOUNG or again:
            ctx.count("tracks_merged")
            led.track.status = ENDED
            self._announce(ctx, own._replace(status=ENDED))
            self._drop(ctx, own.name)
        else:
            led.twin = (other.name, own.age)

    def _fuse_all(self, ctx: Context) -> None:
        step = self._rules.model.step
        # A track that has only just been handed over was fused by its last leader.
        due = [led for led in self.tracks.values() if not 0 <= ctx.now - led.fused_at < step / 2]
        counts = [self._fuse(ctx, led) for led in due]
        if not self._rules.model.labelled:  # a node does not hear its own broadcasts
            for one, other in close_pairs([led.told for led in due], self._rules.model):
                if due[one].track.name in self.tracks:
                    self._merge(ctx, due[one], due[other].told)
        time = self._rules.instant(ctx.now - self._rules.fuse_at)
        for led, (offered, used) in zip(due, counts, strict=True):
            report_track(ctx, self._rules, time, led.track, self._address, offered, used)
            if led.track.name in self.tracks:
                self._relay(ctx, led)
        self._timer = ctx.after(step, self._fuse_all) if self.tracks else None
        self._show_gauge(ctx)

    def _fuse(self, ctx: Context, led: _Led) -> tuple[int, int]:
        """Returns how many readings were offered, and how many used."""
        rules, readings = self._rules, list(led.inbox.values())
        covering = partial(self._neighbours.covering, ctx)
        used = advance(led.track, readings, rules.model, covering)
        led.told = summary(led.track, rules.model)
        led.fused_at, led.last_keys, led.inbox = ctx.now, tuple(led.inbox), {}
        return len(readings), len(used)

    def _relay(self, ctx: Context, led: _Led) -> None:
        """The member nearest the target broadcasts the estimate, and leads at the next step."""
        told = led.told
        if told.members and told.members[0] != self._address and self._should_yield(ctx, led.track):
            ctx.count("handoffs")
            self._drop(ctx, told.name)
            self._hand_over(ctx, FieldEstimate(*told, told.members[0]), _HANDOFF_TRIES)
        else:
            self._announce(ctx, told, within=self._rules.airing)
            if told.status == ENDED:
                self._drop(ctx, told.name)

    def _should_yield(self, ctx: Context, track: FieldTrack) -> bool:
        """An estimate carries only the best hypothesis, so a track is not handed on needlessly."""
        own, heir = self._neighbours.own, self._neighbours.sensor(ctx, track.members[0])
        x, y = track.state[:2]
        away = math.hypot(own.x - x, own.y - y)
        if self._rules.moving or heir is None:
            return False
        if away > own.reach:
            return True
        return len(track.hypotheses) == 1 and math.hypot(heir.x - x, heir.y - y) < away

    def _hand_over(self, ctx: Context, estimate: FieldEstimate, tries: int) -> None:
        """Repeats until the heir's broadcast is heard. If it never is, a sensor adopts the track.

        Having no leader for a moment is mended within a step; having two would show twice.
        """
        last = self._table.get(estimate.track)
        if last is not None and last[1].age >= estimate.age:
            return
        if tries:
            ctx.send(estimate.leader, FieldHandoff(estimate))
            wait = max(2.5 * self._rules.hop, self._rules.pause / _HANDOFF_TRIES)
            ctx.after(wait, self._hand_over, estimate, tries - 1)
        else:
            self._table[estimate.track] = (ctx.now, estimate)
            ctx.broadcast(estimate)

    def _announce(self, ctx: Context, told: TrackSummary, within: float = 0.0) -> None:
        estimate = FieldEstimate(*told, self._address)
        self._table[told.name] = (ctx.now, estimate)
        if within:
            ctx.after(within * ctx.random(), self._air, estimate)
        else:
            ctx.broadcast(estimate)

    def _air(self, ctx: Context, estimate: FieldEstimate) -> None:
        ctx.broadcast(estimate)

    def _drop(self, ctx: Context, name: TrackId) -> None:
        if unused := len(self.tracks.pop(name).inbox):
            ctx.count("readings_leaderless", unused)
        if not self.tracks:
            self._neighbours.forget()
        if len(self.tracks) < _FEW:  # with more, the next fusion is soon enough
            self._show_gauge(ctx)

    def _show_gauge(self, ctx: Context) -> None:
        ctx.gauge("tracks", sum([led.track.status == SHOWN for led in self.tracks.values()]))
