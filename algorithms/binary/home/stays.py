"""From a person's triggers to where they were at every moment, with hindsight."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.habits import Habits
from onehop.algorithms.binary.home.search import Person, Sighting

SILENT, RESTLESS = "misses targets", "false triggers"

_PACE = 1.0  # m/s
_LINGER = 4.0  # s for which someone who leaves is still there after their last trigger
_LATE = 2.0  # s by which a room's sensor lags someone coming through its door
_ENOUGH = 12  # passes or triggers on which to judge a sensor


class Stay(NamedTuple):
    start: float
    end: float
    sensor: int


def stays_of(path: Sequence[Person], floor: Floor, habits: Habits, end: float) -> list[Stay]:
    """A person stays where last seen, and crosses any rooms between just before the next trigger.

    After their last trigger they stay to the `end` of the log, unless leaving is likelier.
    """
    arrivals = [(path[0].time, path[0].sensor)]
    for last, following in pairwise(path):
        if following.sensor != last.sensor:
            arrivals += reversed(list(_way_back(last, following, floor)))
    last = path[-1]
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
