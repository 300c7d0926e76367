"""How long a target takes to reach a sensor, and what one sensor learns about its traffic.

Pace is seconds for each metre. Its logarithm takes a random step at each sensor, so the logarithm
of a travel time is what is predicted. Errors follow Student's t with four degrees of freedom, as
real targets now and then do what a normal law would rule out.
"""

import math
import statistics
from collections import Counter, deque
from typing import Any, NamedTuple

SPREAD_PER_CHANGE = 0.53  # the t scale that best fits a change of U(-c, c), over c
LEAST_SPREAD = 0.005
LEAST_RATE = 0.002  # of misses and false triggers: neither is ever ruled out
GOES_ON = 0.997  # chance that a target neither stops nor turns between two sensors
TURN = 0.001
TURN_SCALE = 0.6  # of the log of the time that a turn takes, in travel times of its leg
WRONG_DIRECTION = 1e-3  # chance that a pair of beams gives it
_SURGE, _SURGE_SCALE = 0.005, 0.3  # chance and scale of a sudden change of log pace
_PATIENCE = 5.0  # scales
_LEAST_PATIENCE = math.log(1.6)
_SHORTEST_STAND = 2.0  # s
_MEMORY = 200  # samples, so that a sensor follows changes and gets over faults
_LEAST_NEW = 5e-4
_DRIFT_MEMORY = 63

Number = Any  # a float, or an array of them


class Arrival(NamedTuple):
    """The law of a time of arrival: since `start`, its logarithm has this centre and scale."""

    start: float
    centre: float
    scale: float

    @property
    def earliest(self) -> float:
        return self.start + math.exp(self.centre - max(_PATIENCE * self.scale, _LEAST_PATIENCE))

    @property
    def expiry(self) -> float:
        """When to stop waiting."""
        patience = max(_PATIENCE * self.scale, _LEAST_PATIENCE)
        return self.start + math.exp(min(self.centre + patience, 50.0))

    def density(self, time: float) -> float:
        start, centre, scale = self
        if time <= start:
            return 0.0
        z = (math.log(time - start) - centre) / scale
        u = 1 + 0.25 * z * z
        return 0.375 / (u * u * math.sqrt(u) * scale * (time - start))

    def by(self, time: float) -> float:
        """The chance of having arrived."""
        if time <= self.start:
            return 0.0
        z = (math.log(time - self.start) - self.centre) / self.scale
        w = z / math.sqrt(4 + z * z)
        return 0.5 + 0.25 * w * (3 - w * w)


def widening(gaps_before: Number, gaps_after: Number) -> Number:
    """How much more the mean pace changes between two stretches than between two single gaps."""
    inner = (gaps_before - 1) * (2 * gaps_before - 1) / (6 * gaps_before)
    outer = (gaps_after - 1) * (2 * gaps_after - 1) / (6 * gaps_after)
    return (1 + inner + outer) ** 0.5


def student(error: Number, scale: Number) -> Number:
    """The density of Student's t with four degrees of freedom."""
    u = 1 + 0.25 * (error / scale) ** 2
    return 0.375 / (u * u * u**0.5 * scale)


def leap(error: Number, scale: Number) -> Number:
    """The density of an error in log pace, allowing for a sudden change of any size."""
    return student(error, scale) + _SURGE * _SURGE_SCALE / (math.pi * (_SURGE_SCALE**2 + error**2))


def lingering(error: Number) -> Number:
    """The same for a target that has paused: it is late, by a factor of about e."""
    return (4 / math.pi) * ((error > 0) * error / (1 + error**2)) ** 2


class Pace(NamedTuple):
    """The law of the log pace of a target of which nothing is known."""

    centre: float
    scale: float
    reversion: float  # share of its difference from the centre that a target loses in a leg


class Average:
    """A running mean that starts from a guess worth `weight` samples, or stays at a set value."""

    __slots__ = ("value", "weight")

    def __init__(self, guess: float, weight: float, fixed: float | None = None) -> None:
        self.value, self.weight = (guess, weight) if fixed is None else (fixed, math.inf)

    def add(self, sample: float, weight: float = 1.0) -> None:
        if self.weight < math.inf:
            self.weight = min(self.weight + weight, _MEMORY)
            self.value += (sample - self.value) * weight / self.weight


class Occupancy:
    """Tells a target that stands on a detector from one that takes the usual time to clear it."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=15)

    def stood(self, on_for: float) -> float:
        """For how long the target stood still, if the detector was on for this long."""
        usual = statistics.median_low(self._recent or [0.0])
        self._recent.append(on_for)
        return on_for - usual if on_for > max(3 * usual, _SHORTEST_STAND) else 0.0


class Experience:
    """What a sensor has learned from its own decisions."""

    def __init__(
        self,
        gap: float,
        lanes: int,
        speed_change: float | None,
        miss: float | None,
        false: float | None,
    ) -> None:
        spread = None if speed_change is None else (SPREAD_PER_CHANGE * speed_change) ** 2
        self._variance = Average(0.1**2, 2, spread)
        self._log_pace, self._pace_variance = Average(-0.5, 0.05), Average(1.5**2, 0.25)
        self._gap, self._last = Average(gap, 1), math.inf
        self._miss = Average(0.03, 15, miss)
        self._false = Average(0.02, 15, None if false is None else false / (1 + false))
        self._new = {1: Average(0.001, 20), -1: Average(0.001, 20)}
        self._forward = Average(0.5, 2)
        self._changes = {direction: deque[float](maxlen=_DRIFT_MEMORY) for direction in (1, -1)}
        self.drift = {1: 0.0, -1: 0.0}
        """By direction, how much slower than the leg before it the leg that ends here is."""
        self._pull, self._push = Average(0.0, 20), Average(0.05, 20)
        self._lanes = lanes
        self._lane_counts: Counter[tuple[int | None, ...]] = Counter()
        self._overtaking = Average(0.1, 2)
        self._certainty = Average(1.0, 2)

    @property
    def spread(self) -> float:
        return max(math.sqrt(self._variance.value), LEAST_SPREAD)

    @property
    def miss(self) -> float:
        return max(self._miss.value, LEAST_RATE)

    @property
    def rate(self) -> float:
        """Triggers a second while there is traffic."""
        return 1 / max(self._gap.value, 1e-3)

    @property
    def false(self) -> float:
        """The share of triggers that are false."""
        return max(self._false.value, LEAST_RATE)

    @property
    def has_spread(self) -> bool:
        """False while that is a guess, as it stays at the first two sensors on a one-way road."""
        return self._variance.weight > 4

    @property
    def pace(self) -> Pace:
        scale = max(math.sqrt(self._pace_variance.value), 0.1)
        reversion = min(max(self._pull.value / self._push.value, 0.0), 0.5)
        return Pace(self._log_pace.value, scale, reversion)

    @property
    def orderly(self) -> bool:
        """Whether targets here hardly ever overtake."""
        return self._overtaking.value < 0.01

    @property
    def certainty(self) -> float:
        """The mean chance of the recent links."""
        return self._certainty.value

    def share(self, direction: int) -> float:
        """Of the targets, those that go in a direction."""
        return max(self._forward.value if direction > 0 else 1 - self._forward.value, LEAST_RATE)

    def new(self, direction: int) -> float:
        """The share of triggers that start a track in a direction."""
        flow = min(1.0, 2 * self.share(direction) + 0.05)
        return max(self._new[direction].value, _LEAST_NEW) * flow

    def expect_entries(self, direction: int) -> None:
        self._new[direction] = Average(0.5, 5)

    def any_arrival(self, start: float, distance: float) -> Arrival:
        """For a target whose pace is not known."""
        centre, scale, _ = self.pace
        return Arrival(start, centre + math.log(distance), scale)

    def next_pace(self, pace: float, direction: int) -> float:
        """The log pace to expect on the way here, of a target that had this pace before."""
        centre, _, reversion = self.pace
        kept = math.log(pace) + self.drift[direction]
        return kept - reversion * (kept - centre)

    def saw_trigger(self, time: float, false: float, new: dict[int, float]) -> None:
        """A trigger, with the chances that it was false or a new target's in each direction."""
        if time >= self._last:
            self._gap.add(min(time - self._last, 6 * self._gap.value + 1e-3))  # idle spells aside
        self._last = time
        self._false.add(false)
        for direction, chance in new.items():
            self._forward.add(direction > 0, chance)
        for direction, average in self._new.items():
            average.add(new.get(direction, 0.0))

    def saw_pace(self, pace: float, direction: int) -> None:
        before = math.log(pace) - self._log_pace.value
        self._log_pace.add(math.log(pace))
        after = math.log(pace) - self._log_pace.value
        self._pace_variance.add(before * after)
        self._forward.add(direction > 0)

    def saw_change(self, before: float, after: float, direction: int, widened: float) -> None:
        """An awaited target came, and had this pace before and after its last crossing."""
        error = (math.log(after) - self.next_pace(before, direction)) / widened
        # One step of EM for the scale of a t distribution.
        weight = 5 / (4 + (error / self.spread) ** 2)
        self._variance.add(error * error * weight)
        self._miss.add(0.0)
        change, unusual = (
            math.log(after / before),
            math.log(before) + self.drift[direction] - self._log_pace.value,
        )
        self._pull.add(weight * unusual * (self.drift[direction] - change))
        self._push.add(weight * unusual * unusual + 1e-4)
        changes = self._changes[direction]
        changes.append(change)
        if len(changes) > 1:
            # The median, drawn toward 0 as far as chance could explain it.
            ranked = sorted(changes)
            middle = min(ranked[(len(ranked) - 1) // 2], ranked[len(ranked) // 2], key=abs)
            noise = 4 * self._variance.value / len(ranked)
            self.drift[direction] = middle * max(0.0, 1 - noise / (middle * middle + 1e-18))

    def lane_fit(self, before: int, lane: int, direction: int) -> float:
        """How much likelier than any other target one from the lane `before` is to be in this."""
        if self._lanes == 1:
            return 1.0
        counts = self._lane_counts
        usual = (counts[0, None, lane] + 1) / (counts[0, None, None] + self._lanes)
        own = counts[direction, before, lane] + 2 * usual + 2 * (lane == before)
        own /= counts[direction, before, None] + 4
        return own / usual

    def saw_lanes(self, before: int, lane: int, direction: int) -> None:
        self._lane_counts.update(
            (*origin, to) for origin in ((direction, before), (0, None)) for to in (lane, None)
        )

    def tempered(self, chance: float, surety: float) -> float:
        """A link's chance takes all earlier ones as right, which they seldom are in a crowd."""
        self._certainty.add(chance)
        return chance * (1 - chance * (1 - min(self.certainty, (surety + self.certainty) / 2)))

    def saw_order(self, overtook: bool) -> None:
        self._overtaking.add(overtook)

    def saw_miss(self, chance: float) -> None:
        self._miss.add(1.0, chance)
