"""The published tracker: each crossing goes to the target that is predicted first.

From Geyik and Szymanski, "Multi-Target Tracking and Identification by a Vector of Sensors". node.py
gives the roles and the messages of one step. What a sensor does depends on its place:

    first    starts a track with each crossing
    second   has targets with no pace yet. If there are several, it sends its two neighbours a
             `CrossingQuery`, and takes the cheapest hypothesis (sorted_matching.py)
    later    takes the target that is due first

Every crossing is taken to be a target's, and every target to cross every sensor. So a target is
only ever EXPECTED, and one miss shifts all later matches.
"""

from onehop.actors.corridor.node import TrackingTripWire
from onehop.actors.corridor.state import MAX_LISTED, Awaited, Pending
from onehop.actors.node import Context
from onehop.algorithms.corridor.paper.sorted_matching import (
    COSTS,
    FirstInterval,
    first_interval,
    next_due,
)
from onehop.protocols.corridor import CrossingReply

_NEAR = 0.6  # of its predicted travel time, after which a target can be the one that crossed


class SortedTripWire(TrackingTripWire):
    _has_entries = False

    def settle(self, ctx: Context, crossing: Pending) -> bool:
        coming = [target for target in self.awaited.values() if target.time < crossing.time]
        paced = [target for target in coming if target.pace is not None]
        unpaced = [target for target in coming if target.pace is None]
        if paced:
            first = paced[next_due([target.predicted for target in paced])]
            near = crossing.time - first.time >= _NEAR * (first.predicted - first.time)
            # Only where targets also enter against the flow can the crossing be anyone else's.
            if near or not (unpaced or self._has_entries):
                self.hand_on(ctx, self.follow(ctx, crossing, first, None))
                return True
        if unpaced:
            return self._settle_first_interval(ctx, crossing, unpaced)
        self._enter(ctx, crossing)
        return True

    def reply(self, ctx: Context, crossings: CrossingReply, direction: int) -> CrossingReply:
        coming = (t for t in self.awaited.values() if t.direction == direction and t.pace)
        due = sorted(target.predicted for target in coming)[:MAX_LISTED]
        return crossings._replace(times=tuple(ctx.now - time for time in due))

    def _enter(self, ctx: Context, crossing: Pending) -> None:
        if self.sides[1] and self.sides[-1]:
            ctx.count("crossings_unexplained")
            return
        self._has_entries = True
        track, inward = self.begin(ctx, crossing, None), 1 if self.sides[1] else -1
        self.hand_on(ctx, Awaited(track, inward, crossing.time))

    def _settle_first_interval(
        self, ctx: Context, crossing: Pending, unpaced: list[Awaited]
    ) -> bool:
        unpaced.sort(key=lambda target: target.time)
        direction, choice = unpaced[0].direction, 0
        if len(unpaced) > 1 and self.sides[direction]:
            behind, ahead = self.sides[-direction][0], self.sides[direction][0]
            if not self.look(ctx, (behind, ahead)):
                return False
            entry, third = (self.query.views.get(other.address) for other in (behind, ahead))
            known = FirstInterval(
                inside=[target.time for target in unpaced],
                entries=entry.crossings if entry else [],
                second=[later.time for later in self.pending[:MAX_LISTED]],
                third=third.crossings if third else [],
                due=third.times if third else [],
                gap_ratio=ahead.distance / unpaced[0].distance,
            )
            rules = self.settings
            choice = first_interval(known, COSTS[rules.cost], rules.pruning, rules.hypotheses)
        self.hand_on(ctx, self.follow(ctx, crossing, unpaced[choice], None))
        return True
