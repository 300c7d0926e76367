"""What a field run assumes among walls, and the check that a log fits its floor plan."""

import numpy as np

from onehop.algorithms.sight import Views
from onehop.kinds.field.detections import FieldDetections
from onehop.kinds.field.poses import Poses
from onehop.protocols.deployment import Layout

INDOOR_LIFETIME = 100.0
"""Scans for which a target stays. It leaves by a door, so one that is unseen is seldom gone."""

_SAMPLE = 50_000  # readings
_SLACK = 0.5  # m by which noise may put a reading behind a wall
_TOO_MANY = 0.1


def readings_behind_walls(log: FieldDetections, layout: Layout, poses: Poses) -> list[str]:
    """A warning if many readings lie where the plan says that their sensor cannot see."""
    if not layout.views:
        return []
    log = log.take(np.flatnonzero(np.isfinite(log.range + log.bearing))[:_SAMPLE])
    x, y, heading = poses.at(log.node, log.time)
    origins, bearings = np.column_stack([x, y]), log.bearing + heading
    ranges = np.maximum(log.range - _SLACK, 0.0)[:, None]
    points = origins + ranges * np.column_stack([np.cos(bearings), np.sin(bearings)])
    behind = int(Views(layout.views).hidden(log.node, origins, points).sum())
    if behind <= _TOO_MANY * len(points):
        return []
    return [
        f"{behind / len(points):.0%} of the readings lie behind a wall from their sensor, and are "
        "taken for reflections. If the plan is misplaced, move it with walls.shift; if the sensors "
        "see through some walls, name those in walls.see_through"
    ]
