"""Which sensor measures which target: problem 13 of Fu, Ling and Tian, and its special case 14.

The objective is the sum over targets of log |I + P L|, where P is the predicted covariance of the
position and L is the sum of the information of the sensors that measure it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from onehop.algorithms.kalman import Symmetric, inverse

WITHDRAWN = -1.0
"""The share of a sensor that has no room left for a target."""


def gain(spread: Symmetric, information: Symmetric) -> float:
    """log |I + P L|."""
    (xx, xy, yy), (a, b, c) = spread, information
    volume = max((xx * yy - xy * xy) * (a * c - b * b), 0.0)
    return math.log(1 + xx * a + 2 * xy * b + yy * c + volume)


def total(matrices: Iterable[Symmetric]) -> Symmetric:
    sum_a = sum_b = sum_c = 0.0
    for a, b, c in matrices:
        sum_a, sum_b, sum_c = sum_a + a, sum_b + b, sum_c + c
    return sum_a, sum_b, sum_c


def marginal_gain(spread: Symmetric, own: Symmetric, others: Symmetric) -> float:
    return gain(spread, total((own, others))) - gain(spread, others)


def variance_saved(spread: Symmetric, own: Symmetric, others: Symmetric) -> float:
    """m² by which one more measurement cuts the mean squared error of the position."""
    prior = inverse(spread)
    before, after = inverse(total((prior, others))), inverse(total((prior, others, own)))
    return before[0] + before[2] - after[0] - after[2]


def best_of(values: Sequence[float], capacity: int) -> list[int]:
    """The indices, in order, of the greatest values that are positive."""
    ranked = sorted(range(len(values)), key=values.__getitem__, reverse=True)
    return sorted(index for index in ranked[:capacity] if values[index] > 0)


@dataclass
class TargetGroup:
    """The sensors that see one target, and the share a of it that each has taken."""

    spread: Symmetric
    information: dict[int, Symmetric] = field(default_factory=dict)
    shares: dict[int, float] = field(default_factory=dict)
    pooled: Symmetric = (0.0, 0.0, 0.0)  # the sum of share times information
    covered: float = 0.0  # the sum of the shares

    def join(self, sensor: int, information: Symmetric) -> None:
        if sensor not in self.shares:
            self.information[sensor], self.shares[sensor] = information, 0.0

    def set(self, sensor: int, share: float) -> None:
        change = max(share, 0.0) - max(self.shares[sensor], 0.0)
        self.shares[sensor] = share
        if change:
            (a, b, c), (sum_a, sum_b, sum_c) = self.information[sensor], self.pooled
            self.pooled = sum_a + change * a, sum_b + change * b, sum_c + change * c
            self.covered += change

    def slope(self, sensor: int) -> float:
        """The derivative of the gain by this sensor's share: tr(inv(F) Phi) in the paper."""
        (xx, xy, yy), (a, b, c) = self.spread, self.pooled
        own_a, own_b, own_c = self.information[sensor]
        area = xx * yy - xy * xy
        rise = xx * own_a + 2 * xy * own_b + yy * own_c
        rise += area * (own_a * c + own_c * a - 2 * own_b * b)
        return rise / max(1 + xx * a + 2 * xy * b + yy * c + area * (a * c - b * b), 1.0)

    def keeper(self) -> int:
        """The sensor with the largest share, which must cover the target whatever it rounds to."""
        return max(self.shares, key=lambda sensor: (self.shares[sensor], -sensor))


class Bidder:
    """One sensor's part in the primal-dual subgradient search, equation 21.

    Without `fusion` it solves problem 14 instead: each target gets exactly one sensor.
    """

    def __init__(
        self, sensor: int, groups: Sequence[TargetGroup], capacity: int, fusion: bool
    ) -> None:
        self.sensor, self.groups, self.capacity, self.fusion = sensor, groups, capacity, fusion
        self.shares = [0.0] * len(groups)
        self.settled = False
        self._crowding = 0.0  # the multiplier l of the capacity
        self._needs = [0.0] * len(groups)  # the multipliers sigma of coverage
        self._sums, self._weight, self._iterations = [0.0] * len(groups), 0, 0

    def iterate(self, step_size: float, tolerance: float) -> None:
        """One step. The groups hold the last shares until the caller publishes the new ones."""
        old, sensor = self.shares, self.sensor
        self.shares, change = [], 0.0
        self._iterations += 1
        self._weight += self._iterations
        for index, group in enumerate(self.groups):
            if self.fusion:
                slope = group.slope(sensor)
            else:
                slope = gain(group.spread, group.information[sensor])
            need = self._needs[index]
            share = min(max(old[index] + step_size * (slope - self._crowding + need), 0.0), 1.0)
            self.shares.append(share)
            self._sums[index] += self._iterations * share
            new_need = need + step_size * (1 - group.covered)
            self._needs[index] = max(new_need, 0.0) if self.fusion else new_need
            change += abs(share - old[index])
            # The paper's rule looks at the shares alone, and so stops outside the constraints.
            if group.covered < 1 or not self.fusion:
                change += abs(self._needs[index] - need)
        excess = sum(old) - self.capacity
        crowding = max(self._crowding + step_size * excess, 0.0)
        self.settled = change + abs(crowding - self._crowding) <= tolerance
        self._crowding = crowding

    def conclude(self) -> None:
        """Ends a search that has not settled. It circles the optimum, so take its late average."""
        if not self.settled and self._weight:
            self.shares = [value / self._weight for value in self._sums]

    def publish(self) -> None:
        for group, share in zip(self.groups, self.shares, strict=True):
            group.set(self.sensor, share)

    def withdraw(self) -> bool:
        """Gives up targets that it keeps beyond its capacity, so that the runner-up keeps them."""
        kept = [i for i, group in enumerate(self.groups) if group.keeper() == self.sensor]
        kept = [i for i in kept if self.shares[i] != WITHDRAWN]
        kept.sort(key=lambda i: (self._rivals(i) == 0, self.shares[i]), reverse=True)
        for index in kept[self.capacity :]:
            self.shares[index] = WITHDRAWN
        return len(kept) > self.capacity

    def rounded(self) -> list[int]:
        """The groups to measure, never more than the capacity: those it keeps, then by share."""
        values = []
        for group, share in zip(self.groups, self.shares, strict=True):
            keeps = share != WITHDRAWN and group.keeper() == self.sensor
            values.append(3.0 + share if keeps else 1.0 + share if self.fusion else 0.0)
        return best_of(values, self.capacity)

    def _rivals(self, index: int) -> int:
        return sum(share != WITHDRAWN for share in self.groups[index].shares.values()) - 1


def search(
    bidders: Sequence[Bidder], step_size: float, tolerance: float, limit: int, in_turn: bool = False
) -> int:
    """Runs the whole search in one place, on shared groups, and returns its iterations.

    `in_turn` is the paper's round robin: a sensor sees what those before it have just chosen.
    """
    active, iterations = list(bidders), 0
    while active and iterations < limit:
        iterations += 1
        for together in [[bidder] for bidder in active] if in_turn else [active]:
            for bidder in together:
                bidder.iterate(step_size, tolerance)
            for bidder in together:
                bidder.publish()
        active = [bidder for bidder in active if not bidder.settled]
    for bidder in active:
        bidder.conclude()
        bidder.publish()
    return iterations
