"""One step's plan for a set of robots, as the planners build it up.

A plan starts with every robot free. `send` gives one a job, and `gaps` says what the robots would
then leave unseen of an ellipse. All lengths are in metres.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from onehop.algorithms.pursuit.geometry import (
    OUTLINE_REACH,
    Box,
    Ellipse,
    Position,
    clamp,
    clip,
    toward,
    uncovered,
)
from onehop.algorithms.spatial import PointGrid

_LARGEST_ELLIPSE = 8.0  # sensing ranges along a half axis; a wider one is covered only so far
_HOME_RANGE = 2.0  # sensing ranges by which another robot's post may be nearer to a spot


@dataclass
class MovePlan:
    """The fleet at the start of a move, and the goals that it has been given so far."""

    starts: dict[int, Position]
    """The robots that can be relied on to move and to see."""
    radius: float
    reach: float
    """How far a robot gets before it next senses."""
    box: Box
    posts: Mapping[int, Position] = field(default_factory=dict)
    """Places that robots should keep close to, so that they pass targets on and keep watch."""
    goals: dict[int, Position] = field(default_factory=dict)
    """The robots that have a job. One that need not move has its start as its goal."""
    needed: int = 0
    """Robots that the covers call for."""
    shortfall: int = 0
    """Of those, how many were not to be had."""
    uncovered: int = 0
    """Ellipses that are left partly unseen."""
    relays: int = 0
    """Robots that are sent only to keep others in touch."""

    def __post_init__(self) -> None:
        self._filed = PointGrid(4 * self.radius, self.starts.items())
        self._filed_posts = PointGrid(4 * self.radius, self.posts.items())
        self._sent = PointGrid(4 * self.radius)

    def send(self, robot: int, goal: Position) -> None:
        self.goals[robot] = clamp(goal, self.box)
        self._sent.add(robot, self.end(robot))

    def end(self, robot: int) -> Position:
        """Where a robot will be when it next senses."""
        start = self.starts[robot]
        return toward(start, self.goals.get(robot, start), self.reach)

    def free(self) -> dict[int, Position]:
        return {robot: start for robot, start in self.starts.items() if robot not in self.goals}

    def ending_near(self, point: Position, distance: float) -> list[int]:
        robots = {*self._filed.within(point, distance), *self._sent.within(point, distance)}
        return sorted(robot for robot in robots if math.dist(self.end(robot), point) <= distance)

    def free_near(self, point: Position, distance: float) -> dict[int, Position]:
        """The robots without a job within `distance`, or failing that the nearest few."""
        while len(self.goals) < len(self.starts):
            if robots := [r for r in self._filed.within(point, distance) if r not in self.goals]:
                return {robot: self.starts[robot] for robot in robots}
            distance *= 2
        return {}

    def within_home_range(self, robot: int, spot: Position) -> bool:
        """Whether no post is much nearer to a spot than this robot's own."""
        if not self.posts:
            return True
        slack = math.dist(self.posts[robot], spot) - _HOME_RANGE * self.radius
        return slack <= 0 or not self._filed_posts.within(spot, slack)

    def around(self, ellipse: Ellipse) -> list[int]:
        """The robots that may see a part of an ellipse."""
        return self.ending_near(ellipse.centre, self.radius + OUTLINE_REACH * ellipse.major)

    def gaps(self, ellipse: Ellipse) -> list[Position]:
        """The corners of the part of an ellipse that is in the area and that no robot will see."""
        ends = [self.end(robot) for robot in self.around(ellipse)]
        # Three discs of a lattice meet in one point, which is no gap.
        return uncovered(clip(ellipse.outline(), self.box), ends, self.radius * (1 + 1e-6))


def bounded(ellipse: Ellipse, radius: float) -> Ellipse:
    return ellipse.scaled(min(1.0, _LARGEST_ELLIPSE * radius / ellipse.major))


def share_out(wanted: Sequence[int], robots: int) -> list[int]:
    """Shares robots out in turns, so that every target has one before any has two."""
    shares = [0] * len(wanted)
    turns = sorted((turn, n) for n, count in enumerate(wanted) for turn in range(count))
    for _, n in turns[:robots]:
        shares[n] += 1
    return shares
