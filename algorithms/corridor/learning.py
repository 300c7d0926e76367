"""What one sensor learns about its traffic, from its own decisions and so from the past alone.

Each quantity is a running mean that starts from a guess, and forgets after `_MEMORY` samples. They
give the next log pace of a target whose last was p:

    p + drift - reversion * (p + drift - usual log pace)

The drift is how much slower this leg is than the last, as on a hill. The reversion is how strongly
targets return to the usual pace. The spread is the scale of the error of this prediction.
"""

import math
from collections import Counter, deque

from onehop.algorithms.corridor.motion import (
    LEAST_RATE,
    LEAST_SPREAD,
    SPREAD_PER_CHANGE,
    Arrival,
    Pace,
)

_MEMORY = 200  # samples, so that a sensor follows changes and gets over faults
_LEAST_NEW = 5e-4
_DRIFT_MEMORY = 63


class Average:
    """A running mean that starts from a guess worth `weight` samples, or stays at a set value."""

    __slots__ = ("value", "weight")

    def __init__(self, guess: float, weight: float, fixed: float | None = None) -> None:
        self.value, self.weight = (guess, weight) if fixed is None else (fixed, math.inf)

    def add(self, sample: float, weight: float = 1.0) -> None:
        if self.weight < math.inf:
            self.weight = min(self.weight + weight, _MEMORY)
            self.value += (sample - self.value) * weight / self.weight


class LocalModel:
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
        # The reversion is a regression's slope: a covariance over a variance.
        self._covariance, self._unusualness = Average(0.0, 20), Average(0.05, 20)
        self._lanes = lanes
        self._lane_counts: Counter[tuple[int | None, ...]] = Counter()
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
        reversion = min(max(self._covariance.value / self._unusualness.value, 0.0), 0.5)
        return Pace(self._log_pace.value, scale, reversion)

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
        self._covariance.add(weight * unusual * (self.drift[direction] - change))
        self._unusualness.add(weight * unusual * unusual + 1e-4)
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
        usual = self._certainty.value
        return chance * (1 - chance * (1 - min(usual, (surety + usual) / 2)))

    def saw_miss(self, chance: float) -> None:
        self._miss.add(1.0, chance)
