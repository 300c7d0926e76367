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

from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.habits import Habits
from onehop.algorithms.binary.home.search import (
    FALSE,
    LULL,
    Beam,
    Company,
    Person,
    Search,
    Sighting,
)

SILENT, RESTLESS = "misses targets", "false triggers"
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


class Story(NamedTuple):
    """The likeliest account of a log."""

    paths: list[list[Person]]
    """Each person's triggers, in order of arrival."""
    false: list[Sighting]
    likelihood: float


def story_of(habits: Habits, sightings: Sequence[Sighting], beam: Beam, company: Company) -> Story:
    search = Search(habits, sightings[0].time if sightings else 0.0, beam, company, trails=True)
    for sighting in sightings:
        search.add(sighting)
    paths: dict[int, list[Person]] = {}
    false = []
    for number, (who, sighting) in enumerate(zip(search.culprits(), sightings, strict=True), 1):
        if who == FALSE:
            false.append(sighting)
        elif who in paths:
            paths[who].append(paths[who][-1].after(habits, number, sighting))
        else:
            paths[who] = [Person(who, number, sighting.sensor, sighting.time, FALSE, False)]
    whole = _rejoined(list(paths.values()), habits, _lulls(sightings))
    return Story(whole, false, search.likelihood)


def _rejoined(
    paths: list[list[Person]], habits: Habits, lulls: list[tuple[float, float]]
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
        fits = [_resumes(each[-1], first, habits, first.time in wakings) for each in indoors]
        if max(fits, default=0.0) > 0:
            joined = indoors.pop(fits.index(max(fits)))
            joined += path
        else:
            whole.append(joined := path)
        if not habits[joined[-1].sensor].is_exit:
            indoors.append(joined)
    return whole


def _resumes(last: Person, first: Person, habits: Habits, ends_lull: bool) -> float:
    """How well one path's first trigger follows another's last; 0 if it cannot."""
    spot, wait = habits[last.sensor], first.time - last.time
    if wait <= 0 or habits[first.sensor].is_exit:
        return 0.0
    if first.sensor == last.sensor:
        return 1.0
    chance = spot.onward.get(first.sensor, spot.anywhere)
    return chance if wait < ABSENT or (ends_lull and chance > _BESIDE) else 0.0


def _lulls(sightings: Sequence[Sighting]) -> list[tuple[float, float]]:
    times = (sighting.time for sighting in sightings)
    return [(time, then) for time, then in pairwise(times) if then - time > LULL]


def lulls_in(sightings: Sequence[Sighting], end: float) -> list[float]:
    """When each lull began, and then the `end` of the log."""
    return [start + _LINGER for start, _ in _lulls(sightings)] + [end]


def stays_of(
    path: Sequence[Person], floor: Floor, habits: Habits, lulls: Sequence[float]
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
    until = end if last.odds_at_home(habits, end) > 1 else min(end, last.time + _LINGER)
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
    paths: Sequence[Sequence[Person]], false: Sequence[Sighting], floor: Floor
) -> list[tuple[float, int, str]]:
    """Sensors that nearly everyone passes unseen, and those whose triggers are mostly false."""
    seen: Counter[int] = Counter()
    doubts: dict[tuple[int, str], list[float]] = {}
    for path in paths:
        for last, following in pairwise(path):
            seen[following.sensor] += 1
            for sensor in floor.between(last.sensor, following.sensor):
                doubts.setdefault((sensor, SILENT), []).append(following.time)
    for sighting in false:
        if not sighting.prolonged:
            doubts.setdefault((sighting.sensor, RESTLESS), []).append(sighting.time)
    return sorted(
        (min(times), sensor, symptom)
        for (sensor, symptom), times in doubts.items()
        if len(times) >= max(_ENOUGH, seen[sensor] * (9 if symptom == SILENT else 1))
    )
