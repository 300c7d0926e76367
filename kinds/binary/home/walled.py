"""Residents of a home that has a floor plan.

Without one, residents go from sensor to sensor. With one, they have spots of their own, which do
not depend on where the sensors are, and they walk between them round the walls.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.keyed import generator
from onehop.kinds.binary.home.residents import Resident
from onehop.kinds.binary.settings import BinaryScenario
from onehop.protocols.deployment import Layout
from onehop.world.files.inputs import Inputs
from onehop.world.layout import area_around
from onehop.world.site import default_area
from onehop.world.walls.routes import Footpaths, walkable

_FLOOR_PER_SPOT, _MOST_SPOTS = 4.0, 200  # m²
_SPOT = 1.0  # m across


def residents_among(
    inputs: Inputs, scenario: BinaryScenario, layout: Layout, exits: Sequence[int], outings: float
) -> Callable[..., Resident]:
    """What makes each resident, from whether it is a pet and its seed."""
    walls = inputs.walls
    assert walls is not None
    area = scenario.area or default_area(inputs, area_around(layout.points, _SPOT))
    routes = Footpaths(walkable(walls, area, inputs.warnings))
    chance = generator(scenario.seed, "spots")
    count = min(math.ceil(routes.floor.area / _FLOOR_PER_SPOT), _MOST_SPOTS)
    spots = (
        [routes.anywhere(chance) for _ in range(count)] if walls.places is None else walls.places
    )
    points = np.array([routes.nearest(spot) for spot in (*layout.points[list(exits)], *spots)])
    floor = Floor(points, np.full(len(points), _SPOT))
    return partial(WalledResident, routes, floor, range(len(exits)), outings)


class WalledResident(Resident):
    """Its `Floor` holds spots, the exits first, in place of sensors."""

    def __init__(
        self,
        routes: Footpaths,
        spots: Floor,
        exits: Sequence[int],
        outings: float,
        pet: bool,
        *seed: int,
    ) -> None:
        self._routes = routes
        super().__init__(spots, exits, outings, pet, *seed)

    def _near(self, place: tuple[float, float], reach: float) -> tuple[float, float]:
        goal = super()._near(place, reach)
        return goal if self._routes.is_clear(place, goal) else place

    def _step_near(self, spot: tuple[float, float]) -> tuple[float, float]:
        goal = super()._step_near(spot)
        return goal if self._routes.is_clear(self._place, goal) else self._place

    def _way_to(self, sensor: int) -> list[tuple[float, float]]:
        way = self._routes.between(np.array(self._place), np.array(self._spot_at(sensor)))
        return [(x, y) for x, y in way[1:].tolist()]
