"""Readings with no leader to go to: how tracks start, and how they outlive their leaders.

A sensor broadcasts such a reading, and calls again a few times in the rest of the step. It stops
if an estimate turns up that explains the reading. If it hears a nearer sensor call about the same
target, it gives that sensor the reading. The last one calling leads the track.
"""

import math
from dataclasses import dataclass, field
from functools import partial

from onehop.actors.field.leader import FieldLeader
from onehop.actors.field.neighbours import FieldNeighbours
from onehop.actors.field.readings import detail_of
from onehop.actors.field.reporting import report_allocation, report_track
from onehop.actors.field.settings import Rules
from onehop.actors.field.track_table import KnownTrack, TrackTable
from onehop.actors.node import Context
from onehop.algorithms.field.association import assign
from onehop.algorithms.field.initiation import groups
from onehop.algorithms.field.maintenance import advance, start
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import Forecast
from onehop.algorithms.field.sensor import Observation, fix_of
from onehop.algorithms.field.track import ENDED, FieldTrack, restored
from onehop.protocols.field import FieldEstimate, Measurement, Sighting, TrackId

_MOST_OVERHEARD = 160
_BACKING_COPIES = 2  # it is rare, and a new track is not shown without it


def explains(estimate: FieldEstimate, seen: Observation, model: FieldModel) -> bool:
    """Whether a reading lies in the gate of a track that has been fused at the reading's step."""
    there = Forecast(estimate.state, estimate.silent * model.step, 0.0, False, 0.0)
    return estimate.status != ENDED and assign([seen], [there], model) == [0]


def sighting(name: TrackId, age: int, seen: Observation, repeat: int) -> Sighting:
    return Sighting(name, age, seen.number, seen.range, seen.bearing, detail_of(seen), repeat)


def measurement(name: TrackId, age: int, seen: Observation) -> Measurement:
    return Measurement(name, age, seen.number, seen.range, seen.bearing, detail_of(seen))


@dataclass(slots=True)
class _Candidacy:
    seen: Observation
    known: KnownTrack | None
    sent: bool  # to a leader already, so that it must not be given to anyone else
    backers: dict[tuple[int, int], Observation] = field(default_factory=dict)
    alone: bool = False

    @property
    def age(self) -> int:
        return self.known.age if self.known else 0


class Election:
    """One sensor's claims in one step."""

    def __init__(
        self,
        ctx: Context,
        time: float,
        rules: Rules,
        neighbours: FieldNeighbours,
        table: TrackTable,
        leader: FieldLeader,
    ) -> None:
        self._time, self._began = time, ctx.now
        self._rules, self._neighbours, self._table, self._leader = rules, neighbours, table, leader
        self.open: dict[TrackId, _Candidacy] = {}
        self.served: list[TrackId] = []
        """The tracks to which this sensor has given a reading."""
        self._overheard: dict[tuple[int, int], tuple[TrackId, int, Observation]] = {}
        self._news = True

    def add(
        self,
        ctx: Context,
        name: TrackId,
        seen: Observation,
        known: KnownTrack | None,
        sent: bool = False,
    ) -> None:
        if name in self.open:  # a second reading of one label
            if not sent:
                self.back(name, seen)
            return
        if not self.open:
            waited = min(max(ctx.now - self._began, 0.0), self._rules.fuse_at)
            ctx.after(self._rules.first_call - waited, self._call, 1)
        candidacy = self.open[name] = _Candidacy(seen, known, sent)
        if not sent:
            ctx.broadcast(sighting(name, candidacy.age, seen, 0))

    def overhear(self, ctx: Context, sender: int, message: Sighting) -> None:
        key = (sender, message.number)
        if key not in self._overheard and len(self._overheard) < _MOST_OVERHEARD:
            seen = self._neighbours.observation(ctx, sender, message)
            self._overheard[key] = (message.track, message.age, seen)
            self._news = True

    def back(self, name: TrackId, seen: Observation) -> None:
        self.open[name].backers[seen.sensor.address, seen.number] = seen

    def _call(self, ctx: Context, repeat: int) -> None:
        for name, candidacy in list(self.open.items()):
            if self._answered(name, candidacy):
                self._close(ctx, name, lost=self._is_new(candidacy))
        if self.open and self._news:
            self._news = False
            self._defer(ctx)
        model = self._rules.model
        for name, candidacy in list(self.open.items()):
            if repeat > self._rules.calls:
                self._lead(ctx, name, self.open.pop(name))
            elif repeat == 1 or not (candidacy.alone and model.clutter > model.births):
                # What is probably clutter starts only a hidden track, and is worth one call.
                ctx.broadcast(sighting(name, candidacy.age, candidacy.seen, repeat))
        if self.open:
            ctx.after(self._rules.pause, self._call, repeat + 1)
        else:
            self._overheard = {}
            if not self._leader.tracks:
                self._neighbours.forget()

    def _is_new(self, candidacy: _Candidacy) -> bool:
        return candidacy.known is None and not self._rules.model.labelled

    def _answered(self, name: TrackId, candidacy: _Candidacy) -> bool:
        model, last = self._rules.model, self._table.get(name)
        if last is not None and last[0] > self._began:
            return last[1].status != ENDED or candidacy.known is not None
        if not model.labelled:
            for other, (then, estimate) in self._table.items():
                news = then > self._began and other not in self.served
                if news and explains(estimate, candidacy.seen, model):
                    self._table.pop(name, None)  # it must have been merged away
                    return True
        return False

    def _defer(self, ctx: Context) -> None:
        """Closes each claim that another sensor is better placed to make."""
        rivals = list(self._overheard.values())
        for name, candidacy in list(self.open.items()):
            same = [seen for other, _, seen in rivals if other == name]
            if same and (best := min(same, key=lambda seen: seen.rank)).rank < candidacy.seen.rank:
                self._give(ctx, name, name, best)
        new = {
            candidacy.seen: name for name, candidacy in self.open.items() if self._is_new(candidacy)
        }
        if not new:
            return
        ages = {seen: age for _, age, seen in rivals if self._is_close(seen, new)}
        names = {seen: name for name, _, seen in rivals} | new
        for name in new.values():
            self.open[name].alone = True
        for group in groups([*new, *ages], self._rules.model):
            # A sensor that remembers the target's track goes before any that would start one.
            best = min(group, key=lambda seen: (not ages.get(seen), seen.rank))
            for seen in group:
                if seen in new:
                    self.open[new[seen]].alone = len(group) == 1
                    if seen != best:
                        report_allocation(ctx, self._time, seen, names[best])
                        self._give(ctx, new[seen], names[best], best)

    def _is_close(self, seen: Observation, own: dict[Observation, TrackId]) -> bool:
        """Whether a reading could bear on this sensor's. Leaving out the rest saves time."""
        here = next(iter(own)).sensor
        if not seen.whole:
            return True
        x, y = fix_of(seen)[:2]
        return math.hypot(x - here.x, y - here.y) <= 1.3 * max(
            here.reach, *(mine.range or 0.0 for mine in own)
        )

    def _give(self, ctx: Context, name: TrackId, track: TrackId, best: Observation) -> None:
        candidacy = self.open[name]
        own = (
            best.sensor.address == candidacy.seen.sensor.address
        )  # a range and a bearing, sent apart
        if own and track in self.open:
            self.back(track, candidacy.seen)
        for _ in range(0 if candidacy.sent or own else _BACKING_COPIES):
            ctx.send(best.sensor.address, measurement(track, candidacy.age, candidacy.seen))
        self._close(ctx, name, lost=False)

    def _close(self, ctx: Context, name: TrackId, lost: bool) -> None:
        candidacy = self.open.pop(name)
        if lost:
            ctx.count("readings_unassigned")
        if candidacy.backers:
            ctx.count("readings_leaderless", len(candidacy.backers))

    def _lead(self, ctx: Context, name: TrackId, candidacy: _Candidacy) -> None:
        rules, readings = self._rules, [candidacy.seen, *candidacy.backers.values()]
        covering = partial(self._neighbours.covering, ctx)
        track: FieldTrack | None
        if candidacy.known:
            track = restored(candidacy.known.estimate, candidacy.seen.sensor.reach, rules.model)
            track.age += candidacy.known.missed
            used = advance(track, readings, rules.model, covering)
        else:
            track, used = start(name, readings, rules.model, covering)
        # A label's first readings may be too few to place it. Its leader then keeps them.
        if track is None or not (used or rules.model.labelled):
            ctx.count("readings_unassigned", len(readings))
            return
        if self._is_new(candidacy):
            report_allocation(ctx, self._time, candidacy.seen, name)
        ctx.count("tracks_adopted" if candidacy.known else "tracks_started")
        address = candidacy.seen.sensor.address
        report_track(
            ctx, rules, rules.instant(self._began), track, address, len(readings), len(used)
        )
        self._leader.take(ctx, track, rules.airing + (rules.calls + 1) * rules.pause)
