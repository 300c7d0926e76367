"""Sensors among walls: where they may stand, and what each can see."""

import dataclasses
from collections.abc import Collection

import numpy as np
import shapely

from onehop.algorithms.sight import ON_WALL
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.request import listed
from onehop.world.layout import Area
from onehop.world.walls.geometry import THICKEST, Walls

_MOUNT = 0.1  # m from a wall, at least, for a sensor of a generated layout
_SMALLEST_NOOK = 0.5  # m² of free space; less is the inside of a pillar or of a wall
_MARGIN = 1.5  # of the range; a view goes this far, as trackers also ask about points beyond it
_PROBE = 0.3 * np.array([[1, 0.01], [-0.01, 1], [-1, -0.01], [0.01, -1]])


def off_the_walls(layout: Layout, walls: Walls, area: Area | None) -> Layout:
    """A generated layout, with each sensor that fell in a wall or outdoors moved onto the floor."""
    pieces = shapely.get_parts(walls.free_space(area, _MOUNT))
    roomy = [p for p in pieces if p.area > _SMALLEST_NOOK and not p.buffer(-THICKEST / 2).is_empty]
    if not roomy:
        raise InputError("the walls leave no room for sensors in the area; are they in one frame?")
    moves = shapely.shortest_line(shapely.MultiPolygon(roomy), shapely.points(layout.points))
    x, y = shapely.get_coordinates(moves)[::2].round(6).T
    return dataclasses.replace(layout, x=x, y=y)


def with_views(
    layout: Layout, walls: Walls, warnings: list[str], moving: Collection[int] = ()
) -> Layout:
    """The layout with each sensor's surveyed view. One that moves is given every opaque wall."""
    points, ranges = layout.points, layout.traits["range"]
    everything = tuple(map(tuple, walls.segments[walls.opaque].tolist())) if moving else ()
    views = [
        everything if node in moving else walls.view(points[node], _MARGIN * ranges[node])
        for node in range(len(layout))
    ]
    if not moving:
        warnings += _misplaced(layout, walls)
    return dataclasses.replace(layout, views=views)


def _misplaced(layout: Layout, walls: Walls) -> list[str]:
    points, names = layout.points, np.array(layout.names, object)
    if (
        shapely.distance(shapely.points(points), walls.lines.envelope) > layout.traits["range"]
    ).all():
        left, bottom, right, top = walls.lines.bounds
        return [
            f"no wall is in range of any sensor: the walls lie from x = {left:g} to {right:g} and "
            f"y = {bottom:g} to {top:g}. If the plan has another origin, move it with walls.shift"
        ]
    around = points[:, None] + _PROBE
    indoors = shapely.intersects_xy(walls.ground(), around[..., 0], around[..., 1]).sum(axis=1)
    on_a_wall = (walls.distance(points) <= ON_WALL) & (indoors == len(_PROBE))
    blocked = ~walls.visible(points[:, None], points[:, None] + _PROBE * THICKEST / 0.3)
    shut_in = (blocked[:, :2] & blocked[:, 2:]).any(axis=1) & (walls.room_of(points) < 0)
    faults = {
        "stand exactly on a wall, and so see both sides of it": on_a_wall,
        "stand inside a wall or a pillar, and so see next to nothing": shut_in,
    }
    return [
        f"the sensors {listed(names[which], 5)} {fault}; move each a little into its room"
        for fault, which in faults.items()
        if which.any()
    ]
