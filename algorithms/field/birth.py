"""Finds new targets among readings that belong to no track.

Each whole reading, and each crossing of two lone ranges or bearings, suggests a place. A place
gathers the best reading of every sensor, and the best supported places take their readings first.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from onehop.algorithms.field.fusion import correct
from onehop.algorithms.field.motion import Model
from onehop.algorithms.field.sensor import Fix, Observation, blurred, fix_of, misfit
from onehop.algorithms.kalman import State, at_rest

_PARTNERS = 2  # a lone range or bearing is crossed with those of this many nearby sensors
_OVERREACH = 1.15  # noise can put a target a little beyond a sensor's range
_VAGUEST = 0.2  # of the sensor's range: a place with a larger deviation is not located


class Cluster(NamedTuple):
    state: State
    readings: list[Observation]
    score: float


def clusters(readings: Sequence[Observation], model: Model) -> list[Cluster]:
    """Groups of readings, one from each sensor, that each locate a target. Best first."""
    free = dict.fromkeys(sorted(readings, key=lambda seen: (seen.sensor.address, seen.number)))
    whole = {seen: fix_of(seen) for seen in free if seen.whole}
    queue = []
    for order, seed in enumerate(_seeds(list(free), whole, model)):
        if cluster := _gather(seed, free, whole, model):
            queue.append((-cluster.score, order, seed, cluster))
    heapq.heapify(queue)
    found = []
    while queue:
        _, order, seed, cluster = heapq.heappop(queue)
        if all(seen in free for seen in cluster.readings):
            found.append(cluster)
            for seen in cluster.readings:
                del free[seen]
        elif all(seen in free for seen in seed.readings) and (
            cluster := _gather(seed, free, whole, model)
        ):
            heapq.heappush(queue, (-cluster.score, order, seed, cluster))
    return found


def _seeds(
    readings: Sequence[Observation], whole: dict[Observation, Fix], model: Model
) -> Iterator[Cluster]:
    for seen, fix in whole.items():
        yield _settle(fix[0], fix[1], [seen], model)
    lone = [seen for seen in readings if not seen.whole]
    sensors = list(dict.fromkeys(seen.sensor for seen in lone))
    pairs = set()
    for one in sensors:
        nearest = sorted(sensors, key=lambda other: math.hypot(other.x - one.x, other.y - one.y))
        partners = [other for other in nearest if other != one]
        # The nearest sensors surely share targets, and farther ones give a better baseline.
        for other in partners[:_PARTNERS] + partners[2 * _PARTNERS :][:1]:
            pairs.add((min(one.address, other.address), max(one.address, other.address)))
    for first, second in itertools.combinations(lone, 2):
        if (first.sensor.address, second.sensor.address) in pairs:
            for x, y in _crossings(first, second):
                if _in_reach(first, x, y) and _in_reach(second, x, y):
                    yield _settle(x, y, [first, second], model)


def _gather(
    seed: Cluster, free: dict[Observation, None], whole: dict[Observation, Fix], model: Model
) -> Cluster | None:
    x, y, _, _, xx, xy, yy = seed.state[:7]
    best = {seen.sensor.address: (-1.0, seen) for seen in seed.readings}
    lag = seed.readings[0].lag
    for seen in free:
        if seen in whole or _in_reach(seen, x, y):
            fix = whole.get(seen) or fix_of(seen, x, y, (xx + yy) / 2)
            if seen.lag != lag:
                fix = blurred(fix, 0.0, 0.0, model.speed_variance * (seen.lag - lag) ** 2)
            distance = misfit(fix, x, y, xx, xy, yy)[0]
            if distance < best.get(seen.sensor.address, (model.gate,))[0]:
                best[seen.sensor.address] = distance, seen
    members = [seen for _, seen in best.values()]
    cluster = _settle(x, y, members, model) if len(members) > len(seed.readings) else seed
    return cluster if _located(cluster) else None


def _settle(x: float, y: float, readings: Sequence[Observation], model: Model) -> Cluster:
    """Fits a position to readings, from a prior about (x, y) that is too wide to matter."""
    reach = readings[0].sensor.reach
    wide = (1e4 if all(seen.whole for seen in readings) else _VAGUEST**2 * 4) * reach * reach
    prior = at_rest(x, y, (wide, 0.0, wide), model.speed_variance)
    state, used, _, _ = correct(prior, readings, model.gate)
    spread = (state.xx + state.yy) / 2
    residual = sum(
        misfit(fix_of(seen, state.x, state.y, spread), state.x, state.y, 0.0, 0.0, 0.0)[0]
        for seen in used
        if not seen.lag
    )
    dimensions = sum(1 + seen.whole for seen in used)
    return Cluster(state, used, model.gate / 2 * dimensions - residual)


def _located(cluster: Cluster) -> bool:
    readings, state = cluster.readings, cluster.state
    if any(seen.whole for seen in readings):
        return True
    # Two circles cross twice, so ranges alone need a third.
    needed = 3 if all(seen.bearing is None for seen in readings) else 2
    if len(readings) < needed:
        return False
    return state.xx + state.yy < (_VAGUEST * readings[0].sensor.reach) ** 2


def _in_reach(seen: Observation, x: float, y: float) -> bool:
    sensor = seen.sensor
    reach = max(sensor.reach, seen.range or 0.0)
    return math.hypot(x - sensor.x, y - sensor.y) <= _OVERREACH * reach


def _crossings(first: Observation, second: Observation) -> list[tuple[float, float]]:
    """Where two circles or rays meet. Those that just miss meet where they come closest."""
    if first.bearing is None:
        first, second = second, first
    origin = first.sensor
    dx, dy = second.sensor.x - origin.x, second.sensor.y - origin.y
    if first.bearing is None:
        assert first.range is not None and second.range is not None
        if not (squared := dx * dx + dy * dy):
            return []
        along = (first.range**2 - second.range**2 + squared) / (2 * squared)
        aside = math.sqrt(max(first.range**2 / squared - along * along, 0.0))
        x, y = origin.x + along * dx, origin.y + along * dy
        return [(x - side * dy, y + side * dx) for side in (aside, -aside)]
    cos, sin = math.cos(first.bearing), math.sin(first.bearing)
    if second.bearing is None:
        assert second.range is not None
        middle = dx * cos + dy * sin
        half = math.sqrt(max(second.range**2 - (dx * sin - dy * cos) ** 2, 0.0))
        distances = [middle - half, middle + half]
    elif turn := math.sin(second.bearing - first.bearing):
        distances = [(dx * math.sin(second.bearing) - dy * math.cos(second.bearing)) / turn]
    else:
        distances = []
    return [(origin.x + d * cos, origin.y + d * sin) for d in distances if d > 0]
