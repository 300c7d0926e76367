"""Parts of a site that a scenario names: rectangles and polygons."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np

from onehop.protocols.errors import InputError
from onehop.protocols.settings import Settings, doc
from onehop.world.layout import Area

_EDGE = 1e-9  # m; a point on the boundary is inside


class Region(Settings, frozen=True):
    """A rectangle, which has no limit on an axis that it leaves out; or a polygon."""

    x: Annotated[tuple[float, float], doc("m, from and to")] | None = None
    y: Annotated[tuple[float, float], doc("m, from and to")] | None = None
    corners: (
        Annotated[tuple[tuple[float, float], ...], doc("[x, y] of each, in order", min_length=3)]
        | None
    ) = None

    def __post_init__(self) -> None:
        if bool(self.x or self.y) == bool(self.corners):
            raise InputError("give either x and y, or corners")
        for name, span in (("x", self.x), ("y", self.y)):
            if span is not None and span[0] > span[1]:
                raise InputError(f"{name} must run from low to high, not {list(span)}")

    def outline(self, limits: np.ndarray) -> list[tuple[float, float]]:
        """Its corners. `limits`, [[x, y], [x, y]], closes the sides that it leaves open."""
        (left, right), (low, high) = self.x or limits[:, 0], self.y or limits[:, 1]
        return list(self.corners or [(left, low), (right, low), (right, high), (left, high)])


def inside(regions: Iterable[Region | Area], points: np.ndarray) -> np.ndarray:
    """Which (x, y) points are in any of the regions."""
    found = np.zeros(len(points), dtype=bool)
    for region in regions:
        within = np.ones(len(points), dtype=bool)
        for values, span in zip(points.T, (region.x, region.y), strict=True):
            if span:
                within &= (span[0] - _EDGE <= values) & (values <= span[1] + _EDGE)
        if isinstance(region, Region) and region.corners:
            import shapely  # only here, as few runs have a polygon

            within = shapely.intersects_xy(shapely.Polygon(region.corners), *points.T)
        found |= within
    return found
