"""The published allocation: a primal-dual search with a one-hop broadcast at each iteration.

From Fu, Ling and Tian, "Distributed Sensor Allocation for Multi-Target Tracking in Wireless Sensor
Networks", section IV.B. Each sensor holds a *share*, from 0 to 1, of each target that it sees.
One step goes like this:

1. Each sensor broadcasts an `Offer`: the information that it could add to each track.
2. The sensors iterate equation 21 (`Bidder`), in one of three ways:
   - all at once, each broadcasting its `Shares` once a hop;
   - in round robin, by address, each broadcasting a `Turn`. An iteration then takes as many hops
     as the longest chain of sensors that share targets, so fewer fit in a step;
   - in silence, at one elected sensor for each track, which broadcasts `GroupShares`.
3. Rounding can exceed a capacity, which the paper ignores. In a few rounds of repair, a sensor
   withdraws from such targets with a last `Shares`, and the runner-up takes them.
"""

from collections.abc import Sequence

from onehop.actors.field.options import Decided, Option
from onehop.actors.field.settings import ROUNDING_HOPS, Rules, search_hops
from onehop.actors.node import Context
from onehop.algorithms.field.allocation import Bidder, TargetGroup, search
from onehop.protocols.codec import Message
from onehop.protocols.field import GroupShares, Offer, Shares, TrackId, Turn

_PATIENCE = 3  # hops for each partner, after which a turn that was not heard is taken as lost
_DONE = 0


class Subgradient:
    def __init__(
        self, ctx: Context, rules: Rules, options: Sequence[Option], capacity: int, decided: Decided
    ) -> None:
        self._settings, self._tick, self._decided = rules.tracker.subgradient, rules.tick, decided
        self._limit = self._settings.iterations or 1
        self._address = options[0].glimpse.sensor.address
        capacity = min(capacity, len(options) if self._settings.fusion else 1)
        # An echo with no name cannot be bargained over, and no track starts unless it is measured.
        unknown = [option.glimpse for option in options if option.name is None]
        unknown.sort(key=lambda glimpse: glimpse.rank)
        self._reserved = [glimpse.number for glimpse in unknown[:capacity]]
        named = {option.name: option for option in options if option.name is not None}
        self._numbers = [option.glimpse.number for option in named.values()]
        self._groups = {name: TargetGroup(option.spread) for name, option in named.items()}
        self._offers: dict[int, Offer] = {}
        # By neighbour: each target that both see, with its place in the neighbour's offer.
        self._shared: dict[int, list[tuple[int, TargetGroup]]] = {}
        self._turns: dict[int, int] | None = None  # while in round robin: each partner's latest
        self._iteration, self._timeout = 0, -1
        offer = Offer(
            capacity - len(self._reserved),
            tuple(named),
            tuple(option.spread for option in named.values()) if self._settings.elected else (),
            tuple(option.information for option in named.values()),
        )
        groups = list(self._groups.values())
        self._bidder = Bidder(self._address, groups, offer.capacity, self._settings.fusion)
        self._hear_offer(self._address, offer)
        if named and offer.capacity:
            ctx.broadcast(offer)
            if self._settings.elected:
                ctx.after(self._tick, self._search_for_groups)
            elif self._settings.round_robin:
                ctx.after(self._tick, self._start_turns)
            else:
                ctx.after(self._tick, self._iterate, 1)
        searching = 2 if self._settings.elected else self._limit + 1
        if self._settings.round_robin and not self._settings.elected:
            searching = search_hops(rules.model.step, rules.hop) + 1
            ctx.after((searching - 1) * self._tick, self._end_turns)
        ctx.after((searching + 1) * self._tick, self._repair, ROUNDING_HOPS - 3)

    def hear(self, ctx: Context, sender: int, message: Message) -> None:
        if type(message) is Shares:
            self._hear_shares(sender, message.values)
        elif type(message) is Turn:
            self._hear_turn(ctx, sender, message)
        elif type(message) is Offer:
            self._hear_offer(sender, message)
        elif type(message) is GroupShares:
            self._hear_group_shares(message)

    def _hear_shares(self, sender: int, values: Sequence[float]) -> None:
        for place, group in self._shared.get(sender, ()):
            if place < len(values):  # or it is a late message about another step's offer
                group.set(sender, values[place])

    def _hear_offer(self, sender: int, offer: Offer) -> None:
        self._offers[sender] = offer
        self._shared[sender] = []
        for place, name in enumerate(offer.tracks):
            if name in self._groups:
                self._groups[name].join(sender, offer.information[place])
                self._shared[sender].append((place, self._groups[name]))

    def _iterate(self, ctx: Context, iteration: int) -> None:
        ctx.count("allocation_iterations")
        self._bidder.iterate(self._settings.step_size, self._settings.tolerance)
        if iteration == self._limit:
            self._bidder.conclude()
        elif not self._bidder.settled:
            ctx.after(self._tick, self._iterate, iteration + 1)
        self._publish(ctx)

    def _publish(self, ctx: Context) -> None:
        self._bidder.publish()
        ctx.broadcast(Shares(tuple(self._bidder.shares)))

    def _start_turns(self, ctx: Context) -> None:
        partners = [node for node, groups in self._shared.items() if groups]
        self._turns = {node: 0 for node in partners if node != self._address}
        self._await_turn(ctx)

    def _hear_turn(self, ctx: Context, sender: int, turn: Turn) -> None:
        self._hear_shares(sender, turn.values)
        if self._turns is None or sender not in self._turns:
            return
        if turn.iteration == _DONE:
            del self._turns[sender]
        else:
            self._turns[sender] = turn.iteration
        self._await_turn(ctx)

    def _await_turn(self, ctx: Context) -> None:
        """Iteration k follows the kth of partners with lower addresses, and the others' k - 1th."""
        assert self._turns is not None
        due = all(
            latest >= self._iteration + (node < self._address)
            for node, latest in self._turns.items()
        )
        ctx.cancel(self._timeout)
        patience = _PATIENCE * len(self._offers) * self._tick
        self._timeout = ctx.after(0.0 if due else patience, self._take_turn)

    def _take_turn(self, ctx: Context) -> None:
        ctx.count("allocation_iterations")
        self._iteration += 1
        self._bidder.iterate(self._settings.step_size, self._settings.tolerance)
        if self._bidder.settled or self._iteration == self._limit:
            self._end_turns(ctx)
            return
        self._bidder.publish()
        if self._turns:
            ctx.broadcast(Turn(self._iteration, tuple(self._bidder.shares)))
        self._await_turn(ctx)

    def _end_turns(self, ctx: Context) -> None:
        if self._turns is not None:
            self._turns = None
            ctx.cancel(self._timeout)
            self._bidder.conclude()
            self._bidder.publish()
            ctx.broadcast(Turn(_DONE, tuple(self._bidder.shares)))

    def _search_for_groups(self, ctx: Context) -> None:
        """The sensor that offers most on a track searches, over every offer that it has heard."""
        mine = [name for name, group in self._groups.items() if self._is_elected(group)]
        if not mine:
            return
        groups: dict[TrackId, TargetGroup] = {}
        bidders = []
        for sender, offer in sorted(self._offers.items()):
            for name, spread, information in zip(*offer[1:], strict=True):
                groups.setdefault(name, TargetGroup(spread)).join(sender, information)
            seen = [groups[name] for name in offer.tracks]
            bidders.append(Bidder(sender, seen, offer.capacity, self._settings.fusion))
        step_size, tolerance = self._settings.step_size, self._settings.tolerance
        iterations = search(bidders, step_size, tolerance, self._limit, self._settings.round_robin)
        ctx.count("allocation_iterations", iterations)
        for name in mine:
            found = GroupShares(
                name, tuple(groups[name].shares), tuple(groups[name].shares.values())
            )
            self._hear_group_shares(found)
            ctx.broadcast(found)

    def _is_elected(self, group: TargetGroup) -> bool:
        strengths = {
            sensor: (float(f"{a + c:.4g}"), sensor)  # rounded, as the air rounds the others'
            for sensor, (a, _, c) in group.information.items()
        }
        return max(strengths.values())[1] == self._address

    def _hear_group_shares(self, found: GroupShares) -> None:
        group = self._groups.get(found.track)
        if group is not None:
            for sensor, share in zip(found.sensors, found.values, strict=True):
                if sensor in group.shares:
                    group.set(sensor, share)
            self._bidder.shares = [group.shares[self._address] for group in self._bidder.groups]

    def _repair(self, ctx: Context, rounds: int) -> None:
        if not rounds:
            chosen = [self._numbers[index] for index in self._bidder.rounded()]
            self._decided(ctx, sorted(self._reserved + chosen))
            return
        if self._bidder.capacity and self._bidder.withdraw():
            self._publish(ctx)
        ctx.after(self._tick, self._repair, rounds - 1)
