"""What the base station believes about its robots: the survey, and since then only the radio."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from onehop.algorithms.pursuit.geometry import Position, minus, plus, toward
from onehop.algorithms.pursuit.maintenance import SensingPlaces
from onehop.algorithms.pursuit.relaying import RadioMap
from onehop.algorithms.spatial import PointGrid
from onehop.protocols.deployment import BASE, Site
from onehop.protocols.pursuit import Offset, RobotReport, Undelivered

_LONGEST_PAUSE = 8  # steps between calls to a silent robot
_STEPS_OF_DOUBT = 10  # for which a failed link or a blind robot is avoided


class _NextCall(NamedTuple):
    step: int
    pause: int  # steps until the call after that


class Fleet:
    def __init__(self, base: Site, survey: Sequence[Site], speed: float) -> None:
        self._base, self._speed = (base.x, base.y), speed
        self.posts = {site.id: (site.x, site.y) for site in survey}
        self.variances = {site.id: site.traits["position_sd"] ** 2 for site in survey}
        self.places = dict(self.posts)
        self.goals: dict[int, Position] = {}
        """Of the robots that are under way."""
        self.silent: dict[int, _NextCall] = {}
        """The robots that do not answer."""
        self.blind: dict[int, int] = {}
        """The robots whose sensors are in doubt, and until which step."""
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

    def hear(self, report: RobotReport, step: int) -> None:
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

    def located(self, robot: int, offset: Offset) -> Position:
        return plus(self.posts[robot], offset)

    def offset(self, robot: int, place: Position) -> Offset:
        return minus(place, self.posts[robot])

    def doubt_sight(self, robot: int, step: int) -> None:
        self.blind[robot] = step + _STEPS_OF_DOUBT

    def miss(self, robot: int, step: int) -> None:
        self.silent.setdefault(robot, _NextCall(step, 1))
        self.goals.pop(robot, None)

    def note_failure(self, failure: Undelivered, step: int) -> None:
        self._failed_links[failure.relay, failure.silent] = step + _STEPS_OF_DOUBT
        self.goals.pop(failure.robot, None)
        self.miss(failure.silent, step)

    def expire_doubts(self, step: int) -> None:
        self.blind = {robot: end for robot, end in self.blind.items() if end > step}
        self._failed_links = {link: end for link, end in self._failed_links.items() if end > step}

    def due_a_call(self, step: int) -> list[int]:
        """The silent robots to try again now. The pause doubles each time."""
        due = [robot for robot, call in self.silent.items() if call.step <= step]
        for robot in due:
            pause = self.silent[robot].pause
            self.silent[robot] = _NextCall(step + pause, min(2 * pause, _LONGEST_PAUSE))
        return due

    def sensing_places(self, radius: float) -> SensingPlaces:
        """Finds the places near a point of the robots that would have told of a target."""

        @functools.cache
        def filed() -> PointGrid:
            working = (r for r in self.places if r not in self.silent and r not in self.blind)
            return PointGrid(4 * radius, ((robot, self.places[robot]) for robot in working))

        return lambda point, distance: [self.places[r] for r in filed().within(point, distance)]

    def radio_map(self, radio_range: float) -> RadioMap:
        places = {BASE: self._base, **self.places}
        return RadioMap(BASE, places, radio_range, tuple(self.silent), tuple(self._failed_links))
