"""One step's plan for the fleet, as the planners build it up."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from onehop.algorithms.pursuit.geometry import (
    OUTLINE_REACH,
    Box,
    Ellipse,
    Point,
    clamp,
    clip,
    toward,
    uncovered,
)
from onehop.algorithms.pursuit.pairing import Grid

_LARGEST_ELLIPSE = 8.0  # sensing ranges along a half axis; a wider one is covered only so far
_LEASH = 2.0  # sensing ranges


@dataclass
class Plan:
    """The fleet at the start of a move, and the goals that it has been given so far."""

    starts: dict[int, Point]
    """The robots that can be relied on to move and to see."""
    radius: float
    reach: float
    """How far a robot gets before it next senses."""
    box: Box
    posts: Mapping[int, Point] = field(default_factory=dict)
    """Places that robots should keep close to, so that they pass targets on and keep watch."""
    goals: dict[int, Point] = field(default_factory=dict)
    """The robots that have a job. One that need not move has its start as its goal."""
    needed: int = 0
    shortfall: int = 0
    uncovered: int = 0
    relays: int = 0

    def __post_init__(self) -> None:
        self._filed = Grid(4 * self.radius, self.starts.items())
        self._filed_posts = Grid(4 * self.radius, self.posts.items())
        self._sent = Grid(4 * self.radius)

    def send(self, robot: int, goal: Point) -> None:
        self.goals[robot] = clamp(goal, self.box)
        self._sent.add(robot, self.end(robot))

    def end(self, robot: int) -> Point:
        """Where a robot will be when it next senses."""
        start = self.starts[robot]
        return toward(start, self.goals.get(robot, start), self.reach)

    def free(self) -> dict[int, Point]:
        return {robot: start for robot, start in self.starts.items() if robot not in self.goals}

    def ending_near(self, point: Point, distance: float) -> list[int]:
        robots = {*self._filed.within(point, distance), *self._sent.within(point, distance)}
        return sorted(robot for robot in robots if math.dist(self.end(robot), point) <= distance)

    def free_near(self, point: Point, distance: float) -> dict[int, Point]:
        """The robots without a job within `distance`, or failing that the nearest few."""
        while len(self.goals) < len(self.starts):
            if robots := [r for r in self._filed.within(point, distance) if r not in self.goals]:
                return {robot: self.starts[robot] for robot in robots}
            distance *= 2
        return {}

    def on_leash(self, robot: int, spot: Point) -> bool:
        """Whether no post is much nearer to a spot than this robot's own."""
        if not self.posts:
            return True
        slack = math.dist(self.posts[robot], spot) - _LEASH * self.radius
        return slack <= 0 or not self._filed_posts.within(spot, slack)

    def around(self, ellipse: Ellipse) -> list[int]:
        """The robots that may see a part of an ellipse."""
        return self.ending_near(ellipse.centre, self.radius + OUTLINE_REACH * ellipse.major)

    def gaps(self, ellipse: Ellipse) -> list[Point]:
        """The corners of the part of an ellipse that is in the area and that no robot will see."""
        ends = [self.end(robot) for robot in self.around(ellipse)]
        # Three discs of a lattice meet in one point, which is no gap.
        return uncovered(clip(ellipse.outline(), self.box), ends, self.radius * (1 + 1e-6))


def bounded(ellipse: Ellipse, radius: float) -> Ellipse:
    return ellipse.scaled(min(1.0, _LARGEST_ELLIPSE * radius / ellipse.major))


def deal(wanted: Sequence[int], robots: int) -> list[int]:
    """Deals robots out in turns, so that every target has one before any has two."""
    shares = [0] * len(wanted)
    turns = sorted((turn, n) for n, count in enumerate(wanted) for turn in range(count))
    for _, n in turns[:robots]:
        shares[n] += 1
    return shares
