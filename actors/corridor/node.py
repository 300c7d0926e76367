"""What `sorted` and `online` share: holding crossings, and handing targets from sensor to sensor.

Roles. A track is kept by the sensor that its target should cross next. Where sensors stand side by
side, one for each lane, the first tracks for all, and the others send it a `LaneCrossing`.

States. A crossing is pending until it is settled, that is, given to a track or to none. A target is
awaited (`Wait`) until it has crossed. A sensor that is ASKING (query.py) settles nothing.

One step, for a target that goes from sensor A to B to C:

1. A sends B a `CorridorHandoff`, with the time of the crossing at A and the target's pace.
2. The target crosses B, which holds the crossing for `tracker.delay`. Every sensor waits equally
   long. So by then B has the handoffs for all earlier crossings of its neighbours, and has itself
   seen what came next.
3. If B is in doubt, it broadcasts a `CrossingQuery`, and its neighbours send a `CrossingReply`.
4. B settles the crossing, reports a row of tracks.csv, and sends C a `CorridorHandoff`. If C does
   not acknowledge that, it goes to the sensor after C.

A subclass decides step 4, in `settle`.
"""

import bisect
from abc import ABC, abstractmethod
from collections.abc import Sequence

from onehop.actors.corridor.neighbours import LineNeighbours
from onehop.actors.corridor.query import ROUNDS, NeighbourQuery, QueryState
from onehop.actors.corridor.settings import CorridorTracker
from onehop.actors.corridor.state import (
    MAX_AWAITED,
    MAX_LISTED,
    MAX_PENDING,
    SLACK,
    Adjacent,
    Awaited,
    CorridorTrackId,
    Pending,
    directions_of,
)
from onehop.actors.link import Link
from onehop.actors.node import Context, Node
from onehop.actors.timing import Timing
from onehop.algorithms.corridor.motion import Occupancy
from onehop.protocols.codec import Message
from onehop.protocols.corridor import (
    MICRO,
    TRACKS,
    Cleared,
    Contender,
    CorridorHandoff,
    CrossingQuery,
    CrossingReply,
    Dwell,
    LaneCrossing,
    Stamped,
    Trigger,
)
from onehop.protocols.deployment import Site

_REMEMBERED = 32  # tracks that have passed, so that a late handoff cannot bring one back
_RETRY_SPAN = 32  # timeouts within which a link delivers or gives up


class TrackingTripWire(Node, ABC):
    def __init__(self, site: Site, settings: CorridorTracker, timing: Timing) -> None:
        super().__init__(site)
        self.settings, self.timing = settings, timing
        delay, asking = settings.delay or 0.0, ROUNDS * timing.timeout
        self.may_ask = delay > 2 * asking and settings.look_ahead != "never"
        self.lag = delay - asking if self.may_ask else delay
        """How long a crossing is held, which leaves time to ask within the delay."""
        self.neighbours = LineNeighbours(site)
        self.pending: list[Pending] = []
        self.awaited: dict[CorridorTrackId, Awaited] = {}
        self.passed: dict[CorridorTrackId, int] = {}  # with its direction
        self.query = NeighbourQuery(timing.timeout, self._settle_due)
        self.link = Link(timing.timeout, on_failure=self._reach_past)
        self._occupancy = Occupancy()
        self._alarm, self._alarm_time = 0, float("inf")

    # What a method decides.

    @abstractmethod
    def settle(self, ctx: Context, crossing: Pending) -> bool:
        """Decides on the oldest pending crossing; False if that must wait for `look`."""

    @abstractmethod
    def reply(self, ctx: Context, crossings: CrossingReply, direction: int) -> CrossingReply:
        """Completes the reply to an asker whose targets come here in `direction`."""

    def review(self, ctx: Context) -> float | None:
        """Deals with overdue targets, and says when to do so next."""
        return None

    def stood(self, ctx: Context, sensor: int, logged: float, seconds: float) -> None:
        """The target of a reading has just moved off its sensor, after standing there."""

    # What happens to the node.

    def on_start(self, ctx: Context) -> None:
        self.neighbours = LineNeighbours(self.site, ctx.neighbours())

    def on_reading(self, ctx: Context, reading: Trigger | Cleared) -> None:
        if isinstance(reading, Cleared):
            self._cleared(ctx, reading.logged, reading.on_for)
            return
        self.crossed(ctx, ctx.now, reading)
        if reading.on_for:
            ctx.after(reading.on_for, self._cleared, reading.logged, reading.on_for)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        if (body := self.link.receive(ctx, sender, message)) is not None:
            self.hear(ctx, sender, body)

    def on_finish(self, ctx: Context) -> None:
        if self.pending:
            ctx.count("crossings_dropped", len(self.pending))

    def hear(self, ctx: Context, sender: int, message: Message) -> None:
        match message:
            case CorridorHandoff():
                self._take(ctx, sender, message)
            case CrossingQuery(sensors) if self.site.id in sensors:
                self._answer(ctx, sender)
            case CrossingReply():
                self.query.take(ctx, sender, message, ctx.now - self.timing.hop)
            case Stamped(time, CrossingReply() as reply):
                self.query.take(ctx, sender, reply, self._on_own_clock(ctx, time, 0.0))
            case LaneCrossing(time, age, logged, direction):
                time, lane = self._on_own_clock(ctx, time, age), self.lanes.index(sender)
                self._hold(ctx, Pending(time, logged, lane, direction))
            case Dwell(logged, seconds):
                self.stood(ctx, sender, logged / MICRO, seconds)

    def crossed(self, ctx: Context, time: float, reading: Trigger) -> None:
        if self.tracks_for_lanes:
            self._hold(ctx, Pending(time, reading.logged, 0, reading.direction))
        else:
            crossing = LaneCrossing(time, ctx.now - time, reading.logged, reading.direction)
            self.link.send(ctx, self.lanes[0], crossing)

    def moved_off(self, ctx: Context, logged: float, seconds: float) -> None:
        if self.tracks_for_lanes:
            self.stood(ctx, self.site.id, logged, seconds)
        else:
            self.link.send(ctx, self.lanes[0], Dwell(round(logged * MICRO), seconds))

    # What a method may use.

    @property
    def sides(self) -> dict[int, list[Adjacent]]:
        return self.neighbours.sides

    @property
    def lanes(self) -> list[int]:
        return self.neighbours.lanes

    @property
    def tracks_for_lanes(self) -> bool:
        return self.lanes[0] == self.site.id

    def begin(self, ctx: Context, crossing: Pending, confidence: float | None) -> CorridorTrackId:
        """Starts a track with the crossing."""
        track = CorridorTrackId(self.site.id, ctx.serial())
        self._record(ctx, crossing, track, confidence)
        return track

    def follow(
        self, ctx: Context, crossing: Pending, target: Awaited, confidence: float | None
    ) -> Awaited:
        """Gives the crossing to an awaited target. Returns that with its new pace, to hand on."""
        self.forget(target.track, target.direction)
        if target.has_row:
            ctx.count("crossings_withheld")
        else:
            self._record(ctx, crossing, target.track, confidence)
        onward = target.after(crossing)
        onward.surety = 1.0 if confidence is None else confidence
        return onward

    def expect(self, ctx: Context, target: Awaited, handoff: CorridorHandoff) -> None:
        """Awaits the target of a handoff."""
        self.awaited[target.track] = target
        if len(self.awaited) > MAX_AWAITED:
            del self.awaited[next(iter(self.awaited))]
            ctx.count("targets_forgotten")

    def forget(self, track: CorridorTrackId, direction: int) -> None:
        """The target has gone on in this direction, so a late handoff cannot bring it back."""
        self.awaited.pop(track, None)
        self.passed.pop(track, None)
        self.passed[track] = direction
        if len(self.passed) > _REMEMBERED:
            del self.passed[next(iter(self.passed))]

    def hand_on(
        self, ctx: Context, target: Awaited, skip: int = 0, contenders: tuple[Contender, ...] = ()
    ) -> None:
        """Tells the next sensor in the target's direction, or the one `skip` further on."""
        side = self.sides[target.direction]
        if skip < len(side):
            ctx.count("handoffs")
            handoff = CorridorHandoff(
                *target.track,
                time=target.time,
                age=ctx.now - target.time,
                distance=target.distance + side[skip].distance,
                gaps=target.gaps + skip + 1,
                pace=target.pace,
                pace_gaps=target.pace_gaps,
                percent=max(1, round(100 * target.chance)),
                lane=target.lane,
                surety=round(100 * target.surety),
                contenders=contenders,
            )
            self.link.send(ctx, side[skip].address, handoff)

    def look(self, ctx: Context, neighbours: Sequence[Adjacent]) -> bool:
        """Whether `query.views` is as good as it will get for these. If not, it asks them."""
        return not self.may_ask or self.query.is_current(ctx, neighbours)

    def plan_review(self, ctx: Context) -> None:
        if (time := self.review(ctx)) is not None:
            self._wake_by(ctx, time)
        ctx.gauge("tracks", sum(target.pace is not None for target in self.awaited.values()))

    # Crossings.

    def _cleared(self, ctx: Context, logged: float, on_for: float) -> None:
        if seconds := self._occupancy.stood(on_for):
            self.moved_off(ctx, logged, seconds)

    def _hold(self, ctx: Context, crossing: Pending) -> None:
        """Beyond `MAX_PENDING` the oldest are settled early. At twice that, new ones are lost."""
        if len(self.pending) == 2 * MAX_PENDING:
            ctx.count("crossings_dropped")
            return
        bisect.insort(self.pending, crossing)
        self._wake_by(ctx, ctx.now if len(self.pending) > MAX_PENDING else crossing.time + self.lag)

    def _wake_by(self, ctx: Context, time: float) -> None:
        if time < self._alarm_time:
            if self._alarm_time < float("inf"):
                ctx.cancel(self._alarm)
            self._alarm, self._alarm_time = ctx.after(time - ctx.now, self._ring), time

    def _ring(self, ctx: Context) -> None:
        self._alarm_time = float("inf")
        if self.query.state is QueryState.IDLE:
            self._settle_due(ctx)

    def _settle_due(self, ctx: Context) -> None:
        pending = self.pending
        while pending and (
            pending[0].time + self.lag <= ctx.now + SLACK or len(pending) > MAX_PENDING
        ):
            if not self.settle(ctx, pending[0]):
                return
            del pending[0]
        if pending:
            self._wake_by(ctx, pending[0].time + self.lag)
        self.plan_review(ctx)

    def _record(
        self, ctx: Context, crossing: Pending, track: CorridorTrackId, confidence: float | None
    ) -> None:
        name, waited = f"t{track.origin}.{track.number}", ctx.now - crossing.time
        sensor = self.lanes[crossing.lane]
        ctx.report(TRACKS, crossing.logged, name, self.site.x, 0.0, sensor, confidence, waited)

    # Messages.

    def _on_own_clock(self, ctx: Context, time: float, age: float) -> float:
        """A neighbour's `time`, which was `age` seconds ago when it first sent its message."""
        # Retries explain only so much lateness; anything else is a difference between the clocks.
        lateness = ctx.now - (time + age)
        margin = SLACK + 1e-6 * abs(age)
        if -margin <= lateness <= _RETRY_SPAN * self.timing.timeout + margin:
            return time
        return time + lateness - self.timing.hop

    def _take(self, ctx: Context, sender: int, handoff: CorridorHandoff) -> None:
        target = Awaited(
            CorridorTrackId(handoff.origin, handoff.number),
            direction=-self.neighbours.direction_of(sender),
            time=self._on_own_clock(ctx, handoff.time, handoff.age),
            distance=handoff.distance,
            gaps=handoff.gaps,
            pace=handoff.pace,
            pace_gaps=handoff.pace_gaps,
            chance=handoff.percent / 100,
            lane=handoff.lane,
            surety=handoff.surety / 100,
        )
        if not self._is_stale(target):
            self.expect(ctx, target, handoff)
            self.plan_review(ctx)

    def _is_stale(self, target: Awaited) -> bool:
        """Handoffs can overtake each other. The one from the nearest crossing is the latest."""
        if self.passed.get(target.track) == target.direction:
            return True
        known = self.awaited.get(target.track)
        return (
            known is not None
            and known.direction == target.direction
            and (known.gaps, -known.chance) < (target.gaps, -target.chance)
        )

    def _reach_past(self, ctx: Context, to: int, message: Message) -> None:
        """The neighbour has not acknowledged a message."""
        if type(message) is not CorridorHandoff:
            ctx.count("crossings_dropped", int(type(message) is LaneCrossing))
        elif (further := self.neighbours.beyond(to)) is None:
            ctx.count("handoffs_lost")
        else:
            handoff = message._replace(
                age=ctx.now - message.time,
                distance=message.distance + further.distance,
                gaps=message.gaps + 1,
                contenders=(),
            )
            self.link.send(ctx, further.address, handoff)

    def _answer(self, ctx: Context, asker: int) -> None:
        listed = self.pending[:MAX_LISTED]
        ages = tuple(ctx.now - crossing.time for crossing in listed)
        until = ages[-1] if len(self.pending) > MAX_LISTED else None
        crossings = CrossingReply(ages, until, directions_of(listed))
        reply = self.reply(ctx, crossings, -self.neighbours.direction_of(asker))
        ctx.send(asker, Stamped(ctx.now, reply) if self.timing.shared else reply)
