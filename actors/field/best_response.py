"""Allocation by best response: sensors take turns to pick what adds most, and tell only changes.

Each starts from its choice of the last step, and learns the others' from the members that every
estimate lists anyway. A sensor that can measure all that it sees has no choice, and takes no part.
"""

import math
from collections.abc import Sequence

from onehop.actors.field.options import Decided, Option
from onehop.actors.field.settings import Rules
from onehop.actors.field.survey import Survey
from onehop.actors.node import Context
from onehop.algorithms.field.allocation import best_of, marginal_gain, total
from onehop.algorithms.field.association import pair
from onehop.algorithms.field.sensor import Observation, coarse, fix_of, information_at, misfit
from onehop.algorithms.kalman import Symmetric, inverse
from onehop.protocols.codec import Message
from onehop.protocols.field import Choice, Name, Sighting

_SLOTS = 8  # a sensor's turn comes in one of this many, so neighbours seldom move at once
_MOST_TURNS = 48
_UNCOVERED = 40.0  # the bonus for a target that nobody else measures; more than any gain
_NEWCOMER = 12.0  # the worth of a second reading of an unknown echo, which confirms it
_LOYALTY = 0.01  # a change must gain this much, or it is not worth a message


class BestResponse:
    def __init__(
        self,
        ctx: Context,
        rules: Rules,
        survey: Survey,
        options: Sequence[Option],
        capacity: int,
        last_choice: Sequence[Name],
        decided: Decided,
    ) -> None:
        self._rules, self._survey, self._options = rules, survey, options
        self._capacity, self._decided = capacity, decided
        self._chosen = [i for i, option in enumerate(options) if option.name in last_choice]
        self._others: list[dict[int, Symmetric]] = [{} for _ in options]
        own = options[0].glimpse.sensor.address
        for index, option in enumerate(options):
            for member in option.known.estimate.members if option.known else ():
                if member != own:
                    self._enlist(ctx, index, member, sure=False)
        self._turns = max(1, min(_MOST_TURNS, int(0.6 * rules.fuse_at / rules.tick)))
        self._tick = min(rules.tick, 0.6 * rules.fuse_at)
        self._began, self._waiting = ctx.now, False
        self._await_turn(ctx)
        ctx.after((self._turns + 0.5) * self._tick, self._finish)

    def hear(self, ctx: Context, sender: int, message: Message) -> None:
        if type(message) is Choice:
            names, places = message.tracks, message.glimpses
        elif type(message) is Sighting and message.repeat == 0:
            names, places = (message.track,), ()
            if message.beat == 0 and message.range is not None and message.bearing is not None:
                places = ((message.range, message.bearing),)
        else:
            return
        taken = self._same_echoes(ctx, sender, places, rough=type(message) is Choice)
        for index, option in enumerate(self._options):
            before = sender in self._others[index]
            if option.name in names or index in taken:
                self._enlist(ctx, index, sender, sure=True)
            elif type(message) is Choice:
                self._others[index].pop(sender, None)
            if before != (sender in self._others[index]):
                self._await_turn(ctx)

    def _enlist(self, ctx: Context, index: int, address: int, sure: bool) -> None:
        """Notes that a neighbour measures an option, unless it may have lost sight of it."""
        option, sensor = self._options[index], self._survey.sensor(ctx, address)
        if sensor is None:
            return
        margin = 2 * math.sqrt(option.spread[0] + option.spread[2])
        distance = math.hypot(option.x - sensor.x, option.y - sensor.y)
        if sure or distance + min(margin, sensor.reach / 4) <= sensor.reach:
            self._others[index][address] = information_at(sensor, option.x, option.y)

    def _same_echoes(
        self, ctx: Context, sender: int, places: Sequence[tuple[float, float]], rough: bool
    ) -> list[int | None]:
        """Which of this sensor's unexplained echoes lie where a neighbour has its own."""
        sensor = self._survey.sensor(ctx, sender) if places else None
        if sensor is None:
            return []
        gains = []
        for place in places:
            theirs = fix_of(Observation(coarse(sensor) if rough else sensor, 0, *place, 0.0))
            there = (*theirs[:2], *inverse(theirs[2:]))
            fits = {
                index: self._rules.model.gate / 2 - misfit(fix_of(option.glimpse), *there)[0]
                for index, option in enumerate(self._options)
                if option.name is None and option.glimpse.whole
            }
            gains.append({index: fit for index, fit in fits.items() if fit > 0})
        return pair(gains)

    def _await_turn(self, ctx: Context) -> None:
        elapsed = (ctx.now - self._began) / self._tick
        first = math.ceil(elapsed - 0.01)
        if not self._waiting and 0 <= first <= self._turns:
            turn = first + int(ctx.random() * min(_SLOTS, self._turns - first + 1))
            self._waiting = True
            ctx.after((turn - elapsed) * self._tick, self._take_turn)

    def _take_turn(self, ctx: Context) -> None:
        self._waiting = False
        ctx.count("allocation_iterations")
        values = [self._value(ctx, index) for index in range(len(self._options))]
        chosen = best_of(values, self._capacity, self._rules.tracker.energy_price)
        if chosen != self._chosen:
            self._chosen = chosen
            options = [self._options[index] for index in chosen]
            names = tuple(option.name for option in options if option.name is not None)
            unknown = [option.glimpse for option in options if option.name is None]
            places = tuple(
                (seen.range, seen.bearing)
                for seen in unknown
                if seen.range is not None and seen.bearing is not None
            )
            ctx.broadcast(Choice(names, places))

    def _value(self, ctx: Context, index: int) -> float:
        option, others = self._options[index], self._others[index]
        value = marginal_gain(option.spread, option.information, total(others.values()))
        if not others:
            # A target that few sensors can see comes first, as others may yet cover the rest.
            in_range = max(self._survey.covering(ctx, option.x, option.y), 1)
            value = _UNCOVERED * (1 + 2 / in_range) + value / 100
        elif option.known is None:
            value += _NEWCOMER / len(others) ** 2
        return value + _LOYALTY * (index in self._chosen)

    def _finish(self, ctx: Context) -> None:
        chosen = self._chosen[: self._capacity]
        self._decided(ctx, [self._options[index].glimpse.number for index in chosen])
