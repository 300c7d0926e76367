"""What the coordinator believes about its robots: the survey, and since then only the radio."""

import functools
from collections.abc import Callable, Sequence

from onehop.algorithms.pursuit.geometry import Point, toward
from onehop.algorithms.pursuit.pairing import Grid
from onehop.algorithms.pursuit.relaying import Air
from onehop.protocols.deployment import BASE, Site
from onehop.protocols.pursuit import Offset, Report, Undelivered

_LONGEST_PAUSE = 8  # steps between calls to a silent robot
_STEPS_OF_DOUBT = 10  # for which a failed link or a blind robot is avoided


class Fleet:
    def __init__(self, base: Site, survey: Sequence[Site], speed: float) -> None:
        self._base, self._speed = (base.x, base.y), speed
        self.posts = {site.id: (site.x, site.y) for site in survey}
        self.variances = {site.id: site.traits["position_sd"] ** 2 for site in survey}
        self.places = dict(self.posts)
        self.goals: dict[int, Point] = {}
        """Of the robots that are under way."""
        self.silent: dict[int, tuple[int, int]] = {}
        """For each robot that does not answer: the step at which to call it, and the pause."""
        self.blind: dict[int, int] = {}
        self._failed_links: dict[tuple[int, int], int] = {}
        self._heard_at: dict[int, int] = {}

    def drive(self, seconds: float) -> None:
        """Dead reckoning: robots are taken to follow their waypoints until they say otherwise."""
        if seconds <= 0:
            return
        for robot, goal in list(self.goals.items()):
            self.places[robot] = toward(self.places[robot], goal, self._speed * seconds)
            if self.places[robot] == goal:
                del self.goals[robot]

    def hear(self, report: Report, step: int) -> None:
        robot = report.robot
        if report.step <= self._heard_at.get(robot, report.step - 1):
            return
        self._heard_at[robot] = report.step
        # A late report may be older than a move that has been ordered since.
        if report.step == step or robot in self.silent:
            self.places[robot] = self.located(robot, report.place)
        self.silent.pop(robot, None)
        if report.sightings is None:
            self.doubt_sight(robot, step)
        elif report.sightings:
            self.blind.pop(robot, None)

    def located(self, robot: int, offset: Offset) -> Point:
        return self.posts[robot][0] + offset[0], self.posts[robot][1] + offset[1]

    def offset(self, robot: int, place: Point) -> Offset:
        return place[0] - self.posts[robot][0], place[1] - self.posts[robot][1]

    def doubt_sight(self, robot: int, step: int) -> None:
        self.blind[robot] = step + _STEPS_OF_DOUBT

    def miss(self, robot: int, step: int) -> None:
        self.silent.setdefault(robot, (step, 1))
        self.goals.pop(robot, None)

    def note_failure(self, failure: Undelivered, step: int) -> None:
        self._failed_links[failure.relay, failure.silent] = step + _STEPS_OF_DOUBT
        self.goals.pop(failure.robot, None)
        self.miss(failure.silent, step)

    def forgive(self, step: int) -> None:
        self.blind = {robot: end for robot, end in self.blind.items() if end > step}
        self._failed_links = {link: end for link, end in self._failed_links.items() if end > step}

    def due_a_call(self, step: int) -> list[int]:
        """The silent robots to try again now. The pause doubles each time."""
        due = [robot for robot, (when, _) in self.silent.items() if when <= step]
        for robot in due:
            pause = self.silent[robot][1]
            self.silent[robot] = (step + pause, min(2 * pause, _LONGEST_PAUSE))
        return due

    def lookouts(self, radius: float) -> Callable[[Point, float], list[Point]]:
        """Finds the places near a point of the robots that would have told of a target."""

        @functools.cache
        def filed() -> Grid:
            places = self.places.items()
            return Grid(
                4 * radius,
                (p for p in places if p[0] not in self.silent and p[0] not in self.blind),
            )

        return lambda point, distance: [self.places[r] for r in filed().within(point, distance)]

    def air(self, radio_range: float) -> Air:
        places = {BASE: self._base, **self.places}
        return Air(BASE, places, radio_range, tuple(self.silent), tuple(self._failed_links))
