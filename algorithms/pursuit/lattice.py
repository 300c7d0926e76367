"""The planner as published by Bai, Cheng, Chen, Guenard and Song."""

import math
from collections.abc import Sequence

from onehop.algorithms.pursuit.covers import lattice_cover, printed_cover
from onehop.algorithms.pursuit.geometry import OUTLINE_REACH, Ellipse, Point
from onehop.algorithms.pursuit.pairing import assign
from onehop.algorithms.pursuit.plan import Plan, bounded, deal


def plan_lattice(plan: Plan, ellipses: Sequence[Ellipse], printed: bool = False) -> None:
    """Each ellipse's lattice is filled at the least total distance, from its middle outward."""
    covers = [_middle_first(ellipse, plan.radius, printed) for ellipse in ellipses]
    shares = deal([len(cover) for cover in covers], len(plan.starts))
    spots = [spot for cover, share in zip(covers, shares, strict=True) for spot in cover[:share]]
    for robot, spot in assign(spots, plan.starts).items():
        plan.send(robot, spots[spot])
    plan.needed = sum(map(len, covers))
    plan.shortfall = plan.needed - len(spots)
    plan.uncovered = sum(bool(plan.gaps(e.scaled(1 / OUTLINE_REACH))) for e in ellipses)


def _middle_first(ellipse: Ellipse, radius: float, printed: bool) -> list[Point]:
    cover = printed_cover if printed else lattice_cover
    spots = cover(bounded(ellipse, radius), radius)
    return sorted(spots, key=lambda spot: round(math.dist(spot, ellipse.centre), 6))
