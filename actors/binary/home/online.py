"""The motion sensors of a home, following its people among themselves.

Each sensor keeps its own `HomeFilter` of the triggers in radio range, and is the *leader* of
whoever that places at itself: it reports them at each step, which costs no message.

1. A sensor that is triggered decides who it was, and broadcasts `Moved`. That also repeats the
   last two triggers that it knows of, for hearers that lost them.
2. Every hearer adds the trigger to its own household. So the old leader sees that its person
   has gone on, and answers `Released`.
3. A sender that expects that answer repeats itself a few times until it comes, since a leader
   that missed the news would go on reporting the person.
4. A leader whose person keeps still broadcasts its `Roster` each minute, and later less often. That
   mends what a longer fault left wrong: hearers adopt what is news to them, and a sensor that has
   seen the person since answers with its own. One that has rebooted asks for its neighbours'.

The radio is silent while nobody is at home.
"""

import math
from collections import deque
from collections.abc import Sequence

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


class MotionSensor(Node):
    def __init__(self, site: Site, home: HomeConfig) -> None:
        super().__init__(site)
        self._home: HomeConfig | None = home  # until it has taken its own part of the plan
        self._room, self._timeout = home.rooms[site.id], home.config.timing.timeout
        self._delay = 2 * _TRIES * self._timeout  # the longest that a trigger takes to be heard of
        self._report_timer = ReportTimer(home.config.clock, self._delay, self._report)
        self._detector = MotionDetector(site.id, home.devices[site.id], self._announce)
        self._heard = Recent(64)
        self._led: list[Tag] = []
        self._latest: deque[tuple[int, int, float]] = deque(maxlen=_ECHOES)  # sensor, serial, time
        self._moved_at, self._spoke_at = 0.0, -math.inf
        self._unanswered: dict[int, int] = {}  # serial -> the timer of its next try
        self._newcomer: tuple[int, Tag] | None = None  # the serial and name of its last arrival

    def on_start(self, ctx: Context) -> None:
        assert self._home is not None
        home, self._home = self._home, None
        known = [self.site.id, *(site.id for site in ctx.neighbours())]
        self._devices = {address: home.devices[address] for address in known}
        self._filter = HomeFilter(within(home.model, known), ctx.now, home.headcount)
        self._moved_at = ctx.now
        if ctx.serial() > 1:
            ctx.broadcast(Roster((), asks=True))

    def on_reading(self, ctx: Context, reading: bool) -> None:
        self._detector.hear(ctx, reading)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        if type(message) is Moved and sender in self._devices:
            self._hear(ctx, sender, message)
        elif type(message) is Roster and sender in self._devices:
            self._compare(ctx, sender, message)
        elif type(message) is Released:
            if (timer := self._unanswered.pop(message.serial, None)) is not None:
                ctx.cancel(timer)
            if message.name and self._newcomer and self._newcomer[0] == message.serial:
                self._filter.rename(self._newcomer[1], message.name)
                self._newcomer = None

    def _announce(self, ctx: Context, prolonged: bool) -> None:
        detection = MotionDetection(
            ctx.now, self.site.id, self._devices[self.site.id].blind, prolonged
        )
        if self._filter.was_left(detection):
            return
        serial = ctx.serial()
        name, last_seen = self._filter.add(TaggedDetection(detection, serial))
        if name and not last_seen:
            self._newcomer = serial, name
        handed_on = last_seen is not None and last_seen[0] != self.site.id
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
        if self._heard.is_new((sender, moved.serial)):
            detection = detection_of(moved, sender, self._devices[sender], ctx.now, self._delay)
            led = self._led
            self._catch_up(moved.echoes, detection.time)
            trigger = TaggedDetection(detection, moved.serial, moved.name, moved.last_seen)
            name, _ = self._filter.add(trigger)
            self._remember(detection, moved.serial)
            self._refresh_led(ctx)
            gone = name if name in led else None
        asked = moved.last_seen is not None and moved.last_seen[0] == self.site.id
        if asked or (gone and not moved.last_seen):  # the second tells a newcomer's true name
            ctx.count("handoffs", gone is not None)
            ctx.send(sender, Released(moved.serial, gone))

    def _catch_up(self, echoes: Sequence[tuple[int, int, int]], time: float) -> None:
        for sensor, serial, before in echoes:
            is_other = sensor != self.site.id and sensor in self._devices
            if is_other and self._heard.is_new((sensor, serial)):
                detection = MotionDetection(
                    time - before / 1000, sensor, self._devices[sensor].blind
                )
                self._filter.add(TaggedDetection(detection, serial))

    def _remember(self, detection: MotionDetection, serial: int) -> None:
        if not detection.prolonged:
            self._latest.append((detection.sensor, serial, detection.time))

    def _compare(self, ctx: Context, sender: int, roster: Roster) -> None:
        stale = self._filter.compare((n, at, min(time, ctx.now)) for n, at, time in roster.people)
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
        if led:
            self._report_timer.wake(ctx)

    def _report(self, ctx: Context, time: float) -> bool:
        site = self.site
        for name in self._filter.people(time, site.id, past=True):
            ctx.report(PEOPLE, time, label(name), site.x, site.y, self._room, site.id)
        self._refresh_led(ctx)
        pause = min(max(_ROSTER_EVERY, (ctx.now - self._moved_at) / 4), _ROSTER_AT_LEAST)
        if self._led and abs(ctx.now - self._spoke_at) >= pause:
            self._spoke_at = ctx.now
            ctx.broadcast(Roster(tuple(self._filter.whereabouts(ctx.now))))
        return bool(self._led)
