"""How long a target takes to reach a sensor, and what one sensor learns about its traffic.

Pace is seconds for each metre. Its logarithm takes a random step at each sensor, so the logarithm
of a travel time is what is predicted. Errors follow Student's t with four degrees of freedom, as
real targets now and then do what a normal law would rule out.
"""

import math
from typing import NamedTuple

SPREAD_PER_CHANGE = 0.53  # the t scale that best fits a change of U(-c, c), over c
LEAST_SPREAD = 0.005
LEAST_RATE = 0.002  # of misses, false triggers and new targets: none is ever ruled out
_PATIENCE = 5.0  # scales
_LEAST_PATIENCE = math.log(1.6)
_MEMORY = 200  # samples, so that a sensor follows changes and gets over faults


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


def widening(gaps_before: int, gaps_after: int) -> float:
    """How much more the mean pace changes between two stretches than between two single gaps."""
    inner = (gaps_before - 1) * (2 * gaps_before - 1) / (6 * gaps_before)
    outer = (gaps_after - 1) * (2 * gaps_after - 1) / (6 * gaps_after)
    return math.sqrt(1 + inner + outer)


class Average:
    """A running mean that starts from a guess worth `weight` samples, or stays at a set value."""

    __slots__ = ("_weight", "value")

    def __init__(self, guess: float, weight: float, fixed: float | None = None) -> None:
        self.value, self._weight = (guess, weight) if fixed is None else (fixed, math.inf)

    def add(self, sample: float, weight: float = 1.0) -> None:
        if self._weight < math.inf:
            self._weight = min(self._weight + weight, _MEMORY)
            self.value += (sample - self.value) * weight / self._weight


class Experience:
    """What a sensor has learned from its own decisions."""

    def __init__(
        self, gap: float, speed_change: float | None, miss: float | None, false: float | None
    ) -> None:
        spread = None if speed_change is None else (SPREAD_PER_CHANGE * speed_change) ** 2
        self._variance = Average(0.1**2, 2, spread)
        self._log_pace, self._pace_variance = Average(-0.5, 0.2), Average(1.5**2, 1)
        self._gap, self._last = Average(gap, 1), math.inf
        self._miss = Average(0.03, 15, miss)
        self._false = Average(0.02, 15, None if false is None else false / (1 + false))
        self._new = {1: Average(0.01, 5), -1: Average(0.01, 5)}
        self._forward = Average(0.5, 2)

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

    def new(self, direction: int) -> float:
        """The share of triggers that start a track in a direction."""
        forward = self._forward.value
        flow = forward if direction > 0 else 1 - forward
        return max(self._new[direction].value, LEAST_RATE) * min(1.0, 2 * flow + 0.05)

    def expect_entries(self, direction: int) -> None:
        self._new[direction] = Average(0.5, 5)

    def any_arrival(self, start: float, distance: float) -> Arrival:
        """For a target whose pace is not known."""
        scale = max(math.sqrt(self._pace_variance.value), 0.1)
        return Arrival(start, self._log_pace.value + math.log(distance), scale)

    def saw_trigger(self, time: float, false: float, new: dict[int, float]) -> None:
        """A trigger, with the chances that it was false or a new target's in each direction."""
        if time >= self._last:
            self._gap.add(min(time - self._last, 6 * self._gap.value + 1e-3))  # idle spells aside
        self._last = time
        self._false.add(false)
        for direction, average in self._new.items():
            average.add(new.get(direction, 0.0))

    def saw_pace(self, pace: float, direction: int) -> None:
        before = math.log(pace) - self._log_pace.value
        self._log_pace.add(math.log(pace))
        after = math.log(pace) - self._log_pace.value
        self._pace_variance.add(before * after)
        self._forward.add(direction > 0)

    def saw_change(self, change: float) -> None:
        """An awaited target came, and its log pace had changed by this much."""
        # One step of EM for the scale of a t distribution.
        self._variance.add(change * change * 5 / (4 + (change / self.spread) ** 2))
        self._miss.add(0.0)

    def saw_miss(self, chance: float) -> None:
        self._miss.add(1.0, chance)
