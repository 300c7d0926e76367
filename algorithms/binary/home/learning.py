"""Learning a home's habits from its log, by Viterbi training.

The search says who set off each trigger; the habits are fitted to those paths; and both are done
again. Every estimate is drawn toward the usual habits as if by a few more observations, so that a
short log changes little.

A wrong number of people would feed on itself: habits fitted sensor by sensor can make one person
look like two, or a sitter like false triggers. So the number is settled first, by likelihood, with
only the few habits that the whole home shares.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.habits import (
    BACK,
    LEAST_LEAVING,
    REPEAT,
    TICK,
    Habits,
    Manner,
    Spot,
    Wait,
    sensors_passed,
    usual_habits,
    usual_unseen,
)
from onehop.algorithms.binary.home.search import MIDDLING, Company, Person, Sighting
from onehop.algorithms.binary.home.story import ABSENT, story_of

_ROUNDS = 2
_CENSUS = 2500  # sightings from which the number of people is judged
_CROWD = 6  # people, from which their number changes too much to have a usual one
_EVIDENCE = 4.0, 0.01  # nats that one more person must gain: in all, and for each sighting
_MOST_SIGHTINGS = 20_000  # a week or two of a home, which is enough to learn from
_DOUBT = 20.0  # observations' worth of the usual habits
_DOUBT_OF_WAYS = 40.0
_DOUBT_OF_FALSE = 3600.0  # s of activity
_LEAST_SPREAD = 0.8  # people are never as regular as a few of their waits can look
_LINGERS, _NIGHT = 45.0, 5 * 3600.0  # s of silence
_UNSEEN = (0.04, 0.06, 0.09, 0.12, 0.17, 0.25, 0.35, 0.5, 0.8)


class Step(NamedTuple):
    """From one of a person's triggers to the next."""

    start: int
    end: int
    wait: float
    settled: bool
    kind: int
    could_go_back: bool


class Learned(NamedTuple):
    habits: Habits
    exits: list[int]
    unseen: float
    """The chance of passing a sensor without setting it off."""
    company: Company


def learn(
    floor: Floor,
    sightings: Sequence[Sighting],
    holds: Sequence[float],
    exits: Sequence[int] | None,
    company: Company,
) -> Learned:
    """The exits and the company are worked out too, unless they are given."""
    sightings = sightings[:_MOST_SIGHTINGS]
    learned = _census(floor, sightings[:_CENSUS], holds, [*(exits or ())], company)
    active = sum(min(b.time - a.time, 300.0) for a, b in pairwise(sightings))
    for _ in range(_ROUNDS if sightings else 0):
        paths, false, _ = story_of(learned.habits, sightings, MIDDLING, learned.company)
        steps = _steps(learned.habits, paths)
        found = [*exits] if exits is not None else _exits(paths, steps, sightings[-1].time)
        unseen = _unseen(floor, steps)
        usual = usual_habits(floor, holds, found, unseen)
        habits = _with_manners(usual, [s for s in steps if s.wait < ABSENT or s.start not in found])
        habits = _with_ways(habits, steps)
        counts = Counter(sighting.sensor for sighting in false if not sighting.prolonged)
        for sensor, spot in habits.items():
            rate = (counts[sensor] + spot.false * _DOUBT_OF_FALSE) / (active + _DOUBT_OF_FALSE)
            habits[sensor] = spot._replace(false=rate)
        for sensor in found:
            stays = sum(step.start == sensor and step.wait < ABSENT for step in steps)
            visits = sum(person.sensor == sensor for path in paths for person in path)
            leave = (visits - stays + 4 * usual[sensor].leave) / (visits + 4)
            habits[sensor] = habits[sensor]._replace(leave=max(leave, LEAST_LEAVING))
        learned = Learned(habits, found, unseen, learned.company)
    return learned


def _census(
    floor: Floor,
    sightings: Sequence[Sighting],
    holds: Sequence[float],
    exits: list[int],
    company: Company,
) -> Learned:
    """Allows one more person at a time, for as long as that explains the log clearly better."""
    first = usual_habits(floor, holds, exits)

    def fit(company: Company) -> tuple[float, Learned]:
        habits, unseen = first, usual_unseen(floor)
        for _ in range(_ROUNDS):
            steps = _steps(habits, story_of(habits, sightings, MIDDLING, company).paths)
            unseen = min(_unseen(floor, steps), 1.5 * usual_unseen(floor))
            habits = _with_shared_manners(usual_habits(floor, holds, exits, unseen), steps)
        story = story_of(habits, sightings, MIDDLING, company)
        return story.likelihood, Learned(habits, exits, unseen, company)

    if company.most < math.inf:
        return fit(company)[1]
    needed = _EVIDENCE[0] + _EVIDENCE[1] * len(sightings)
    score, learned = fit(Company(1, 1))
    for people in range(2, _CROWD + 1):
        better, with_more = fit(Company(people, people))
        if better < score + needed:
            return learned._replace(company=Company(people - 1))
        score, learned = better, with_more
    return fit(Company())[1]


def _steps(habits: Habits, paths: list[list[Person]]) -> list[Step]:
    return [
        Step(
            last.sensor,
            following.sensor,
            following.time - last.time,
            last.settled,
            last.step_to(habits, following.sensor),
            last.before in habits[last.sensor].overlaps,
        )
        for path in paths
        for last, following in pairwise(path)
    ]


def _exits(paths: list[list[Person]], steps: list[Step], end: float) -> list[int]:
    """The sensors at which people appear or fall silent for long, but do not linger.

    A long silence alone does not tell a door from a bed. But a sleeper turns over now and then,
    and is not first seen there. One as long as a night counts for nothing.
    """
    lingers = Counter(s.start for s in steps if _LINGERS < s.wait < ABSENT and s.kind == REPEAT)
    absences = Counter(step.start for step in steps if ABSENT <= step.wait < _NIGHT)
    walked = [path for path in paths if any(p.sensor != path[0].sensor for p in path)]
    ends = Counter(path[0].sensor for path in walked)
    ends.update(path[-1].sensor for path in walked if end - path[-1].time >= ABSENT)
    signs = {s: 2 * ends[s] + absences[s] for s in sorted({*ends, *absences})}
    most = max(signs.values(), default=0)
    visits = Counter(person.sensor for path in paths for person in path)
    by_chance = sum(signs.values()) / max(visits.total(), 1)  # for each visit
    return [
        sensor
        for sensor, count in signs.items()
        if count >= max(2, most / 6, lingers[sensor], 4 * by_chance * visits[sensor] + 1.5)
    ]


def _unseen(floor: Floor, steps: list[Step]) -> float:
    moves = Counter((step.start, step.end) for step in steps if step.kind > BACK)
    passed = {start: sensors_passed(floor, start) for start, _ in moves}

    def fit(unseen: float) -> float:
        totals = {start: sum(unseen**n for n in ways.values()) for start, ways in passed.items()}
        return -2 * math.log(unseen / usual_unseen(floor)) ** 2 + sum(
            count * math.log(unseen ** passed[start][end] / totals[start] + 1e-3)
            for (start, end), count in moves.items()
            if end in passed[start]
        )

    return max(_UNSEEN, key=fit)


def _with_shared_manners(usual: dict[int, Spot], steps: list[Step]) -> dict[int, Spot]:
    shared = _departure(usual, steps)
    return {sensor: _shifted(spot, shared) for sensor, spot in usual.items()}


def _with_manners(usual: dict[int, Spot], steps: list[Step]) -> dict[int, Spot]:
    """First the whole home's departure from the usual, and then each sensor's from that."""
    own = defaultdict(list)
    for step in steps:
        own[step.start].append(step)
    habits = _with_shared_manners(usual, steps)
    return {s: _shifted(spot, _departure(habits, own[s])) for s, spot in habits.items()}


def _departure(habits: Habits, steps: list[Step]) -> list[Manner]:
    """For each manner: shifts of the chances' log odds and the centres, and factors of spread."""
    shifts = []
    expected = [(step, habits[step.start].manners[step.settled]) for step in steps]
    stay = _wait_shift([(s.wait, manner.stay) for s, manner in expected if s.kind == REPEAT])
    for settled in (False, True):
        alike = [(step, manner) for step, manner in expected if step.settled == settled]
        moves = [(step, manner) for step, manner in alike if step.kind != REPEAT]
        repeat = _odds_shift([(step.kind == REPEAT, manner.repeat) for step, manner in alike])
        back = _odds_shift([(s.kind == BACK, m.back) for s, m in moves if s.could_go_back])
        move = _wait_shift([(step.wait, manner.move) for step, manner in moves])
        shifts.append(Manner(repeat, back, stay, move))
    return shifts


def _odds_shift(outcomes: list[tuple[bool, float]]) -> float:
    if not outcomes:
        return 0.0
    seen, expected = np.mean(outcomes, axis=0).tolist()
    chance = (len(outcomes) * seen + _DOUBT * expected) / (len(outcomes) + _DOUBT)
    return _log_odds(chance) - _log_odds(expected)


def _wait_shift(waits: list[tuple[float, Wait]]) -> Wait:
    """Student's law is fitted by weighting down the outliers, a few times over."""
    if not waits:
        return Wait(0.0, 1.0)
    offsets = np.array([math.log(wait + TICK) - law.centre for wait, law in waits])
    spreads = np.array([law.spread for _, law in waits])
    shift, factor = 0.0, 1.0
    for _ in range(5):
        weights = 5 / (4 + ((offsets - shift) / (factor * spreads)) ** 2)
        shift = float((weights * offsets).sum() / (weights.sum() + _DOUBT))
        squares = float((weights * ((offsets - shift) / spreads) ** 2).sum())
        factor = math.sqrt((squares + _DOUBT) / (len(waits) + _DOUBT))
    return Wait(shift, factor)


def _shifted(spot: Spot, shifts: list[Manner]) -> Spot:
    def chance(usual: float, shift: float) -> float:
        return min(max(1 / (1 + math.exp(-_log_odds(usual) - shift)), 0.02), 0.95)

    def wait(usual: Wait, shift: Wait) -> Wait:
        return Wait(usual.centre + shift.centre, max(usual.spread * shift.spread, _LEAST_SPREAD))

    walking, settled = (
        Manner(
            chance(manner.repeat, shift.repeat),
            chance(manner.back, shift.back),
            wait(manner.stay, shift.stay),
            wait(manner.move, shift.move),
        )
        for manner, shift in zip(spot.manners, shifts, strict=True)
    )
    return spot._replace(manners=(walking, settled))


def _with_ways(habits: dict[int, Spot], steps: list[Step]) -> dict[int, Spot]:
    """Walls and furniture show in which sensors follow which."""
    taken: defaultdict[int, Counter[int]] = defaultdict(Counter)
    for step in steps:
        if step.kind > BACK and step.end in habits[step.start].onward:
            taken[step.start][step.end] += 1
    for sensor, counts in taken.items():
        spot, total = habits[sensor], counts.total() + _DOUBT_OF_WAYS
        onward = {
            end: max((counts[end] + _DOUBT_OF_WAYS * chance) / total, spot.anywhere)
            for end, chance in spot.onward.items()
        }
        habits[sensor] = spot._replace(onward=onward)
    return habits


def _log_odds(chance: float) -> float:
    return math.log(chance / (1 - chance))
