"""The published allocation: a primal-dual search with a one-hop broadcast at each iteration.

From Fu, Ling and Tian, "Distributed Sensor Allocation for Multi-Target Tracking in Wireless Sensor
Networks", section IV.B. The search is followed by a few rounds that repair its rounding.
"""

from collections.abc import Sequence

from onehop.actors.field.options import Decided, Option
from onehop.actors.field.settings import ROUNDING_HOPS, Rules
from onehop.actors.node import Context
from onehop.algorithms.field.allocation import Bidder, TargetGroup, search
from onehop.protocols.codec import Message
from onehop.protocols.field import GroupShares, Offer, Shares, TrackId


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
        self._shared: dict[
            int, list[tuple[int, TargetGroup]]
        ] = {}  # by neighbour: place in its offer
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
            else:
                ctx.after(self._tick, self._iterate, 1)
        searching = 2 if self._settings.elected else self._limit + 1
        ctx.after((searching + 1) * self._tick, self._repair, ROUNDING_HOPS - 3)

    def hear(self, ctx: Context, sender: int, message: Message) -> None:
        if type(message) is Shares:
            values = message.values
            for place, group in self._shared.get(sender, ()):
                if place < len(values):  # or it is a late message about another step's offer
                    group.set(sender, values[place])
        elif type(message) is Offer:
            self._hear_offer(sender, message)
        elif type(message) is GroupShares:
            self._hear_verdict(message)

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
        iterations = search(
            bidders, self._settings.step_size, self._settings.tolerance, self._limit
        )
        ctx.count("allocation_iterations", iterations)
        for name in mine:
            verdict = GroupShares(
                name, tuple(groups[name].shares), tuple(groups[name].shares.values())
            )
            self._hear_verdict(verdict)
            ctx.broadcast(verdict)

    def _is_elected(self, group: TargetGroup) -> bool:
        strengths = {
            sensor: (float(f"{a + c:.4g}"), sensor)  # rounded, as the air rounds the others'
            for sensor, (a, _, c) in group.information.items()
        }
        return max(strengths.values())[1] == self._address

    def _hear_verdict(self, verdict: GroupShares) -> None:
        group = self._groups.get(verdict.track)
        if group is not None:
            for sensor, share in zip(verdict.sensors, verdict.values, strict=True):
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
