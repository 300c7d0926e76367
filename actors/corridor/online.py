"""Our distributed tracker: each sensor matches by likelihood, and learns as it goes.

A crossing is settled in the first of three ways that gives a clear answer:

1. In a bunch that keeps its order, it goes to the target that has waited longest (platoon.py).
2. The sensor weighs the targets that it awaits against its own crossings (association.py).
3. The sensor asks its neighbours what they have seen, and weighs all of that (look_ahead.py).

A target that does not come is passed on as probably missed. It is also kept here as stalled, in
case it has paused, until a sensor further on releases it.
"""

import heapq
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from onehop.actors.corridor.look_ahead import Attribution, LocalPicture, LookAhead, knowledge_of
from onehop.actors.corridor.node import (
    SLACK,
    Awaited,
    CorridorTrackId,
    Knowledge,
    Neighbour,
    Pending,
    TrackingTripWire,
)
from onehop.actors.corridor.platoon import CROWD, PlatoonTest, line_of
from onehop.actors.node import Context
from onehop.algorithms.corridor.association import NOBODY, TargetWeights, makers_of_first
from onehop.algorithms.corridor.learning import LocalModel
from onehop.algorithms.corridor.motion import (
    GOES_ON,
    SPREAD_PER_CHANGE,
    Arrival,
    lingering,
    widening,
)
from onehop.protocols.corridor import MODEL, Release

_SURE = 0.9  # that a target of known pace made a crossing; below this the sensor looks ahead
_CLEAR = 0.8  # that one particular target did; below this it is a close call
_WORTH_A_TRACK = 0.3  # chance that an unexplained crossing is a new target's
_WORTH_A_HANDOFF = 0.01
_MOST_GAPS = 8  # that a track may cross unseen
_FAINT = 0.01  # of the weight of being missed, below which a target's option is left out
_CONSIDERED = 12  # pending crossings in one decision
_RIVALS = 4
_LOST = 0.4  # mean chance of the links, below which order is as good a guide as any
_MISLEADS = 0.5  # chance that a wrong link gives a target a wrong pace
_SURGE, _WIDE = 0.005, 0.4  # chance of a sudden change of log pace, and the scale of either
_UPSTREAM = 2  # neighbours that are asked on the side that one-way traffic comes from
_FIRM = 0.6  # chance of a link that shows a target to have overtaken
_PLAUSIBLE = 0.05  # of the density for the likeliest target
_STEADY = 0.99  # chance of a link in a single file
_MOST_STALLED = 16
_PAUSED, _PAUSED_AT_EXIT = 0.7, 0.1  # chance that a stalled target is still there
_NO_DOOR = 1e-3  # of the usual share of tracks that start inside, where all enter at an end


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
        self._stalled: dict[CorridorTrackId, Awaited] = {}
        self._sent: deque[tuple[Pending, Awaited]] = deque(maxlen=2 * CROWD)
        self._look_ahead: LookAhead | None = None
        self._platoon = PlatoonTest()

    def on_finish(self, ctx: Context) -> None:
        super().on_finish(ctx)
        learned = self._model
        change = learned.spread / SPREAD_PER_CHANGE if learned.has_spread else None
        false = learned.false
        for sensor in self.lanes if self.lanes[0] == self.site.id else ():
            ctx.report(MODEL, sensor, change, learned.miss, false / max(1 - false, 1e-3))

    def knowledge(self, ctx: Context, direction: int) -> Knowledge:
        return knowledge_of(ctx.now, self.awaited.values(), self._model)

    def hand_over(self, ctx: Context, crossing: Pending, target: Awaited) -> None:
        self._sent.append((crossing, target))
        super().hand_over(ctx, crossing, target)

    def released(self, track: CorridorTrackId, direction: int) -> None:
        target = self.awaited.get(track)
        if target and target.direction == direction:
            self._model.saw_miss(1.0)
        super().released(track, direction)

    def forget(self, track: CorridorTrackId, direction: int) -> None:
        super().forget(track, direction)
        self._stalled.pop(track, None)

    def stood(self, ctx: Context, sensor: int, logged: float, seconds: float) -> None:
        ctx.after(self.lag, self._restart, self.lanes.index(sensor), logged, seconds)

    def settle(self, ctx: Context, crossing: Pending) -> bool:
        for target in [t for t in self.awaited.values() if t.passed_on or not t.pace]:
            if self._arrival(target).expiry < crossing.time:
                self._stall(target)
        coming = [t for t in self.awaited.values() if t.time < crossing.time]
        targets = coming + [t for track, t in self._stalled.items() if track not in self.awaited]
        line = line_of(coming, crossing)
        attribution = self._look_ahead.attribution(crossing, targets) if self._look_ahead else None
        if not attribution and line:
            if not line[0].pace and not self.look(ctx, self._advisers()):
                return False
            attribution = self._by_order(line)
        if not attribution:
            self._look_ahead, attribution = (
                None,
                self._weigh(ctx, self._shortlist(targets, crossing)),
            )
            if self.may_ask and self._in_doubt(attribution, len(coming)):
                if not self.look(ctx, self._advisers()):
                    return False
                self._look_ahead = LookAhead(self._picture(ctx, targets))
                attribution = self._look_ahead.attribution(crossing, targets) or attribution
        self._act(ctx, crossing, attribution, coming)
        return True

    def review(self, ctx: Context) -> float | None:
        """Passes on the targets that this sensor seems to have missed, and stalls stale ones."""
        settled = min([ctx.now - self.lag + SLACK, *(c.time for c in self.pending[:1])])
        upcoming = math.inf
        for target in list(self.awaited.values()):
            arrival = self._arrival(target)
            expiry, onward = arrival.expiry, self.sides[target.direction]
            if target.pace and not target.passed_on:
                # The next sensor must hear of it before the target can be there.
                due = arrival.start + math.exp(arrival.centre)
                late = due + target.pace * onward[0].distance / 2 if onward else expiry
                if min(late, expiry) > settled:
                    upcoming = min(upcoming, late, expiry)
                    continue
                self._pass_on(ctx, target, arrival.by(settled))
            if expiry <= settled:
                self._stall(target)
        return upcoming + self.lag if upcoming < math.inf else None

    def _advisers(self) -> list[Neighbour]:
        """The neighbours to ask. In one-way traffic those far upstream have little to tell."""
        share = self._model.share
        return [
            n
            for d, side in self.sides.items()
            for n in side[: None if share(d) > 0.1 else _UPSTREAM]
        ]

    def _by_order(self, line: list[Awaited]) -> Attribution | None:
        first, onward = line[0], self.sides[line[0].direction]
        if first.pace:
            head = self._platoon.head(line, self.pending)
        else:
            answers = [(view, n.distance) for n in onward if (view := self.views.get(n.address))]
            ahead, gap = answers[0] if answers else (None, 0.0)
            head = self._platoon.unpaced_head(line, self.pending, ahead, gap)
        if head and (first.pace or (onward and self.may_ask)):
            return Attribution({first: 1.0}, {}, 0.0, _STEADY)
        if head or len(line) > CROWD:
            return Attribution({first: 1.0}, {}, 0.0, len(line) ** -0.5)
        return None

    def _in_doubt(self, attribution: Attribution, coming: int) -> bool:
        known = [
            p for target, p in attribution.makers.items() if target.pace and not target.stalled
        ]
        close_call = max(known, default=0.0) < _CLEAR or coming > 2 * _RIVALS
        return sum(known) < _SURE or (close_call and self.settings.look_ahead == "doubts")

    def _act(
        self, ctx: Context, crossing: Pending, attribution: Attribution, coming: list[Awaited]
    ) -> None:
        model, (makers, starts, false, trust) = self._model, attribution
        linked, unlinked = sum(makers.values()), sum(starts.values()) + false
        new = {direction: chance / (linked + unlinked) for direction, chance in starts.items()}
        model.saw_trigger(crossing.time, false / (linked + unlinked), new)
        direction = max(self._directions, key=lambda d: starts.get(d, 0.0))
        if linked > unlinked:
            maker = max(makers, key=makers.__getitem__)
            maker, chance = self._in_order(crossing, maker, trust * makers[maker], coming)
            self._learn_from(maker, crossing)
            self._release(ctx, maker)
            self.follow(ctx, crossing, maker, model.tempered(chance, maker.surety))
        elif starts[direction] >= _WORTH_A_TRACK * unlinked:
            self._start(ctx, crossing, direction, new[direction])
        else:
            ctx.count("crossings_unexplained")

    def _in_order(
        self, crossing: Pending, maker: Awaited, chance: float, coming: list[Awaited]
    ) -> tuple[Awaited, float]:
        """Where nobody is seen to overtake, a close call goes to whoever has waited longest."""
        if maker.stalled:
            return maker, chance
        least = _PLAUSIBLE * self._density(maker, crossing)
        ahead = [
            target
            for target in coming
            if target.time < maker.time
            and (target.direction, target.gaps) == (maker.direction, maker.gaps)
        ]
        self._model.saw_order(overtook=bool(ahead) and chance > _FIRM)
        ahead = [target for target in ahead if self._density(target, crossing) > least]
        if ahead and chance <= _FIRM and (self._model.orderly or self._model.certainty < _LOST):
            return min(ahead, key=lambda target: target.time), min(chance, 1 - chance)
        return maker, chance

    def _new(self, direction: int) -> float:
        """The share of triggers that start a track in a direction."""
        if direction not in self._directions:
            return 0.0
        is_inside = len(self.sides[-direction]) > 1 and self.settings.entries == "ends"
        return self._model.new(direction) * (_NO_DOOR if is_inside else 1.0)

    def _picture(self, ctx: Context, targets: list[Awaited]) -> LocalPicture:
        return LocalPicture(
            ctx.now,
            self.pending,
            targets,
            [target for _, target in self._sent],
            self.sides,
            {other.address: self.views.get(other.address) for other in self._advisers()},
            self._model,
            {direction: self._new(direction) for direction in (1, -1)},
            self._timing.timeout + 1e-6 * self.lag,
        )

    def _arrival(self, target: Awaited) -> Arrival:
        model = self._model
        if not target.pace:
            return model.any_arrival(target.time, target.distance)
        if target.arrival is None:
            centre = model.next_pace(target.pace, target.direction) + math.log(target.distance)
            scale = model.spread * widening(target.pace_gaps, target.gaps)
            target.arrival = Arrival(target.time, centre, scale)
        return target.arrival

    def _density(self, target: Awaited, crossing: Pending) -> float:
        """Of the target's making this crossing, if it makes any."""
        arrival, travel = self._arrival(target), crossing.time - target.time
        if crossing.direction == -target.direction or travel <= 0:
            return 0.0
        fit = self._model.lane_fit(target.lane, crossing.lane, target.direction)
        if target.stalled:
            return fit * lingering(math.log(travel) - arrival.centre) / travel
        # After a doubtful link the pace may be somebody else's.
        doubt = (1 - target.surety) * _MISLEADS + _SURGE if target.pace else 0.0
        wide = arrival._replace(scale=max(_WIDE, arrival.scale))
        return fit * (
            (1 - doubt) * arrival.density(crossing.time) + doubt * wide.density(crossing.time)
        )

    def _shortlist(self, targets: list[Awaited], crossing: Pending) -> list[Awaited]:
        """The likeliest makers of a crossing, so that a crowd cannot make a decision slow."""
        if len(targets) <= _RIVALS:
            return targets
        ranked = sorted(targets, key=lambda t: t.chance * self._density(t, crossing), reverse=True)
        timed, untimed = ([t for t in ranked if bool(t.pace) is kind] for kind in (True, False))
        return timed[: 2 * _RIVALS] + untimed[:_RIVALS]

    def _weigh(self, ctx: Context, targets: Sequence[Awaited]) -> Attribution:
        """What made the oldest pending crossing, by this sensor's own readings alone.

        Later crossings take part, since a target that made one of those did not make this one.
        """
        model, crossings = self._model, self.pending[:_CONSIDERED]
        starts = {d: self._new(d) * (crossings[0].direction != -d) for d in self._directions}
        unexplained, rate = model.false + sum(starts.values()), model.rate
        # What else could explain each crossing: for a later one, also a handoff yet to be sent.
        unheard = model.any_arrival(crossings[0].time, self._gap)
        others = [rate * (unexplained + unheard.by(crossing.time)) for crossing in crossings]
        until = ctx.now if len(crossings) == len(self.pending) else crossings[-1].time
        chances = makers_of_first([self._options(t, crossings, others, until) for t in targets])
        nobody = chances.pop(NOBODY, 0.0) / unexplained
        return Attribution(
            {targets[index]: chance for index, chance in chances.items()},
            {direction: nobody * weight for direction, weight in starts.items()},
            nobody * model.false,
        )

    def _options(
        self, target: Awaited, crossings: list[Pending], others: list[float], until: float
    ) -> TargetWeights:
        arrival, seen = self._arrival(target), target.chance * GOES_ON * (1 - self._model.miss)
        none = 1 - seen * arrival.by(until)
        earliest, expiry = arrival.earliest, math.inf if target.stalled else arrival.expiry
        gains = {
            index: gain
            for index, crossing in enumerate(crossings[:1] if target.stalled else crossings)
            if (earliest < crossing.time < expiry or not index)
            and (gain := seen * self._density(target, crossing) / others[index]) >= _FAINT * none
        }
        if target.pace and len(gains) > _RIVALS:
            likeliest = heapq.nlargest(_RIVALS, gains, key=gains.__getitem__)
            gains = {i: gain for i, gain in gains.items() if i in likeliest or not i}
        return TargetWeights(gains, none)

    def _learn_from(self, target: Awaited, crossing: Pending) -> None:
        model, direction = self._model, target.direction
        if not target.distance:
            return
        pace = (crossing.time - target.time) / target.distance
        if target.pace:
            widened = widening(target.pace_gaps, target.gaps)
            model.saw_change(target.pace, pace, direction, widened)
        model.saw_pace(pace, direction)
        model.saw_lanes(target.lane, crossing.lane, direction)

    def _release(self, ctx: Context, target: Awaited) -> None:
        """Tells the sensors that the target skipped, or turned back from, to stop waiting."""
        behind = self.sides[-target.direction]
        if waiting := behind[: target.gaps - 1] if target.distance else behind:
            ctx.broadcast(Release(*target.track, tuple(other.address for other in waiting)))

    def _start(self, ctx: Context, crossing: Pending, direction: int, chance: float) -> None:
        track = self.begin(ctx, crossing, chance)
        target = Awaited(track, direction, crossing.time, 0, 0, None, 0, chance, crossing.lane)
        self.hand_over(ctx, crossing, target)
        # Without a pace the next sensor cannot tell when it has missed the target.
        views = (self.views.get(neighbour.address) for neighbour in self.sides[direction])
        miss = max([self._model.miss, *(view.learned[1] / 1000 for view in views if view)])
        self.hand_on(ctx, replace(target, chance=chance * miss), skip=1)

    def _restart(self, ctx: Context, lane: int, logged: float, seconds: float) -> None:
        """Hands a target on again, from the time at which it moved off the sensor."""
        for crossing, target in self._sent:
            if crossing.lane == lane and abs(crossing.logged - logged) < SLACK:
                self.hand_on(ctx, replace(target, time=target.time + seconds))

    def _pass_on(self, ctx: Context, target: Awaited, arrived: float) -> None:
        target.passed_on = True
        alive, miss = target.chance * GOES_ON, self._model.miss
        chance = alive * miss / (1 - alive * (1 - miss) * arrived)
        if chance >= _WORTH_A_HANDOFF and target.gaps < _MOST_GAPS:
            self.hand_on(ctx, replace(target, chance=chance))

    def _stall(self, target: Awaited) -> None:
        paused = _PAUSED if self.sides[target.direction] else _PAUSED_AT_EXIT
        del self.awaited[target.track]
        if target.pace:
            self._model.saw_miss(target.chance)
        if target.gaps == 1:
            self._stalled[target.track] = replace(
                target, chance=target.chance * paused, stalled=True
            )
            if len(self._stalled) > _MOST_STALLED:
                del self._stalled[next(iter(self._stalled))]
