"""How long a target takes to reach a sensor.

Pace is seconds for each metre. Its logarithm takes a random step at each sensor, so the logarithm
of a travel time is what is predicted. Errors follow Student's t with four degrees of freedom, as
real targets now and then do what a normal law would rule out. For a target that crossed at time t0
and has d metres to go, the time of arrival t, in seconds, follows

    log(t - t0) = log(d) + predicted log pace + scale * z
    density of z    g(z) = 3/8 * (1 + z^2 / 4)^(-5/2)
    its integral    G(z) = 1/2 + w * (3 - w^2) / 4,  with w = z / sqrt(4 + z^2)

So the density of t is g(z) / (scale * (t - t0)), in 1/s. learning.py predicts the pace.
"""

import math
import statistics
from collections import deque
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
    """How much more the mean pace changes between two spans than between two single gaps.

    Over n gaps of a random walk, the mean differs from the value at one end with the variance of
    (n - 1)(2n - 1) / 6n steps. The two spans add theirs to that of the step between them.
    """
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


class Occupancy:
    """Tells a target that stands on a detector from one that takes the usual time to clear it."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=15)

    def stood(self, on_for: float) -> float:
        """For how long the target stood still, if the detector was on for this long."""
        usual = statistics.median_low(self._recent or [0.0])
        self._recent.append(on_for)
        return on_for - usual if on_for > max(3 * usual, _SHORTEST_STAND) else 0.0
