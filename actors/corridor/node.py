"""What `sorted` and `online` share: holding crossings, handing targets on, and looking ahead.

Every sensor settles a crossing the same time after it happened. So by then it has the handoffs
for all earlier crossings of its neighbours, and has itself seen what came next.

Where sensors stand side by side, one for each lane, the first of them tracks for all. The others
only tell it of their crossings.
"""

import bisect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from onehop.actors.corridor.settings import CorridorTracker
from onehop.actors.link import Link
from onehop.actors.node import Context, Node
from onehop.actors.routing import Timing
from onehop.algorithms.corridor.log import SAME_PLACE
from onehop.algorithms.corridor.motion import Arrival, Occupancy
from onehop.protocols.codec import Message
from onehop.protocols.corridor import (
    MICRO,
    TRACKS,
    CorridorHandoff,
    CrossingQuery,
    CrossingReply,
    Dwell,
    LaneCrossing,
    Release,
    Stamped,
    Trigger,
)
from onehop.protocols.deployment import BASE, Site

REACH = 3  # sensors on each side that a sensor deals with
MAX_PENDING = 1024
MAX_AWAITED = 2048
MAX_SEEN = 64  # crossings in one answer
SLACK = 1e-5  # s; above the rounding of epoch times
_REMEMBERED = 32  # tracks that have passed, so that a late handoff cannot bring one back
_ASK_ROUNDS = 4
_RETRY_SPAN = 32  # timeouts within which a link delivers or gives up

CorridorTrackId = tuple[int, int]
Knowledge = tuple[tuple[float, ...], tuple[int, ...], tuple[int, ...]]


class Pending(NamedTuple):
    time: float  # by this sensor's clock
    logged: float
    lane: int = 0
    direction: int = 0


class Neighbour(NamedTuple):
    address: int
    distance: float


class View(NamedTuple):
    """A neighbour's `CrossingReply`, on this sensor's clock."""

    crossings: list[float]
    until: float
    directions: tuple[int, ...]
    times: list[float]
    paces: tuple[int, ...]
    learned: tuple[int, ...]


@dataclass(slots=True, eq=False)
class Awaited:
    """A target that has been handed to this sensor; see `CorridorHandoff`."""

    track: CorridorTrackId
    direction: int
    time: float
    distance: float
    gaps: int
    pace: float | None
    pace_gaps: int
    chance: float
    lane: int = 0
    surety: float = 1.0
    stalled: bool = False  # it has paused or turned, so its travel time says nothing of its pace
    arrival: Arrival | None = None
    passed_on: bool = False  # to the next sensor, as probably missed here

    @property
    def predicted(self) -> float:
        assert self.pace is not None
        return self.time + self.pace * self.distance


def directions_of(crossings: Sequence[Pending]) -> tuple[int, ...]:
    """Empty if none is known."""
    directions = tuple(crossing.direction for crossing in crossings)
    return directions if any(directions) else ()


class TrackingTripWire(Node, ABC):
    def __init__(self, site: Site, settings: CorridorTracker, timing: Timing) -> None:
        super().__init__(site)
        self.settings, self._timing = settings, timing
        delay, asking = settings.delay or 0.0, _ASK_ROUNDS * timing.timeout
        self.may_ask = delay > 2 * asking and settings.look_ahead != "never"
        self.lag = delay - asking if self.may_ask else delay
        self.sides: dict[int, list[Neighbour]] = {1: [], -1: []}  # by direction, nearest first
        self.pending: list[Pending] = []
        self.awaited: dict[CorridorTrackId, Awaited] = {}
        self.views: dict[int, View | None] = {}  # None if the neighbour did not answer
        self._asked_at: dict[int, float] = {}
        self._unanswered: list[int] = []
        self.lanes = [site.id]  # the sensors at this x
        self._passed: dict[CorridorTrackId, int] = {}  # with its direction
        self._occupancy = Occupancy()
        self._link = Link(timing.timeout, on_failure=self._reach_past)
        self._alarm: tuple[int, float] | None = None
        self._ask_timer = 0

    @abstractmethod
    def settle(self, ctx: Context, crossing: Pending) -> bool:
        """Decides on the oldest pending crossing; False if that must wait for `look`."""

    @abstractmethod
    def knowledge(self, ctx: Context, direction: int) -> Knowledge:
        """The end of a `CrossingReply`, for an asker whose targets come in `direction`."""

    def review(self, ctx: Context) -> float | None:
        """Deals with overdue targets, and says when to do so next."""
        return None

    def stood(self, ctx: Context, sensor: int, logged: float, seconds: float) -> None:
        """The target of a reading has just moved off its sensor, after standing there."""

    def on_start(self, ctx: Context) -> None:
        others = (site for site in ctx.neighbours() if site.id != BASE)
        for site in sorted(others, key=lambda other: abs(other.x - self.site.x)):
            distance, side = (
                abs(site.x - self.site.x),
                self.sides[1 if site.x > self.site.x else -1],
            )
            if distance < SAME_PLACE:
                bisect.insort(self.lanes, site.id)
            elif side and distance - side[-1].distance < SAME_PLACE:
                side[-1] = min(side[-1], Neighbour(site.id, distance))
            elif len(side) < REACH:
                side.append(Neighbour(site.id, distance))

    def on_reading(self, ctx: Context, reading: Trigger) -> None:
        self.crossed(ctx, ctx.now, reading)
        if reading.on_for:
            ctx.after(reading.on_for, self._cleared, reading.logged, reading.on_for)

    def crossed(self, ctx: Context, time: float, reading: Trigger) -> None:
        if self.lanes[0] == self.site.id:
            self._hold(ctx, Pending(time, reading.logged, 0, reading.direction))
        else:
            sighting = LaneCrossing(time, ctx.now - time, reading.logged, reading.direction)
            self._link.send(ctx, self.lanes[0], sighting)

    def moved_off(self, ctx: Context, logged: float, seconds: float) -> None:
        if self.lanes[0] == self.site.id:
            self.stood(ctx, self.site.id, logged, seconds)
        else:
            self._link.send(ctx, self.lanes[0], Dwell(round(logged * MICRO), seconds))

    def _cleared(self, ctx: Context, logged: float, on_for: float) -> None:
        if seconds := self._occupancy.stood(on_for):
            self.moved_off(ctx, logged, seconds)

    def _hold(self, ctx: Context, crossing: Pending) -> None:
        if len(self.pending) == 2 * MAX_PENDING:
            ctx.count("crossings_dropped")
            return
        bisect.insort(self.pending, crossing)
        self._wake_by(ctx, ctx.now if len(self.pending) > MAX_PENDING else crossing.time + self.lag)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        body = self._link.receive(ctx, sender, message)
        if type(body) is CorridorHandoff:
            self._take(ctx, sender, body)
        elif type(body) is LaneCrossing:
            time = self._on_own_clock(ctx, body.time, body.age)
            self._hold(ctx, Pending(time, body.logged, self.lanes.index(sender), body.direction))
        elif type(body) is Dwell:
            self.stood(ctx, sender, body.logged / MICRO, body.seconds)
        elif type(body) is Release and self.site.id in body.sensors:
            self.released((body.origin, body.number), self._place_of(sender)[0])
        elif type(body) is CrossingQuery and self.site.id in body.sensors:
            self._answer(ctx, sender)
        elif type(body) is CrossingReply and sender in self._unanswered:
            self._note(ctx, sender, body, ctx.now - self._timing.hop)
        elif (
            type(body) is Stamped
            and type(body.body) is CrossingReply
            and sender in self._unanswered
        ):
            self._note(ctx, sender, body.body, self._on_own_clock(ctx, body.time, 0.0))

    def on_finish(self, ctx: Context) -> None:
        if self.pending:
            ctx.count("crossings_dropped", len(self.pending))

    def begin(self, ctx: Context, crossing: Pending, confidence: float | None) -> CorridorTrackId:
        track = (self.site.id, ctx.serial())
        self._record(ctx, crossing, track, confidence)
        return track

    def follow(
        self, ctx: Context, crossing: Pending, target: Awaited, confidence: float | None
    ) -> None:
        """Gives the crossing to an awaited target, and hands that on with its new pace."""
        track, direction = target.track, target.direction
        self.forget(track, direction)
        self._record(ctx, crossing, track, confidence)
        if target.stalled:
            pace, gaps = target.pace, 2
        else:
            pace, gaps = (crossing.time - target.time) / target.distance, target.gaps
        onward = Awaited(track, direction, crossing.time, 0, 0, pace, gaps, 1, crossing.lane)
        onward.surety = 1.0 if confidence is None else confidence
        self.hand_over(ctx, crossing, onward)

    def hand_over(self, ctx: Context, crossing: Pending, target: Awaited) -> None:
        """Hands on the target that has just made a crossing here."""
        self.hand_on(ctx, target)

    def released(self, track: CorridorTrackId, direction: int) -> None:
        """A sensor that lies in this direction has seen the target."""
        self.forget(track, direction)

    def forget(self, track: CorridorTrackId, direction: int) -> None:
        """The target has gone on in this direction, so a late handoff cannot bring it back."""
        self.awaited.pop(track, None)
        self._passed.pop(track, None)
        self._passed[track] = direction
        if len(self._passed) > _REMEMBERED:
            del self._passed[next(iter(self._passed))]

    def hand_on(self, ctx: Context, target: Awaited, skip: int = 0) -> None:
        """Tells the next sensor in the target's direction, or the one `skip` further on."""
        side = self.sides[target.direction]
        if skip < len(side):
            ctx.count("handoffs")
            handoff = CorridorHandoff(
                *target.track,
                target.time,
                ctx.now - target.time,
                target.distance + side[skip].distance,
                target.gaps + skip + 1,
                target.pace,
                target.pace_gaps,
                max(1, round(100 * target.chance)),
                target.lane,
                round(100 * target.surety),
            )
            self._link.send(ctx, side[skip].address, handoff)

    def look(self, ctx: Context, neighbours: Sequence[Neighbour]) -> bool:
        """Whether `views` is as good as it will get for these; if not, asks them."""
        if not self.may_ask:
            return True
        oldest = _ASK_ROUNDS * self._timing.timeout + SLACK
        for address, _ in neighbours:
            asked = self._asked_at.get(address)
            if asked is None or abs(ctx.now - asked) > oldest:
                self._asked_at[address], self.views[address] = ctx.now, None
                self._unanswered.append(address)
        if self._unanswered:
            ctx.count("look_aheads")
            self._ask(ctx, _ASK_ROUNDS)
        return not self._unanswered

    def _record(
        self, ctx: Context, crossing: Pending, track: CorridorTrackId, confidence: float | None
    ) -> None:
        name, waited = f"t{track[0]}.{track[1]}", ctx.now - crossing.time
        sensor = self.lanes[crossing.lane]
        ctx.report(TRACKS, crossing.logged, name, self.site.x, 0.0, sensor, confidence, waited)

    def _place_of(self, address: int) -> tuple[int, int]:
        """A neighbour's side, and how many sensors lie between."""
        return next(
            (direction, rank)
            for direction, side in self.sides.items()
            for rank, neighbour in enumerate(side)
            if neighbour.address == address
        )

    def _on_own_clock(self, ctx: Context, time: float, age: float) -> float:
        # Retries explain only so much lateness; anything else is a difference between the clocks.
        lateness = ctx.now - (time + age)
        margin = SLACK + 1e-6 * abs(age)
        if -margin <= lateness <= _RETRY_SPAN * self._timing.timeout + margin:
            return time
        return time + lateness - self._timing.hop

    def _take(self, ctx: Context, sender: int, handoff: CorridorHandoff) -> None:
        origin, number, time, age, distance, gaps, pace, pace_gaps, percent, lane, surety = handoff
        track, direction = (origin, number), -self._place_of(sender)[0]
        time, chance = self._on_own_clock(ctx, time, age), percent / 100
        target = Awaited(
            track, direction, time, distance, gaps, pace, pace_gaps, chance, lane, surety / 100
        )
        known = self.awaited.get(track)
        if self._passed.get(track) == direction or (
            known and known.direction == direction and (known.gaps, -known.chance) < (gaps, -chance)
        ):
            return
        self.awaited[track] = target
        if len(self.awaited) > MAX_AWAITED:
            del self.awaited[next(iter(self.awaited))]
            ctx.count("targets_forgotten")
        self._plan(ctx)

    def _reach_past(self, ctx: Context, to: int, handoff: Message) -> None:
        if type(handoff) is not CorridorHandoff:
            ctx.count("crossings_dropped", int(type(handoff) is LaneCrossing))
            return
        direction, rank = self._place_of(to)
        side = self.sides[direction]
        if rank + 1 == len(side):
            ctx.count("handoffs_lost")
            return
        further = handoff._replace(
            age=ctx.now - handoff.time,
            distance=handoff.distance + side[rank + 1].distance - side[rank].distance,
            gaps=handoff.gaps + 1,
        )
        self._link.send(ctx, side[rank + 1].address, further)

    def _ask(self, ctx: Context, rounds: int) -> None:
        if rounds:
            ctx.broadcast(CrossingQuery(tuple(self._unanswered)))
            self._ask_timer = ctx.after(self._timing.timeout, self._ask, rounds - 1)
        else:
            self._unanswered = []
            self._work(ctx)

    def _answer(self, ctx: Context, asker: int) -> None:
        listed = self.pending[:MAX_SEEN]
        ages = tuple(ctx.now - crossing.time for crossing in listed)
        until = ages[-1] if len(self.pending) > MAX_SEEN else None
        knowledge = self.knowledge(ctx, -self._place_of(asker)[0])
        seen = CrossingReply(ages, until, directions_of(listed), *knowledge)
        ctx.send(asker, Stamped(ctx.now, seen) if self._timing.shared else seen)

    def _note(self, ctx: Context, sender: int, seen: CrossingReply, sent: float) -> None:
        crossings, times = ([sent - age for age in ages] for ages in (seen.crossings, seen.times))
        until = sent - (seen.until or 0.0)
        self.views[sender] = View(
            crossings, until, seen.directions, times, seen.paces, seen.learned
        )
        self._unanswered.remove(sender)
        if not self._unanswered:
            ctx.cancel(self._ask_timer)
            self._work(ctx)

    def _wake_by(self, ctx: Context, time: float) -> None:
        if self._alarm:
            if self._alarm[1] <= time:
                return
            ctx.cancel(self._alarm[0])
        self._alarm = (ctx.after(time - ctx.now, self._ring), time)

    def _ring(self, ctx: Context) -> None:
        self._alarm = None
        if not self._unanswered:
            self._work(ctx)

    def _work(self, ctx: Context) -> None:
        pending = self.pending
        while pending and (
            pending[0].time + self.lag <= ctx.now + SLACK or len(pending) > MAX_PENDING
        ):
            if not self.settle(ctx, pending[0]):
                return
            del pending[0]
        if pending:
            self._wake_by(ctx, pending[0].time + self.lag)
        self._plan(ctx)

    def _plan(self, ctx: Context) -> None:
        if (time := self.review(ctx)) is not None:
            self._wake_by(ctx, time)
        ctx.gauge("tracks", sum(target.pace is not None for target in self.awaited.values()))
