"""Our distributed tracker: each sensor associates by likelihood, and learns as it goes.

node.py gives the roles and the messages of one step. This is how a crossing is settled:

1. The sensor revises the close calls of the sensor before it, by what it has seen (revision.py).
2. In a platoon, the crossing goes to the target that has waited longest (platoon.py).
3. Otherwise it weighs the targets that it awaits against its own crossings (likelihood.py).
4. If that leaves a doubt, it asks its neighbours, and weighs all they have seen (look_ahead.py).
5. The crossing continues a track, starts one, or is taken for a false trigger. If there was no time
   to ask, a false one also starts a tentative track, which has no row until another sensor's.

maintenance.py deals with the targets that do not come.
"""

import math
from collections import deque
from dataclasses import replace

from onehop.actors.corridor.likelihood import RIVALS, LocalLikelihood, OwnReadings
from onehop.actors.corridor.look_ahead import LocalPicture, LookAhead, listed_miss, with_knowledge
from onehop.actors.corridor.maintenance import CorridorMaintenance
from onehop.actors.corridor.node import TrackingTripWire
from onehop.actors.corridor.platoon import CROWD, PlatoonTest, is_steady, line_of
from onehop.actors.corridor.revision import Revision
from onehop.actors.corridor.state import (
    SLACK,
    Adjacent,
    Attribution,
    Awaited,
    CorridorTrackId,
    Pending,
)
from onehop.actors.node import Context
from onehop.algorithms.corridor.learning import LocalModel
from onehop.algorithms.corridor.motion import SPREAD_PER_CHANGE, widening
from onehop.protocols.codec import Message
from onehop.protocols.corridor import MODEL, Correction, CorridorHandoff, CrossingReply, Release

_SURE = 0.9  # that a target of known pace made a crossing; below this the sensor looks ahead
_CLEAR = 0.8  # that one particular target did; below this it is a close call
_WORTH_A_TRACK = 0.3  # chance that an unexplained crossing is a new target's
_UPSTREAM = 2  # neighbours that are asked on the side that one-way traffic comes from
_STEADY = 0.99  # chance of a link in a platoon
_NO_DOOR = 1e-3  # of the usual share of tracks that start inside, where all enter at an end
_TENTATIVE = 0.3  # chance that a crossing is real, if it is unexplained and nobody was asked
_MOST_EXCHANGES = 3  # before one decision
_LATE_MARGIN = 1.3  # times its expected travel, by which a target has surely arrived


class OnlineTripWire(TrackingTripWire):
    def on_start(self, ctx: Context) -> None:
        super().on_start(ctx)
        rules = self.settings
        self._gap = min((side[0].distance for side in self.sides.values() if side), default=1.0)
        # The first guess of the traffic is one target in each gap, at 1 m/s.
        self._model = LocalModel(
            self._gap, len(self.lanes), rules.speed_change, rules.miss, rules.false
        )
        self._directions = [direction for direction, side in self.sides.items() if side] or [1]
        if len(self._directions) == 1:
            self._model.expect_entries(self._directions[0])
        self._likelihood = LocalLikelihood(self._model, self._gap)
        self._revision = Revision(self._likelihood)
        self._platoon = PlatoonTest()
        self._look_ahead: LookAhead | None = None
        self._maintenance = CorridorMaintenance(self, self._model, self._likelihood, self._revision)
        self._sent: deque[tuple[Pending, Awaited]] = deque(maxlen=2 * CROWD)

    def on_finish(self, ctx: Context) -> None:
        super().on_finish(ctx)
        model = self._model
        change = model.spread / SPREAD_PER_CHANGE if model.has_spread else None
        for sensor in self.lanes if self.tracks_for_lanes else ():
            ctx.report(MODEL, sensor, change, model.miss, model.false / max(1 - model.false, 1e-3))

    def hear(self, ctx: Context, sender: int, message: Message) -> None:
        match message:
            case Release(origin, number, sensors) if self.site.id in sensors:
                direction = self.neighbours.direction_of(sender)
                self._maintenance.released(CorridorTrackId(origin, number), direction)
            case Correction(crossed, awaited):
                self._corrected(ctx, CorridorTrackId(*crossed), CorridorTrackId(*awaited))
            case _:
                super().hear(ctx, sender, message)

    def reply(self, ctx: Context, crossings: CrossingReply, direction: int) -> CrossingReply:
        return with_knowledge(crossings, ctx.now, self.awaited.values(), self._model)

    def expect(self, ctx: Context, target: Awaited, handoff: CorridorHandoff) -> None:
        super().expect(ctx, target, handoff)
        self._revision.note(target, handoff.contenders)

    def forget(self, track: CorridorTrackId, direction: int) -> None:
        super().forget(track, direction)
        self._maintenance.stalled.pop(track, None)
        self._revision.close(track)

    def stood(self, ctx: Context, sensor: int, logged: float, seconds: float) -> None:
        ctx.after(self.lag, self._restart, self.lanes.index(sensor), logged, seconds)

    # Association.

    def settle(self, ctx: Context, crossing: Pending) -> bool:
        self._revise(ctx)
        self._maintenance.stall_expired(crossing.time)
        coming = [t for t in self.awaited.values() if t.time < crossing.time]
        stalled = self._maintenance.stalled.values()
        targets = coming + [t for t in stalled if t.track not in self.awaited]
        line = line_of(coming, crossing)
        found = self._look_ahead.attribution(crossing, targets) if self._look_ahead else None
        if not found and line and not self._is_headed_by_ghost(line, crossing):
            asks = not line[0].pace and self._sees_ahead(line[0], crossing)
            if asks and not self.look(ctx, self._advisers()):
                return False
            found = self._by_order(line, asks)
        if not found:
            self._look_ahead = None
            found = self._likelihood.attribution(targets, self._own_readings(ctx))
            if self.may_ask and self._in_doubt(found, crossing, len(coming)):
                if not self.look(ctx, self._advisers()):
                    return False
                self._look_ahead = LookAhead(self._picture(ctx, targets))
                found = self._look_ahead.attribution(crossing, targets) or found
        self._act(ctx, crossing, found, coming)
        return True

    def _own_readings(self, ctx: Context) -> OwnReadings:
        new = {direction: self._new(direction) for direction in self._directions}
        return self._likelihood.readings(self.pending, ctx.now, new)

    def _new(self, direction: int) -> float:
        """The share of triggers that start a track in a direction."""
        if direction not in self._directions:
            return 0.0
        is_inside = len(self.sides[-direction]) > 1 and self.settings.entries == "ends"
        return self._model.new(direction) * (_NO_DOOR if is_inside else 1.0)

    def _is_headed_by_ghost(self, line: list[Awaited], crossing: Pending) -> bool:
        """Whether the oldest entry may be long gone, and asking could show a later one instead.

        By order, such a target would take the crossing of each that enters after it.
        """
        oldest, latest = line[0], line[-1]
        return (
            not oldest.pace
            and oldest.chance < _SURE
            and not self._sees_ahead(oldest, crossing)
            and self._sees_ahead(latest, crossing)
        )

    def _by_order(self, line: list[Awaited], has_asked: bool) -> Attribution | None:
        first, onward = line[0], self.sides[line[0].direction]
        if first.pace:
            is_platoon = self._platoon.holds(line, self.pending)
        else:
            views = ((self.query.views.get(n.address), n.distance) for n in onward if has_asked)
            ahead, gap = next(((view, gap) for view, gap in views if view), (None, 0.0))
            is_platoon = self._platoon.holds_at_entry(line, self.pending, ahead, gap)
        if is_platoon and (first.pace or (onward and has_asked)):
            return Attribution({first: 1.0}, {}, 0.0, _STEADY)
        if is_platoon or len(line) > CROWD:
            return Attribution({first: 1.0}, {}, 0.0, len(line) ** -0.5)
        return None

    def _in_doubt(self, found: Attribution, crossing: Pending, coming: int) -> bool:
        """Whether to ask the neighbours."""
        makers = found.makers.items()
        likely = [target for target, p in makers if p > 0.05 and not target.stalled]
        if likely and not any(self._sees_ahead(target, crossing) for target in likely):
            return False  # none of them can have reached the next sensor yet
        known = [p for target, p in makers if target.pace and not target.stalled]
        close_call = max(known, default=0.0) < _CLEAR or coming > 2 * RIVALS
        return sum(known) < _SURE or (close_call and self.settings.look_ahead == "doubts")

    def _sees_ahead(self, target: Awaited, crossing: Pending, margin: float = 1.0) -> bool:
        """Whether the next sensor could tell of the target by now, if it made the crossing."""
        onward = self.sides[target.direction]
        gap = onward[0].distance if onward else self._gap
        travel = (crossing.time - target.time) * gap / target.distance
        return self.may_ask and margin * travel < self.lag

    def _advisers(self) -> list[Adjacent]:
        """The neighbours to ask. In one-way traffic those far upstream have little to tell."""
        return [
            neighbour
            for direction, side in self.sides.items()
            for neighbour in side[: None if self._model.share(direction) > 0.1 else _UPSTREAM]
        ]

    def _picture(self, ctx: Context, targets: list[Awaited]) -> LocalPicture:
        return LocalPicture(
            now=ctx.now,
            pending=self.pending,
            targets=targets,
            sent=[target for _, target in self._sent],
            sides=self.sides,
            views={n.address: self.query.views.get(n.address) for n in self._advisers()},
            model=self._model,
            new={direction: self._new(direction) for direction in (1, -1)},
            tolerance=self.timing.timeout + 1e-6 * self.lag,
        )

    # Acting on it.

    def _act(
        self, ctx: Context, crossing: Pending, found: Attribution, coming: list[Awaited]
    ) -> None:
        makers, starts, false, trust = found
        linked, unlinked = sum(makers.values()), sum(starts.values()) + false
        new = {direction: chance / (linked + unlinked) for direction, chance in starts.items()}
        self._model.saw_trigger(crossing.time, false / (linked + unlinked), new)
        direction = max(self._directions, key=lambda d: starts.get(d, 0.0))
        if linked > unlinked:
            maker = max(makers, key=makers.__getitem__)
            self._continue(ctx, crossing, maker, trust * makers[maker], coming)
        elif starts[direction] >= _WORTH_A_TRACK * unlinked:
            self._initiate(ctx, crossing, direction, new[direction])
        else:
            ctx.count("crossings_unexplained")
            if not self._look_ahead and self.settings.entries != "ends":
                self._initiate_tentatively(ctx, crossing)

    def _continue(
        self, ctx: Context, crossing: Pending, maker: Awaited, chance: float, coming: list[Awaited]
    ) -> None:
        rivals = self._revision.rivals(crossing, maker, coming)
        if all(self._sees_ahead(t, crossing, _LATE_MARGIN) for t in rivals):
            rivals = []  # the next sensor has had its say
        contenders = self._revision.offer(crossing, rivals)
        self._learn_from(maker, crossing)
        self._maintenance.release(ctx, maker)
        onward = self.follow(ctx, crossing, maker, self._model.tempered(chance, maker.surety))
        self._sent.append((crossing, onward))
        self.hand_on(ctx, onward, contenders=contenders)

    def _initiate(self, ctx: Context, crossing: Pending, direction: int, chance: float) -> None:
        track = self.begin(ctx, crossing, chance)
        target = Awaited(track, direction, crossing.time, chance=chance, lane=crossing.lane)
        self._sent.append((crossing, target))
        self.hand_on(ctx, target)
        # Without a pace the next sensor cannot tell when it has missed the target.
        views = (self.query.views.get(neighbour.address) for neighbour in self.sides[direction])
        miss = max([self._model.miss, *(listed_miss(view) for view in views if view)])
        self.hand_on(ctx, replace(target, chance=chance * miss), skip=1)

    def _initiate_tentatively(self, ctx: Context, crossing: Pending) -> None:
        """Without a row. Or a target that was lost once would pass for false at every sensor."""
        direction = crossing.direction or max(self._directions, key=self._model.share)
        track = CorridorTrackId(self.site.id, ctx.serial())
        target = Awaited(track, direction, crossing.time, chance=_TENTATIVE, lane=crossing.lane)
        self.hand_on(ctx, target)

    def _learn_from(self, target: Awaited, crossing: Pending) -> None:
        if not target.distance or target.has_row:  # it has turned back, or is in doubt
            return
        model, direction = self._model, target.direction
        pace = (crossing.time - target.time) / target.distance
        if target.pace:
            model.saw_change(target.pace, pace, direction, widening(target.pace_gaps, target.gaps))
        model.saw_pace(pace, direction)
        model.saw_lanes(target.lane, crossing.lane, direction)

    def _restart(self, ctx: Context, lane: int, logged: float, seconds: float) -> None:
        """Hands a target on again, from the time at which it moved off the sensor."""
        for crossing, target in self._sent:
            if crossing.lane == lane and abs(crossing.logged - logged) < SLACK:
                self.hand_on(ctx, replace(target, time=target.time + seconds))

    # Revision.

    def _revise(self, ctx: Context) -> None:
        if len(self._revision.open) < 2:
            return
        if self.pending and is_steady(
            line_of(self.awaited.values(), self.pending[0]), self.pending
        ):
            return
        for _ in range(_MOST_EXCHANGES):
            own, heard_until = self._own_readings(ctx), ctx.now - self.lag - self.timing.hop
            if (exchange := self._revision.best_exchange(self.awaited, own, heard_until)) is None:
                return
            ctx.count("revisions")
            old, new, other = exchange
            self._look_ahead = None
            self.awaited[new.track] = new
            if other:
                self.awaited[old.track] = other
            else:
                del self.awaited[old.track]
                behind = self.sides[-old.direction][0]
                self.link.send(ctx, behind.address, Correction(new.track, old.track))

    def _corrected(self, ctx: Context, crossed: CorridorTrackId, awaited: CorridorTrackId) -> None:
        target = self.awaited.get(crossed) or self._maintenance.stalled.get(crossed)
        if target and (again := self._revision.take_back(awaited, target)):
            self.forget(crossed, target.direction)
            self.passed.pop(awaited, None)
            self.awaited[awaited] = again
            self.plan_review(ctx)

    def review(self, ctx: Context) -> float | None:
        settled = min([ctx.now - self.lag + SLACK, *(c.time for c in self.pending[:1])])
        open_ = (self.awaited.get(track) for track in self._revision.open)
        if any(target and self._maintenance.overdue_at(target) <= settled for target in open_):
            self._revise(ctx)  # a target that is late may have been given a wrong pace
        upcoming = self._maintenance.review(ctx, settled)
        return upcoming + self.lag if upcoming < math.inf else None
