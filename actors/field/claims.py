"""Readings with no leader to go to: how tracks start, and how they outlive their leaders.

A sensor broadcasts such a reading, and calls again a few times in the rest of the step. It stops
if an estimate turns up that explains the reading. If it hears a nearer sensor call about the same
target, it gives that sensor the reading. The last one calling leads the track.
"""

import math
from dataclasses import dataclass, field
from functools import partial

from onehop.actors.field.hearsay import Heard, Known
from onehop.actors.field.leader import Leader
from onehop.actors.field.readings import detail_of
from onehop.actors.field.reporting import report_allocation, report_track
from onehop.actors.field.settings import Rules
from onehop.actors.field.survey import Survey
from onehop.actors.node import Context
from onehop.algorithms.field.association import assign
from onehop.algorithms.field.initiation import groups
from onehop.algorithms.field.maintenance import advance, start
from onehop.algorithms.field.model import Model
from onehop.algorithms.field.motion import Forecast
from onehop.algorithms.field.sensor import Observation, fix_of
from onehop.algorithms.field.track import ENDED, Track, restored
from onehop.protocols.field import Estimate, Measurement, Name, Sighting

_MOST_OVERHEARD = 160
_BACKING_COPIES = 2  # it is rare, and a new track is not shown without it


def explains(estimate: Estimate, seen: Observation, model: Model) -> bool:
    """Whether a reading lies in the gate of a track that has been fused at the reading's step."""
    there = Forecast(estimate.state, estimate.silent * model.step, 0.0, False, 0.0)
    return estimate.status != ENDED and assign([seen], [there], model) == [0]


def sighting(name: Name, beat: int, seen: Observation, repeat: int) -> Sighting:
    return Sighting(name, beat, seen.number, seen.range, seen.bearing, detail_of(seen), repeat)


def measurement(name: Name, beat: int, seen: Observation) -> Measurement:
    return Measurement(name, beat, seen.number, seen.range, seen.bearing, detail_of(seen))


@dataclass(slots=True)
class _Claim:
    seen: Observation
    known: Known | None
    sent: bool  # to a leader already, so that it must not be given to anyone else
    backers: dict[tuple[int, int], Observation] = field(default_factory=dict)
    alone: bool = False

    @property
    def beat(self) -> int:
        return self.known.beat if self.known else 0


class Claims:
    """One sensor's claims in one step."""

    def __init__(
        self, ctx: Context, time: float, rules: Rules, survey: Survey, heard: Heard, leader: Leader
    ) -> None:
        self._time, self._began = time, ctx.now
        self._rules, self._survey, self._heard, self._leader = rules, survey, heard, leader
        self.open: dict[Name, _Claim] = {}
        self.served: list[Name] = []
        """The tracks to which this sensor has given a reading."""
        self._overheard: dict[tuple[int, int], tuple[Name, int, Observation]] = {}
        self._news = True

    def add(
        self, ctx: Context, name: Name, seen: Observation, known: Known | None, sent: bool = False
    ) -> None:
        if name in self.open:  # a second reading of one label
            if not sent:
                self.back(name, seen)
            return
        if not self.open:
            waited = min(max(ctx.now - self._began, 0.0), self._rules.fuse_at)
            ctx.after(self._rules.first_call - waited, self._call, 1)
        claim = self.open[name] = _Claim(seen, known, sent)
        if not sent:
            ctx.broadcast(sighting(name, claim.beat, seen, 0))

    def overhear(self, ctx: Context, sender: int, message: Sighting) -> None:
        key = (sender, message.number)
        if key not in self._overheard and len(self._overheard) < _MOST_OVERHEARD:
            seen = self._survey.observation(ctx, sender, message)
            self._overheard[key] = (message.track, message.beat, seen)
            self._news = True

    def back(self, name: Name, seen: Observation) -> None:
        self.open[name].backers[seen.sensor.address, seen.number] = seen

    def _call(self, ctx: Context, repeat: int) -> None:
        for name, claim in list(self.open.items()):
            if self._answered(name, claim):
                self._close(ctx, name, lost=self._is_new(claim))
        if self.open and self._news:
            self._news = False
            self._defer(ctx)
        model = self._rules.model
        for name, claim in list(self.open.items()):
            if repeat > self._rules.calls:
                self._lead(ctx, name, self.open.pop(name))
            elif repeat == 1 or not (claim.alone and model.clutter > model.births):
                # What is probably clutter starts only a hidden track, and is worth one call.
                ctx.broadcast(sighting(name, claim.beat, claim.seen, repeat))
        if self.open:
            ctx.after(self._rules.pause, self._call, repeat + 1)
        else:
            self._overheard = {}
            if not self._leader.tracks:
                self._survey.forget()

    def _is_new(self, claim: _Claim) -> bool:
        return claim.known is None and not self._rules.model.labelled

    def _answered(self, name: Name, claim: _Claim) -> bool:
        model, last = self._rules.model, self._heard.get(name)
        if last is not None and last[0] > self._began:
            return last[1].status != ENDED or claim.known is not None
        if not model.labelled:
            for other, (then, estimate) in self._heard.items():
                news = then > self._began and other not in self.served
                if news and explains(estimate, claim.seen, model):
                    self._heard.pop(name, None)  # it must have been merged away
                    return True
        return False

    def _defer(self, ctx: Context) -> None:
        """Closes each claim that another sensor is better placed to make."""
        rivals = list(self._overheard.values())
        for name, claim in list(self.open.items()):
            same = [seen for other, _, seen in rivals if other == name]
            if same and (best := min(same, key=lambda seen: seen.rank)).rank < claim.seen.rank:
                self._give(ctx, name, name, best)
        new = {claim.seen: name for name, claim in self.open.items() if self._is_new(claim)}
        if not new:
            return
        beats = {seen: beat for _, beat, seen in rivals if self._is_close(seen, new)}
        names = {seen: name for name, _, seen in rivals} | new
        for name in new.values():
            self.open[name].alone = True
        for group in groups([*new, *beats], self._rules.model):
            # A sensor that remembers the target's track goes before any that would start one.
            best = min(group, key=lambda seen: (not beats.get(seen), seen.rank))
            for seen in group:
                if seen in new:
                    self.open[new[seen]].alone = len(group) == 1
                    if seen != best:
                        report_allocation(ctx, self._time, seen, names[best])
                        self._give(ctx, new[seen], names[best], best)

    def _is_close(self, seen: Observation, own: dict[Observation, Name]) -> bool:
        """Whether a reading could bear on this sensor's. Leaving out the rest saves time."""
        here = next(iter(own)).sensor
        if not seen.whole:
            return True
        x, y = fix_of(seen)[:2]
        return math.hypot(x - here.x, y - here.y) <= 1.3 * max(
            here.reach, *(mine.range or 0.0 for mine in own)
        )

    def _give(self, ctx: Context, name: Name, track: Name, best: Observation) -> None:
        claim = self.open[name]
        own = best.sensor.address == claim.seen.sensor.address  # a range and a bearing, sent apart
        if own and track in self.open:
            self.back(track, claim.seen)
        for _ in range(0 if claim.sent or own else _BACKING_COPIES):
            ctx.send(best.sensor.address, measurement(track, claim.beat, claim.seen))
        self._close(ctx, name, lost=False)

    def _close(self, ctx: Context, name: Name, lost: bool) -> None:
        claim = self.open.pop(name)
        if lost:
            ctx.count("readings_unassigned")
        if claim.backers:
            ctx.count("readings_leaderless", len(claim.backers))

    def _lead(self, ctx: Context, name: Name, claim: _Claim) -> None:
        rules, readings = self._rules, [claim.seen, *claim.backers.values()]
        covering = partial(self._survey.covering, ctx)
        track: Track | None
        if claim.known:
            track = restored(claim.known.estimate, claim.seen.sensor.reach, rules.model)
            track.beat += claim.known.missed
            used = advance(track, readings, rules.model, covering)
        else:
            track, used = start(name, readings, rules.model, covering)
        # A label's first readings may be too few to place it. Its leader then keeps them.
        if track is None or not (used or rules.model.labelled):
            ctx.count("readings_unassigned", len(readings))
            return
        if self._is_new(claim):
            report_allocation(ctx, self._time, claim.seen, name)
        ctx.count("tracks_adopted" if claim.known else "tracks_started")
        address = claim.seen.sensor.address
        report_track(
            ctx, rules, rules.instant(self._began), track, address, len(readings), len(used)
        )
        self._leader.take(ctx, track, rules.airing + (rules.calls + 1) * rules.pause)
