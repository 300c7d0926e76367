"""Allocation by best response: sensors take turns to pick what adds most, and tell only changes.

Each starts from its choice of the last step, and learns the others' from the members that every
estimate lists anyway. A sensor that can measure all that it sees has no choice, and takes no part.
Where neither of two sensors gains by moving alone, they may gain by trading targets, or by one
leaving a target for the other to cover.
"""

import itertools
import math
from collections.abc import Sequence

from onehop.actors.field.neighbours import FieldNeighbours
from onehop.actors.field.options import Decided, Option
from onehop.actors.field.settings import Rules
from onehop.actors.node import Context
from onehop.algorithms.field.allocation import best_of, marginal_gain, total, variance_saved
from onehop.algorithms.field.association import pair
from onehop.algorithms.field.sensor import (
    DataSheet,
    Observation,
    coarse,
    fix_of,
    information_at,
    misfit,
)
from onehop.algorithms.field.track import TENTATIVE
from onehop.algorithms.kalman import Symmetric, inverse
from onehop.protocols.codec import Message
from onehop.protocols.field import Choice, Sighting, TrackId, Trade

_SLOTS = 8  # a sensor's turn comes in one of this many, so neighbours seldom move at once
_MOST_TURNS = 64
_ABSENCE = 20  # turns for which a sensor leaves a target to others, before it takes it back
_STAND_IN = 4.0  # about what is lost when another sensor has to cover a target
_UNCOVERED = 40.0  # the bonus for a target that nobody else is sure to measure; beyond any gain
_NEWCOMER = 12.0  # the worth of a second reading of a new target, which confirms it
_WITNESSES = 3  # readings of a new target that are taken at any price
_LOYALTY = 0.01  # a change must gain this much, or it is not worth a message


class _Target:
    """An option, and the other sensors that are believed to measure it."""

    def __init__(self, option: Option) -> None:
        self.option = option
        self.confirmed = option.known is not None and option.known.estimate.status != TENTATIVE
        self.others: dict[int, Symmetric] = {}
        self.sure: set[int] = set()  # those that cannot have lost sight of it

    def enlist(self, sensor: DataSheet, sure: bool) -> None:
        self.others[sensor.address] = information_at(sensor, self.option.x, self.option.y)
        if sure:
            self.sure.add(sensor.address)

    def release(self, address: int) -> None:
        self.others.pop(address, None)
        self.sure.discard(address)

    def depth(self, sensor: DataSheet) -> float:
        """How far inside a sensor's range the target is expected, in standard deviations."""
        _, _, _, x, y, (xx, _, yy), _ = self.option
        deviation = min(math.sqrt((xx + yy) / 2), sensor.reach / 12)
        return (sensor.reach - math.hypot(x - sensor.x, y - sensor.y)) / deviation

    def gain(self, information: Symmetric, without: int | None = None) -> float:
        rest = total(other for address, other in self.others.items() if address != without)
        return marginal_gain(self.option.spread, information, rest)


class BestResponse:
    def __init__(
        self,
        ctx: Context,
        rules: Rules,
        neighbours: FieldNeighbours,
        options: Sequence[Option],
        capacity: int,
        last_choice: Sequence[TrackId],
        decided: Decided,
    ) -> None:
        self._rules, self._neighbours, self._capacity, self._decided = (
            rules,
            neighbours,
            capacity,
            decided,
        )
        self._sensor = options[0].glimpse.sensor
        self._targets = [_Target(option) for option in options]
        self._chosen = [i for i, option in enumerate(options) if option.name in last_choice]
        for target in self._targets:
            for member in target.option.known.estimate.members if target.option.known else ():
                sensor = None if member == self._sensor.address else neighbours.sensor(ctx, member)
                if sensor is not None and (depth := target.depth(sensor)) > 0:
                    target.enlist(sensor, sure=depth > 3)
        # On a shared channel a message takes half a hop on average, and more turns matter more.
        self._tick = min(rules.tick / (2 if rules.shared else 1), rules.decide_at)
        self._turns = min(_MOST_TURNS, int(rules.decide_at / self._tick))
        self._began, self._waiting, self._has_left = ctx.now, False, False
        self._await_turn(ctx)
        ctx.after((self._turns + 0.5) * self._tick, self._finish)

    def hear(self, ctx: Context, sender: int, message: Message) -> None:
        if type(message) is Choice:
            self._note(ctx, sender, message.tracks, message.glimpses, whole_choice=True)
        elif type(message) is Trade:
            self._hear_trade(ctx, sender, message)
        elif type(message) is Sighting and message.repeat == 0:
            places = () if message.age else _places([message])
            self._note(ctx, sender, (message.track,), places, whole_choice=False)

    def _note(
        self,
        ctx: Context,
        sender: int,
        names: Sequence[TrackId],
        places: Sequence[tuple[float, float]],
        whole_choice: bool,
    ) -> None:
        same = self._same_detections(ctx, sender, places, rough=whole_choice) if places else []
        for index, target in enumerate(self._targets):
            if target.option.name in names or index in same:
                if sender not in target.sure and (sensor := self._neighbours.sensor(ctx, sender)):
                    target.enlist(sensor, sure=True)
                    self._await_turn(ctx)
            elif whole_choice and sender in target.others:
                target.release(sender)
                self._await_turn(ctx)

    def _same_detections(
        self, ctx: Context, sender: int, places: Sequence[tuple[float, float]], rough: bool
    ) -> list[int | None]:
        """Which of this sensor's unexplained echoes lie where a neighbour has its own."""
        own = {
            index: fix_of(target.option.glimpse)
            for index, target in enumerate(self._targets)
            if target.option.name is None and target.option.glimpse.whole
        }
        sensor = self._neighbours.sensor(ctx, sender) if own else None
        if sensor is None:
            return []
        gains = []
        for place in places:
            theirs = fix_of(Observation(coarse(sensor) if rough else sensor, 0, *place, 0.0))
            there = (*theirs[:2], *inverse(theirs[2:]))
            fits = {
                i: self._rules.model.gate / 2 - misfit(fix, *there)[0] for i, fix in own.items()
            }
            gains.append({index: fit for index, fit in fits.items() if fit > 0})
        return pair(gains)

    def _hear_trade(self, ctx: Context, sender: int, trade: Trade) -> None:
        places = {target.option.name: index for index, target in enumerate(self._targets)}
        given, taken = places.get(trade.given), places.get(trade.taken)
        self._move(ctx, sender, given, taken)
        if trade.partner != self._sensor.address:
            self._move(ctx, trade.partner, taken, given)
        elif given is not None and given not in self._chosen and taken in self._chosen:
            self._chosen = sorted(given if index == taken else index for index in self._chosen)
        else:
            self._announce(ctx)  # the sender was mistaken about this sensor
        if given is not None or taken is not None:
            self._await_turn(ctx)

    def _move(self, ctx: Context, address: int, old: int | None, new: int | None) -> None:
        if old is not None:
            self._targets[old].release(address)
        if new is not None and (sensor := self._neighbours.sensor(ctx, address)):
            self._targets[new].enlist(sensor, sure=True)

    def _await_turn(self, ctx: Context) -> None:
        elapsed = (ctx.now - self._began) / self._tick
        first = math.ceil(elapsed - 0.01)
        if not self._waiting and 0 <= first <= self._turns:
            turn = first + int(ctx.random() * min(_SLOTS, self._turns - first + 1))
            self._waiting = True
            ctx.after((turn - elapsed) * self._tick, self._take_turn, turn)

    def _take_turn(self, ctx: Context, turn: int) -> None:
        self._waiting = False
        ctx.count("allocation_iterations")
        values = [self._value(ctx, index) for index in range(len(self._targets))]
        chosen, price = best_of(values, self._capacity), self._rules.tracker.energy_price
        if price and sum(map(self._saving, chosen)) <= price:
            chosen = []
        if chosen != self._chosen:
            self._chosen = chosen
            self._announce(ctx)
            self._await_turn(ctx)  # to look for a trade
        elif turn < self._turns - _ABSENCE and not self._trade(ctx) and not self._has_left:
            self._leave(ctx, values, turn)  # early enough, like a trade, to be undone

    def _value(self, ctx: Context, index: int) -> float:
        target = self._targets[index]
        option, value = target.option, target.gain(target.option.information)
        if not target.sure:
            # A target that few sensors can see comes first, as others may yet cover the rest.
            in_range = max(self._neighbours.covering(ctx, option.x, option.y), 1)
            value += _UNCOVERED * (0.5 if target.others else 1 + 2 / in_range)
        elif not target.confirmed:
            value += _NEWCOMER / len(target.others) ** 2
        return value + _LOYALTY * (index in self._chosen)

    def _saving(self, index: int) -> float:
        option, others = self._targets[index].option, self._targets[index].others
        if len(others) < (1 if self._targets[index].confirmed else _WITNESSES):
            return math.inf
        return variance_saved(option.spread, option.information, total(others.values()))

    def _trade(self, ctx: Context) -> bool:
        tracked = [index for index, target in enumerate(self._targets) if target.option.known]
        offers = [
            (
                self._profit(ctx, self._targets[mine], self._targets[theirs], partner),
                mine,
                theirs,
                partner,
            )
            for mine, theirs in itertools.permutations(tracked, 2)
            if mine in self._chosen and theirs not in self._chosen
            for partner in self._targets[theirs].others
        ]
        if offers and max(offers)[0] > 2 * _LOYALTY:
            _, mine, theirs, partner = max(offers)
            self._chosen = sorted(theirs if index == mine else index for index in self._chosen)
            self._move(ctx, partner, theirs, mine)
            given, taken = (self._targets[index].option.name for index in (mine, theirs))
            assert given is not None and taken is not None
            ctx.broadcast(Trade(partner, given, taken))
            return True
        return False

    def _leave(self, ctx: Context, values: list[float], turn: int) -> None:
        """Leaves a target that only it covers for a better one, to see if another steps in."""
        for index in self._chosen:
            option = self._targets[index].option
            if (
                values[index] > _UNCOVERED / 2
                and self._neighbours.covering(ctx, option.x, option.y) > 1
            ):
                values[index] = _STAND_IN
        chosen = best_of(values, self._capacity)
        if self._chosen and chosen != self._chosen:
            self._chosen, self._has_left, self._waiting = chosen, True, True
            self._announce(ctx)
            ctx.after(_ABSENCE * self._tick, self._take_turn, turn + _ABSENCE)

    def _profit(self, ctx: Context, mine: _Target, theirs: _Target, partner: int) -> float:
        sensor = self._neighbours.sensor(ctx, partner)
        if sensor is None or partner in mine.others or mine.depth(sensor) <= 3:
            return 0.0
        stand_in = information_at(sensor, mine.option.x, mine.option.y)
        return (
            mine.gain(stand_in)
            - mine.gain(mine.option.information)
            + theirs.gain(theirs.option.information, without=partner)
            - theirs.gain(theirs.others[partner], without=partner)
        )

    def _announce(self, ctx: Context) -> None:
        options = [self._targets[index].option for index in self._chosen]
        names = tuple(option.name for option in options if option.name is not None)
        ctx.broadcast(Choice(names, _places([o.glimpse for o in options if o.name is None])))

    def _finish(self, ctx: Context) -> None:
        chosen = self._chosen[: self._capacity]
        self._decided(ctx, [self._targets[index].option.glimpse.number for index in chosen])


def _places(readings: Sequence[Observation | Sighting]) -> tuple[tuple[float, float], ...]:
    return tuple(
        (seen.range, seen.bearing)
        for seen in readings
        if seen.range is not None and seen.bearing is not None
    )
