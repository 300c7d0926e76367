"""Which robots go where for the next step: the published lattice, and the lazy cover."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from onehop.algorithms.pursuit.covers import best_effort_cover, fewest_cover, lattice_cover
from onehop.algorithms.pursuit.geometry import (
    OUTLINE_REACH,
    Box,
    Ellipse,
    Point,
    clamp,
    clip,
    nearest_holding,
    toward,
    uncovered,
)
from onehop.algorithms.pursuit.pairing import Grid, assign
from onehop.algorithms.pursuit.search import PARTICLES, Cloud

LARGEST_ELLIPSE = 8.0  # sensing ranges along a half axis; a wider one is covered only so far
_MARGIN = 1e-3  # of the sensing range, kept in hand against rounding on the air
_MOST_SEARCHERS = 8
_WORTH_A_LOOK = 0.01
_STEPS_AHEAD = 3


@dataclass
class Plan:
    """The fleet at the start of a move, and the goals that it has been given so far."""

    starts: dict[int, Point]
    """The robots that can be relied on to move and to see."""
    radius: float
    reach: float
    """How far a robot gets before it next senses."""
    box: Box
    goals: dict[int, Point] = field(default_factory=dict)
    """The robots that have a job. One that need not move has its start as its goal."""
    needed: int = 0
    shortfall: int = 0
    uncovered: int = 0

    def __post_init__(self) -> None:
        self._filed = Grid(4 * self.radius, self.starts.items())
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

    def gaps(self, ellipse: Ellipse, without: int | None = None) -> list[Point]:
        """The corners of the part of an ellipse that is in the area and that no robot will see."""
        near = self.ending_near(ellipse.centre, self.radius + OUTLINE_REACH * ellipse.major)
        ends = [self.end(robot) for robot in near if robot != without]
        return uncovered(clip(ellipse.outline(), self.box), ends, self.radius)


def plan_lattice(plan: Plan, ellipses: Sequence[Ellipse]) -> None:
    """Each ellipse's lattice is filled at the least total distance, from its middle outward."""
    covers = [
        sorted(
            lattice_cover(_bounded(ellipse, plan.radius), plan.radius),
            key=lambda spot, ellipse=ellipse: round(math.dist(spot, ellipse.centre), 6),  # type: ignore[misc]
        )
        for ellipse in ellipses
    ]
    shares = _shares([len(cover) for cover in covers], len(plan.starts))
    spots = [spot for cover, share in zip(covers, shares, strict=True) for spot in cover[:share]]
    for robot, spot in assign(spots, plan.starts).items():
        plan.send(robot, spots[spot])
    plan.needed = sum(map(len, covers))
    plan.shortfall = plan.needed - len(spots)
    plan.uncovered = sum(bool(plan.gaps(e.scaled(1 / OUTLINE_REACH))) for e in ellipses)


def plan_lazy(plan: Plan, ellipses: Sequence[Ellipse]) -> None:
    """Fills the fewest discs that hold each ellipse, and then shortens every trip that it can."""
    lacking = _fill_covers(plan, ellipses)
    held = []
    for ellipse, lack in zip(ellipses, lacking, strict=True):
        gaps = plan.gaps(ellipse)
        if gaps and not lack:
            gaps = _call_help(plan, ellipse, gaps)
        held.append(not gaps)
        plan.shortfall += lack if gaps else 0
    plan.uncovered = held.count(False)
    _shorten_trips(plan, ellipses, held)


def plan_ahead(plan: Plan, ellipses: Sequence[Ellipse], strides: Sequence[Point]) -> None:
    """Slow robots set out early for where a target is heading, no sooner than they must."""
    for ellipse, (dx, dy) in zip(ellipses, strides, strict=True):
        slack = max(plan.radius - ellipse.major, 0.0)
        for steps in range(1, _STEPS_AHEAD + 1):
            spot = clamp((ellipse.x + steps * dx, ellipse.y + steps * dy), plan.box)
            in_time = slack + steps * plan.reach * PACE
            if plan.ending_near(spot, in_time):
                continue
            if free := plan.free_near(spot, in_time + plan.reach):
                robot = min(free, key=lambda robot: math.dist(plan.starts[robot], spot))
                plan.send(robot, toward(spot, free[robot], in_time * (1 - _MARGIN)))


def plan_search(plan: Plan, cloud: Cloud) -> None:
    """Sends free robots, one at a time, to where most of the lost target's chance is left."""
    centre, size = cloud.extent()
    near = plan.ending_near(centre, size + plan.radius)
    views = cloud.held_by([plan.end(robot) for robot in near], plan.radius)
    unheld = np.ones(PARTICLES, dtype=bool)
    for robot, view in zip(near, views, strict=True):
        if robot in plan.goals or view.mean() >= KEEP:
            plan.goals.setdefault(robot, plan.starts[robot])
            unheld &= ~view
    for _ in range(_MOST_SEARCHERS):
        if unheld.mean() < _WORTH_A_LOOK:
            return
        if not (free := plan.free_near(centre, size + 4 * plan.radius)):
            plan.needed += 1
            plan.shortfall += 1
            break
        robot, goal, worth = cloud.best_look(unheld, free, plan.radius, plan.reach)
        if worth < _WORTH_A_LOOK:
            break
        plan.send(robot, goal)
        plan.needed += 1
        unheld &= ~cloud.held_by([goal], plan.radius)[0]


def _bounded(ellipse: Ellipse, radius: float) -> Ellipse:
    return ellipse.scaled(min(1.0, LARGEST_ELLIPSE * radius / ellipse.major))


def _shares(wanted: Sequence[int], robots: int) -> list[int]:
    """Deals robots out in turns, so that every target has one before any has two."""
    shares = [0] * len(wanted)
    turns = sorted((turn, n) for n, count in enumerate(wanted) for turn in range(count))
    for _, n in turns[:robots]:
        shares[n] += 1
    return shares


def _fill_covers(plan: Plan, ellipses: Sequence[Ellipse]) -> list[int]:
    """Sends robots to the discs' centres, and returns how many each ellipse lacks."""
    radius = plan.radius * (1 - 2 * _MARGIN)
    shapes = [_bounded(ellipse.scaled(OUTLINE_REACH), radius) for ellipse in ellipses]
    covers = [fewest_cover(shape, radius) for shape in shapes]
    shares = _shares([len(cover) for cover in covers], len(plan.starts))
    spots: list[Point] = []
    slacks: list[float] = []
    for shape, cover, share in zip(shapes, covers, shares, strict=True):
        if share:
            filled = cover if share == len(cover) else best_effort_cover(shape, radius, share)
            spots += filled
            slacks += [max(radius - shape.major, 0.0)] * len(filled)
    slack = np.array(slacks)

    def cost(spot: np.ndarray, distance: np.ndarray) -> np.ndarray:
        trip = np.maximum(distance - slack[spot], 0.0)
        late = np.maximum(trip - plan.reach, 0.0)
        return trip + distance / 100 + late * (3 + late / plan.radius)

    for robot, spot in assign(spots, plan.starts, cost).items():
        plan.send(robot, spots[spot])
    plan.needed = sum(map(len, covers))
    return [len(cover) - share for cover, share in zip(covers, shares, strict=True)]


def _call_help(plan: Plan, ellipse: Ellipse, gaps: list[Point]) -> list[Point]:
    """Sends one more robot to what the others are too slow to reach; returns what is still open."""
    middle = (math.fsum(x for x, _ in gaps) / len(gaps), math.fsum(y for _, y in gaps) / len(gaps))
    if free := plan.free_near(middle, 2 * plan.radius):
        robot = min(free, key=lambda robot: math.dist(free[robot], middle))
        goal = nearest_holding(free[robot], gaps, plan.radius * (1 - _MARGIN))
        plan.send(robot, goal or middle)
    return plan.gaps(ellipse)


def _shorten_trips(plan: Plan, ellipses: Sequence[Ellipse], held: Sequence[bool]) -> None:
    """Longest trip first, each robot stops as soon as it holds what the others leave to it."""
    duties: defaultdict[int, list[int]] = defaultdict(list)
    for n, ellipse in enumerate(ellipses):
        for robot in plan.ending_near(ellipse.centre, plan.radius + OUTLINE_REACH * ellipse.major):
            duties[robot].append(n)
    trips = {robot: math.dist(plan.starts[robot], goal) for robot, goal in plan.goals.items()}
    for robot in sorted(trips, key=trips.__getitem__, reverse=True):
        mine = duties.get(robot, [])
        if not all(held[n] for n in mine) or (not mine and not all(held)):
            continue
        corners = [corner for n in mine for corner in plan.gaps(ellipses[n], without=robot)]
        start = plan.starts[robot]
        if not corners:
            del plan.goals[robot]
        elif goal := nearest_holding(start, corners, plan.radius * (1 - _MARGIN)):
            if math.dist(start, goal) <= plan.reach:
                plan.send(robot, goal)
    for ellipse in ellipses:
        for robot in plan.ending_near(ellipse.centre, plan.radius + OUTLINE_REACH * ellipse.major):
            plan.goals.setdefault(robot, plan.starts[robot])


PACE = 1.0
KEEP = 0.05
