"""The motion sensors of a home, following its people among themselves.

Each sensor keeps its own `Household` of the triggers in radio range, and is the *leader* of
whoever that places at itself: it reports them at each step, which costs no message.

1. A sensor that is triggered decides who it was, and broadcasts `Moved`. That also repeats the
   last two triggers that it knows of, for hearers that lost them.
2. Every hearer adds the trigger to its own household. So the old leader sees that its person
   has gone on, and answers `Released`.
3. A sender that expects that answer repeats itself a few times until it comes, since a leader
   that missed the news would go on reporting the person.
4. A leader whose person keeps still broadcasts its `Roll` each minute, and later less often. That
   mends what a longer fault left wrong: hearers adopt what is news to them, and a sensor that has
   seen the person since answers with its own. One that has rebooted asks for its neighbours'.

The radio is silent while nobody is at home.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from onehop.actors.binary.settings import Design
from onehop.actors.link import Recent
from onehop.actors.node import Context, Node
from onehop.algorithms.binary.beat import Beat
from onehop.algorithms.binary.health import STUCK
from onehop.algorithms.binary.home.habits import Habits, within
from onehop.algorithms.binary.home.household import Household, Tag, Trigger
from onehop.algorithms.binary.home.search import Company, Sighting
from onehop.algorithms.binary.home.sightings import Device
from onehop.protocols.binary import PEOPLE, SUSPECTS, Moved, Released, Roll
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site

_TRIES = 4
_ECHOES, _FADED = 2, 60.0  # triggers that each message repeats, unless so many seconds old
_ROLL_EVERY, _ROLL_AT_LEAST = 60.0, 900.0  # s
_INFORMANTS = 3  # the nearest sensors, which answer one that has rebooted
_SKEW = 2.0  # s by which a sender's clock may be wrong before its times are replaced by ours


class Home(NamedTuple):
    """What the nodes of a home are programmed with. The sequences are by address."""

    design: Design
    habits: Habits
    devices: Sequence[Device]
    rooms: Sequence[str]
    company: Company


def label(name: Tag) -> str:
    return "t{}_{}".format(*name)


def sighting_of(moved: Moved, sensor: int, device: Device, now: float, delay: float) -> Sighting:
    """What a message tells of, given that it took up to `delay` s to come."""
    time = moved.time if now - delay - _SKEW <= moved.time <= now + _SKEW else now
    return Sighting(time, sensor, device.blind, moved.prolonged)


class Lookout:
    """Turns a motion sensor's changes of state into calls of `notify(ctx, prolonged)`."""

    def __init__(self, sensor: int, device: Device, notify: Callable[[Context, bool], None]):
        self._sensor, self._device, self._notify = sensor, device, notify
        self._timer: int | None = None
        self._goes_off = device.hold > 0  # else, until it has, it may be one that never says so

    def hear(self, ctx: Context, on: bool) -> None:
        if self._timer is not None:
            ctx.cancel(self._timer)
        self._timer = None
        self._goes_off |= not on
        if on:
            self._notify(ctx, False)
            if self._goes_off:
                self._timer = ctx.after(self._device.reminder, self._still_on, ctx.now)

    def _still_on(self, ctx: Context, since: float) -> None:
        device = self._device
        if ctx.now - since < device.credible:
            self._notify(ctx, True)
            self._timer = ctx.after(device.further_reminder, self._still_on, since)
        else:
            self._timer = ctx.after(since + device.stuck_after - ctx.now, self._stuck)

    def _stuck(self, ctx: Context) -> None:
        ctx.report(SUSPECTS, ctx.now, self._sensor, STUCK)


class Ticker:
    """Calls `report(ctx, time)` for each instant from a `wake` on, until it finds nobody.

    Each call comes `lag` s late, so that all who report have heard of the same triggers.
    """

    def __init__(self, beat: Beat, lag: float, report: Callable[[Context, float], bool]) -> None:
        self._beat, self._lag, self._report = beat, min(lag, beat.step / 2), report
        self._next, self._awake = beat.first, False

    def wake(self, ctx: Context) -> None:
        instant = max(self._next, self._beat.next(ctx.now - self._lag))
        if not self._awake and instant <= self._beat.last:
            self._awake = True
            ctx.after(self._beat.read_at(instant) + self._lag - ctx.now, self._call, instant)

    def _call(self, ctx: Context, instant: int) -> None:
        anyone = self._report(ctx, self._beat.time(instant))
        self._next, self._awake = instant + 1, False
        if anyone:
            self.wake(ctx)


class MotionSensor(Node):
    def __init__(self, site: Site, home: Home) -> None:
        super().__init__(site)
        self._home: Home | None = home  # until it has taken its own part of the plan
        self._room, self._timeout = home.rooms[site.id], home.design.timing.timeout
        self._delay = 2 * _TRIES * self._timeout  # the longest that a trigger takes to be heard of
        self._ticker = Ticker(home.design.beat, self._delay, self._report)
        self._lookout = Lookout(site.id, home.devices[site.id], self._announce)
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
        self._household = Household(within(home.habits, known), ctx.now, home.company)
        self._moved_at = ctx.now
        if ctx.serial() > 1:
            ctx.broadcast(Roll((), asks=True))

    def on_reading(self, ctx: Context, reading: bool) -> None:
        self._lookout.hear(ctx, reading)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        if type(message) is Moved and sender in self._devices:
            self._hear(ctx, sender, message)
        elif type(message) is Roll and sender in self._devices:
            self._compare(ctx, sender, message)
        elif type(message) is Released:
            if (timer := self._unanswered.pop(message.serial, None)) is not None:
                ctx.cancel(timer)
            if message.name and self._newcomer and self._newcomer[0] == message.serial:
                self._household.rename(self._newcomer[1], message.name)
                self._newcomer = None

    def _announce(self, ctx: Context, prolonged: bool) -> None:
        sighting = Sighting(ctx.now, self.site.id, self._devices[self.site.id].blind, prolonged)
        if self._household.was_left(sighting):
            return
        serial = ctx.serial()
        name, last_seen = self._household.add(Trigger(sighting, serial))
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
        self._remember(sighting, serial)
        self._say(ctx, moved, _TRIES if handed_on else 1)
        self._take_stock(ctx)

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
            sighting = sighting_of(moved, sender, self._devices[sender], ctx.now, self._delay)
            led = self._led
            self._catch_up(moved.echoes, sighting.time)
            trigger = Trigger(sighting, moved.serial, moved.name, moved.last_seen)
            name, _ = self._household.add(trigger)
            self._remember(sighting, moved.serial)
            self._take_stock(ctx)
            gone = name if name in led else None
        asked = moved.last_seen is not None and moved.last_seen[0] == self.site.id
        if asked or (gone and not moved.last_seen):  # the second tells a newcomer's true name
            ctx.count("handoffs", gone is not None)
            ctx.send(sender, Released(moved.serial, gone))

    def _catch_up(self, echoes: Sequence[tuple[int, int, int]], time: float) -> None:
        for sensor, serial, before in echoes:
            is_other = sensor != self.site.id and sensor in self._devices
            if is_other and self._heard.is_new((sensor, serial)):
                sighting = Sighting(time - before / 1000, sensor, self._devices[sensor].blind)
                self._household.add(Trigger(sighting, serial))

    def _remember(self, sighting: Sighting, serial: int) -> None:
        if not sighting.prolonged:
            self._latest.append((sighting.sensor, serial, sighting.time))

    def _compare(self, ctx: Context, sender: int, roll: Roll) -> None:
        stale = self._household.compare((n, at, min(time, ctx.now)) for n, at, time in roll.people)
        self._take_stock(ctx)
        if any(name in self._led for name in stale):
            self._spoke_at = -math.inf  # so that it answers at the next instant
        if roll.asks and self._is_informant(ctx, sender):
            ctx.send(sender, Roll(tuple(self._household.whereabouts(ctx.now))))

    def _is_informant(self, ctx: Context, asker: int) -> bool:
        places = {site.id: (site.x, site.y) for site in ctx.neighbours()}
        there = places.pop(asker)
        own = math.dist((self.site.x, self.site.y), there)
        return sum(math.dist(place, there) < own for place in places.values()) < _INFORMANTS

    def _take_stock(self, ctx: Context) -> None:
        led = list(self._household.people(ctx.now, self.site.id))
        if len(led) != len(self._led):
            ctx.gauge("tracks", len(led))
        self._led = led
        if led:
            self._ticker.wake(ctx)

    def _report(self, ctx: Context, time: float) -> bool:
        site = self.site
        for name in self._household.people(time, site.id, past=True):
            ctx.report(PEOPLE, time, label(name), site.x, site.y, self._room, site.id)
        self._take_stock(ctx)
        pause = min(max(_ROLL_EVERY, (ctx.now - self._moved_at) / 4), _ROLL_AT_LEAST)
        if self._led and abs(ctx.now - self._spoke_at) >= pause:
            self._spoke_at = ctx.now
            ctx.broadcast(Roll(tuple(self._household.whereabouts(ctx.now))))
        return bool(self._led)
