"""Which robots go where for the next step: the published lattice, and the lazy cover."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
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
_WORTH_A_LOOK = 0.01  # of the chance that is left
_WORTH_STAYING = 0.05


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

    def around(self, ellipse: Ellipse) -> list[int]:
        """The robots that may see a part of an ellipse."""
        return self.ending_near(ellipse.centre, self.radius + OUTLINE_REACH * ellipse.major)

    def gaps(self, ellipse: Ellipse) -> list[Point]:
        """The corners of the part of an ellipse that is in the area and that no robot will see."""
        ends = [self.end(robot) for robot in self.around(ellipse)]
        # Three discs of a lattice meet in one point, which is no gap.
        return uncovered(clip(ellipse.outline(), self.box), ends, self.radius * (1 + 1e-6))


def plan_lattice(plan: Plan, ellipses: Sequence[Ellipse]) -> None:
    """Each ellipse's lattice is filled at the least total distance, from its middle outward."""
    covers = [_middle_first(ellipse, plan.radius) for ellipse in ellipses]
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
    _trim(plan, ellipses, held)


def plan_search(plan: Plan, cloud: Cloud) -> None:
    """Sends free robots, one at a time, to where most of the lost target's chance is left."""
    centre, size = cloud.extent()
    near = plan.ending_near(centre, size + plan.radius)
    views = cloud.held_by([plan.end(robot) for robot in near], plan.radius)
    unheld = np.ones(PARTICLES, dtype=bool)
    for robot, view in zip(near, views, strict=True):
        if robot in plan.goals or view.mean() >= _WORTH_STAYING:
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


def _middle_first(ellipse: Ellipse, radius: float) -> list[Point]:
    spots = lattice_cover(_bounded(ellipse, radius), radius)
    return sorted(spots, key=lambda spot: round(math.dist(spot, ellipse.centre), 6))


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


def _trim(plan: Plan, ellipses: Sequence[Ellipse], held: Sequence[bool]) -> None:
    """Shortens trips, the longest first, and leaves a job only to robots that a cover rests on."""
    crews = [dict.fromkeys(plan.around(ellipse)) for ellipse in ellipses]
    outlines = [clip(ellipse.outline(), plan.box) for ellipse in ellipses]
    duties: defaultdict[int, list[int]] = defaultdict(list)
    for n, crew in enumerate(crews):
        for robot in crew:
            duties[robot].append(n)

    def left_to(robot: int) -> Iterator[Point]:
        for n in duties[robot]:
            others = [plan.end(other) for other in crews[n] if other != robot]
            yield from uncovered(outlines[n], others, plan.radius)

    def trip(robot: int) -> float:
        return math.dist(plan.starts[robot], plan.goals[robot])

    # Robots at an ellipse that is not held, or on their way to one, press on.
    pressing = {robot for crew, ok in zip(crews, held, strict=True) if not ok for robot in crew}
    for robot in sorted(plan.goals, key=trip, reverse=True):
        if robot in pressing or not (robot in duties or all(held)):
            continue
        start = plan.starts[robot]
        goal = nearest_holding(start, list(left_to(robot)), plan.radius * (1 - _MARGIN))
        if goal == start:
            del plan.goals[robot]
        elif goal and math.dist(start, goal) <= plan.reach:
            plan.send(robot, goal)
    for robot in [robot for robot in duties if robot not in plan.goals]:
        if robot in pressing or any(left_to(robot)):
            plan.goals[robot] = plan.starts[robot]
        else:
            for n in duties[robot]:
                del crews[n][robot]
