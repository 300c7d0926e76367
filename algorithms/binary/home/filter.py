"""Who is at home now, and under what names: the search, without hindsight.

Every sensor of the online method keeps one of these for the triggers that it hears. Four things
make them agree, with no sensor in charge.

- Triggers are taken in the order of their times. One that comes late undoes the few after it.
- A trigger's sender says whom it takes it for, and the hearers adopt that name.
- The sender also says which trigger came before. A hearer that missed that one, through loss,
  distance or a reboot, takes the sender's word for how the person got there.
- Sensors compare whom they have where, and for each name the later trigger stands.

A name must also outlast the search changing its mind: when the best hypothesis has a person that
the one before lacked, they take over the name of one that it has lost.

One more person who appears away from any exit is often a mistake: a burst of false triggers, or
someone who has left a ghost behind. For a while after that, silence ends a track within minutes.
"""

import copy
import math
from collections.abc import Iterable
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

Tag = tuple[int, int]
"""A sensor and its serial number for a trigger. A person's name is the tag of their first."""

_UNDONE = 4  # triggers that a late one can still be put before
_SURE = 4.0  # the odds of being at home below which a silent person is no longer reported
_ALONE = 0.01  # the same for the last one seen, unless that was at an exit
_SPARE_NAMES = 8
_START_UP = 120.0  # s from the start in which people are expected to appear indoors
_DOUBT, _LONGEST_SILENCE = (
    1800.0,
    150.0,
)  # s for which a surprise is remembered, and of silence after it
_SAME = 0.01  # s between times that are one


class TaggedDetection(NamedTuple):
    """A detection, with its sender's serial for it and what the sender made of it."""

    detection: MotionDetection
    serial: int
    name: Tag | None = None
    last_seen: Tag | None = None


Whereabouts = tuple[Tag, int, float]
"""A name, with the sensor and the time of that person's last trigger."""


class HomeFilter:
    def __init__(self, model: HomeModel, start: float, headcount: Headcount) -> None:
        self._belief = _Belief(HypothesisSearch(model, start, NARROW, headcount))
        self._recent: list[tuple[TaggedDetection, _Belief]] = []  # each with the belief before it

    def add(self, trigger: TaggedDetection) -> tuple[Tag | None, Tag | None]:
        """Returns the name of whoever set it off, and the tag of their trigger before."""
        later = []
        while self._recent and self._recent[-1][0].detection[:2] > trigger.detection[:2]:
            undone, self._belief = self._recent.pop()
            later.append(undone)
        verdicts = []
        for each in (trigger, *reversed(later)):
            self._recent.append((each, self._belief.copy()))
            verdicts.append(self._belief.add(each))
        del self._recent[:-_UNDONE]
        return verdicts[0]

    def people(self, time: float, sensor: int | None = None, past: bool = False) -> dict[Tag, int]:
        """The sensor that each person is at, by name; or only those at one sensor.

        With `past`, triggers that came just after `time` are left out.
        """
        earlier = (was for each, was in self._recent if past and each.detection.time > time + 1e-6)
        belief = next(earlier, self._belief)
        found = belief.at_home(time, sensor)
        return {belief.names[person.who][0]: person.sensor for person in found}

    def whereabouts(self, time: float) -> list[Whereabouts]:
        belief = self._belief
        return [(belief.names[p.who][0], p.sensor, p.time) for p in belief.at_home(time)]

    def compare(self, theirs: Iterable[Whereabouts]) -> list[Tag]:
        """Adopts what is news in another's account. Returns the names that are stale in it."""
        stale = []
        for name, sensor, time in theirs:
            belief = self._belief
            named = {belief.names[p.who][0]: p for p in belief.named()}
            alias = [
                n for n, p in named.items() if p.sensor == sensor and abs(p.time - time) < _SAME
            ]
            if alias:
                self.rename(alias[0], name)
            elif name in named and named[name].time > time:
                stale.append(name)
            elif sensor in belief.search.model and (name in named or belief.has_room()):
                belief.place(name, sensor, time, named.get(name))
                self._recent.clear()  # undoing a trigger would undo this too
        return stale

    def rename(self, old: Tag, new: Tag) -> None:
        for belief in (self._belief, *(before for _, before in self._recent)):
            belief.swap(old, new)

    def was_left(self, detection: MotionDetection) -> bool:
        """Whether a sensor may be on only because of someone who has since been seen elsewhere."""
        left = self._belief.left.get(detection.sensor, -math.inf)
        return detection.prolonged and detection.time < left + detection.hold + 2.0


class _Belief:
    def __init__(self, search: HypothesisSearch) -> None:
        self.search = search
        self.names: dict[int, tuple[Tag, int]] = {}  # `who` -> name and last sensor; stalest first
        self.left: dict[int, float] = {}  # sensor -> when someone last went on from it
        self._surprised = -math.inf  # when one more person last appeared indoors
        self._tags: dict[int, Tag] = {}  # by number, of the triggers that people still refer to
        self._serials: dict[int, int] = {}  # the last heard from each sensor

    def copy(self) -> "_Belief":
        twin = _Belief(copy.copy(self.search))
        twin.names, twin.left = self.names.copy(), self.left.copy()
        twin._tags, twin._serials = self._tags.copy(), self._serials.copy()
        twin._surprised = self._surprised
        return twin

    def named(self) -> list[Person]:
        return [person for person in self.search.best.people if person.who in self.names]

    def has_room(self) -> bool:
        return len(self.search.best.people) < self.search.headcount.most

    def at_home(self, time: float, sensor: int | None = None) -> list[Person]:
        here = (person for person in self.named() if sensor in (None, person.sensor))
        return [person for person in here if self._is_at_home(person, time)]

    def _is_at_home(self, person: Person, time: float) -> bool:
        model, is_latest = self.search.model, person is self.search.best.people[-1]
        if not is_latest and person.time < min(time - _LONGEST_SILENCE, self._surprised + _DOUBT):
            return False
        least = 1 if model[person.sensor].is_exit else _ALONE if is_latest else _SURE
        return person.odds_at_home(model, time) > least

    def place(self, name: Tag, sensor: int, time: float, instead_of: Person | None) -> None:
        person = self.search.place(sensor, time, instead_of)
        self.names = {who: known for who, known in self.names.items() if known[0] != name}
        self.names[person.who] = name, sensor
        self._tags[person.number] = sensor, 0
        if instead_of is None:
            self._count_in(sensor)

    def _count_in(self, sensor: int) -> None:
        """Notes that someone new was first seen at a sensor."""
        search = self.search
        usual = search.headcount.usual if search.headcount.usual < math.inf else 1
        expected = search.model[sensor].is_exit or search.time < search.start + _START_UP
        if not expected and len(self.named()) > usual:
            self._surprised = search.time

    def add(self, trigger: TaggedDetection) -> tuple[Tag | None, Tag | None]:
        (detection, serial, name, last_seen), search = trigger, self.search
        missed = last_seen is not None and self._serials.get(last_seen[0], 0) < last_seen[1]
        meant = (p.who for p in search.best.people if self.names.get(p.who, (0,))[0] == name)
        search.add(detection, missed, next(meant, None) if missed else None)
        self._serials[detection.sensor] = max(serial, self._serials.get(detection.sensor, 0))
        self._tags[search.count] = detection.sensor, serial
        self._name_everyone(detection.time)
        verdict: tuple[Tag | None, Tag | None] = None, None
        if search.best.trail[0] != FALSE:
            person = search.best.people[-1]
            # A sender that has just rebooted takes everyone for new, and is not believed.
            if name and (last_seen or person.who == person.number):
                self.swap(self.names[person.who][0], name)
            verdict = self.names[person.who][0], self._tags.get(person.previous)
            if verdict[1] and verdict[1][0] != detection.sensor:
                self.left[verdict[1][0]] = detection.time
        if search.count % 16 == 0:
            people = [person for hypothesis in search.hypotheses for person in hypothesis.people]
            wanted = {number for person in people for number in (person.who, person.number)}
            self._tags = {number: tag for number, tag in self._tags.items() if number in wanted}
        return verdict

    def swap(self, one: Tag, other: Tag) -> None:
        if one != other:
            swapped = {one: other, other: one}
            self.names = {who: (swapped.get(n, n), at) for who, (n, at) in self.names.items()}

    def _name_everyone(self, time: float) -> None:
        names, people = self.names, self.search.best.people
        for person in people:
            if person.who in names:
                names[person.who] = names.pop(person.who)[0], person.sensor
            elif person.odds > 1:
                present = [p.who for p in people if self._is_at_home(p, time)]
                names[person.who] = self._spare_name(person, present), person.sensor
                self._count_in(self._tags[person.who][0])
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
