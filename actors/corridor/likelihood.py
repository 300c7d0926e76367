"""Association by one sensor's own readings: how well each awaited target fits each crossing.

A target that is still on its way with chance a makes a crossing at time t with the weight

    a * (1 - miss) * f(t) / c(t)

where f is the density of its arrival (motion.py), in 1/s, and c is the rate of triggers that have
some other cause. It has made none so far with the weight 1 - a * (1 - miss) * F(now), where F is
the integral of f. These are the weights of joint probabilistic data association, and
algorithms/corridor/association.py sums over the matchings.
"""

import heapq
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from onehop.actors.corridor.state import Attribution, Awaited, Pending
from onehop.algorithms.corridor.association import NOBODY, TargetWeights, makers_of_first
from onehop.algorithms.corridor.learning import LocalModel
from onehop.algorithms.corridor.motion import GOES_ON, Arrival, lingering, widening

RIVALS = 4  # crossings that one target is weighed against
_CONSIDERED = 12  # pending crossings in one decision
_FAINT = 0.01  # of the weight of being missed, below which a target's option is left out
_MISLEADS = 0.5  # chance that a wrong link gives a target a wrong pace
_SURGE, _WIDE = 0.005, 0.4  # chance of a sudden change of log pace, and the scale of either


class OwnReadings(NamedTuple):
    """The crossings that take part in a decision on the first of them."""

    crossings: Sequence[Pending]
    clutter: Sequence[float]  # c(t) for each
    until: float  # the list is complete up to here
    starts: Mapping[int, float]  # share of triggers like the first that start a track, by direction


class LocalLikelihood:
    def __init__(self, model: LocalModel, gap: float) -> None:
        """`gap` is the distance to the nearest neighbour."""
        self._model, self._gap = model, gap

    def arrival(self, target: Awaited) -> Arrival:
        model = self._model
        if not target.pace:
            return model.any_arrival(target.time, target.distance)
        if target.arrival is None:
            centre = model.next_pace(target.pace, target.direction) + math.log(target.distance)
            scale = model.spread * widening(target.pace_gaps, target.gaps)
            target.arrival = Arrival(target.time, centre, scale)
        return target.arrival

    def density(self, target: Awaited, crossing: Pending) -> float:
        """Of the target's making this crossing, if it makes any."""
        arrival, travel = self.arrival(target), crossing.time - target.time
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

    def readings(
        self, pending: Sequence[Pending], now: float, new: Mapping[int, float]
    ) -> OwnReadings:
        """`new` is the share of all triggers that start a track, by direction."""
        model, crossings = self._model, pending[:_CONSIDERED]
        if not crossings:
            return OwnReadings((), (), now, new)
        first = crossings[0]
        starts = {d: share * (first.direction != -d) for d, share in new.items()}
        unexplained = model.false + sum(starts.values())
        # A later crossing may also be that of a target whose handoff is yet to be sent.
        unheard = model.any_arrival(first.time, self._gap)
        clutter = [model.rate * (unexplained + unheard.by(c.time)) for c in crossings]
        until = now if len(crossings) == len(pending) else crossings[-1].time
        return OwnReadings(crossings, clutter, until, starts)

    def attribution(self, targets: Sequence[Awaited], own: OwnReadings) -> Attribution:
        """What made the first crossing. A target that made a later one did not make this one."""
        targets = self._shortlist(targets, own.crossings[0])
        chances = makers_of_first([self.weights(target, own) for target in targets])
        false = self._model.false
        nobody = chances.pop(NOBODY, 0.0) / (false + sum(own.starts.values()))
        return Attribution(
            {targets[index]: chance for index, chance in chances.items()},
            {direction: nobody * share for direction, share in own.starts.items()},
            nobody * false,
        )

    def weights(self, target: Awaited, own: OwnReadings) -> TargetWeights:
        arrival, seen = self.arrival(target), target.chance * GOES_ON * (1 - self._model.miss)
        none = 1 - seen * arrival.by(own.until)
        earliest, expiry = arrival.earliest, math.inf if target.stalled else arrival.expiry
        gains = {
            index: gain
            for index, crossing in enumerate(own.crossings[:1] if target.stalled else own.crossings)
            if (earliest < crossing.time < expiry or not index)
            and (gain := seen * self.density(target, crossing) / own.clutter[index])
            >= _FAINT * none
        }
        if target.pace and len(gains) > RIVALS:
            likeliest = heapq.nlargest(RIVALS, gains, key=gains.__getitem__)
            gains = {i: gain for i, gain in gains.items() if i in likeliest or not i}
        return TargetWeights(gains, none)

    def _shortlist(self, targets: Sequence[Awaited], crossing: Pending) -> Sequence[Awaited]:
        """Gating: the likeliest makers of a crossing, so that a crowd cannot make this slow."""
        if len(targets) <= RIVALS:
            return targets
        ranked = sorted(targets, key=lambda t: t.chance * self.density(t, crossing), reverse=True)
        paced, unpaced = ([t for t in ranked if bool(t.pace) is kind] for kind in (True, False))
        return paced[: 2 * RIVALS] + unpaced[:RIVALS]
