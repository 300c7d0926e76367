"""A track's leader: the fusion and relay modules of Fu, Ling and Tian.

The leader holds the readings that reach it until `Rules.fuse_at`. It then advances the track by
them, reports it, and does one of two things:

    keep       it broadcasts the `FieldEstimate`, which names it as the leader of the next step
    hand off   another member is nearer the target: it sends that one a `FieldHandoff`, and repeats
               it until it hears the new leader broadcast the estimate

A lost frame or a partition can leave two leaders of one track, or two tracks of one target. Each
leader compares every estimate that it hears with its own, and the lesser gives way. Both rank the
two by the same rule, so they need no further message.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from onehop.actors.field.neighbours import FieldNeighbours
from onehop.actors.field.reporting import report_track
from onehop.actors.field.settings import Rules
from onehop.actors.field.track_table import TrackTable
from onehop.actors.node import Context
from onehop.algorithms.field.maintenance import advance
from onehop.algorithms.field.merging import TWIN_GATES, YOUNG, close_pairs, same_target, seniority
from onehop.algorithms.field.sensor import Observation
from onehop.algorithms.field.track import ENDED, SHOWN, FieldTrack, TrackSummary, restored, summary
from onehop.protocols.field import FieldEstimate, FieldHandoff, TrackId

_HANDOFF_TRIES = 4
_FEW = 20  # tracks; a leader of more brings its gauge up to date only when it fuses

Inbox = dict[tuple[int, int, int], Observation]
"""Readings by the track's age, sensor and number, so that a repeated frame counts once."""


class _Twin(NamedTuple):
    """A track that looked like the same target's, when this one was of some age."""

    name: TrackId
    age: int


@dataclass(slots=True)
class _Led:
    track: FieldTrack
    told: TrackSummary  # of the track, as it was last fused
    fused_at: float
    inbox: Inbox = field(default_factory=dict)
    last_keys: tuple[tuple[int, int, int], ...] = ()  # of the inbox that was last fused
    twin: _Twin | None = None


class FieldLeader:
    """One sensor's part as the leader of any number of tracks."""

    def __init__(
        self, address: int, rules: Rules, neighbours: FieldNeighbours, table: TrackTable
    ) -> None:
        self._address, self.rules = address, rules
        self.neighbours, self.table = neighbours, table
        self.tracks: dict[TrackId, _Led] = {}
        self._timer: int | None = None
        self._shown = 0  # the gauge's last value

    def synchronise(self, ctx: Context) -> None:
        """Called at a sensing instant, which corrects whatever a drifting clock has added."""
        if self._timer is not None:
            ctx.cancel(self._timer)
        self._timer = ctx.after(self.rules.fuse_at, self._fuse_all)

    def collect(self, ctx: Context, name: TrackId, age: int | None, seen: Observation) -> None:
        """Holds a reading for the next fusion. One that missed its own step joins the next.

        `age` is the track's at the reading's step; None stands for the coming one.
        """
        led = self.tracks[name]
        coming = led.track.age + 1
        age = coming if age is None else age
        key, late = (age, seen.sensor.address, seen.number), coming - age
        if late <= 0:
            led.inbox[key] = seen
        elif late > 1:
            ctx.count("readings_late")
        elif key not in led.last_keys and key not in led.inbox:
            ctx.count("readings_late_used")
            led.inbox[key] = seen._replace(lag=seen.lag + self.rules.model.step)

    def take(self, ctx: Context, track: FieldTrack, since_fusion: float) -> None:
        """Leads a track that was fused a moment ago, and tells the neighbours."""
        led = _Led(track, summary(track, self.rules.model), ctx.now - since_fusion)
        self.tracks[track.name] = led
        self._announce(ctx, led.told)
        if len(self.tracks) < _FEW:
            self._show_gauge(ctx)
        if self._timer is None:
            self._timer = ctx.after(self.rules.model.step - since_fusion, self._fuse_all)

    def accept(self, ctx: Context, estimate: FieldEstimate) -> None:
        """Takes over a track that its last leader has handed off."""
        led = self.tracks.get(estimate.track)
        if led is None or led.track.age < estimate.age:
            track = restored(estimate, self.neighbours.own.reach, self.rules.model)
            self.take(ctx, track, self.rules.hop)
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
                better = FieldEstimate(*own, self._address)
                self.table[own.name] = (ctx.now, better)
                ctx.send(estimate.leader, better)
        elif estimate.status != ENDED and not self.rules.model.labelled:
            x, y, _, _, xx, _, yy, *_ = estimate.state
            for led in list(self.tracks.values()):
                state = led.track.state
                bound = TWIN_GATES * self.rules.model.gate * (xx + yy + state.xx + state.yy)
                if (x - state.x) ** 2 + (y - state.y) ** 2 <= bound:
                    *theirs_told, _ = estimate
                    self._merge(ctx, led, TrackSummary._make(theirs_told))

    def _merge(self, ctx: Context, led: _Led, other: TrackSummary) -> None:
        """Ends the junior of two tracks of one target. An old track must look alike twice."""
        own = led.told
        if seniority(own) > seniority(other) or not same_target(own, other, self.rules.model):
            return
        again = led.twin is not None and led.twin.name == other.name and led.twin.age < own.age
        if own.status != SHOWN or own.age <= YOUNG or again:
            ctx.count("tracks_merged")
            led.track.status = ENDED
            self._announce(ctx, own._replace(status=ENDED))
            self._drop(ctx, own.name)
        else:
            led.twin = _Twin(other.name, own.age)

    def _fuse_all(self, ctx: Context) -> None:
        step = self.rules.model.step
        # A track that has only just been handed over was fused by its last leader.
        due = [led for led in self.tracks.values() if not 0 <= ctx.now - led.fused_at < step / 2]
        counts = [self._fuse(ctx, led) for led in due]
        if (
            len(due) > 1 and not self.rules.model.labelled
        ):  # a node does not hear its own broadcasts
            for one, other in close_pairs([led.told for led in due], self.rules.model):
                if due[one].track.name in self.tracks:
                    self._merge(ctx, due[one], due[other].told)
        time = self.rules.instant(ctx.now - self.rules.fuse_at)
        for led, (offered, used) in zip(due, counts, strict=True):
            report_track(ctx, self.rules, time, led.track, self._address, offered, used)
            if led.track.name in self.tracks:
                self._relay(ctx, led)
        self._timer = ctx.after(step, self._fuse_all) if self.tracks else None
        self._show_gauge(ctx)

    def _fuse(self, ctx: Context, led: _Led) -> tuple[int, int]:
        """Returns how many readings were offered, and how many used."""
        rules, readings = self.rules, list(led.inbox.values())
        covering = partial(self.neighbours.covering, ctx)
        used = advance(led.track, readings, rules.model, covering)
        led.told = summary(led.track, rules.model)
        led.fused_at, led.last_keys, led.inbox = ctx.now, tuple(led.inbox), {}
        return len(readings), len(used)

    def _relay(self, ctx: Context, led: _Led) -> None:
        """The member nearest the target broadcasts the estimate, and leads at the next step."""
        told = led.told
        nearest = next(iter(told.members), self._address)
        if nearest != self._address and self._should_yield(ctx, led.track, nearest):
            ctx.count("handoffs")
            self._drop(ctx, told.name)
            self._hand_over(ctx, FieldEstimate(*told, nearest), _HANDOFF_TRIES)
        else:
            self._announce(ctx, told, within=self.rules.airing)
            if told.status == ENDED:
                self._drop(ctx, told.name)

    def _should_yield(self, ctx: Context, track: FieldTrack, to: int) -> bool:
        """An estimate carries only the best hypothesis, so a track is not handed on needlessly."""
        own, successor = self.neighbours.own, self.neighbours.sensor(ctx, to)
        x, y = track.state.x, track.state.y
        away = math.hypot(own.x - x, own.y - y)
        if self.rules.moving or successor is None:
            return False
        if away > own.reach:
            return True
        return len(track.hypotheses) == 1 and math.hypot(successor.x - x, successor.y - y) < away

    def _hand_over(self, ctx: Context, estimate: FieldEstimate, tries: int) -> None:
        """Repeats until the successor is heard. If it never is, a candidate adopts the track.

        Having no leader for a moment is mended within a step; having two would show twice.
        """
        _, last = self.table.get(estimate.track, (0.0, None))
        if last is not None and last.age >= estimate.age:
            return
        if tries:
            ctx.send(estimate.leader, FieldHandoff(estimate))
            wait = max(2.5 * self.rules.hop, self.rules.pause / _HANDOFF_TRIES)
            ctx.after(wait, self._hand_over, estimate, tries - 1)
        else:
            self.table[estimate.track] = (ctx.now, estimate)
            ctx.broadcast(estimate)

    def _announce(self, ctx: Context, told: TrackSummary, within: float = 0.0) -> None:
        """Broadcasts the estimate, at once or at a random moment `within` so many seconds."""
        estimate = FieldEstimate(*told, self._address)
        self.table[told.name] = (ctx.now, estimate)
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
            self.neighbours.forget()
        if len(self.tracks) < _FEW:
            self._show_gauge(ctx)

    def _show_gauge(self, ctx: Context) -> None:
        shown = sum([led.track.status == SHOWN for led in self.tracks.values()])
        if shown != self._shown:
            self._shown = shown
            ctx.gauge("tracks", shown)
