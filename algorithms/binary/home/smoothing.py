"""Who went where, with hindsight: from the search's best hypothesis to paths, and on to stays.

The search ends a path at a lull, or at a jump too far to believe. Nobody vanishes indoors, so such
a path is joined to one that begins indoors afterwards.
"""

import bisect
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from onehop.algorithms.binary.health import BLIND
from onehop.algorithms.binary.home.association import (
    FALSE,
    LULL,
    Beam,
    Headcount,
    HypothesisSearch,
    MotionDetection,
    Person,
)
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.motion import HomeModel

NOISY = "false triggers"
ABSENT = 1800.0  # s of silence from which someone may have been out

_LONGEST_REST = 14 * 3600.0  # s
_BESIDE = 0.15  # the chance of a step that makes its end as good as the same place
_PACE = 1.0  # m/s
_LINGER = 4.0  # s for which someone who leaves is still there after their last trigger
_LATE = 2.0  # s by which a room's sensor lags someone coming through its door
_ENOUGH = 12  # passes or triggers on which to judge a sensor


class Stay(NamedTuple):
    start: float
    end: float
    sensor: int


class HomePaths(NamedTuple):
    """The likeliest account of a log."""

    paths: list[list[Person]]
    """Each person's triggers, in order of arrival."""
    false: list[MotionDetection]
    likelihood: float


def decode_paths(
    model: HomeModel, detections: Sequence[MotionDetection], beam: Beam, headcount: Headcount
) -> HomePaths:
    search = HypothesisSearch(
        model, detections[0].time if detections else 0.0, beam, headcount, trails=True
    )
    for detection in detections:
        search.add(detection)
    paths: dict[int, list[Person]] = {}
    false = []
    for number, (who, detection) in enumerate(
        zip(search.assignments(), detections, strict=True), 1
    ):
        if who == FALSE:
            false.append(detection)
        elif who in paths:
            paths[who].append(paths[who][-1].after(model, number, detection))
        else:
            paths[who] = [Person(who, number, detection.sensor, detection.time, FALSE, False)]
    whole = _rejoined(list(paths.values()), model, _lulls(detections))
    return HomePaths(whole, false, search.likelihood)


def _rejoined(
    paths: list[list[Person]], model: HomeModel, lulls: list[tuple[float, float]]
) -> list[list[Person]]:
    starts, wakings = [start for start, _ in lulls], {end for _, end in lulls}
    whole: list[list[Person]] = []
    indoors: list[list[Person]] = []  # those that end away from an exit, and not too long ago
    for path in paths:
        first = path[0]
        # Nobody sleeps through all that lies between two lulls.
        passed = bisect.bisect_left(starts, first.time)
        since = max(first.time - _LONGEST_REST, starts[passed - 2] if passed > 1 else -math.inf)
        indoors = [each for each in indoors if each[-1].time > since]
        fits = [_resumes(each[-1], first, model, first.time in wakings) for each in indoors]
        if max(fits, default=0.0) > 0:
            joined = indoors.pop(fits.index(max(fits)))
            joined += path
        else:
            whole.append(joined := path)
        if not model[joined[-1].sensor].is_exit:
            indoors.append(joined)
    return whole


def _resumes(last: Person, first: Person, model: HomeModel, ends_lull: bool) -> float:
    """How well one path's first trigger follows another's last; 0 if it cannot."""
    zone, wait = model[last.sensor], first.time - last.time
    if wait <= 0 or model[first.sensor].is_exit:
        return 0.0
    if first.sensor == last.sensor:
        return 1.0
    chance = zone.onward.get(first.sensor, zone.anywhere)
    return chance if wait < ABSENT or (ends_lull and chance > _BESIDE) else 0.0


def _lulls(detections: Sequence[MotionDetection]) -> list[tuple[float, float]]:
    times = (detection.time for detection in detections)
    return [(time, then) for time, then in pairwise(times) if then - time > LULL]


def lulls_in(detections: Sequence[MotionDetection], end: float) -> list[float]:
    """When each lull began, and then the `end` of the log."""
    return [start + _LINGER for start, _ in _lulls(detections)] + [end]


def stays_of(
    path: Sequence[Person], floor: Floor, model: HomeModel, lulls: Sequence[float]
) -> list[Stay]:
    """A person stays where last seen, and crosses any rooms between just before the next trigger.

    After their last trigger they stay until the next of `lulls`, unless leaving is likelier.
    """
    arrivals = [(path[0].time, path[0].sensor)]
    for last, following in pairwise(path):
        if following.sensor != last.sensor:
            arrivals += reversed(list(_way_back(last, following, floor)))
    last = path[-1]
    end = lulls[min(bisect.bisect(lulls, last.time), len(lulls) - 1)]
    until = end if last.odds_at_home(model, end) > 1 else min(end, last.time + _LINGER)
    ends = [time for time, _ in arrivals[1:]] + [until]
    return [Stay(start, stop, at) for (start, at), stop in zip(arrivals, ends, strict=True)]


def _way_back(last: Person, following: Person, floor: Floor) -> Iterator[tuple[float, int]]:
    """When each sensor of a walk was reached, from its end back to its start."""
    way = [following.sensor, *reversed(floor.between(last.sensor, following.sensor))]
    leads = [_LATE if floor.doors else 0.0]
    for ahead, sensor in pairwise(way):
        leads.append(leads[-1] + floor.distance(sensor, ahead) / _PACE)
    hurry = min(1.0, 0.7 * (following.time - last.time) / leads[-1]) if leads[-1] else 0.0
    for lead, sensor in zip(leads, way, strict=True):
        yield following.time - hurry * lead, sensor


def suspects(
    paths: Sequence[Sequence[Person]], false: Sequence[MotionDetection], floor: Floor
) -> list[tuple[float, int, str]]:
    """Sensors that nearly everyone passes unseen, and those whose triggers are mostly false."""
    seen: Counter[int] = Counter()
    doubts: dict[tuple[int, str], list[float]] = {}
    for path in paths:
        for last, following in pairwise(path):
            seen[following.sensor] += 1
            for sensor in floor.between(last.sensor, following.sensor):
                doubts.setdefault((sensor, BLIND), []).append(following.time)
    for detection in false:
        if not detection.prolonged:
            doubts.setdefault((detection.sensor, NOISY), []).append(detection.time)
    return sorted(
        (min(times), sensor, symptom)
        for (sensor, symptom), times in doubts.items()
        if len(times) >= max(_ENOUGH, seen[sensor] * (9 if symptom == BLIND else 1))
    )
