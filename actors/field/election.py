"""Electing a leader: how tracks start, and how they outlive their leaders.

A sensor that has a reading and no leader for it is a candidate. It broadcasts the reading, unless
it is a standby that has already sent it. Once the leaders' estimates are due, it calls for a leader
`Rules.calls` times. Before each call it looks at what it has heard, and its candidacy may end:

    answered    an estimate of this step explains the reading, so the track has a leader
    deferred    a sensor nearer the target stands for it too; it gives that sensor its reading
    elected     it has made every call, so it starts the track, or adopts the old one under its id

Every sensor ranks candidates alike (`Observation.rank`), so if they hear each other one is left.
If they do not, two may lead one target, until `FieldLeader.compare` ends one of the two tracks.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from onehop.actors.field.leader import FieldLeader
from onehop.actors.field.readings import on_air
from onehop.actors.field.reporting import report_allocation, report_track
from onehop.actors.field.track_table import KnownTrack
from onehop.actors.node import Context
from onehop.algorithms.field.association import assign
from onehop.algorithms.field.initiation import bearing_on, groups
from onehop.algorithms.field.maintenance import advance, start
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import Forecast
from onehop.algorithms.field.sensor import Observation
from onehop.algorithms.field.track import ENDED, FieldTrack, restored
from onehop.protocols.field import (
    FieldEstimate,
    LeaderCall,
    LeaderlessReading,
    Measurement,
    TrackId,
    TrackProposal,
)

_MOST_OVERHEARD = 160
_BACKING_COPIES = 2  # it is rare, and a new track is not shown without it

Broadcast = TrackProposal | LeaderlessReading | LeaderCall


def explains(estimate: FieldEstimate, seen: Observation, model: FieldModel) -> bool:
    """Whether a reading lies in the gate of a track that has been fused at the reading's step."""
    there = Forecast(estimate.state, estimate.silent * model.step, 0.0, False, 0.0)
    return estimate.status != ENDED and assign([seen], [there], model) == [0]


@dataclass(slots=True)
class _Candidacy:
    seen: Observation
    known: KnownTrack | None  # None for a new track
    sent: bool  # to a leader already, so that it must not be given to anyone else
    backers: dict[tuple[int, int], Observation] = field(default_factory=dict)  # by sensor, number
    unsupported: bool = False  # no other sensor has a reading at its place

    @property
    def age(self) -> int:
        return self.known.age if self.known else 0


class _Rival(NamedTuple):
    """The track that another candidate's reading is for."""

    track: TrackId
    age: int


class Election:
    """One sensor's candidacies in one step.

    `measured` lists the tracks to which the sensor has given a reading in this step, and `over`
    is called when no candidacy is left.
    """

    def __init__(
        self,
        time: float,
        sensed_at: float,
        leader: FieldLeader,
        measured: list[TrackId],
        over: Callable[["Election"], None],
    ) -> None:
        self._time, self._sensed_at, self._measured, self._over = time, sensed_at, measured, over
        self._leader, self._rules = leader, leader.rules
        self._neighbours, self._table = leader.neighbours, leader.table
        self.candidacies: dict[TrackId, _Candidacy] = {}
        self._overheard: dict[tuple[int, int], Broadcast] = {}  # by sensor and number
        self._news = True  # since it last looked for nearer candidates

    def stand(
        self, ctx: Context, name: TrackId, seen: Observation, known: KnownTrack | None
    ) -> None:
        """Broadcasts a reading that has just been measured, and will call for its leader."""
        if name in self.candidacies:  # a second reading of one track, from a later scan
            self.back(name, seen)
            return
        if not self.candidacies:
            ctx.after(self._rules.until_first_call(ctx.now - self._sensed_at), self._call, 1)
        self.candidacies[name] = _Candidacy(seen, known, sent=False)
        if known:
            ctx.broadcast(LeaderlessReading(name, known.age, *on_air(seen)))
        else:
            ctx.broadcast(TrackProposal(name, *on_air(seen)))

    def stand_in(self, ctx: Context, overdue: Iterable[tuple[KnownTrack, Observation]]) -> None:
        """Calls at once for leaders that were sent these readings, and have said nothing."""
        calling = bool(self.candidacies)
        for known, seen in overdue:
            self.candidacies.setdefault(known.estimate.track, _Candidacy(seen, known, sent=True))
        self._news = True
        if not calling:
            self._call(ctx, 1)

    def overhear(self, sender: int, message: Broadcast) -> None:
        key = (sender, message.number)
        if key not in self._overheard and len(self._overheard) < _MOST_OVERHEARD:
            self._overheard[key] = message
            self._news = True

    def back(self, name: TrackId, seen: Observation) -> None:
        """Keeps a further reading, to fuse if this sensor is elected."""
        self.candidacies[name].backers[seen.sensor.address, seen.number] = seen

    def _call(self, ctx: Context, attempt: int) -> None:
        for name, candidacy in list(self.candidacies.items()):
            if self._is_answered(name, candidacy):
                self._withdraw(ctx, name, lost=self._is_new(candidacy))
        if self.candidacies and self._news:
            self._news = False
            self._defer_by_name(ctx)
            self._defer_by_place(ctx)
        model = self._rules.model
        for name, candidacy in list(self.candidacies.items()):
            if attempt > self._rules.calls:
                self._lead(ctx, name, self.candidacies.pop(name))
            elif attempt == 1 or not (candidacy.unsupported and model.clutter > model.births):
                # What is probably clutter starts only a hidden track, and is worth one call.
                ctx.broadcast(LeaderCall(name, candidacy.age, *on_air(candidacy.seen), attempt))
        if self.candidacies:
            ctx.after(self._rules.pause, self._call, attempt + 1)
        else:
            self._over(self)
            if not self._leader.tracks:
                self._neighbours.forget()

    def _is_new(self, candidacy: _Candidacy) -> bool:
        """Whether its track has only the id that this sensor made up."""
        return candidacy.known is None and not self._rules.model.labelled

    def _is_answered(self, name: TrackId, candidacy: _Candidacy) -> bool:
        model = self._rules.model
        then, estimate = self._table.get(name, (-math.inf, None))
        if estimate is not None and then > self._sensed_at:
            return estimate.status != ENDED or candidacy.known is not None
        if not model.labelled:
            for other, (then, estimate) in self._table.items():
                news = then > self._sensed_at and other not in self._measured
                if news and explains(estimate, candidacy.seen, model):
                    self._table.pop(name, None)  # it must have been merged away
                    return True
        return False

    def _others_for(self, ctx: Context, name: TrackId) -> list[Observation]:
        """The readings with which other sensors stand for a track."""
        return [
            self._neighbours.observation(ctx, sender, message)
            for (sender, _), message in self._overheard.items()
            if message.track == name
        ]

    def _defer_by_name(self, ctx: Context) -> None:
        """Gives way to any nearer candidate for the same track."""
        for name, candidacy in list(self.candidacies.items()):
            if others := self._others_for(ctx, name):
                best = min(others, key=lambda seen: seen.rank)
                if best.rank < candidacy.seen.rank:
                    self._give(ctx, name, name, best)

    def _defer_by_place(self, ctx: Context) -> None:
        """Candidates for a new target each made up an id, so their readings must be compared."""
        own = {one.seen: name for name, one in self.candidacies.items() if self._is_new(one)}
        if not own:
            return
        rivals = {
            self._neighbours.observation(ctx, sender, message): _Rival(message.track, message.age)
            for (sender, _), message in self._overheard.items()
        }
        for name in own.values():
            self.candidacies[name].unsupported = True
        model = self._rules.model
        for group in groups([*own, *bearing_on(list(own), list(rivals), model)], model):
            if mine := [seen for seen in group if seen in own]:
                self._settle_group(ctx, group, {seen: own[seen] for seen in mine}, rivals)

    def _settle_group(
        self,
        ctx: Context,
        group: Sequence[Observation],
        own: dict[Observation, TrackId],
        rivals: dict[Observation, _Rival],
    ) -> None:
        # A sensor that remembers the target's track goes before any that would start one.
        best = min(group, key=lambda seen: (seen in own or not rivals[seen].age, seen.rank))
        track = own[best] if best in own else rivals[best].track
        for seen, name in own.items():
            self.candidacies[name].unsupported = len(group) == 1
            if seen != best:
                report_allocation(ctx, self._time, seen.sensor.address, seen.number, track)
                self._give(ctx, name, track, best)

    def _give(self, ctx: Context, name: TrackId, track: TrackId, best: Observation) -> None:
        """Ends the candidacy `name`, and gives its reading to the candidate for `track`."""
        candidacy, to = self.candidacies[name], best.sensor.address
        if to == candidacy.seen.sensor.address:  # a range and a bearing that were sent apart
            if track in self.candidacies:
                self.back(track, candidacy.seen)
        elif not candidacy.sent:
            for _ in range(_BACKING_COPIES):
                ctx.send(to, Measurement(track, candidacy.age, *on_air(candidacy.seen)))
        self._withdraw(ctx, name, lost=False)

    def _withdraw(self, ctx: Context, name: TrackId, lost: bool) -> None:
        candidacy = self.candidacies.pop(name)
        if lost:
            ctx.count("readings_unassigned")
        if candidacy.backers:
            ctx.count("readings_leaderless", len(candidacy.backers))

    def _lead(self, ctx: Context, name: TrackId, candidacy: _Candidacy) -> None:
        rules, seen, known = self._rules, candidacy.seen, candidacy.known
        # Standbys sent their readings to the lost leader, but their calls repeat them.
        for other in self._others_for(ctx, name):
            candidacy.backers.setdefault((other.sensor.address, other.number), other)
        readings = [seen, *candidacy.backers.values()]
        covering = partial(self._neighbours.covering, ctx)
        track: FieldTrack | None
        if known:
            track = restored(known.estimate, seen.sensor.reach, rules.model)
            track.age += known.missed
            used = advance(track, readings, rules.model, covering)
        else:
            track, used = start(name, readings, rules.model, covering)
        # A label's first readings may be too few to place it. Its leader then keeps them.
        if track is None or not (used or rules.model.labelled):
            ctx.count("readings_unassigned", len(readings))
            return
        address, time = seen.sensor.address, rules.instant(self._sensed_at)
        if self._is_new(candidacy):
            report_allocation(ctx, self._time, address, seen.number, name)
        ctx.count("tracks_adopted" if known else "tracks_started")
        report_track(ctx, rules, time, track, address, len(readings), len(used))
        self._leader.take(ctx, track, rules.airing + (rules.calls + 1) * rules.pause)
