"""The planner of Bai, Cheng, Chen, Guenard and Song: their sections IV-B and IV-C.

Each ellipse gets a triangular lattice of discs (`covers.py`). Robots are assigned to the discs'
centres at the least total distance (`assignment.py`), and drive all the way there.
"""

import math
from collections.abc import Sequence

from onehop.algorithms.pursuit.assignment import assign
from onehop.algorithms.pursuit.covers import lattice_cover, printed_cover
from onehop.algorithms.pursuit.geometry import OUTLINE_REACH, Ellipse, Position
from onehop.algorithms.pursuit.plan import MovePlan, bounded, share_out


def plan_lattice(plan: MovePlan, ellipses: Sequence[Ellipse], printed: bool = False) -> None:
    """Each ellipse's lattice is filled at the least total distance, from its middle outward."""
    covers = [_middle_first(ellipse, plan.radius, printed) for ellipse in ellipses]
    shares = share_out([len(cover) for cover in covers], len(plan.starts))
    spots = [spot for cover, share in zip(covers, shares, strict=True) for spot in cover[:share]]
    for robot, spot in assign(spots, plan.starts).items():
        plan.send(robot, spots[spot])
    plan.needed = sum(map(len, covers))
    plan.shortfall = plan.needed - len(spots)
    plan.uncovered = sum(bool(plan.gaps(e.scaled(1 / OUTLINE_REACH))) for e in ellipses)


def _middle_first(ellipse: Ellipse, radius: float, printed: bool) -> list[Position]:
    cover = printed_cover if printed else lattice_cover
    spots = cover(bounded(ellipse, radius), radius)
    return sorted(spots, key=lambda spot: round(math.dist(spot, ellipse.centre), 6))
