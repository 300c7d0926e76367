"""The people and pets of a simulated home: where they go, and when they move enough to be seen.

A resident walks to a spot and stays a while, either *busy* (cooking, tidying), with steps this way
and that, or *sitting*, with a rare fidget. They go out now and then, and sleep eight hours a day.
A pet roams in the same way, but rests for longer and is too small to be seen every time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.keyed import generator

GLANCE = 0.5  # s between the chances that a sensor has of noticing a walker

_DAY, _NIGHT = 86_400.0, 8 * 3600.0  # the run starts in the morning, and each day ends in a night
_PACE = (0.5, 0.9)  # m/s indoors
_BUSY = 0.45  # the share of stays
# Log-normal, as (median in s, spread): how long a stay lasts, and the time between its movements.
_STAYS = {"busy": (40.0, 0.9), "sitting": (110.0, 1.0), "resting": (600.0, 1.0)}
_MOVEMENTS = {
    "busy": (1.0, 1.5),
    "sitting": (40.0, 2.4),
    "resting": (400.0, 1.0),
    "asleep": (900.0, 0.9),
}
_BURSTS = (3.0, 1.0), (9.0, 0.9)  # how long one movement lasts: when at rest, and when busy
_OUTING = (5400.0, 0.8)
_FIDGET, _STEP = 0.25, 1.1  # m from the spot at which a sitter's and a busy person's movements are
_PET_SEEN = 0.15  # of a pet's movements


class Life(NamedTuple):
    """Rows of (time, x, y)."""

    visits: list[np.ndarray]
    """The corners of the path, for each time at home."""
    movements: np.ndarray


class Resident:
    """`outings` is how often a day they leave by one of `exits`."""

    def __init__(
        self, floor: Floor, exits: Sequence[int], outings: float, pet: bool, *seed: int
    ) -> None:
        self._floor, self._exits, self._pet = floor, exits, pet
        self._outings = outings if exits and not pet else 0.0
        self._chance = chance = generator(*seed, "pet" if pet else "resident")
        self._glimpses = generator(*seed, "glimpses")
        self._pace = chance.uniform(*_PACE)
        # Nobody lingers at an exit, and everyone has their favourite places.
        liking = chance.gamma(1.0, size=len(floor)) + 1e-9
        liking[list(exits)] *= 1e-6
        self._liking = np.cumsum(liking / liking.sum())
        self._bed = self._somewhere()
        self._time, self._sensor = 0.0, self._somewhere()
        self._place = self._spot_at(self._sensor)
        self._visits: list[list[tuple[float, float, float]]] = [[(0.0, *self._place)]]
        self._movements = [(0.0, *self._place)]

    def live(self, duration: float) -> Life:
        chance, decided = self._chance, 0.0
        while self._time < duration:
            since, decided = self._time - decided, self._time
            if not self._pet and self._time % _DAY > _DAY - _NIGHT:
                self._walk(self._bed)
                self._stay("asleep", _DAY - decided % _DAY)
                decided = self._time
            elif chance.random() < self._outings * since / (_DAY - _NIGHT):
                self._go_out()
                decided = self._time
            else:
                self._walk(self._somewhere())
                busy = chance.random() < _BUSY
                doing = "busy" if busy else "resting" if self._pet else "sitting"
                self._stay(doing, self._draw(_STAYS[doing]))
        movements = np.array(self._movements)
        if self._pet:
            movements = movements[self._glimpses.random(len(movements)) < _PET_SEEN]
        return Life([np.array(visit) for visit in self._visits], movements)

    def _draw(self, law: tuple[float, float]) -> float:
        return law[0] * math.exp(law[1] * self._chance.standard_normal())

    def _somewhere(self) -> int:
        return min(int(self._liking.searchsorted(self._chance.random())), len(self._floor) - 1)

    def _spot_at(self, sensor: int) -> tuple[float, float]:
        reach = 0.55 * min(float(self._floor.ranges[sensor]), self._floor.spacing(sensor))
        x, y = self._floor.points[sensor].tolist()
        return self._near((x, y), reach)

    def _near(self, place: tuple[float, float], reach: float) -> tuple[float, float]:
        radius, angle = reach * math.sqrt(self._chance.random()), math.tau * self._chance.random()
        across = radius * math.sin(angle) if self._floor.plane else 0.0
        return place[0] + radius * math.cos(angle), place[1] + across

    def _way_to(self, sensor: int) -> list[tuple[float, float]]:
        return list(map(self._spot_at, (*self._floor.between(self._sensor, sensor), sensor)))

    def _step_near(self, spot: tuple[float, float]) -> tuple[float, float]:
        return self._near(spot, _STEP)

    def _walk(self, sensor: int) -> None:
        for goal in self._way_to(sensor):
            (x, y), (to_x, to_y) = self._place, goal
            takes = max(math.dist(self._place, goal) / self._pace, GLANCE)
            for glance in range(1, (glances := math.ceil(takes / GLANCE)) + 1):
                done = glance / glances
                time = self._time + takes * done
                self._movements.append((time, x + (to_x - x) * done, y + (to_y - y) * done))
            self._time, self._place = self._time + takes, goal
            self._visits[-1].append((self._time, *goal))
        self._sensor = sensor

    def _stay(self, doing: str, seconds: float) -> None:
        end, spot, path = self._time + seconds, self._place, self._visits[-1]
        while (time := self._time + GLANCE + self._draw(_MOVEMENTS[doing])) < end:
            self._time = time
            if doing == "busy":
                path.append((time - GLANCE, *self._place))
                self._place = self._step_near(spot)
                path.append((time, *self._place))
            x, y = self._near(self._place, _FIDGET)
            lasts = min(self._draw(_BURSTS[doing == "busy"]), end - time)
            glances = range(math.ceil(lasts / GLANCE))
            self._movements += [(time + GLANCE * glance, x, y) for glance in glances]
            self._time += lasts
        self._time = max(end, self._time + GLANCE)
        path.append((self._time, *self._place))

    def _go_out(self) -> None:
        self._walk(self._exits[int(self._chance.integers(len(self._exits)))])
        self._time += self._draw(_OUTING)
        self._visits.append([(self._time, *self._place)])
        self._movements.append((self._time, *self._place))
