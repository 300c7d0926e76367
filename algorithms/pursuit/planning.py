"""From tracks to a plan: the step that the base station and a track's leader have in common."""

import math
from typing import Literal

from onehop.algorithms.pursuit.geometry import Box, Position
from onehop.algorithms.pursuit.lattice import plan_lattice
from onehop.algorithms.pursuit.lazy import plan_lazy
from onehop.algorithms.pursuit.maintenance import PursuitTracker
from onehop.algorithms.pursuit.plan import MovePlan
from onehop.algorithms.pursuit.search import plan_search
from onehop.algorithms.pursuit.track import CONFIRMING_HITS

Planner = Literal["lazy", "lattice", "lattice as printed"]

_STRIDES = (0.7548776662, 0.5698402910)  # multiples of these fill the unit square evenly


def cover_tracks(plan: MovePlan, tracker: PursuitTracker, planner: Planner) -> None:
    """Covers each track's ellipse, and sends the robots that are left to search for lost ones."""
    # When robots are too few, the targets that are surest come first.
    tracks = sorted(tracker.tracks, key=lambda t: (t.misses, -min(t.hits, CONFIRMING_HITS)))
    ellipses = [tracker.ellipse(track) for track in tracks if track.cloud is None]
    if planner == "lazy":
        plan_lazy(plan, ellipses)
    else:
        plan_lattice(plan, ellipses, printed=planner == "lattice as printed")
    for track in tracks:
        if track.cloud:
            plan_search(plan, track.cloud)


def patrol_offset(step: int, box: Box, robots: int, reach: float) -> Position:
    """Where a patrolling robot should be, measured from its post. It drives `reach` in a step.

    The offset stays within one robot's share of the area. All take the same one, so links hold.
    """
    (left, right), (bottom, top) = box
    side = math.sqrt((right - left) * (top - bottom) / robots)
    stop = step // max(math.ceil(side / 2 / reach), 1)
    dx, dy = (side * (stop * stride % 1 - 0.5) for stride in _STRIDES)
    return dx, dy
