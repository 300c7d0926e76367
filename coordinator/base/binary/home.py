"""The base station of a home, for the methods that follow its people in one place."""

from collections.abc import Iterable, Sequence

from onehop.actors.binary.home import Home, Ticker, label, sighting_of
from onehop.actors.node import Context
from onehop.algorithms.binary.health import STUCK
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.household import Household, Trigger
from onehop.algorithms.binary.home.learning import learn
from onehop.algorithms.binary.home.search import NARROW, WIDE
from onehop.algorithms.binary.home.sightings import sightings_of, spells_of, stuck_spells
from onehop.algorithms.binary.home.story import lulls_in, stays_of, story_of, suspects
from onehop.coordinator.base.binary.node import Archivist, Collector
from onehop.protocols.binary import PEOPLE, SUSPECTS, Moved
from onehop.protocols.codec import Message
from onehop.protocols.deployment import BASE, Site

_LONG_LOG = 50_000  # sightings, beyond which the search is narrow
_LATEST = 30.0  # s; a backlog comes sensor by sensor, and would read as a crowd


class OfflineHomeBase(Archivist):
    """With `learn_with`, the exits that are known, it first learns the habits from what arrived."""

    def __init__(
        self, site: Site, home: Home, floor: Floor, learn_with: Sequence[int] | None
    ) -> None:
        super().__init__(site, home.design)
        self._home, self._floor, self._learn_with = home, floor, learn_with

    def _unpacked(self, messages: list[Message]) -> Iterable[tuple[float, bool]]:
        for _, time, packed in messages:
            yield from ((time + (change >> 1) / 1000, bool(change & 1)) for change in packed)

    def on_finish(self, ctx: Context) -> None:
        home, floor, beat = self._home, self._floor, self._beat
        spells = [spells_of(self._changes_of(sensor)) for sensor in range(len(floor))]
        sightings, habits, company = sightings_of(spells, home.devices), home.habits, home.company
        if self._learn_with is not None:
            holds = [device.hold for device in home.devices]
            lesson = learn(floor, sightings, holds, self._learn_with or None, company)
            habits, company = lesson.habits, lesson.company
        beam = WIDE if len(sightings) <= _LONG_LOG else NARROW
        paths, false, _ = story_of(habits, sightings, beam, company)
        end = beat.time(beat.last + 1)
        stuck = [(time, sensor, STUCK) for time, sensor in stuck_spells(spells, home.devices, end)]
        for finding in stuck + suspects(paths, false, floor):
            ctx.report(SUSPECTS, *finding)
        lulls = lulls_in(sightings, end)
        for number, path in enumerate(paths, start=1):
            for start, stop, sensor in stays_of(path, floor, habits, lulls):
                row = str(number), *habits[sensor][:2], home.rooms[sensor], BASE
                for instant in range(max(beat.next(start), beat.first), beat.next(stop)):
                    ctx.report(PEOPLE, beat.time(instant), *row)


class OnlineHomeBase(Collector):
    """One household for the whole home, told of each trigger as it arrives."""

    def __init__(self, site: Site, home: Home, lag: float) -> None:
        super().__init__(site, home.design)
        self._home, self._ticker = home, Ticker(self._beat, lag, self._report)

    def on_start(self, ctx: Context) -> None:
        super().on_start(ctx)
        self._household = Household(self._home.habits, ctx.now, self._home.company)

    def _hear(self, ctx: Context, sensor: int, message: Message) -> None:
        assert type(message) is Moved
        if ctx.now - message.time > _LATEST:
            ctx.count("late_triggers")
            return
        sighting = sighting_of(message, sensor, self._home.devices[sensor], ctx.now, _LATEST)
        if not self._household.was_left(sighting):
            self._household.add(Trigger(sighting, message.serial))
        self._ticker.wake(ctx)

    def _report(self, ctx: Context, time: float) -> bool:
        home = self._home
        for name, sensor in self._household.people(time, past=True).items():
            place = *home.habits[sensor][:2], home.rooms[sensor]
            ctx.report(PEOPLE, time, label(name), *place, BASE)
        ctx.gauge("tracks", present := len(self._household.people(ctx.now)))
        return present > 0
