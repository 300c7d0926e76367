"""Learning a home's model from its log, by Viterbi training.

The search says who set off each trigger, the model is fitted to those paths, and both are done
again. Each estimate is drawn toward the default model as if by k more observations,

    estimate = (n · observed + k · default) / (n + k)

so that a short log changes little.

A wrong number of people would feed on itself: a model fitted sensor by sensor can make one person
look like two, or a sitter like false triggers. So the number is settled first, by likelihood, with
only the few parameters that the whole home shares.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.home.association import MIDDLING, Headcount, MotionDetection, Person
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.motion import (
    BACK,
    LEAST_LEAVING,
    REPEAT,
    TICK,
    HomeModel,
    MoveLaw,
    SensorZone,
    WaitLaw,
    default_model,
    sensors_passed,
    usual_unseen,
)
from onehop.algorithms.binary.home.smoothing import ABSENT, decode_paths

_ROUNDS = 2
_COUNTED_FROM = 2500  # detections from which the number of people is judged
_CROWD = 6  # people, from which their number changes too much to have a usual one
_EVIDENCE = 4.0, 0.01  # nats that one more person must gain: in all, and for each detection
_MOST_DETECTIONS = 20_000  # a week or two of a home, which is enough to learn from
_DOUBT = 20.0  # observations' worth of the default model
_DOUBT_OF_WAYS = 40.0
_DOUBT_OF_FALSE = 3600.0  # s of activity
_LEAST_SPREAD = 0.8  # people are never as regular as a few of their waits can look
_LINGERS, _NIGHT = 45.0, 5 * 3600.0  # s of silence
_UNSEEN = (0.04, 0.06, 0.09, 0.12, 0.17, 0.25, 0.35, 0.5, 0.8)


class PersonStep(NamedTuple):
    """From one of a person's triggers to the next."""

    start: int
    end: int
    wait: float
    settled: bool
    kind: int
    could_go_back: bool


class LearnedHome(NamedTuple):
    model: HomeModel
    exits: list[int]
    unseen: float
    """The chance of passing a sensor without setting it off."""
    headcount: Headcount


def learn_home(
    floor: Floor,
    detections: Sequence[MotionDetection],
    holds: Sequence[float],
    exits: Sequence[int] | None,
    headcount: Headcount,
) -> LearnedHome:
    """The exits and the headcount are worked out too, unless they are given."""
    detections = detections[:_MOST_DETECTIONS]
    learned = _count_people(floor, detections[:_COUNTED_FROM], holds, [*(exits or ())], headcount)
    active = sum(min(b.time - a.time, 300.0) for a, b in pairwise(detections))
    for _ in range(_ROUNDS if detections else 0):
        paths, false, _ = decode_paths(learned.model, detections, MIDDLING, learned.headcount)
        steps = _steps(learned.model, paths)
        found = [*exits] if exits is not None else _exits(paths, steps, detections[-1].time)
        unseen = _unseen(floor, steps)
        usual = default_model(floor, holds, found, unseen)
        model = _with_laws(usual, [s for s in steps if s.wait < ABSENT or s.start not in found])
        model = _with_ways(model, steps)
        counts = Counter(detection.sensor for detection in false if not detection.prolonged)
        for sensor, zone in model.items():
            rate = (counts[sensor] + zone.false * _DOUBT_OF_FALSE) / (active + _DOUBT_OF_FALSE)
            model[sensor] = zone._replace(false=rate)
        for sensor in found:
            stays = sum(step.start == sensor and step.wait < ABSENT for step in steps)
            visits = sum(person.sensor == sensor for path in paths for person in path)
            leave = (visits - stays + 4 * usual[sensor].leave) / (visits + 4)
            model[sensor] = model[sensor]._replace(leave=max(leave, LEAST_LEAVING))
        learned = LearnedHome(model, found, unseen, learned.headcount)
    return learned


def _count_people(
    floor: Floor,
    detections: Sequence[MotionDetection],
    holds: Sequence[float],
    exits: list[int],
    headcount: Headcount,
) -> LearnedHome:
    """Allows one more person at a time, for as long as that explains the log clearly better."""
    first = default_model(floor, holds, exits)

    def fit(headcount: Headcount) -> tuple[float, LearnedHome]:
        model, unseen = first, usual_unseen(floor)
        for _ in range(_ROUNDS):
            steps = _steps(model, decode_paths(model, detections, MIDDLING, headcount).paths)
            unseen = min(_unseen(floor, steps), 1.5 * usual_unseen(floor))
            model = _with_shared_laws(default_model(floor, holds, exits, unseen), steps)
        decoded = decode_paths(model, detections, MIDDLING, headcount)
        return decoded.likelihood, LearnedHome(model, exits, unseen, headcount)

    if headcount.most < math.inf:
        return fit(headcount)[1]
    needed = _EVIDENCE[0] + _EVIDENCE[1] * len(detections)
    score, learned = fit(Headcount(1, 1))
    for people in range(2, _CROWD + 1):
        better, with_more = fit(Headcount(people, people))
        if better < score + needed:
            return learned._replace(headcount=Headcount(people - 1))
        score, learned = better, with_more
    return fit(Headcount())[1]


def _steps(model: HomeModel, paths: list[list[Person]]) -> list[PersonStep]:
    return [
        PersonStep(
            last.sensor,
            following.sensor,
            following.time - last.time,
            last.settled,
            last.step_to(model, following.sensor),
            last.before in model[last.sensor].overlaps,
        )
        for path in paths
        for last, following in pairwise(path)
    ]


def _exits(paths: list[list[Person]], steps: list[PersonStep], end: float) -> list[int]:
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


def _unseen(floor: Floor, steps: list[PersonStep]) -> float:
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


def _with_shared_laws(
    usual: dict[int, SensorZone], steps: list[PersonStep]
) -> dict[int, SensorZone]:
    shared = _departure(usual, steps)
    return {sensor: _shifted(zone, shared) for sensor, zone in usual.items()}


def _with_laws(usual: dict[int, SensorZone], steps: list[PersonStep]) -> dict[int, SensorZone]:
    """First the whole home's departure from the usual, and then each sensor's from that."""
    own = defaultdict(list)
    for step in steps:
        own[step.start].append(step)
    model = _with_shared_laws(usual, steps)
    return {s: _shifted(zone, _departure(model, own[s])) for s, zone in model.items()}


def _departure(model: HomeModel, steps: list[PersonStep]) -> list[MoveLaw]:
    """For each law: shifts of the chances' log odds and the centres, and factors of spread."""
    shifts = []
    expected = [(step, model[step.start].laws[step.settled]) for step in steps]
    stay = _wait_shift([(s.wait, law.stay) for s, law in expected if s.kind == REPEAT])
    for settled in (False, True):
        alike = [(step, law) for step, law in expected if step.settled == settled]
        moves = [(step, law) for step, law in alike if step.kind != REPEAT]
        repeat = _odds_shift([(step.kind == REPEAT, law.repeat) for step, law in alike])
        back = _odds_shift([(s.kind == BACK, m.back) for s, m in moves if s.could_go_back])
        move = _wait_shift([(step.wait, law.move) for step, law in moves])
        shifts.append(MoveLaw(repeat, back, stay, move))
    return shifts


def _odds_shift(outcomes: list[tuple[bool, float]]) -> float:
    if not outcomes:
        return 0.0
    seen, expected = np.mean(outcomes, axis=0).tolist()
    chance = (len(outcomes) * seen + _DOUBT * expected) / (len(outcomes) + _DOUBT)
    return _log_odds(chance) - _log_odds(expected)


def _wait_shift(waits: list[tuple[float, WaitLaw]]) -> WaitLaw:
    """Student's law is fitted by weighting down the outliers, a few times over."""
    if not waits:
        return WaitLaw(0.0, 1.0)
    offsets = np.array([math.log(wait + TICK) - law.centre for wait, law in waits])
    spreads = np.array([law.spread for _, law in waits])
    shift, factor = 0.0, 1.0
    for _ in range(5):
        weights = 5 / (4 + ((offsets - shift) / (factor * spreads)) ** 2)
        shift = float((weights * offsets).sum() / (weights.sum() + _DOUBT))
        squares = float((weights * ((offsets - shift) / spreads) ** 2).sum())
        factor = math.sqrt((squares + _DOUBT) / (len(waits) + _DOUBT))
    return WaitLaw(shift, factor)


def _shifted(zone: SensorZone, shifts: list[MoveLaw]) -> SensorZone:
    def chance(usual: float, shift: float) -> float:
        return min(max(1 / (1 + math.exp(-_log_odds(usual) - shift)), 0.02), 0.95)

    def wait(usual: WaitLaw, shift: WaitLaw) -> WaitLaw:
        return WaitLaw(usual.centre + shift.centre, max(usual.spread * shift.spread, _LEAST_SPREAD))

    walking, settled = (
        MoveLaw(
            chance(law.repeat, shift.repeat),
            chance(law.back, shift.back),
            wait(law.stay, shift.stay),
            wait(law.move, shift.move),
        )
        for law, shift in zip(zone.laws, shifts, strict=True)
    )
    return zone._replace(laws=(walking, settled))


def _with_ways(model: dict[int, SensorZone], steps: list[PersonStep]) -> dict[int, SensorZone]:
    """Walls and furniture show in which sensors follow which."""
    taken: defaultdict[int, Counter[int]] = defaultdict(Counter)
    for step in steps:
        if step.kind > BACK and step.end in model[step.start].onward:
            taken[step.start][step.end] += 1
    for sensor, counts in taken.items():
        zone, total = model[sensor], counts.total() + _DOUBT_OF_WAYS
        onward = {
            end: max((counts[end] + _DOUBT_OF_WAYS * chance) / total, zone.anywhere)
            for end, chance in zone.onward.items()
        }
        model[sensor] = zone._replace(onward=onward)
    return model


def _log_odds(chance: float) -> float:
    return math.log(chance / (1 - chance))
