"""Our planner: the fewest discs, and no trip longer than coverage needs.

1. Each ellipse gets its smallest cover, and robots are assigned to the discs. An ellipse's robots
   are its *crew*.
2. If a crew is too slow to close its cover in time, one more robot is called to the gap.
3. Each trip is shortened, the longest first. What the others leave uncovered is a robot's *duty*,
   and it stops at the nearest point from which it sees all of that.

A robot that is assigned to a disc at distance d, with s the slack by which the disc exceeds its
ellipse, must drive t = max(d - s, 0). If it gets only `reach` in a step it is late by
l = max(t - reach, 0). The assignment's cost, in metres, is t + d/100 + l (3 + l/r).
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from onehop.algorithms.pursuit.assignment import assign
from onehop.algorithms.pursuit.covers import best_effort_cover, fewest_cover
from onehop.algorithms.pursuit.geometry import (
    OUTLINE_REACH,
    Ellipse,
    Position,
    clip,
    nearest_holding,
    toward,
    uncovered,
)
from onehop.algorithms.pursuit.plan import MovePlan, bounded, share_out

_MARGIN = 1e-3  # of the sensing range, kept in hand against rounding on the air

Crew = dict[int, Position]
"""The robots for one ellipse, each with the centre of its disc."""


def plan_lazy(plan: MovePlan, ellipses: Sequence[Ellipse]) -> None:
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


def _fill_covers(plan: MovePlan, ellipses: Sequence[Ellipse]) -> list[int]:
    """Sends robots to the discs' centres, and returns how many each ellipse lacks."""
    radius = plan.radius * (1 - 2 * _MARGIN)
    shapes = [bounded(ellipse.scaled(OUTLINE_REACH), radius) for ellipse in ellipses]
    covers = [fewest_cover(shape, radius) for shape in shapes]
    wanted = [len(cover) for cover in covers]
    for n, share in enumerate(share_out(wanted, len(plan.starts))):
        if share < wanted[n]:
            covers[n] = best_effort_cover(shapes[n], radius, share) if share else []
    crews = _crews(plan, covers, [max(radius - shape.major, 0.0) for shape in shapes])
    crews = [
        _kept_near_posts(plan, crew, shape, radius)
        for crew, shape in zip(crews, shapes, strict=True)
    ]
    for crew in crews:
        for robot, spot in crew.items():
            plan.send(robot, spot)
    plan.needed = sum(wanted)
    return [count - len(crew) for count, crew in zip(wanted, crews, strict=True)]


def _crews(plan: MovePlan, covers: Sequence[list[Position]], slacks: Sequence[float]) -> list[Crew]:
    """A robot may stop short of its spot by its cover's slack. Arriving late costs dearly."""
    owners = [n for n, cover in enumerate(covers) for _ in cover]
    spots, slack = [spot for cover in covers for spot in cover], np.array(slacks)[owners]

    def cost(spot: np.ndarray, distance: np.ndarray) -> np.ndarray:
        trip = np.maximum(distance - slack[spot], 0.0)
        late = np.maximum(trip - plan.reach, 0.0)
        return trip + distance / 100 + late * (3 + late / plan.radius)

    places = plan.starts
    if plan.posts:  # a robot that has strayed gives way to one whose post is near
        places = {r: toward(start, plan.posts[r], plan.reach / 2) for r, start in places.items()}
    crews: list[Crew] = [{} for _ in covers]
    for robot, spot in assign(spots, places, cost).items():
        crews[owners[spot]][robot] = spots[spot]
    return crews


def _kept_near_posts(plan: MovePlan, crew: Crew, shape: Ellipse, radius: float) -> Crew:
    """Only a target's first robot may come from afar while the posts must be watched."""
    near = [robot for robot, spot in crew.items() if plan.within_home_range(robot, spot)]
    if len(near) == len(crew):
        return crew
    near = near or [min(crew, key=lambda robot: math.dist(plan.starts[robot], shape.centre))]
    cover = best_effort_cover(shape, radius, len(near))
    chosen = assign(cover, {robot: plan.starts[robot] for robot in near})
    return {robot: cover[spot] for robot, spot in chosen.items()}


def _call_help(plan: MovePlan, ellipse: Ellipse, gaps: list[Position]) -> list[Position]:
    """Sends one more robot to what the others are too slow to reach; returns what is still open."""
    middle = (math.fsum(x for x, _ in gaps) / len(gaps), math.fsum(y for _, y in gaps) / len(gaps))
    if free := plan.free_near(middle, 2 * plan.radius):
        robot = min(free, key=lambda robot: math.dist(free[robot], middle))
        goal = nearest_holding(free[robot], gaps, plan.radius * (1 - _MARGIN))
        if plan.within_home_range(robot, middle):
            plan.send(robot, goal or middle)
    return plan.gaps(ellipse)


def _trim(plan: MovePlan, ellipses: Sequence[Ellipse], held: Sequence[bool]) -> None:
    """Shortens trips, the longest first, and leaves a job only to robots that a cover rests on."""
    crews = [dict.fromkeys(plan.around(ellipse)) for ellipse in ellipses]
    outlines = [clip(ellipse.outline(), plan.box) for ellipse in ellipses]
    duties: defaultdict[int, list[int]] = defaultdict(list)
    for n, crew in enumerate(crews):
        for robot in crew:
            duties[robot].append(n)

    def left_to(robot: int) -> Iterator[Position]:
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
        _shorten(plan, robot, list(left_to(robot)))
    for robot in [robot for robot in duties if robot not in plan.goals]:
        if robot in pressing or any(left_to(robot)):
            plan.goals[robot] = plan.starts[robot]
        else:
            for n in duties[robot]:
                del crews[n][robot]


def _shorten(plan: MovePlan, robot: int, duty: list[Position]) -> None:
    """The robot holds its duty from as near its post as it can, or with the shortest trip."""
    start = plan.starts[robot]
    for wish in (plan.posts[robot], start) if plan.posts else (start,):
        goal = nearest_holding(wish, duty, plan.radius * (1 - _MARGIN))
        if goal == start:
            del plan.goals[robot]
            return
        if goal and math.dist(start, goal) <= plan.reach:
            plan.send(robot, goal)
            return
