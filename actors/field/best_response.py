"""Allocation by best response: each sensor in turn picks what adds most, and tells only changes.

The network's aim is the sum over targets of log |I + P L| (`algorithms/field/allocation.py`). A
sensor values a target by what its own reading would add to that sum, given the sensors that it
believes will measure it too. A change that is good for one sensor is then good for the whole by the
same amount, so the turns come to rest, as in any potential game.

Only a sensor that sees more than it can measure takes part, or any sensor if there is an
`energy_price`. While it is ALLOCATING, it is in one of two states (`TurnState`):

    WAITING   its turn is coming, in a slot drawn at random so that neighbours seldom move at once
    CONTENT   its choice is the best reply to all that it has heard; news makes it WAITING again

One step:

1. It starts from its last step's choice. It assumes that the others do too, and knows theirs from
   the members that each track's estimate lists. So a step in which nothing changes is silent.
2. At its turn it picks the targets of greatest value, and broadcasts a `Choice` if they differ.
3. A neighbour's `Choice` or broadcast reading tells it who else measures what.
4. At `Rules.decide_at` it measures what it has chosen.
"""

import math
from collections.abc import Iterable, Sequence
from enum import Enum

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
    distance_to,
    fix_of,
    information_at,
)
from onehop.algorithms.field.track import TENTATIVE
from onehop.algorithms.kalman import Symmetric, inverse
from onehop.protocols.codec import Message
from onehop.protocols.field import Choice, LeaderlessReading, TrackId, TrackProposal

_SLOTS = 8  # a sensor's turn comes in one of this many
_MOST_TURNS = 64
# Values, on the scale of log |I + P L|:
_UNCOVERED = 40.0  # the bonus for a target that nobody else is sure to measure; beyond any gain
_UNCONFIRMED = 12.0  # the worth of a second reading of a new target, which confirms it
_HYSTERESIS = 0.01  # a change must gain this much, or it is not worth a message
_CONFIRMING = 3  # readings of a new target that are taken at any energy price
_SURELY_IN_RANGE = 3.0  # standard deviations

Polar = tuple[float, float]
"""A range and a bearing."""


class TurnState(Enum):
    WAITING = 0
    CONTENT = 1


class _Target:
    """An option, and the other sensors that are believed to measure it."""

    def __init__(self, option: Option) -> None:
        self.option = option
        self.confirmed = option.known is not None and option.known.estimate.status != TENTATIVE
        self.others: dict[int, Symmetric] = {}  # the information that each gives
        self.sure: set[int] = set()  # those that cannot have lost sight of it

    def add(self, sensor: DataSheet, sure: bool) -> None:
        self.others[sensor.address] = information_at(sensor, self.option.x, self.option.y)
        if sure:
            self.sure.add(sensor.address)

    def remove(self, address: int) -> None:
        self.others.pop(address, None)
        self.sure.discard(address)

    def depth(self, sensor: DataSheet) -> float:
        """How far inside a sensor's range the target is expected, in standard deviations."""
        option = self.option
        xx, _, yy = option.spread
        deviation = min(math.sqrt((xx + yy) / 2), sensor.reach / 12)
        return (sensor.reach - math.hypot(option.x - sensor.x, option.y - sensor.y)) / deviation


class BestResponse:
    """One sensor's part in one step's allocation."""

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
        self._rules, self._neighbours = rules, neighbours
        self._capacity, self._decided = capacity, decided
        self._targets = [_Target(option) for option in options]
        self._chosen = [i for i, option in enumerate(options) if option.name in last_choice]
        for target in self._targets:
            for member in target.option.known.estimate.members if target.option.known else ():
                sensor = neighbours.sensor(ctx, member)
                if (
                    sensor
                    and member != neighbours.own.address
                    and (depth := target.depth(sensor)) > 0
                ):
                    target.add(sensor, sure=depth > _SURELY_IN_RANGE)
        # On a shared channel a message takes half a hop on average, and more turns matter more.
        self._tick = min(rules.tick / (2 if rules.shared else 1), rules.decide_at)
        self._turns = min(_MOST_TURNS, int(rules.decide_at / self._tick))
        self._began, self._state = ctx.now, TurnState.CONTENT
        self._await_turn(ctx)
        ctx.after((self._turns + 0.5) * self._tick, self._finish)

    def hear(self, ctx: Context, sender: int, message: Message) -> None:
        if type(message) is Choice:
            self._note(ctx, sender, message.tracks, message.glimpses, whole_choice=True)
        elif type(message) is TrackProposal:
            self._note(ctx, sender, (message.track,), _polar([message]), whole_choice=False)
        elif type(message) is LeaderlessReading:
            self._note(ctx, sender, (message.track,), (), whole_choice=False)

    def _note(
        self,
        ctx: Context,
        sender: int,
        names: Sequence[TrackId],
        places: Sequence[Polar],
        whole_choice: bool,
    ) -> None:
        """A neighbour measures these tracks and places; if it is its whole choice, no others."""
        same = self._same_detections(ctx, sender, places, rough=whole_choice) if places else []
        for index, target in enumerate(self._targets):
            if target.option.name in names or index in same:
                if sender not in target.sure and (sensor := self._neighbours.sensor(ctx, sender)):
                    target.add(sensor, sure=True)
                    self._await_turn(ctx)
            elif whole_choice and sender in target.others:
                target.remove(sender)
                self._await_turn(ctx)

    def _same_detections(
        self, ctx: Context, sender: int, places: Sequence[Polar], rough: bool
    ) -> list[int | None]:
        """Which of this sensor's detections of no track lie where a neighbour has its own."""
        own = {
            index: fix_of(target.option.glimpse)
            for index, target in enumerate(self._targets)
            if target.option.name is None and target.option.glimpse.whole
        }
        sensor = self._neighbours.sensor(ctx, sender) if own else None
        if sensor is None:
            return []
        gains, gate = [], self._rules.model.gate / 2
        for place in places:
            x, y, a, b, c = fix_of(Observation(coarse(sensor) if rough else sensor, 0, *place, 0.0))
            spread = inverse((a, b, c))
            fits = {index: gate - distance_to(fix, x, y, spread) for index, fix in own.items()}
            gains.append({index: fit for index, fit in fits.items() if fit > 0})
        return pair(gains)

    def _await_turn(self, ctx: Context) -> None:
        elapsed = (ctx.now - self._began) / self._tick
        first = math.ceil(elapsed - 0.01)
        if self._state is TurnState.CONTENT and 0 <= first <= self._turns:
            turn = first + int(ctx.random() * min(_SLOTS, self._turns - first + 1))
            self._state = TurnState.WAITING
            ctx.after((turn - elapsed) * self._tick, self._take_turn)

    def _take_turn(self, ctx: Context) -> None:
        self._state = TurnState.CONTENT
        ctx.count("allocation_iterations")
        values = [self._value(ctx, index) for index in range(len(self._targets))]
        chosen, price = best_of(values, self._capacity), self._rules.tracker.energy_price
        if price and sum(map(self._saving, chosen)) <= price:
            chosen = []
        if chosen != self._chosen:
            self._chosen = chosen
            options = [self._targets[index].option for index in chosen]
            names = tuple(option.name for option in options if option.name is not None)
            ctx.broadcast(Choice(names, _polar([o.glimpse for o in options if o.name is None])))

    def _value(self, ctx: Context, index: int) -> float:
        """What this sensor's reading adds to log |I + P L|, with the bonuses."""
        target = self._targets[index]
        option = target.option
        value = marginal_gain(option.spread, option.information, total(target.others.values()))
        if not target.sure:
            # A target that few sensors can see comes first, as others may yet cover the rest.
            in_range = max(self._neighbours.covering(ctx, option.x, option.y), 1)
            value += _UNCOVERED * (0.5 if target.others else 1 + 2 / in_range)
        elif not target.confirmed:
            value += _UNCONFIRMED / len(target.others) ** 2
        return value + _HYSTERESIS * (index in self._chosen)

    def _saving(self, index: int) -> float:
        """m² of squared error that this sensor's reading saves, to set against the energy price."""
        option, others = self._targets[index].option, self._targets[index].others
        if len(others) < (1 if self._targets[index].confirmed else _CONFIRMING):
            return math.inf
        return variance_saved(option.spread, option.information, total(others.values()))

    def _finish(self, ctx: Context) -> None:
        chosen = self._chosen[: self._capacity]
        self._decided(ctx, [self._targets[index].option.glimpse.number for index in chosen])


def _polar(readings: Iterable[Observation | TrackProposal]) -> tuple[Polar, ...]:
    return tuple(
        (seen.range, seen.bearing)
        for seen in readings
        if seen.range is not None and seen.bearing is not None
    )
