"""The distributed method for motion sensors.

Roles. Each sensor runs its own `HomeFilter` on all the triggers that it hears, so neighbours come
to the same view of who is where. It is the *leader* of whoever that view places at itself, and
writes their rows of tracks.csv. There is no base station, and no track's state is ever sent.

States.

    VACANT ───── its filter places someone here ─────▶ LEADING
       ▲                                                  │
       └───── they go on, leave, or prove false ──────────┘

A VACANT sensor has no timer but its detector's, so the radio is silent while nobody is at home.

Messages. There are no steps here: everything follows from a trigger.

1. `Moved`, broadcast by the sensor that was triggered, says whom it takes that for and where they
   were before. It also repeats the last two triggers that it knows of, for hearers that lost them.
2. Each hearer adds the trigger to its filter. The old leader so finds that its person has gone on,
   and answers `Released`. That completes the handoff.
3. `Moved` is repeated a few times until that answer comes, since a leader that missed it would go
   on reporting the person.
4. `Roster`, broadcast by a leader whose person keeps still, lists whom it has where. It goes each
   minute, and later less often, to mend what a longer fault left wrong. Hearers adopt what is news
   to them, and a leader that has seen the person since answers with its own. A sensor that has
   rebooted asks for the rosters of its nearest neighbours.
"""

import math
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto

from onehop.actors.binary.home.detector import MotionDetector, detection_of
from onehop.actors.binary.home.reporting import ReportTimer, label
from onehop.actors.binary.home.settings import HomeConfig
from onehop.actors.link import Recent
from onehop.actors.node import Context, Node
from onehop.algorithms.binary.home.association import MotionDetection
from onehop.algorithms.binary.home.filter import HomeFilter, Tag, TaggedDetection
from onehop.algorithms.binary.home.motion import within
from onehop.protocols.binary import PEOPLE, Moved, Released, Roster
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site

_TRIES = 4
_ECHOES, _FADED = 2, 60.0  # triggers that each message repeats, unless so many seconds old
_ROSTER_EVERY, _ROSTER_AT_LEAST = 60.0, 900.0  # s
_INFORMANTS = 3  # the nearest sensors, which answer one that has rebooted


class MotionState(Enum):
    VACANT = auto()
    LEADING = auto()


class MotionSensor(Node):
    def __init__(self, site: Site, home: HomeConfig) -> None:
        super().__init__(site)
        self._home: HomeConfig | None = home  # until it has taken its own part of the plan
        self._room, self._timeout = home.rooms[site.id], home.config.timing.timeout
        self._delay = 2 * _TRIES * self._timeout  # the longest that a trigger takes to be heard of
        self._report_timer = ReportTimer(home.config.clock, self._delay, self._report)
        self._detector = MotionDetector(site.id, home.timings[site.id], self._announce)
        self._heard = Recent(64)
        self._led: list[Tag] = []
        self._latest: deque[tuple[int, int, float]] = deque(maxlen=_ECHOES)  # sensor, serial, time
        self._moved_at, self._spoke_at = 0.0, -math.inf
        self._unanswered: dict[int, int] = {}  # serial -> the timer of its next try
        self._newcomer: dict[int, Tag] = {}  # serial -> name, of its last arrival alone

    def on_start(self, ctx: Context) -> None:
        assert self._home is not None
        home, self._home = self._home, None
        known = [self.site.id, *(site.id for site in ctx.neighbours())]
        self._timings = {address: home.timings[address] for address in known}
        self._filter = HomeFilter(within(home.model, known), ctx.now, home.headcount)
        self._moved_at = ctx.now
        if ctx.serial() > 1:
            ctx.broadcast(Roster((), asks=True))

    def on_reading(self, ctx: Context, reading: bool) -> None:
        self._detector.hear(ctx, reading)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        if type(message) is Moved and sender in self._timings:
            self._hear(ctx, sender, message)
        elif type(message) is Roster and sender in self._timings:
            self._compare(ctx, sender, message)
        elif type(message) is Released:
            if (timer := self._unanswered.pop(message.serial, None)) is not None:
                ctx.cancel(timer)
            if message.name and message.serial in self._newcomer:
                self._filter.rename(self._newcomer.pop(message.serial), Tag(*message.name))

    @property
    def _state(self) -> MotionState:
        return MotionState.LEADING if self._led else MotionState.VACANT

    def _announce(self, ctx: Context, prolonged: bool) -> None:
        blind = self._timings[self.site.id].blind
        detection = MotionDetection(ctx.now, self.site.id, blind, prolonged)
        if self._filter.was_left(detection):
            return
        serial = ctx.serial()
        name, last_seen = self._filter.add(TaggedDetection(detection, serial))
        if name and not last_seen:
            self._newcomer = {serial: name}
        handed_on = last_seen is not None and last_seen.sensor != self.site.id
        echoes = tuple(
            (sensor, number, round(1000 * (ctx.now - time)))
            for sensor, number, time in self._latest
            if ctx.now - time < _FADED
        )
        moved = Moved(serial, ctx.now, prolonged, name, last_seen, echoes)
        self._moved_at = ctx.now
        self._remember(detection, serial)
        self._say(ctx, moved, _TRIES if handed_on else 1)
        self._refresh_led(ctx)

    def _say(self, ctx: Context, moved: Moved, tries: int) -> None:
        if self._unanswered.pop(moved.serial, None) is not None:
            ctx.count("retries")
        ctx.broadcast(moved)
        self._spoke_at = ctx.now
        if tries > 1:
            wait = self._timeout * (1 + ctx.random())  # at random, so that two do not clash again
            self._unanswered[moved.serial] = ctx.after(wait, self._say, moved, tries - 1)

    def _hear(self, ctx: Context, sender: int, moved: Moved) -> None:
        gone = None
        meant, last_seen = (tag and Tag(*tag) for tag in (moved.name, moved.last_seen))
        if self._heard.is_new((sender, moved.serial)):
            detection = detection_of(moved, sender, self._timings[sender], ctx.now, self._delay)
            led = self._led
            self._catch_up(moved.echoes, detection.time)
            trigger = TaggedDetection(detection, moved.serial, meant, last_seen)
            name, _ = self._filter.add(trigger)
            self._remember(detection, moved.serial)
            self._refresh_led(ctx)
            gone = name if name in led else None
        asked = last_seen is not None and last_seen.sensor == self.site.id
        if asked or (gone and not last_seen):  # the second tells a newcomer's true name
            ctx.count("handoffs", gone is not None)
            ctx.send(sender, Released(moved.serial, gone))

    def _catch_up(self, echoes: Sequence[tuple[int, int, int]], time: float) -> None:
        for sensor, serial, before in echoes:
            is_other = sensor != self.site.id and sensor in self._timings
            if is_other and self._heard.is_new((sensor, serial)):
                blind = self._timings[sensor].blind
                detection = MotionDetection(time - before / 1000, sensor, blind)
                self._filter.add(TaggedDetection(detection, serial))

    def _remember(self, detection: MotionDetection, serial: int) -> None:
        if not detection.prolonged:
            self._latest.append((detection.sensor, serial, detection.time))

    def _compare(self, ctx: Context, sender: int, roster: Roster) -> None:
        theirs = [(Tag(*name), at, min(time, ctx.now)) for name, at, time in roster.people]
        stale = self._filter.compare(theirs)
        self._refresh_led(ctx)
        if any(name in self._led for name in stale):
            self._spoke_at = -math.inf  # so that it answers at the next instant
        if roster.asks and self._is_informant(ctx, sender):
            ctx.send(sender, Roster(tuple(self._filter.whereabouts(ctx.now))))

    def _is_informant(self, ctx: Context, asker: int) -> bool:
        places = {site.id: (site.x, site.y) for site in ctx.neighbours()}
        there = places.pop(asker)
        own = math.dist((self.site.x, self.site.y), there)
        return sum(math.dist(place, there) < own for place in places.values()) < _INFORMANTS

    def _refresh_led(self, ctx: Context) -> None:
        led = list(self._filter.people(ctx.now, self.site.id))
        if len(led) != len(self._led):
            ctx.gauge("tracks", len(led))
        self._led = led
        if self._state is MotionState.LEADING:
            self._report_timer.wake(ctx)

    def _report(self, ctx: Context, time: float) -> bool:
        site = self.site
        for name in self._filter.people(time, site.id, past=True):
            ctx.report(PEOPLE, time, label(name), site.x, site.y, self._room, site.id)
        self._refresh_led(ctx)
        if self._state is MotionState.VACANT:
            return False
        pause = min(max(_ROSTER_EVERY, (ctx.now - self._moved_at) / 4), _ROSTER_AT_LEAST)
        if abs(ctx.now - self._spoke_at) >= pause:
            self._spoke_at = ctx.now
            ctx.broadcast(Roster(tuple(self._filter.whereabouts(ctx.now))))
        return True
