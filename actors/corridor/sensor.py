"""What `sorted` and `online` share: holding crossings, handing targets on, and looking ahead.

Every sensor settles a crossing the same time after it happened. So by then it has the handoffs
for all earlier crossings of its neighbours, and has itself seen what came next.
"""

import bisect
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from onehop.actors.corridor.settings import TrackerSettings
from onehop.actors.link import Link
from onehop.actors.node import Context, Node
from onehop.actors.routing import Timing
from onehop.algorithms.corridor.motion import Arrival
from onehop.protocols.codec import Message
from onehop.protocols.corridor import TRACKS, Ask, Handoff, Seen, Trigger
from onehop.protocols.deployment import BASE, Site

REACH = 3  # sensors on each side that a sensor deals with
MAX_PENDING = 256
MAX_AWAITED = 128
MAX_SEEN = 64  # crossings in one answer
SLACK = 1e-5  # s; above the rounding of epoch times
_REMEMBERED = 32  # tracks that have passed, so that a late handoff cannot bring one back
_ASK_ROUNDS = 4
_RETRY_SPAN = 32  # timeouts within which a link delivers or gives up
_STALE = 0.25  # of the delay, after which an answer is asked for again

Track = tuple[int, int]


class Pending(NamedTuple):
    time: float  # by this sensor's clock
    logged: float


class Neighbour(NamedTuple):
    address: int
    distance: float


class View(NamedTuple):
    """A neighbour's `Seen`, on this sensor's clock."""

    crossings: list[float]
    until: float
    due: list[float]
    spread: float
    miss: float


@dataclass(slots=True, eq=False)
class Awaited:
    """A target that has been handed to this sensor; the fields are those of `Handoff`."""

    track: Track
    direction: int
    time: float
    distance: float
    gaps: int
    pace: float | None
    pace_gaps: int
    chance: float
    arrival: Arrival | None = None
    passed_on: bool = False  # to the next sensor, as probably missed here

    @property
    def predicted(self) -> float:
        assert self.pace is not None
        return self.time + self.pace * self.distance


class Sensor(Node, ABC):
    def __init__(self, site: Site, settings: TrackerSettings, timing: Timing) -> None:
        super().__init__(site)
        self.settings, self._timing = settings, timing
        delay, asking = settings.delay or 0.0, _ASK_ROUNDS * timing.timeout
        self.may_ask = delay > 2 * asking and settings.look_ahead != "never"
        self.lag = delay - asking if self.may_ask else delay
        self.sides: dict[int, list[Neighbour]] = {1: [], -1: []}  # by direction, nearest first
        self.pending: list[Pending] = []
        self.awaited: dict[Track, Awaited] = {}
        self.views: dict[int, View | None] = {}  # None if the neighbour did not answer
        self._asked_at: dict[int, float] = {}
        self._unanswered: list[int] = []
        self._passed: deque[Track] = deque(maxlen=_REMEMBERED)
        self._link = Link(timing.timeout, on_failure=self._reach_past)
        self._alarm: tuple[int, float] | None = None
        self._ask_timer = 0

    @abstractmethod
    def settle(self, ctx: Context, crossing: Pending) -> bool:
        """Decides on the oldest pending crossing; False if that must wait for `look`."""

    @abstractmethod
    def knowledge(self, ctx: Context, direction: int) -> tuple[tuple[float, ...], float, float]:
        """The last three fields of `Seen`, for an asker whose targets come in `direction`."""

    def review(self, ctx: Context) -> float | None:
        """Deals with overdue targets, and says when to do so next."""
        return None

    def on_start(self, ctx: Context) -> None:
        for site in sorted(ctx.neighbours(), key=lambda other: abs(other.x - self.site.x)):
            side = self.sides[1 if site.x > self.site.x else -1]
            if site.id != BASE and len(side) < REACH:
                side.append(Neighbour(site.id, abs(site.x - self.site.x)))

    def on_reading(self, ctx: Context, reading: Trigger) -> None:
        self.crossed(ctx, Pending(ctx.now, reading.logged))

    def crossed(self, ctx: Context, crossing: Pending) -> None:
        if len(self.pending) == 2 * MAX_PENDING:
            ctx.count("crossings_dropped")
            return
        bisect.insort(self.pending, crossing)
        self._wake_by(ctx, ctx.now if len(self.pending) > MAX_PENDING else crossing.time + self.lag)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        body = self._link.receive(ctx, sender, message)
        if type(body) is Handoff:
            self._take(ctx, sender, body)
        elif type(body) is Ask and self.site.id in body.sensors:
            self._answer(ctx, sender)
        elif type(body) is Seen and sender in self._unanswered:
            self._note(ctx, sender, body)

    def on_finish(self, ctx: Context) -> None:
        if self.pending:
            ctx.count("crossings_dropped", len(self.pending))

    def begin(self, ctx: Context, crossing: Pending, confidence: float | None) -> Track:
        track = (self.site.id, ctx.serial())
        self._record(ctx, crossing, track, confidence)
        return track

    def follow(
        self, ctx: Context, crossing: Pending, target: Awaited, confidence: float | None
    ) -> None:
        """Gives the crossing to an awaited target, and hands that on with its new pace."""
        del self.awaited[target.track]
        self._record(ctx, crossing, target.track, confidence)
        pace = (crossing.time - target.time) / target.distance
        self.hand_on(
            ctx, Awaited(target.track, target.direction, crossing.time, 0, 0, pace, target.gaps, 1)
        )

    def hand_on(self, ctx: Context, target: Awaited, skip: int = 0) -> None:
        """Tells the next sensor in the target's direction, or the one `skip` further on."""
        side = self.sides[target.direction]
        if skip < len(side):
            ctx.count("handoffs")
            handoff = Handoff(
                *target.track,
                target.time,
                ctx.now - target.time,
                target.distance + side[skip].distance,
                target.gaps + skip + 1,
                target.pace,
                target.pace_gaps,
                max(1, round(100 * target.chance)),
            )
            self._link.send(ctx, side[skip].address, handoff)

    def look(self, ctx: Context, neighbours: Sequence[Neighbour], fresh: bool = False) -> bool:
        """Whether `views` is as good as it will get for these; if not, asks them.

        Unless it must be `fresh`, a fairly recent answer will do.
        """
        if not self.may_ask:
            return True
        oldest = _ASK_ROUNDS * self._timing.timeout + SLACK + (0 if fresh else _STALE * self.lag)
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
        self, ctx: Context, crossing: Pending, track: Track, confidence: float | None
    ) -> None:
        self._passed.append(track)
        name, site, waited = f"t{track[0]}.{track[1]}", self.site, ctx.now - crossing.time
        ctx.report(TRACKS, crossing.logged, name, site.x, 0.0, site.id, confidence, waited)

    def _place_of(self, address: int) -> tuple[int, int]:
        """A neighbour's side, and how many sensors lie between."""
        return next(
            (direction, rank)
            for direction, side in self.sides.items()
            for rank, neighbour in enumerate(side)
            if neighbour.address == address
        )

    def _take(self, ctx: Context, sender: int, handoff: Handoff) -> None:
        origin, number, time, age, distance, gaps, pace, pace_gaps, percent = handoff
        # Retries explain only so much lateness; anything else is a difference between the clocks.
        lateness = ctx.now - (time + age)
        margin = SLACK + 1e-6 * abs(age)
        if not -margin <= lateness <= _RETRY_SPAN * self._timing.timeout + margin:
            time += lateness - self._timing.hop
        track, direction = (origin, number), -self._place_of(sender)[0]
        target = Awaited(track, direction, time, distance, gaps, pace, pace_gaps, percent / 100)
        known = self.awaited.get(track)
        if track in self._passed or (
            known and (known.gaps, -known.chance) < (gaps, -target.chance)
        ):
            return
        self.awaited[track] = target
        if len(self.awaited) > MAX_AWAITED:
            del self.awaited[next(iter(self.awaited))]
            ctx.count("targets_forgotten")
        self._plan(ctx)

    def _reach_past(self, ctx: Context, to: int, handoff: Message) -> None:
        assert type(handoff) is Handoff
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
            ctx.broadcast(Ask(tuple(self._unanswered)))
            self._ask_timer = ctx.after(self._timing.timeout, self._ask, rounds - 1)
        else:
            self._unanswered = []
            self._work(ctx)

    def _answer(self, ctx: Context, asker: int) -> None:
        ages = tuple(ctx.now - crossing.time for crossing in self.pending[:MAX_SEEN])
        until = ages[-1] if len(self.pending) > MAX_SEEN else 0.0
        ctx.send(asker, Seen(ages, until, *self.knowledge(ctx, -self._place_of(asker)[0])))

    def _note(self, ctx: Context, sender: int, seen: Seen) -> None:
        sent = ctx.now - self._timing.hop
        crossings, due = ([sent - age for age in ages] for ages in (seen.crossings, seen.due))
        self.views[sender] = View(crossings, sent - seen.until, due, seen.spread, seen.miss)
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
