"""What a kind asks of its site, which may have walls or be open ground.

Each function does the plain thing when `inputs.walls` is None. The walls' modules are imported
inside them, so that a run without walls does not load shapely.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs
from onehop.world.layout import Area, area_around
from onehop.world.paths import Crowd, wander

WALKING_SD = 1.0  # m/s on each axis, which makes a mean speed of 1.25 m/s

Roaming = Callable[[float, float, int], Iterator[Crowd]]
"""Given the duration, the step and the seed: the targets at each step."""


def default_area(inputs: Inputs, in_the_open: Area | None) -> Area:
    """The area when none is given: the building, or else all of the walls and `in_the_open`."""
    if inputs.walls is None:
        assert in_the_open is not None
        return in_the_open
    if in_the_open is None or inputs.walls.is_building:
        return inputs.walls.area
    corners = [np.transpose([one.x, one.y or (0, 0)]) for one in (in_the_open, inputs.walls.area)]
    return area_around(np.vstack(corners), 0.0)


def on_the_floor(inputs: Inputs, layout: Layout, area: Area) -> Layout:
    """A generated layout, with no sensor left in a wall or outside the building."""
    if inputs.walls is None:
        return layout
    from onehop.world.walls.sensors import off_the_walls

    return off_the_walls(layout, inputs.walls, _plane(area))


def surveyed(inputs: Inputs, layout: Layout, moving: Collection[int] = ()) -> Layout:
    """The layout with each sensor's view."""
    if inputs.walls is None:
        return layout
    from onehop.world.walls.sensors import with_views

    return with_views(layout, inputs.walls, inputs.warnings, moving)


def with_neighbours(inputs: Inputs, layout: Layout) -> Layout:
    """The layout with a `neighbours` column from the walls, unless the user has filled one in."""
    if inputs.walls is None or any(layout.labels.get("neighbours", ())):
        return layout
    from onehop.world.walls.neighbours import neighbour_pairs

    names: list[list[str]] = [[] for _ in layout.names]
    for one, other in neighbour_pairs(inputs.walls, layout.points):
        names[one].append(layout.names[other])
        names[other].append(layout.names[one])
    if len(layout) > 1 and not any(names):
        raise InputError(
            "walls: no door leads from any sensor to another. If doors are drawn over the walls, "
            "name their layer with walls.doors"
        )
    return replace(layout, labels={**layout.labels, "neighbours": list(map(" ".join, names))})


def roaming(
    inputs: Inputs,
    area: Area,
    count: int,
    speed_sd: float,
    acceleration_variance: float,
    stops: float = 0.0,
    turns: float = 0.0,
) -> Roaming:
    """Targets that wander in the open, and that walk from place to place among walls."""
    if inputs.walls is None:
        motion = area, count, speed_sd, acceleration_variance
        return partial(wander, *motion, stops=stops, turns=turns)
    from onehop.world.walls.walking import Walkers

    for key, value in (("acceleration_variance", acceleration_variance), ("turns", turns)):
        if value:
            inputs.warnings.append(f"targets.{key} has no effect on people who walk among walls")
    walkers = Walkers(inputs.walls, _plane(area), speed_sd, stops, inputs.warnings)
    return partial(walkers.crowds, count)


def _plane(area: Area) -> Area:
    if area.y is None:
        raise InputError("area.y is missing; walls stand in the plane")
    return area
