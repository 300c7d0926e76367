"""Association in a home: who set off each trigger.

This is multiple hypothesis tracking (Reid, "An Algorithm for Tracking Multiple Targets"), pruned as
a beam search. A hypothesis says who is in the home and where each was last seen. A trigger extends
it in every possible way: one of its people did it, someone arrived, or it was false. Its score is a
log likelihood in nats, under the laws of `motion.py`:

    Σ over triggers  ln (the rate, a second, at which its supposed cause gives that trigger)
    + Σ over people  ln (leave + (1 - leave) P(wait > w))

where w is the seconds since a person's last trigger. So the number of people is whatever scores
best, though more than the usual `Headcount` take more evidence. Leaving needs no branch of its own:
a person is dropped once the second term of their silence no longer matters.

Two hypotheses with people at the same sensors have much the same future, so only the better is
kept. A few are also kept for each number of people, as an arrival looks bad until its person has
triggered several times.

After a `LULL` in the whole home the search starts afresh. Everyone may be asleep, or out, or the
log may have a hole, and whoever is carried over in doubt would take other people's triggers.
"""

import math
from collections.abc import Iterator
from functools import cache
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

from onehop.algorithms.binary.home.motion import (
    BACK,
    LEAST_REST,
    ONWARD,
    REPEAT,
    REST,
    REST_REPEAT,
    TICK,
    HomeModel,
    onward_chance,
    rest_after,
)
from onehop.algorithms.keyed import key

FALSE = -1
"""In place of a person, for a trigger that nobody set off."""
LULL = 5400.0  # s

_FORGOTTEN = 0.01  # the odds of still being at home at which a person is dropped
_FIRST_SEEN = 30.0  # s in which half of those who are at home from the start trigger something
_ONE_MORE = 0.1  # the chance that one more was at home from the start
_VISITOR = 10.0  # nats against each arrival beyond the usual number
_VOUCHED = 0.02  # a second: the rate of a trigger by someone whom a neighbour already follows


class MotionDetection(NamedTuple):
    """Something moved at a sensor, which then stays on for at least `hold` s."""

    time: float
    sensor: int
    hold: float = 0.0
    prolonged: bool = False
    """The sensor was on already, so the time is rough, and this can be nobody new."""


class Beam(NamedTuple):
    """How many hypotheses are kept, and how many nats behind the best they may be."""

    width: int
    margin: float
    outer_margin: float
    """For the best few with another number of people."""


NARROW, MIDDLING, WIDE = Beam(5, 6.0, 16.0), Beam(8, 7.0, 19.0), Beam(32, 9.0, 22.0)


class Headcount(NamedTuple):
    """How many people are at home at once: seldom more than `usual`, and never more than `most`."""

    usual: float = math.inf
    most: float = math.inf


class Person:
    """Someone as of one trigger. Hypotheses share these, and so the work on them."""

    __slots__ = (
        "before",
        "code",
        "gain",
        "number",
        "odds",
        "previous",
        "quiet",
        "rest",
        "sensor",
        "settled",
        "time",
        "weighed",
        "who",
    )

    def __init__(
        self, who: int, number: int, sensor: int, time: float, before: int, settled: bool
    ) -> None:
        self.who, self.number = who, number  # the numbers of their first and latest triggers
        self.sensor, self.time, self.before, self.settled = sensor, time, before, settled
        self.previous = 0  # the number of the trigger before
        self.rest = LEAST_REST
        self.code = _code(sensor, settled)
        # As of the detection `weighed`: the log chance of their silence, the odds that
        # they are still at home, and what it adds to a score if that trigger is theirs.
        self.weighed: MotionDetection | None = None
        self.quiet, self.odds, self.gain = 0.0, math.inf, 0.0

    def step_to(self, model: HomeModel, sensor: int) -> int:
        if sensor == self.sensor:
            return REPEAT
        return BACK if sensor == self.before and sensor in model[self.sensor].overlaps else ONWARD

    def after(self, model: HomeModel, number: int, detection: MotionDetection) -> "Person":
        step = self.step_to(model, detection.sensor)
        before, settled = self.before if step == REPEAT else self.sensor, step != ONWARD
        moved = Person(self.who, number, detection.sensor, detection.time, before, settled)
        moved.previous = self.number
        moved.rest = rest_after(
            self.rest, max(detection.time - self.time - detection.hold, 0), step
        )
        return moved

    def odds_at_home(self, model: HomeModel, time: float) -> float:
        """If they have triggered nothing up to `time`."""
        zone = model[self.sensor]
        repeat, _, stay, move = zone.laws[self.settled]
        logged = math.log(max(time - self.time, 0.0) + TICK)
        longer = repeat * stay.at(logged)[1] + (1 - repeat) * move.at(logged)[1]
        if not zone.is_exit:
            longer += self.rest * (REST.at(logged)[1] - longer)
        return (1 - zone.leave) * longer / zone.leave


class HomeHypothesis(NamedTuple):
    score: float
    """Without the silences that are still going on."""
    people: tuple[Person, ...]
    code: int
    """Equal for hypotheses with people at the same sensors."""
    trail: Any
    """Who set off the latest trigger, and the trail before that if trails are kept."""


class HypothesisSearch:
    """The hypotheses after the triggers so far, best first."""

    def __init__(
        self, model: HomeModel, start: float, beam: Beam, headcount: Headcount, trails: bool = False
    ) -> None:
        self.model, self.start, self._beam = model, start, beam
        self.headcount, self._trails = headcount, trails
        self._lit: dict[int, float] = {}  # sensor -> until when it is surely on
        self.count, self.time = 0, start
        self.hypotheses = [HomeHypothesis(0.0, (), 0, None)]
        self.likelihood = 0.0

    @property
    def best(self) -> HomeHypothesis:
        return self.hypotheses[0]

    @property
    def latest_assignment(self) -> int:
        """`who` of the person that set off the latest trigger, or FALSE."""
        who, _ = self.best.trail
        return int(who)

    def assignments(self) -> list[int]:
        """For each trigger, `who` of the person that set it off, or FALSE. It needs trails."""
        found, trail = [], self.best.trail
        while trail:
            who, trail = trail
            found.append(who)
        return found[::-1]

    def add(self, detection: MotionDetection, vouched: bool = False, by: int | None = None) -> None:
        """Takes the next trigger. `vouched` says that it follows triggers unheard of here, and
        `by` is then the person that is said to have set it off, if known."""
        self.count += 1
        if detection.time - self.time > LULL:
            self.start = detection.time
            self.hypotheses = [HomeHypothesis(self.likelihood, (), 0, self.best.trail)]
        self.time = max(self.time, detection.time)
        self._lit = {sensor: until for sensor, until in self._lit.items() if until > self.time}
        options = sorted(self._options(detection, vouched, by), key=itemgetter(0), reverse=True)
        self.likelihood = options[0][0]
        self.hypotheses = self._pruned(options, detection)
        if detection.hold:
            self._lit[detection.sensor] = detection.time + detection.hold

    def place(self, sensor: int, time: float, instead_of: Person | None) -> Person:
        """Takes someone's word that a person was seen, and gives up all but the best hypothesis."""
        self.count += 1
        who = instead_of.who if instead_of else self.count
        person = Person(who, self.count, sensor, time, FALSE, True)
        others = [other for other in self.best.people if other is not instead_of]
        people = tuple(sorted([*others, person], key=attrgetter("time")))
        code = sum(each.code for each in people)
        self.hypotheses = [self.best._replace(people=people, code=code)]
        self.time = max(self.time, time)
        return person

    def _options(
        self, detection: MotionDetection, vouched: bool, by: int | None
    ) -> Iterator[tuple[float, HomeHypothesis, Person | bool, int]]:
        """Each way to extend a hypothesis: its score, who did it, and how many are then at home.

        In place of a person, true is an arrival and false is nobody.
        """
        zone = self.model[detection.sensor]
        false = math.log(_VOUCHED / 4 if detection.prolonged else zone.false)
        since = max(detection.time - self.start, 0.0)
        unseen = _FIRST_SEEN / (_FIRST_SEEN + since) ** 2 * zone.at_start
        arrivals = zone.arrivals + (_VOUCHED if vouched and by is None else 0.0)
        first, further = math.log(arrivals + unseen), math.log(arrivals + _ONE_MORE * unseen)
        usual, most = self.headcount
        for hypothesis in self.hypotheses:
            score, present, forgotten = hypothesis.score, 0, False
            for person in hypothesis.people:
                if person.weighed is not detection:
                    self._weigh(person, detection, vouched and person.who == by)
                score += person.quiet
                present += person.odds > 1
                forgotten |= person.odds < _FORGOTTEN
            if forgotten:
                hypothesis = _without(hypothesis, lambda person: person.odds < _FORGOTTEN)
            yield score + false, hypothesis, False, present
            for person in hypothesis.people:
                after = present + (person.odds <= 1)
                surplus = _VISITOR if after > present >= usual else 0.0
                yield score + person.gain - surplus, hypothesis, person, after
            if detection.prolonged:
                continue
            if present >= usual and len(hypothesis.people) < most:
                yield score + further - _VISITOR, hypothesis, True, present + 1
            if present >= usual or len(hypothesis.people) >= most:  # the longest unseen has left
                stale = min(hypothesis.people, key=lambda person: person.odds)
                score -= math.log1p(stale.odds)
                hypothesis = _without(hypothesis, lambda person, stale=stale: person is stale)
                hypothesis = hypothesis._replace(score=hypothesis.score - math.log1p(stale.odds))
                present -= stale.odds > 1
            yield score + (further if present else first), hypothesis, True, present + 1

    def _weigh(self, person: Person, detection: MotionDetection, vouched: bool) -> None:
        model, sensor = self.model, detection.sensor
        zone = model[person.sensor]
        repeat, back, stay, move = zone.laws[person.settled]
        wait = abs(detection.time - person.time)
        logged = math.log(wait + TICK)
        (staying, stays_longer), (moving, moves_later) = stay.at(logged), move.at(logged)
        rest = 0.0 if zone.is_exit else person.rest
        stirring, rests_longer = REST.at(logged)
        longer = repeat * stays_longer + (1 - repeat) * moves_later
        longer = (1 - zone.leave) * (longer + rest * (rests_longer - longer))
        if sensor == person.sensor:
            density = (1 - rest) * repeat * staying + rest * REST_REPEAT * stirring
        else:
            slack = detection.hold if detection.prolonged else 0.0
            chance = onward_chance(model, person.sensor, sensor, wait + slack, self._lit)
            if person.before in zone.overlaps:
                chance = back if sensor == person.before else (1 - back) * chance
            density = (1 - rest) * (1 - repeat) * moving + rest * (1 - REST_REPEAT) * stirring
            density *= chance
        density *= (1 - zone.leave) / (wait + TICK)
        person.weighed, person.odds = detection, longer / zone.leave
        person.quiet = math.log(longer + zone.leave)
        person.gain = math.log(density + 1e-300) - person.quiet
        if vouched:
            person.gain = max(person.gain, math.log(_VOUCHED))

    def _pruned(
        self,
        options: list[tuple[float, HomeHypothesis, Person | bool, int]],
        detection: MotionDetection,
    ) -> list[HomeHypothesis]:
        width, margin, outer_margin = self._beam
        number, top, outsiders = self.count, options[0][0], max(2, width // 8)
        kept: dict[int, HomeHypothesis] = {}
        sizes: dict[int, int] = {}
        moved: dict[Person | bool, Person] = {}
        for score, hypothesis, who, present in options:
            if score < top - outer_margin:
                break
            crowded = len(kept) >= width or score < top - margin
            if crowded and sizes.get(present, 0) >= outsiders:
                continue
            _, people, code, trail = hypothesis
            new = moved.get(who)
            if who is True:
                new = new or Person(number, number, detection.sensor, detection.time, FALSE, False)
            elif who is not False:
                new = new or who.after(self.model, number, detection)
                code -= who.code
            if new:
                moved[who] = new
                code += new.code
            if code in kept:
                continue
            people = tuple([person for person in people if person is not who])
            for person in people:
                score -= person.quiet
            trail = (new.who if new else FALSE, trail if self._trails else None)
            kept[code] = HomeHypothesis(score, (*people, new) if new else people, code, trail)
            sizes[present] = sizes.get(present, 0) + 1
        return list(kept.values())


@cache
def _code(sensor: int, settled: bool) -> int:
    return key(sensor, settled) >> 8


def _without(hypothesis: HomeHypothesis, is_gone: Any) -> HomeHypothesis:
    """With the silences of those who are gone closed, and counted in the score."""
    score, people, code, trail = hypothesis
    for person in filter(is_gone, people):
        score, code = score + person.quiet, code - person.code
    return HomeHypothesis(score, tuple(p for p in people if not is_gone(p)), code, trail)
