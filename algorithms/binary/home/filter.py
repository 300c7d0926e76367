"""Track maintenance in a home: who is there now and under what names, without hindsight.

Every sensor of the online method runs one `HomeFilter` on the triggers that it hears. Four things
make them agree, with no sensor in charge.

- Triggers are taken in the order of their times. One that comes late undoes the few after it.
- A trigger's sender says whom it takes it for, and the hearers adopt that name.
- The sender also says which trigger came before. A hearer that missed that one, through loss,
  distance or a reboot, takes the sender's word for how the person got there.
- Sensors compare whom they have where, and for each name the later trigger stands.

A name must also outlast the search changing its mind: when the best hypothesis has a person that
the one before lacked, they take over the name of one that it has lost.

A burst of false triggers looks like more people, and once it stops they look like people sitting
still, who could stay for hours. So it is a *surprise* when someone appears indoors beyond the usual
number, or when a second extra person comes in by a door. For half an hour after a surprise, a
person who is silent for a few minutes is not reported. Where a sensor hears less than half of a
building, the same goes for anyone who is known from a single trigger.
"""

import copy
import math
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

from onehop.algorithms.binary.home.association import (
    FALSE,
    NARROW,
    Headcount,
    HypothesisSearch,
    MotionDetection,
    Person,
)
from onehop.algorithms.binary.home.motion import HomeModel

_UNDONE = 4  # triggers that a late one can still be put before
_SURE = 4.0  # the odds of being at home below which a silent person is no longer reported
_ALONE = 0.01  # the same for the last one seen, unless that was at an exit
_SPARE_NAMES = 8
_START_UP = 120.0  # s from the start in which people are expected to appear indoors
_DOUBT = 1800.0  # s for which a surprise is remembered
_LONGEST_SILENCE = 150.0  # s, in that time
_SAME = 0.01  # s between times that are one


class Tag(NamedTuple):
    """Names a trigger. A person's name is the tag of their first."""

    sensor: int
    serial: int


class TaggedDetection(NamedTuple):
    """A detection, with its sender's serial for it and what the sender made of it."""

    detection: MotionDetection
    serial: int
    name: Tag | None = None
    last_seen: Tag | None = None


Whereabouts = tuple[Tag, int, float]
"""A name, with the sensor and the time of that person's last trigger."""


class _Undo(NamedTuple):
    trigger: TaggedDetection
    before: "_Belief"


class _Named(NamedTuple):
    name: Tag
    sensor: int
    """Where that person was last seen."""


class HomeFilter:
    def __init__(self, model: HomeModel, start: float, headcount: Headcount) -> None:
        hears_most = sum(zone.at_start for zone in model.values()) > 0.5
        self._belief = _Belief(HypothesisSearch(model, start, NARROW, headcount), hears_most)
        self._recent: list[_Undo] = []

    def add(self, trigger: TaggedDetection) -> tuple[Tag | None, Tag | None]:
        """Returns the name of whoever set it off, and the tag of their trigger before."""
        later, order = [], attrgetter("detection.time", "detection.sensor")
        while self._recent and order(self._recent[-1].trigger) > order(trigger):
            undone, self._belief = self._recent.pop()
            later.append(undone)
        verdicts = []
        for each in (trigger, *reversed(later)):
            self._recent.append(_Undo(each, self._belief.copy()))
            verdicts.append(self._belief.add(each))
        del self._recent[:-_UNDONE]
        return verdicts[0]

    def people(self, time: float, sensor: int | None = None, past: bool = False) -> dict[Tag, int]:
        """The sensor that each person is at, by name; or only those at one sensor.

        With `past`, triggers that came just after `time` are left out.
        """
        earlier = (was for each, was in self._recent if past and each.detection.time > time + 1e-6)
        belief = next(earlier, self._belief)
        return {belief.name_of(person): person.sensor for person in belief.at_home(time, sensor)}

    def whereabouts(self, time: float) -> list[Whereabouts]:
        belief = self._belief
        # Someone last heard of at the edge of radio range has probably walked on.
        sure = (p for p in belief.at_home(time) if not belief.search.model[p.sensor].is_rim)
        return [(belief.name_of(person), person.sensor, person.time) for person in sure]

    def compare(self, theirs: Iterable[Whereabouts]) -> list[Tag]:
        """Adopts what is news in another's account. Returns the names that are stale in it."""
        stale = []
        for name, sensor, time in theirs:
            belief = self._belief
            named = {belief.name_of(person): person for person in belief.named()}
            alias = [
                n for n, p in named.items() if p.sensor == sensor and abs(p.time - time) < _SAME
            ]
            if alias:
                self.rename(alias[0], name)
            elif name in named and named[name].time > time:
                stale.append(name)
            elif name not in named and belief.left.get(sensor, -math.inf) > time:
                continue  # they were seen to go on from there, and are out of range by now
            elif sensor in belief.search.model and (name in named or belief.has_room()):
                belief.place(name, sensor, time, named.get(name))
                self._recent.clear()  # undoing a trigger would undo this too
        return stale

    def rename(self, old: Tag, new: Tag) -> None:
        for belief in (self._belief, *(undo.before for undo in self._recent)):
            belief.swap(old, new)

    def was_left(self, detection: MotionDetection) -> bool:
        """Whether a sensor may be on only because of someone who has since been seen elsewhere."""
        left = self._belief.left.get(detection.sensor, -math.inf)
        return detection.prolonged and detection.time < left + detection.hold + 2.0


class _Belief:
    """The search, and the names of its people. A copy is cheap, as hypotheses never change."""

    def __init__(self, search: HypothesisSearch, hears_most: bool) -> None:
        self.search, self._hears_most = search, hears_most
        self.names: dict[int, _Named] = {}  # by `Person.who`, stalest first
        self.left: dict[int, float] = {}  # sensor -> when someone last went on from it
        self._surprised = -math.inf  # when one more person last appeared indoors
        self._tags: dict[int, Tag] = {}  # by number, of the triggers that people still refer to
        self._serials: dict[int, int] = {}  # the last heard from each sensor

    def copy(self) -> "_Belief":
        twin = _Belief(copy.copy(self.search), self._hears_most)
        twin.names, twin.left = self.names.copy(), self.left.copy()
        twin._tags, twin._serials = self._tags.copy(), self._serials.copy()
        twin._surprised = self._surprised
        return twin

    def name_of(self, person: Person) -> Tag:
        return self.names[person.who].name

    def named(self) -> list[Person]:
        return [person for person in self.search.best.people if person.who in self.names]

    def has_room(self) -> bool:
        return len(self.search.best.people) < self.search.headcount.most

    def at_home(self, time: float, sensor: int | None = None) -> list[Person]:
        here = (person for person in self.named() if sensor in (None, person.sensor))
        return [person for person in here if self._is_at_home(person, time)]

    def _is_at_home(self, person: Person, time: float) -> bool:
        model, is_latest = self.search.model, person is self.search.best.people[-1]
        is_latest &= self._hears_most  # otherwise, the latest to move may be out of range
        unconfirmed = not self._hears_most and person.who == person.number and not person.settled
        doubted = unconfirmed or (not is_latest and person.time < self._surprised + _DOUBT)
        if doubted and person.time < time - _LONGEST_SILENCE:
            return False
        least = 1 if model[person.sensor].is_exit else _ALONE if is_latest else _SURE
        return person.odds_at_home(model, time) > least

    def place(self, name: Tag, sensor: int, time: float, instead_of: Person | None) -> None:
        person = self.search.place(sensor, time, instead_of)
        self.names = {who: known for who, known in self.names.items() if known.name != name}
        self.names[person.who] = _Named(name, sensor)
        self._tags[person.number] = Tag(sensor, 0)
        if instead_of is None:
            self._count_in(sensor)

    def _count_in(self, sensor: int) -> None:
        """Notes that someone new was first seen at a sensor, and whether that is a surprise."""
        search, zone = self.search, self.search.model[sensor]
        if zone.is_rim or search.time < search.start + _START_UP:
            return
        usual = search.headcount.usual if search.headcount.usual < math.inf else 1
        # One visitor is no surprise at a door. But a faulty sensor there would let in a crowd.
        if len(self.named()) > usual + zone.is_exit:
            self._surprised = search.time

    def add(self, trigger: TaggedDetection) -> tuple[Tag | None, Tag | None]:
        (detection, serial, name, last_seen), search = trigger, self.search
        missed = last_seen is not None and self._serials.get(last_seen.sensor, 0) < last_seen.serial
        meant = (person.who for person in self.named() if self.name_of(person) == name)
        search.add(detection, missed, next(meant, None) if missed else None)
        self._serials[detection.sensor] = max(serial, self._serials.get(detection.sensor, 0))
        self._tags[search.count] = Tag(detection.sensor, serial)
        self._name_everyone(detection.time)
        verdict: tuple[Tag | None, Tag | None] = None, None
        if search.latest_assignment != FALSE:
            person = search.best.people[-1]
            # A sender that has just rebooted takes everyone for new, and is not believed.
            if name and (last_seen or person.who == person.number):
                self.swap(self.name_of(person), name)
            before = self._tags.get(person.previous)
            verdict = self.name_of(person), before
            if before and before.sensor != detection.sensor:
                self.left[before.sensor] = detection.time
        if search.count % 16 == 0:  # now and then, forget the tags that nobody refers to
            people = [person for hypothesis in search.hypotheses for person in hypothesis.people]
            wanted = {number for person in people for number in (person.who, person.number)}
            self._tags = {number: tag for number, tag in self._tags.items() if number in wanted}
        return verdict

    def swap(self, one: Tag, other: Tag) -> None:
        """Whoever is called `one` becomes `other`, and whoever had that name gets another."""
        if one == other:
            return
        swapped = {one: other, other: one}
        for person in () if self._hears_most else self.named():
            # `one` may be in use out of range, so they take the tag of their latest trigger.
            if self.name_of(person) == other != self._tags.get(person.number, other):
                swapped[other] = self._tags[person.number]
        self.names = {
            who: _Named(swapped.get(name, name), sensor)
            for who, (name, sensor) in self.names.items()
        }

    def _name_everyone(self, time: float) -> None:
        names, people = self.names, self.search.best.people
        for person in people:
            if person.who in names:
                names[person.who] = _Named(names.pop(person.who).name, person.sensor)
            elif person.odds > 1:
                present = [p.who for p in people if self._is_at_home(p, time)]
                names[person.who] = _Named(self._spare_name(person, present), person.sensor)
                self._count_in(self._tags[person.who].sensor)
        while len(names) > len(people) + _SPARE_NAMES:
            del names[next(iter(names))]

    def _spare_name(self, person: Person, present: list[int]) -> Tag:
        """That of the latest to be lost from sight, unless they walked out of it; or a new one."""
        for who, (name, sensor) in reversed(self.names.items()):
            if who not in present and not self.search.model[sensor].is_rim:
                del self.names[who]
                return name
        first, latest = self._tags[person.who], self._tags[person.number]
        return latest if any(name == first for name, _ in self.names.values()) else first
