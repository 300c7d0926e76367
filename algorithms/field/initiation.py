"""Track initiation: finds new targets among readings that belong to no track.

A whole reading, with a range and a bearing, is a position. Whole readings are grouped sensor by
sensor: each joins the group in whose gate it lies, and moves it to the information-weighted mean.

A partial reading is a circle or a ray, and joins such a group if it can. Among the rest, each
crossing of two suggests a place, which gathers the best reading of every other sensor. Most
crossings are ghosts, where no target is. A place scores gate / 2 - d² for each reading that it
gathers, and the best places take their readings first, which leaves the ghosts with none.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from onehop.algorithms.field.association import pair
from onehop.algorithms.field.fusion import Fused, correct, support
from onehop.algorithms.field.hypothesis import apart
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.sensor import (
    Fix,
    Observation,
    blurred,
    distance_to,
    faces,
    fix_of,
    information_of,
    position_of,
    variances,
)
from onehop.algorithms.kalman import Symmetric, at_rest, inverse

_PARTNERS = (0, 1, 4)  # by nearness: near sensors surely share targets; a far one adds baseline
_OVERREACH = 1.15  # noise can put a target a little beyond a sensor's range
_WIDE = 100.0  # sensing ranges
_MOST_CROSSED, _MOST_SEEDS = 6, 6
_VAGUEST = 0.2  # of the sensor's range: a place with a larger deviation is not located


@dataclass(slots=True)
class _Spot:
    """A position that readings are added to one at a time."""

    x: float
    y: float
    information: Symmetric
    spread: Symmetric
    readings: list[Observation]

    def fix(self, seen: Observation, whole: Fix | None, model: FieldModel) -> Fix:
        xx, _, yy = self.spread
        fix = whole or fix_of(seen, self.x, self.y, (xx + yy) / 2)
        apart = seen.lag - self.readings[0].lag
        return blurred(fix, 0.0, 0.0, model.speed_variance * apart * apart) if apart else fix

    def add(self, seen: Observation, fix: Fix) -> None:
        x, y, a, b, c = fix
        sum_a, sum_b, sum_c = self.information
        self.information = sum_a + a, sum_b + b, sum_c + c
        self.spread = xx, xy, yy = inverse(self.information)
        dx, dy = x - self.x, y - self.y
        pull_x, pull_y = a * dx + b * dy, b * dx + c * dy
        self.x += xx * pull_x + xy * pull_y
        self.y += xy * pull_x + yy * pull_y
        self.readings.append(seen)


def groups(readings: Sequence[Observation], model: FieldModel) -> list[list[Observation]]:
    """Sets of readings, at most one from each sensor, that each locate a target."""
    ordered = sorted(readings, key=lambda seen: (not seen.whole, seen.sensor.address, seen.number))
    spots: list[_Spot] = []
    partial = []
    for _, own in itertools.groupby(ordered, key=lambda seen: seen.sensor.address):
        scan = [(seen, fix_of(seen) if seen.whole else None) for seen in own]
        chosen = pair([_fits(seen, whole, spots, model) for seen, whole in scan])
        for (seen, whole), index in zip(scan, chosen, strict=True):
            if index is not None:
                spots[index].add(seen, spots[index].fix(seen, whole, model))
            elif whole:
                information = information_of(whole)
                spots.append(_Spot(*position_of(whole), information, inverse(information), [seen]))
            else:
                partial.append(seen)
    return [spot.readings for spot in spots] + [place.used for place in _places(partial, model)]


def bearing_on(
    own: Sequence[Observation], others: Sequence[Observation], model: FieldModel
) -> list[Observation]:
    """Those of other sensors' readings that could change how one sensor's own are grouped."""
    if not all(seen.whole for seen in (*own, *others)):
        here = own[0].sensor
        reach = 1.3 * max(here.reach, *(seen.range or 0.0 for seen in own))
        return [
            seen
            for seen in others
            if not seen.whole or math.dist(position_of(fix_of(seen)), (here.x, here.y)) <= reach
        ]
    mine, wide = [(seen.lag, *_spotted(seen)) for seen in own], 1.5 * math.sqrt(model.gate)
    speed, near = math.sqrt(model.speed_variance), []
    for seen in others:
        place, deviation = _spotted(seen)
        for lag, own_place, own_deviation in mine:
            doubt = deviation + own_deviation + speed * abs(seen.lag - lag)
            if math.dist(place, own_place) <= wide * doubt:
                near.append(seen)
                break
    return near


def _spotted(seen: Observation) -> tuple[tuple[float, float], float]:
    """Where a whole reading puts its target, and a bound on its deviation in any direction."""
    sensor, distance, bearing = seen.sensor, max(seen.range or 0.0, 0.0), seen.bearing or 0.0
    place = sensor.x + distance * math.cos(bearing), sensor.y + distance * math.sin(bearing)
    return place, math.sqrt(sum(variances(sensor, distance)))


def locate(readings: Sequence[Observation], model: FieldModel) -> list[tuple[Fused, float]]:
    """Where one target may be, given its first readings, with the log odds of each; best first.

    There are two places when the readings cannot tell a target from its mirror image.
    """
    width = _WIDE
    if whole := [seen for seen in readings if seen.whole]:
        x, y = position_of(fix_of(min(whole, key=lambda seen: seen.rank)))
        found = [_fitted(x, y, width, readings, model)]
    elif readings[0].sensor.relative:
        found = _by_strength(readings, model)
    elif model.labelled:
        found = _by_crossings(readings, model)
    else:
        width, found = 2 * _VAGUEST, list(itertools.islice(_places(readings, model), 1))
        readings = found[0].used if found else readings
    # The prior's density at its middle gives way to that of new targets.
    births = math.log(2 * width * width * model.births / model.occupied)
    return [(fused, support(fused, readings, model) + births) for fused in found if fused.used]


def _fitted(
    x: float, y: float, width: float, readings: Sequence[Observation], model: FieldModel
) -> Fused:
    """Fits a position, from a prior of `width` sensing ranges that is too wide to matter."""
    wide = (width * readings[0].sensor.reach) ** 2
    prior = at_rest(x, y, (wide, 0.0, wide), model.speed_variance)
    return correct(prior, readings, model, settled=True)


def _by_crossings(readings: Sequence[Observation], model: FieldModel) -> list[Fused]:
    """Fits partial readings of one target, starting from wherever two of them cross."""
    nearest = sorted(readings, key=lambda seen: seen.rank)[:_MOST_CROSSED]
    seeds = [
        (sum([min(_residual(seen, x, y), 4 * model.gate) for seen in readings]), x, y)
        for pair in itertools.combinations(nearest, 2)
        for x, y in _crossings(*pair)
    ]
    found: list[Fused] = []
    for _, x, y in sorted(seeds)[:_MOST_SEEDS]:
        fused = _fitted(x, y, 1.0, readings, model)
        x, y = fused.state.x, fused.state.y
        fused = _fitted(x, y, 1.0, readings, model)
        sharp = fused.state.xx + fused.state.yy < (_VAGUEST * readings[0].sensor.reach) ** 2
        if len(fused.used) >= 2 and sharp and all(_in_reach(seen, x, y) for seen in fused.used):
            found.append(fused)
    found.sort(key=lambda fused: (-len(fused.used), fused.cost))
    if not found or 2 * len(found[0].used) <= len(readings):
        return []
    best = found[0]
    rivals = (fused for fused in found if len(fused.used) == len(best.used))
    mirror = next((fused for fused in rivals if apart(fused.state, best.state) > model.gate), None)
    return [best, mirror] if mirror else [best]


def _by_strength(readings: Sequence[Observation], model: FieldModel) -> list[Fused]:
    """Signal strength is too rough for circles to cross; start among the loudest receivers."""
    if len(readings) < 3:
        return []
    weights = [1 / ((seen.range or 0.0) ** 2 + 1) for seen in readings]
    places = [complex(seen.sensor.x, seen.sensor.y) for seen in readings]
    middle = sum(w * place for w, place in zip(weights, places, strict=True)) / sum(weights)
    spread = sum(w * abs(place - middle) ** 2 for w, place in zip(weights, places, strict=True))
    wide = spread / sum(weights) + 1
    prior = at_rest(middle.real, middle.imag, (wide, 0.0, wide), model.speed_variance)
    return [correct(prior, readings, model)]


def _residual(seen: Observation, x: float, y: float) -> float:
    return distance_to(fix_of(seen, x, y), x, y, (0.0, 0.0, 0.0))


def _fits(
    seen: Observation, whole: Fix | None, spots: Sequence[_Spot], model: FieldModel
) -> dict[int, float]:
    fits = {}
    for index, spot in enumerate(spots):
        if whole or _in_reach(seen, spot.x, spot.y):
            distance = distance_to(spot.fix(seen, whole, model), spot.x, spot.y, spot.spread)
            if distance < model.gate:
                fits[index] = model.gate - distance
    return fits


def _places(partial: Sequence[Observation], model: FieldModel) -> Iterator[Fused]:
    """Where partial readings agree, best first."""
    free = dict.fromkeys(partial)
    queue = []
    for order, seed in enumerate(_seeds(partial)):
        _, score = _gather(seed, free, model)
        queue.append((-score, order, seed))
    heapq.heapify(queue)
    while queue:
        promised, order, seed = heapq.heappop(queue)
        if not all(seen in free for seen in seed.readings):
            continue
        members, score = _gather(seed, free, model)
        if score < -promised:  # a better place has taken some of its readings
            heapq.heappush(queue, (-score, order, seed))
        elif place := _settle(seed, members, model):
            for seen in place.used:
                del free[seen]
            yield place


def _seeds(partial: Sequence[Observation]) -> Iterator[_Spot]:
    sensors = list(dict.fromkeys(seen.sensor for seen in partial))
    pairs = set()
    for one in sensors:
        others = [other for other in sensors if other is not one]
        others.sort(key=lambda other: math.hypot(other.x - one.x, other.y - one.y))
        for other in (others[place] for place in _PARTNERS if place < len(others)):
            pairs |= {(one.address, other.address), (other.address, one.address)}
    for first, second in itertools.combinations(partial, 2):
        if (first.sensor.address, second.sensor.address) in pairs:
            sharp = (_VAGUEST * first.sensor.reach) ** -2
            for x, y in _crossings(first, second):
                if _in_reach(first, x, y) and _in_reach(second, x, y):
                    spot = _Spot(x, y, (sharp, 0.0, sharp), (1 / sharp, 0.0, 1 / sharp), [])
                    for seen in (first, second):
                        spot.add(seen, fix_of(seen, x, y))
                    yield spot


def _gather(
    seed: _Spot, free: dict[Observation, None], model: FieldModel
) -> tuple[list[Observation], float]:
    """The seed's readings and every other sensor's best fit, with a score for their agreement."""
    best = {seen.sensor.address: (-1.0, seen) for seen in seed.readings}
    for seen in free:
        if _in_reach(seen, seed.x, seed.y):
            distance = distance_to(seed.fix(seen, None, model), seed.x, seed.y, seed.spread)
            least, _ = best.get(seen.sensor.address, (model.gate, None))
            if distance < least:
                best[seen.sensor.address] = distance, seen
    # A vague seed gathers readings that disagree with each other, so add them one by one.
    spot, score = _Spot(seed.x, seed.y, seed.information, seed.spread, [*seed.readings]), 0.0
    for _, seen in sorted(best.values(), key=lambda item: item[0])[len(seed.readings) :]:
        fix = spot.fix(seen, None, model)
        if (distance := distance_to(fix, spot.x, spot.y, spot.spread)) < model.gate:
            spot.add(seen, fix)
            score += model.gate / 2 - distance
    return spot.readings, score


def _settle(seed: _Spot, readings: Sequence[Observation], model: FieldModel) -> Fused | None:
    fused = _fitted(seed.x, seed.y, 2 * _VAGUEST, readings, model)
    # Two circles cross twice, so ranges alone need a third.
    needed = 3 if all(seen.bearing is None for seen in fused.used) else 2
    sharp = fused.state.xx + fused.state.yy < (_VAGUEST * readings[0].sensor.reach) ** 2
    return fused if len(fused.used) >= needed and sharp else None


def _in_reach(seen: Observation, x: float, y: float) -> bool:
    sensor = seen.sensor
    reach = max(sensor.reach, seen.range or 0.0)
    near = math.hypot(x - sensor.x, y - sensor.y) <= _OVERREACH * reach
    return near and faces(sensor, x, y, _OVERREACH)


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
