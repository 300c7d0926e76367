"""The published tracker: each crossing goes to the target that is predicted first."""

from onehop.actors.corridor.node import MAX_SEEN, Awaited, Knowledge, Pending, TrackingTripWire
from onehop.actors.node import Context
from onehop.algorithms.corridor.paper.sorted_matching import (
    COSTS,
    FirstInterval,
    first_interval,
    next_due,
)

_NEAR = 0.6  # of its predicted travel time, after which a target can be the one that crossed


class SortedTripWire(TrackingTripWire):
    _has_entries = False

    def settle(self, ctx: Context, crossing: Pending) -> bool:
        coming = [target for target in self.awaited.values() if target.time < crossing.time]
        timed = [target for target in coming if target.pace is not None]
        untimed = [target for target in coming if target.pace is None]
        if timed:
            first = timed[next_due([target.predicted for target in timed])]
            near = crossing.time - first.time >= _NEAR * (first.predicted - first.time)
            # Only where targets also enter against the flow can the crossing be anyone else's.
            if near or not (untimed or self._has_entries):
                self.follow(ctx, crossing, first, None)
                return True
        if untimed:
            return self._settle_first_interval(ctx, crossing, untimed)
        self._enter(ctx, crossing)
        return True

    def knowledge(self, ctx: Context, direction: int) -> Knowledge:
        coming = (t for t in self.awaited.values() if t.direction == direction and t.pace)
        return (
            tuple(ctx.now - due for due in sorted(t.predicted for t in coming)[:MAX_SEEN]),
            (),
            (),
        )

    def _enter(self, ctx: Context, crossing: Pending) -> None:
        if self.sides[1] and self.sides[-1]:
            ctx.count("crossings_unexplained")
            return
        self._has_entries = True
        track, inward = self.begin(ctx, crossing, None), 1 if self.sides[1] else -1
        self.hand_on(ctx, Awaited(track, inward, crossing.time, 0, 0, None, 0, 1))

    def _settle_first_interval(
        self, ctx: Context, crossing: Pending, untimed: list[Awaited]
    ) -> bool:
        untimed.sort(key=lambda target: target.time)
        direction, choice = untimed[0].direction, 0
        if len(untimed) > 1 and self.sides[direction]:
            behind, ahead = self.sides[-direction][0], self.sides[direction][0]
            if not self.look(ctx, (behind, ahead)):
                return False
            entry, third = self.views.get(behind.address), self.views.get(ahead.address)
            window = FirstInterval(
                [target.time for target in untimed],
                entry.crossings if entry else [],
                [later.time for later in self.pending[:MAX_SEEN]],
                third.crossings if third else [],
                third.times if third else [],
                ahead.distance / untimed[0].distance,
            )
            rules = self.settings
            choice = first_interval(window, COSTS[rules.cost], rules.pruning, rules.hypotheses)
        self.follow(ctx, crossing, untimed[choice], None)
        return True
