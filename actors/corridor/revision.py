"""Revision: a sensor puts right a close call that the sensor before it had to make too early.

With a short delay, sensor B must say whose a crossing is before the target has reached C. If two
targets were in the gap, and above all if neither had a pace yet, B can only guess. A wrong guess
swaps their tracks for the rest of the corridor, and gives each a wrong pace.

So B's handoff also names the contenders: the targets that could have made the crossing, each with
its law of arrival at B. C then tests whether two of them should change places. Say B gave its
crossings at s and t to targets g and h. The odds that it should have been the other way round are

    f_h(s) f_g(t) / (f_g(s) f_h(t))  *  Z(exchanged) / Z(as handed on)

Here f is a density of arrival at B. Z is the likelihood of all that C has seen since, and of its
having seen nothing else, given the paces that follow (likelihood.py). If h has not crossed B yet,
each f(t) becomes the chance of still being on the way. C makes the exchange if the odds exceed 1.
This is deferred-decision tracking with a depth of one scan (Reid, "An Algorithm for Tracking
Multiple Targets"), cut up so that each sensor holds its own part.

Rows that have been reported stay as they are. If h has not crossed B, C sends B a `Correction`,
and B awaits g again. B has already reported g once, so it reports no row when g does come.
"""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from onehop.actors.corridor.likelihood import LocalLikelihood, OwnReadings
from onehop.actors.corridor.state import Awaited, CorridorTrackId, Pending, Wait
from onehop.algorithms.corridor.association import total_weight
from onehop.algorithms.corridor.motion import Arrival
from onehop.protocols.corridor import MILLI, Contender

_MOST_TARGETS = 8  # at a sensor. In a denser crowd, one more crossing settles nothing
_MOST_CONTENDERS = 3  # in one handoff, beside its own target
_PLAUSIBLE = 0.02  # odds of an exchange, before the next sensor has seen anything
_REAL = 0.5  # chance of being on its way, below which a target is no contender
_STILL_COMING = 0.8  # after a `Correction`; or a missed target would take crossing after crossing
_NEVER_COMES = 0.01  # chance that a target is missed or stops


class _Approach(NamedTuple):
    """A contender, as the sensor before this one awaited it."""

    direction: int
    arrival: Arrival
    distance: float  # m from its last crossing to that sensor


class Exchanged(NamedTuple):
    """The crossing that was handed on as `old` is better explained as `new`."""

    old: Awaited
    new: Awaited
    other: Awaited | None  # the track of `old`, with the crossing that `new` had, if it had one


class Revision:
    def __init__(self, likelihood: LocalLikelihood) -> None:
        self._likelihood = likelihood
        self.open: dict[CorridorTrackId, _Approach] = {}
        """As C: the contenders that this sensor has been told of, and has not yet seen."""
        self._winners: deque[Awaited] = deque(maxlen=_MOST_TARGETS)
        """As B: the targets that won a close call, as they were awaited."""

    # As B.

    def rivals(self, crossing: Pending, maker: Awaited, coming: Sequence[Awaited]) -> list[Awaited]:
        """The `maker` and the others that could have made its crossing; none if it is alone."""
        if maker.stalled or maker.gaps != 1 or len(coming) > _MOST_TARGETS:
            return []

        def hazard(target: Awaited) -> float:
            arrival = self._likelihood.arrival(target)
            return arrival.density(crossing.time) / _still_to_come(arrival, crossing.time)

        others = [
            target
            for target in coming
            if target is not maker
            and (target.direction, target.gaps, target.lane) == (maker.direction, 1, maker.lane)
            and target.chance > _REAL
            and hazard(target) > _PLAUSIBLE * hazard(maker)
        ]
        others.sort(key=hazard, reverse=True)
        return [maker, *others[:_MOST_CONTENDERS]] if others else []

    def offer(self, crossing: Pending, rivals: Sequence[Awaited]) -> tuple[Contender, ...]:
        """The `rivals` as a handoff names them."""
        self._winners.extend(rivals[:1])
        contenders = []
        for target in rivals:
            start, centre, scale = self._likelihood.arrival(target)
            law = round(MILLI * centre), max(round(MILLI * scale), 1)
            contenders.append(Contender(*target.track, crossing.time - start, *law))
        return tuple(contenders)

    def take_back(self, track: CorridorTrackId, winner: Awaited) -> Awaited | None:
        """After a `Correction`: the track to await again, as `winner` made its crossing."""
        for target in reversed(self._winners):
            if target.track == track:
                self._winners.append(winner)
                chance = target.chance * _STILL_COMING
                return replace(target, chance=chance, state=Wait.EXPECTED, has_row=True)
        return None

    # As C.

    def note(self, target: Awaited, contenders: Sequence[Contender]) -> None:
        if not contenders or not target.pace:
            return
        distance = contenders[0].lead / target.pace
        for origin, number, lead, centre, scale in contenders:
            arrival = Arrival(target.time - lead, centre / MILLI, scale / MILLI)
            self.open[CorridorTrackId(origin, number)] = _Approach(
                target.direction, arrival, distance
            )
        while len(self.open) > _MOST_TARGETS:
            del self.open[next(iter(self.open))]

    def close(self, track: CorridorTrackId) -> None:
        self.open.pop(track, None)

    def best_exchange(
        self, awaited: Mapping[CorridorTrackId, Awaited], own: OwnReadings, heard_until: float
    ) -> Exchanged | None:
        """The likeliest exchange, if its odds exceed 1. Handoffs are in up to `heard_until`."""
        if len(self.open) < 2 or len(awaited) > 2 * _MOST_TARGETS:
            return None
        candidates = [c for c in self._candidates(awaited, heard_until) if c[0] > _PLAUSIBLE**2]
        if not candidates:
            return None
        # The doubt about a pace is what is being weighed here, so it must not also blur the pace.
        weights = {
            track: self._likelihood.weights(replace(target, surety=1.0), own)
            for track, target in awaited.items()
        }
        best, to_beat = None, total_weight(list(weights.values()))
        for odds, exchange in candidates:
            changed = {
                target.track: self._likelihood.weights(replace(target, surety=1.0), own)
                for target in (exchange.new, exchange.other)
                if target
            }
            kept = {t: w for t, w in weights.items() if t != exchange.old.track}
            weight = odds * total_weight(list((kept | changed).values()))
            if weight > to_beat:
                best, to_beat = exchange, weight
        return best

    def _candidates(
        self, awaited: Mapping[CorridorTrackId, Awaited], heard_until: float
    ) -> Iterator[tuple[float, Exchanged]]:
        """Each possible exchange, after its odds by the crossings of the sensor before."""
        crossed = {
            track: target
            for track, approach in self.open.items()
            if (target := awaited.get(track))
            and (target.gaps, target.pace_gaps, target.direction) == (1, 1, approach.direction)
        }
        for g, first in crossed.items():
            f_g = self.open[g].arrival
            for h, approach in self.open.items():
                second, f_h = crossed.get(h), approach.arrival
                if h == g or approach.direction != first.direction or (second and h < g):
                    continue
                if second:
                    exchanged, kept = f_g.density(second.time), f_h.density(second.time)
                else:
                    exchanged, kept = (_still_to_come(f, heard_until) for f in (f_g, f_h))
                exchanged *= f_h.density(first.time)
                kept *= f_g.density(first.time)
                if exchanged and kept:
                    other = self._given_to(g, second) if second else None
                    yield exchanged / kept, Exchanged(first, self._given_to(h, first), other)

    def _given_to(self, track: CorridorTrackId, handed: Awaited) -> Awaited:
        """The handoff as it would have been, had its crossing gone to this track."""
        _, arrival, distance = self.open[track]
        pace = (handed.time - arrival.start) / distance
        return replace(handed, track=track, pace=pace, state=Wait.EXPECTED, arrival=None)


def _still_to_come(arrival: Arrival, time: float) -> float:
    return 1 - (1 - _NEVER_COMES) * arrival.by(time)
