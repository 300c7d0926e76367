"""Latitude and longitude, or pixels, as metres, on one plane for all the tables of a run.

Degrees become the east and north of a local east-north-up frame, by pymap3d. Its origin is given,
or is the median of the first table in degrees. A table in metres cannot be placed beside one in
degrees unless the origin is given.
"""

from collections.abc import Callable, Sequence

import numpy as np

from onehop.world.files.quantities import read_numbers, rounded
from onehop.world.files.request import TableRequest
from onehop.world.files.rows import TextRows
from onehop.world.files.source import Column
from onehop.world.limits import MAX_MAGNITUDE, MAX_PROJECTED

_PLANE = "WGS 84 tangent, x east, y north"
_DEGREES = {"latitude": 90, "longitude": 360}


class Projection:
    """The plane that touches the Earth at the origin: x runs east and y north."""

    def __init__(self) -> None:
        self.stated_elsewhere: tuple[float, float] | None = None
        """An origin given for a table that is yet to be read, which the first must use too."""
        self._origin: tuple[float, float] | None = None
        self._stated = False
        self._axis: np.ndarray | None = None
        self._tables: dict[bool, TableRequest] = {}  # by whether they are in degrees

    def read(
        self, rows: TextRows, x: Column, plane: bool, peers: Sequence[str]
    ) -> dict[str, np.ndarray]:
        latitude, longitude = (_degrees(rows, name, x.blanks, peers) for name in _DEGREES)
        present = rows.kept & np.isfinite(latitude + longitude)
        if not present.any():
            return dict.fromkeys("xy"[: 1 + plane], latitude + longitude)
        origin = self._settle_origin(rows.request, latitude[present], longitude[present])
        self._note(rows.request, in_degrees=True)
        east, north, up = east_north_up(latitude, longitude, origin)
        distances = np.sqrt(east**2 + north**2 + up**2)
        rows.reject(
            distances > MAX_PROJECTED,
            "too far from the origin",
            lambda row: (
                f"{rows.show('latitude', row)}, {rows.show('longitude', row)} is "
                f"{distances[row] / 1000:,.0f} km from the origin at {origin[0]}, {origin[1]} "
                f"({rows.request.key('origin')}), and the limit is {MAX_PROJECTED / 1000:.0f} km"
            ),
        )
        facts = {"plane": _PLANE, "origin": list(origin)}
        rows.request.facts["projection"] = facts
        if plane:
            return {"x": rounded(east), "y": rounded(north)}
        points = np.column_stack([east, north])
        axis = self._settle_axis(rows.request, points[present & rows.kept])
        facts.update(plane="WGS 84 tangent, x along a line", east_north=axis.tolist())
        return {"x": rounded(east * axis[0] + north * axis[1])}

    def of_drawing(
        self, request: TableRequest, latitude: np.ndarray, longitude: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Checks a drawing's points, and returns what turns latitudes and longitudes to (x, y)."""
        if (np.abs(latitude) > 90).any():
            raise request.error("has a latitude beyond 90; longitude must come first")
        origin = self._settle_origin(request, latitude, longitude)
        self._note(request, in_degrees=True)
        distances = np.linalg.norm(east_north_up(latitude, longitude, origin), axis=0)
        if distances[far := distances.argmax()] > MAX_PROJECTED:
            raise request.error(
                f"latitude {latitude[far]}, longitude {longitude[far]} is "
                f"{distances[far] / 1000:,.0f} km from the origin at {origin[0]}, {origin[1]} "
                f"({request.key('origin')}), and the limit is {MAX_PROJECTED / 1000:.0f} km"
            )
        request.facts["projection"] = {"plane": _PLANE, "origin": list(origin)}
        return lambda north, east: east_north_up(north, east, origin)[:2].T

    def note_metres(self, request: TableRequest) -> None:
        self._note(request, in_degrees=False)

    def _note(self, request: TableRequest, in_degrees: bool) -> None:
        self._tables[in_degrees] = request
        if len(self._tables) == 2 and not self._stated:
            degrees, metres = self._tables[True], self._tables[False]
            raise degrees.error(
                f"is in latitude and longitude, and {metres.file} is in x and y. Say where "
                f"x = y = 0 is, with {degrees.key('origin')}=LATITUDE,LONGITUDE"
            )

    def _settle_origin(
        self, request: TableRequest, latitude: np.ndarray, longitude: np.ndarray
    ) -> tuple[float, float]:
        given, key = request.option("origin") or self.stated_elsewhere, request.key("origin")
        if given and (abs(given[0]) > 90 or abs(given[1]) > 360):
            raise request.error(f"{key} must be a latitude and then a longitude, in degrees")
        if given and self._origin not in (None, given):
            first = self._tables[True].key("origin")
            raise request.error(f"{key} differs from {first}; a run has one origin, so set that")
        self._stated = self._stated or bool(given)
        if self._origin is None:  # the median, which a stray fix cannot move
            north, east = (
                float(np.quantile(v, 0.5, method="lower")) for v in (latitude, longitude)
            )
            self._origin = given or (round(north, 6), round(east, 6))
        return self._origin

    def _settle_axis(self, request: TableRequest, points: np.ndarray) -> np.ndarray:
        """For a table with x alone: the straight line that fits best, running east or north."""
        if not len(points):
            return np.array([1.0, 0.0])
        east, north = (points - points.mean(axis=0)).T
        if self._axis is None:
            angle = np.arctan2(2 * (east * north).sum(), (east**2 - north**2).sum()) / 2
            angle += np.pi * (angle < -np.pi / 4)
            self._axis = np.round([np.cos(angle), np.sin(angle)], 9)
        along, across = np.ptp(points @ self._axis), np.ptp(points @ (self._axis[::-1] * [-1, 1]))
        if across > 0.1 * along:
            request.warn(
                f"x is measured along a straight line, but the places spread {across:,.0f} m "
                "across it; give x as the distance along the way instead"
            )
        return self._axis


def on_ground(
    rows: TextRows, x: np.ndarray, y: np.ndarray, matrix: Sequence[float]
) -> dict[str, np.ndarray]:
    """Pixels as metres: (X, Y, W) = H (x, y, 1), and the place is (X / W, Y / W)."""
    with np.errstate(all="ignore"):
        east, north, scale = np.reshape(matrix, (3, 3)) @ np.array([x, y, np.ones(len(x))])
        ground = {"x": rounded(east / scale), "y": rounded(north / scale)}
        given = rows.kept & np.isfinite(x + y)
        side = 1 if (scale[given] > 0).sum() >= (scale[given] < 0).sum() else -1
        placed = (side * scale > 0) & (np.hypot(*ground.values()) < MAX_MAGNITUDE)
    key = rows.request.key("homography")
    rows.reject(given & ~placed, "above the horizon", lambda _: f"{key} puts it above the horizon")
    return ground


def _degrees(rows: TextRows, name: str, blanks: bool, peers: Sequence[str]) -> np.ndarray:
    values = read_numbers(rows, Column(name, "angle", blanks=blanks), peers).values
    rows.reject(
        np.abs(values) > _DEGREES[name],
        f"impossible {name}",
        lambda row: f"{rows.show(name, row)} is not in decimal degrees",
    )
    return values


def east_north_up(
    latitude: np.ndarray, longitude: np.ndarray, origin: tuple[float, float]
) -> np.ndarray:
    """East, north and up from the origin, for points on the WGS 84 ellipsoid."""
    from pymap3d import geodetic2enu  # few runs need it

    # An impossible latitude has been rejected already, and only must not raise here.
    return np.array(geodetic2enu(np.clip(latitude, -90, 90), longitude, 0.0, *origin, 0.0))
