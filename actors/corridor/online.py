"""Our distributed tracker: each sensor matches by likelihood, and learns as it goes."""

import dataclasses
import heapq
import math
from collections.abc import Mapping, Sequence

from onehop.actors.corridor.sensor import SLACK, Awaited, Pending, Sensor
from onehop.actors.node import Context
from onehop.algorithms.corridor.association import (
    NOBODY,
    Motion,
    Options,
    Station,
    arrival_at,
    makers_of_first,
    support,
)
from onehop.algorithms.corridor.motion import SPREAD_PER_CHANGE, Arrival, Experience, widening
from onehop.protocols.corridor import MODEL

_SURE = 0.9  # that a target of known pace made a crossing; below this the sensor looks ahead
_CLEAR = 0.8  # that one particular target did; below this it is a close call
_WORTH_A_TRACK = 0.3  # chance that an unexplained crossing is a new target's
_WORTH_A_HANDOFF = 0.01
_MOST_GAPS = 8  # that a track may cross unseen
_GOES_ON = 0.997  # chance that a target does not stop between two sensors
_FAINT = 0.01  # of the weight of being missed, below which a target's option is left out
_CONSIDERED = 12  # pending crossings in one decision
_RIVALS = 4

Ahead = Mapping[int, Sequence[Station]]
"""By direction."""


class OnlineSensor(Sensor):
    def on_start(self, ctx: Context) -> None:
        super().on_start(ctx)
        rules = self.settings
        self._gap = min((side[0].distance for side in self.sides.values() if side), default=1.0)
        # The first guess of the traffic is one target in each gap, at 1 m/s.
        self._experience = Experience(self._gap, rules.speed_change, rules.miss, rules.false)
        self._directions = [direction for direction, side in self.sides.items() if side] or [1]
        if len(self._directions) == 1:
            self._experience.expect_entries(self._directions[0])

    def on_finish(self, ctx: Context) -> None:
        super().on_finish(ctx)
        learned = self._experience
        change, false = learned.spread / SPREAD_PER_CHANGE, learned.false
        ctx.report(MODEL, self.site.id, change, learned.miss, false / max(1 - false, 1e-3))

    def knowledge(self, ctx: Context, direction: int) -> tuple[tuple[float, ...], float, float]:
        return (), self._experience.spread, self._experience.miss

    def settle(self, ctx: Context, crossing: Pending) -> bool:
        coming = [t for t in self.awaited.values() if t.time < crossing.time]
        targets = self._shortlist(coming, crossing.time, {})
        makers, starts = self._weigh(ctx, targets, {})
        known = [p for index, p in makers.items() if index != NOBODY and targets[index].pace]
        close_call = self.settings.look_ahead == "doubts" and max(known, default=0.0) < _CLEAR
        if (close_call or sum(known) < _SURE) and self.may_ask:
            if not self.look(ctx, self.sides[1] + self.sides[-1]):
                return False
            ahead = {direction: self._stations(direction) for direction in (1, -1)}
            targets = self._shortlist(coming, crossing.time, ahead)
            makers, starts = self._weigh(ctx, targets, ahead)
        nobody = makers.get(NOBODY, 0.0)
        new = {direction: nobody * chance for direction, chance in starts.items()}
        self._experience.saw_trigger(crossing.time, nobody - sum(new.values()), new)
        direction = max(starts, key=starts.__getitem__)
        if nobody < 0.5:
            maker = max((index for index in makers if index != NOBODY), key=makers.__getitem__)
            self._learn_from(targets[maker], crossing)
            self.follow(ctx, crossing, targets[maker], makers[maker])
        elif starts[direction] >= _WORTH_A_TRACK:
            self._start(ctx, crossing, direction, new[direction])
        else:
            ctx.count("crossings_unexplained")
        return True

    def review(self, ctx: Context) -> float | None:
        """Passes on the targets that this sensor seems to have missed, and forgets stale ones."""
        settled = min([ctx.now - self.lag + SLACK, *(c.time for c in self.pending[:1])])
        upcoming = math.inf
        for target in list(self.awaited.values()):
            arrival = self._arrival(target)
            expiry = arrival.expiry
            if target.pace and not target.passed_on:
                # The next sensor must hear of it before the target can be there.
                onward = self.sides[target.direction]
                late = target.predicted + target.pace * onward[0].distance / 2 if onward else expiry
                if min(late, expiry) > settled:
                    upcoming = min(upcoming, late, expiry)
                    continue
                self._pass_on(ctx, target, arrival.by(settled))
            if expiry <= settled:
                del self.awaited[target.track]
                if target.pace:
                    self._experience.saw_miss(target.chance)
        return upcoming + self.lag if upcoming < math.inf else None

    def _arrival(self, target: Awaited) -> Arrival:
        if target.arrival is None:
            experience = self._experience
            target.arrival = arrival_at(_motion(target), 0.0, 0, experience.spread, experience)
        return target.arrival

    def _stations(self, direction: int) -> list[Station]:
        answers = [
            (gaps, neighbour.distance, view)
            for gaps, neighbour in enumerate(self.sides[direction], 1)
            if (view := self.views.get(neighbour.address))
        ]
        usual_gap = 1 / self._experience.rate
        return [
            Station(
                gaps,
                distance,
                view.crossings,
                view.until,
                (len(view.crossings) + 3) / (self.lag + 3 * usual_gap),
                answers[-1][2].spread,  # the second sensor of a corridor has no way to learn it
                view.miss,
            )
            for gaps, distance, view in answers
        ]

    def _shortlist(self, targets: list[Awaited], time: float, ahead: Ahead) -> list[Awaited]:
        """The likeliest makers of a crossing, so that a crowd cannot make a decision slow."""

        def fit(target: Awaited) -> float:
            stations = () if target.pace else ahead.get(target.direction, ())
            density = target.chance * self._arrival(target).density(time)
            return density * support(_moved(target, time), stations, self._experience)

        if len(targets) <= _RIVALS:
            return targets
        ranked = sorted(targets, key=fit, reverse=True)
        timed, untimed = ([t for t in ranked if bool(t.pace) is kind] for kind in (True, False))
        return timed[: 2 * _RIVALS] + untimed[:_RIVALS]

    def _weigh(
        self, ctx: Context, targets: Sequence[Awaited], ahead: Ahead
    ) -> tuple[dict[int, float], dict[int, float]]:
        """Who made the oldest pending crossing; and if nobody, the chance of a new target each way.

        Later crossings take part, since a target that made one of those did not make this one.
        """
        experience = self._experience
        times = [crossing.time for crossing in self.pending[:_CONSIDERED]]
        fresh = Motion(times[0], 0.0, 0, None, 0)
        starts = {
            d: experience.new(d) * support(fresh, ahead.get(d, ()), experience)
            for d in self._directions
        }
        unexplained = experience.false + sum(starts.values())
        best_support = [1.0] * len(times)
        options = [self._options(ctx, target, times, ahead, best_support) for target in targets]
        # What else could explain each crossing: for a later one, also a handoff yet to be sent.
        stray = experience.false + sum(map(experience.new, self._directions))
        unheard, rate = experience.any_arrival(times[0], self._gap), experience.rate
        for gains, none in options:
            for index, gain in list(gains.items()):
                other = (stray + unheard.by(times[index])) * best_support[index]
                gains[index] = gain = gain / (rate * (other if index else unexplained))
                if gain < _FAINT * none:
                    del gains[index]
        return makers_of_first(options), {d: weight / unexplained for d, weight in starts.items()}

    def _options(
        self,
        ctx: Context,
        target: Awaited,
        times: Sequence[float],
        ahead: Ahead,
        best_support: list[float],
    ) -> Options:
        experience, arrival = self._experience, self._arrival(target)
        stations = ahead.get(target.direction, ())
        alive, miss = target.chance * _GOES_ON, experience.miss
        seen = alive * (1 - miss)
        none = 1 - seen * arrival.by(ctx.now if len(times) == len(self.pending) else times[-1])
        if stations and target.pace:
            none += alive * miss * (support(_motion(target), stations, experience) - 1)
        earliest, expiry = arrival.earliest, arrival.expiry
        gains = {i: seen * arrival.density(t) for i, t in enumerate(times) if earliest < t < expiry}
        if target.pace and len(gains) > _RIVALS:
            likeliest = heapq.nlargest(_RIVALS, gains, key=gains.__getitem__)
            gains = {i: gain for i, gain in gains.items() if i in likeliest or not i}
        for index in gains if stations else ():
            ratio = support(_moved(target, times[index]), stations, experience)
            best_support[index] = max(best_support[index], ratio)
            gains[index] *= ratio
        return Options(gains, none)

    def _learn_from(self, target: Awaited, crossing: Pending) -> None:
        pace = (crossing.time - target.time) / target.distance
        if target.pace:
            change = math.log(pace / target.pace) / widening(target.pace_gaps, target.gaps)
            self._experience.saw_change(change)
        self._experience.saw_pace(pace, target.direction)

    def _start(self, ctx: Context, crossing: Pending, direction: int, chance: float) -> None:
        track = self.begin(ctx, crossing, chance)
        target = Awaited(track, direction, crossing.time, 0, 0, None, 0, chance)
        self.hand_on(ctx, target)
        # Without a pace the next sensor cannot tell when it has missed the target.
        miss = max([self._experience.miss, *(s.miss for s in self._stations(direction))])
        self.hand_on(ctx, dataclasses.replace(target, chance=chance * miss), skip=1)

    def _pass_on(self, ctx: Context, target: Awaited, arrived: float) -> None:
        target.passed_on = True
        alive, miss = target.chance * _GOES_ON, self._experience.miss
        chance = alive * miss / (1 - alive * (1 - miss) * arrived)
        if chance >= _WORTH_A_HANDOFF and target.gaps < _MOST_GAPS:
            self.hand_on(ctx, dataclasses.replace(target, chance=chance))


def _motion(target: Awaited) -> Motion:
    return Motion(target.time, -target.distance, -target.gaps, target.pace, target.pace_gaps)


def _moved(target: Awaited, time: float) -> Motion:
    """The target's motion if it crossed here at `time`."""
    return Motion(time, 0.0, 0, (time - target.time) / target.distance, target.gaps)
