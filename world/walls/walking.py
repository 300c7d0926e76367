"""Simulated people, who walk from place to place by the shortest way round the walls.

Each has a pace of their own. They pick a place, walk there, perhaps stand a while, and pick the
next. Their way is smoothed over about a second, so that they round corners and slow down to turn
back. They do not avoid each other.

The truth has one row a step, and readers join the rows with straight lines. So a walker ends a step
early wherever that line would cut through a wall.
"""

import math
from collections.abc import Iterator

import numpy as np

from onehop.algorithms.keyed import generator
from onehop.algorithms.steps import step_time, steps_between
from onehop.world.layout import Area
from onehop.world.paths import Crowd
from onehop.world.walls.geometry import Walls
from onehop.world.walls.routes import Footpaths, walkable

_MEAN_SPEED = math.sqrt(math.pi / 2)  # of a velocity whose sd on each axis is 1
_PACES = 0.85, 1.15  # of the mean speed
_GRAIN = 0.1  # m between the points of a way, at walking pace
_SMOOTHED = 11  # points; the way then stays well within `CLEARANCE` of the unsmoothed one
_AROUND_PLACE = 0.5  # m, so that two people at one place do not stand on one spot
_STEPS_AT_ONCE = 32


class Walkers:
    """`speed_sd` is in m/s on each axis, and `stops` is the share of the time spent standing."""

    def __init__(
        self, walls: Walls, area: Area | None, speed_sd: float, stops: float, warnings: list[str]
    ) -> None:
        self._walls, self._speed, self._stops = walls, _MEAN_SPEED * speed_sd, stops
        self._routes = Footpaths(walkable(walls, area, warnings))

    def crowds(self, count: int, end: float, step: float, seed: int) -> Iterator[Crowd]:
        names = [str(number + 1) for number in range(count)]
        people = [self._steps(generator(seed, "walker", n), step) for n in range(count)]
        for index in steps_between(0.0, end, step):
            points = np.reshape([next(person) for person in people], (count, 2))
            yield Crowd(step_time(index, step), names, points)

    def _steps(self, chance: np.random.Generator, step: float) -> Iterator[np.ndarray]:
        """Where one person is at each step, for ever."""
        pace, way = self._speed * chance.uniform(*_PACES), self._way(chance)
        points, at = next(way), 0.0  # `at` counts points, so that it is also a clock
        stride = pace * step / _GRAIN
        while True:
            while len(points) < at + _STEPS_AT_ONCE * stride + 2:
                points = np.concatenate([points, next(way)])
            marks = at + stride * np.arange(_STEPS_AT_ONCE)
            places = _along(points, marks)
            cuts = np.flatnonzero(self._walls.crossed(places[:-1], places[1:]))
            if len(cuts):
                marks, places = marks[: cuts[0] + 2], places[: cuts[0] + 2]
                sooner = np.arange(math.floor(marks[-2]) + 1, math.ceil(marks[-1]))
                clear = sooner[self._walls.crossed(places[-2], points[sooner]) == 0]
                marks[-1] = clear[-1] if len(clear) else marks[-1]
            yield from places[:-1]
            points, at = points[int(marks[-1]) :], marks[-1] % 1

    def _way(self, chance: np.random.Generator) -> Iterator[np.ndarray]:
        """One person's path in pieces, with points `_GRAIN` apart, or repeated while they stand."""
        here, place = self._routes.anywhere(chance), -1
        tail = np.tile(here, (_SMOOTHED - 1, 1))
        while True:
            goal, place = self._next_place(chance, place)
            corners = self._routes.between(here, goal)
            metres = np.append(0.0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
            marks = np.linspace(0, metres[-1], max(round(metres[-1] / _GRAIN), 1) + 1)[1:]
            walk = np.column_stack([np.interp(marks, metres, axis) for axis in corners.T])
            stay = round(len(walk) * self._stops / (1 - self._stops) * chance.exponential())
            rough = np.concatenate([tail, walk, np.tile(goal, (stay, 1))])
            yield np.lib.stride_tricks.sliding_window_view(rough, _SMOOTHED, axis=0).mean(axis=2)
            here, tail = goal, rough[1 - _SMOOTHED :]

    def _next_place(self, chance: np.random.Generator, last: int) -> tuple[np.ndarray, int]:
        places = self._walls.places
        if places is None:
            return self._routes.anywhere(chance), -1
        number = int(chance.choice([n for n in range(len(places)) if n != last]))
        spot = places[number] + chance.uniform(-_AROUND_PLACE, _AROUND_PLACE, 2)
        spot = places[number] if self._walls.crossed(places[number], spot) else spot
        return self._routes.nearest(spot), number


def _along(points: np.ndarray, marks: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(marks, np.arange(len(points)), axis) for axis in points.T])
