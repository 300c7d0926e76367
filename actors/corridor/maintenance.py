"""Track maintenance: what an online sensor does about targets that do not come.

Each awaited target moves through the states of `Wait`:

    EXPECTED --half a gap late--> OVERDUE --out of its gate--> STALLED

On becoming OVERDUE it is also handed on, as probably missed here. A STALLED one is kept in case it
has paused. A sensor that finds a target further on broadcasts a `Release`, which ends the wait at
the sensors that it skipped.
"""

import math
from dataclasses import replace

from onehop.actors.corridor.likelihood import LocalLikelihood
from onehop.actors.corridor.node import TrackingTripWire
from onehop.actors.corridor.revision import Revision
from onehop.actors.corridor.state import Awaited, CorridorTrackId, Wait
from onehop.actors.node import Context
from onehop.algorithms.corridor.learning import LocalModel
from onehop.algorithms.corridor.motion import GOES_ON
from onehop.protocols.corridor import Release

_WORTH_A_HANDOFF = 0.01
_MOST_GAPS = 8  # that a track may cross unseen
_MOST_STALLED = 16
_PAUSED, _PAUSED_AT_EXIT = 0.7, 0.1  # chance that a stalled target is still there


class CorridorMaintenance:
    def __init__(
        self,
        node: TrackingTripWire,
        model: LocalModel,
        likelihood: LocalLikelihood,
        revision: Revision,
    ) -> None:
        self._node, self._model, self._likelihood = node, model, likelihood
        self._revision = revision
        self.stalled: dict[CorridorTrackId, Awaited] = {}

    def overdue_at(self, target: Awaited) -> float:
        """The next sensor must hear of a missed target before that can be there."""
        if not target.pace or target.state is not Wait.EXPECTED:
            return math.inf
        arrival, onward = self._likelihood.arrival(target), self._node.sides[target.direction]
        if not onward:
            return arrival.expiry
        due = arrival.start + math.exp(arrival.centre)
        return min(due + target.pace * onward[0].distance / 2, arrival.expiry)

    def review(self, ctx: Context, settled: float) -> float:
        """All crossings before `settled` have been settled. Says when a target is next overdue."""
        upcoming = math.inf
        for target in list(self._node.awaited.values()):
            if settled < (overdue := self.overdue_at(target)) < math.inf:
                upcoming = min(upcoming, overdue)
                continue
            arrival = self._likelihood.arrival(target)
            if overdue <= settled:
                self._pass_on(ctx, target, arrival.by(settled))
            if arrival.expiry <= settled:
                self._stall(target)
        return upcoming

    def stall_expired(self, time: float) -> None:
        """Before a crossing at this time is settled. No timer is set for these, to save events."""
        for target in list(self._node.awaited.values()):
            is_unwatched = target.state is Wait.OVERDUE or not target.pace
            if is_unwatched and self._likelihood.arrival(target).expiry < time:
                self._stall(target)

    def release(self, ctx: Context, target: Awaited) -> None:
        """Tells the sensors that the target skipped, or turned back from, to stop waiting."""
        behind = self._node.sides[-target.direction]
        if waiting := behind[: target.gaps - 1] if target.distance else behind:
            ctx.broadcast(Release(*target.track, tuple(other.address for other in waiting)))

    def released(self, track: CorridorTrackId, direction: int) -> None:
        """A sensor that lies in this direction has seen the target."""
        target = self._node.awaited.get(track)
        if target and target.direction == direction:
            self._model.saw_miss(1.0)
        self._node.forget(track, direction)

    def _pass_on(self, ctx: Context, target: Awaited, arrived: float) -> None:
        """`arrived` is the chance that it would be here by now. A miss follows by Bayes's rule."""
        target.state = Wait.OVERDUE
        alive, miss = target.chance * GOES_ON, self._model.miss
        chance = alive * miss / (1 - alive * (1 - miss) * arrived)
        if chance >= _WORTH_A_HANDOFF and target.gaps < _MOST_GAPS:
            self._node.hand_on(ctx, replace(target, chance=chance))

    def _stall(self, target: Awaited) -> None:
        del self._node.awaited[target.track]
        if target.pace:
            self._model.saw_miss(target.chance)
        if target.gaps == 1:
            self._revision.close(target.track)
            paused = _PAUSED if self._node.sides[target.direction] else _PAUSED_AT_EXIT
            chance = target.chance * paused
            self.stalled[target.track] = replace(target, chance=chance, state=Wait.STALLED)
            if len(self.stalled) > _MOST_STALLED:
                del self.stalled[next(iter(self.stalled))]
