"""Where new sensors may be mounted, by the scenario's `[design]` table."""

import math
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from onehop.kinds.designer import Designer
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column
from onehop.world.regions import inside

MOST_MOUNTS = 20_000
_OFF_WALL = 0.1  # m from a wall to a sensor on it, which says which side it is on


class Mounts:
    """`table` has a row for each: x, y, and from a file perhaps z and heading."""

    def __init__(self, designer: Designer) -> None:
        self._designer, self._settings = designer, designer.scenario.design
        self.free = not self._settings.mounts.file and self._settings.mount != "walls"
        """Whether a sensor may also go between the mounts."""
        if self._settings.mounts.file:
            table = self._listed(designer.inputs)
        else:
            points = self._lattice() if self.free else self._along_walls()
            table = pd.DataFrame(self._rounded(points), columns=["x", "y"]).drop_duplicates()
        self.table = table[self._permitted(table[["x", "y"]].to_numpy())].reset_index(drop=True)
        self.points = self.table[["x", "y"]].to_numpy()
        if self.table.empty:
            raise InputError(
                "no place is left for a sensor; check design.allowed, design.forbidden and "
                "design.spacing against the area"
            )

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """For each point in turn, the nearest mount that none before it has taken."""
        taken: list[int] = []
        ranks = np.arange(1, min(len(points), len(self.points)) + 1)
        for near in self._tree.query(points, ranks)[1].tolist():
            taken += [mount for mount in near if mount not in taken][:1]
        return np.array(taken, dtype=int)

    def holding(self, points: np.ndarray) -> pd.DataFrame:
        """Rows as in `table` for sensors at these points, or as near as they are permitted."""
        if not self.free or self._settings.spacing:
            return self.table.iloc[self.nearest(points)]
        points = self._rounded(points)
        moved = ~self._permitted(points)
        if moved.any():
            nearest = self.points[self.nearest(points[moved])]
            points = np.concatenate([points[~moved], nearest])
        return pd.DataFrame(points, columns=["x", "y"]).drop_duplicates()

    def _rounded(self, points: np.ndarray) -> np.ndarray:
        """To the centimetre, which is what an installer can measure; but not out of the area."""
        area = self._designer.area
        low, high = np.transpose([area.x, area.y or (0.0, 0.0)]).round(6)
        rounded = np.clip(points.round(2 if self._spacing > 0.05 else 6), low, high)
        return np.where((points <= low) | (points >= high), points.round(6), rounded) + 0.0

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def _spacing(self) -> float:
        """The designer's own is widened where it would give too many mounts."""
        area, given = self._designer.area, self._settings.spacing
        sides = [float(np.ptp(span)) for span in (area.x, area.y) if span]
        least = (math.prod(sides) / MOST_MOUNTS) ** (1 / len(sides))
        if given and given < least and (self.free or given < 2 * sum(sides) / MOST_MOUNTS):
            raise InputError(
                f"design.spacing: {given:g} m gives over {MOST_MOUNTS:,} places; try {least:.2g}"
            )
        return given or max(self._designer.spacing, least)

    def _lattice(self) -> np.ndarray:
        area = self._designer.area
        x, y = (self._steps(*span) if span else np.zeros(1) for span in (area.x, area.y))
        return np.column_stack([np.repeat(x, len(y)), np.tile(y, len(x))])

    def _steps(self, low: float, high: float) -> np.ndarray:
        return np.linspace(low, high, max(1, round((high - low) / self._spacing)) + 1)

    def _along_walls(self) -> np.ndarray:
        """On both sides of each wall; with no walls, round the edge of the area."""
        import shapely

        area, walls = self._designer.area, self._designer.walls
        if area.y is None:
            raise InputError('design.mount = "walls" needs a site in the plane')
        floor = shapely.box(area.x[0], area.y[0], area.x[1], area.y[1])
        rings = shapely.get_parts((walls.free_space(area, _OFF_WALL) if walls else floor).boundary)
        # Half the usual spacing, as walls offer far fewer places than a ceiling.
        spacing = self._settings.spacing or self._spacing / 2
        corners = shapely.segmentize(shapely.simplify(rings, 0.01), spacing)
        points = shapely.get_coordinates(corners)
        return points[walls.distance(points) < 2 * _OFF_WALL] if walls else points

    def _listed(self, inputs: Inputs) -> pd.DataFrame:
        source, plane = self._settings.mounts, self._designer.plane
        columns = [Column("x", "length"), *[Column("y", "length")] * plane]
        columns += [Column("z", "length", required=False, blanks=True)]
        columns += [Column("heading", "angle", required=False, blanks=True)]
        table = inputs.read("design.mounts", source, columns).drop(columns="line")
        if not 0 < len(table) <= MOST_MOUNTS:
            raise InputError(f"{source.file}: {len(table):,} mounts; expected 1 to {MOST_MOUNTS:,}")
        if "heading" in table and (table["heading"].abs() > 6.3).any():
            raise InputError(
                f"{source.file}: has a heading of over a turn; for degrees, set "
                "design.mounts.format.angle_unit=deg"
            )
        table = table.assign(y=table.get("y", 0.0)).round(6)
        return table.sort_values(list(table), kind="stable")

    def _permitted(self, points: np.ndarray) -> np.ndarray:
        settings, walls = self._settings, self._designer.walls
        permitted = ~inside(settings.forbidden or (), points)
        if settings.allowed:
            permitted &= inside(settings.allowed, points)
        if walls and self.free:
            import shapely

            permitted &= shapely.intersects_xy(self._floor, *points.T)
        return permitted

    @cached_property
    def _floor(self) -> object:
        assert self._designer.walls
        return self._designer.walls.free_space(self._designer.area, _OFF_WALL)
