"""A home that stays the same while its sensors move: its residents' paths, and its rooms.

The simulator has residents walk from sensor to sensor, and a run takes a place to be in the room of
the nearest sensor. Either would flatter a layout with few sensors. So a design takes both from the
reference layout, once.
"""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from onehop.kind import Setup
from onehop.kinds.binary.diagnosis import stored_places
from onehop.kinds.binary.home.floor_plans import rooms_of
from onehop.kinds.binary.home.residents import GLANCE
from onehop.kinds.binary.home.scores import room_scores
from onehop.kinds.designer import truth_of
from onehop.protocols.deployment import Layout

if TYPE_CHECKING:
    from onehop.world.walls.geometry import Walls

HOLD = 1.5 * GLANCE  # s; with this hold, a sensor is on for as long as someone moves below it
_FIDGET = 0.1  # m in one glance, which is enough to count as a movement


def resident_paths(setup: Setup) -> pd.DataFrame:
    """`time,target,x,y` for each glance, from a home whose sensors are flawless and have `HOLD`.

    Someone who fidgets in a chair does not move in the truth, and a path with no movement triggers
    nothing. So they sway here whenever the sensor nearest them is on. Each stay at home is a
    target of its own, because a path has no gaps.
    """
    truth, step, tree = truth_of(setup), setup.scenario.step or 1.0, KDTree(setup.layout.points)
    changes: list[list[float]] = [[] for _ in setup.layout.names]
    for moment in setup.world():
        for time, sensor, _ in moment.rows.get("readings", ()):
            changes[sensor].append(time)  # on and off in turn
    returned = truth.groupby("target")["time"].diff() > 1.5 * step
    stays = [truth.iloc[:0]]
    for (name, stay), rows in truth.groupby(["target", returned.groupby(truth["target"]).cumsum()]):
        times = np.arange(rows["time"].min(), rows["time"].max() + 1e-9, GLANCE)
        x, y = (np.interp(times, rows["time"], rows[axis]) for axis in "xy")
        nearest, moving = tree.query(np.column_stack([x, y]))[1], np.zeros(len(times), dtype=bool)
        for sensor in np.unique(nearest).tolist():
            moving[nearest == sensor] = (
                np.searchsorted(changes[sensor], times[nearest == sensor]) % 2
            )
        still = np.hypot(np.diff(x, prepend=x[0]), np.diff(y, prepend=y[0])) < _FIDGET / 2
        x = x + _FIDGET * (np.cumsum(moving & still) % 2)
        target = f"{name}-{stay + 1}" if stay else name
        stays.append(pd.DataFrame({"time": times, "target": target, "x": x, "y": y}))
    return pd.concat(stays[1:] or stays, ignore_index=True)


class RoomMap(NamedTuple):
    """A place is in the room that the walls enclose, or else in that of the nearest old sensor."""

    points: np.ndarray
    names: np.ndarray
    walls: "Walls | None"

    @classmethod
    def of(cls, reference: Layout, walls: "Walls | None") -> "RoomMap":
        return cls(reference.points, np.array(rooms_of(reference), dtype=object), walls)

    def names_at(self, points: np.ndarray) -> np.ndarray:
        names = self.names[KDTree(self.points).query(points)[1]]
        if self.walls:
            old, rooms = self.walls.room_of(self.points), self.walls.room_of(points)
            for room in np.unique(rooms[rooms >= 0]).tolist():
                given = set(self.names[old == room])
                names[rooms == room] = given.pop() if len(given) == 1 else f"room{room + 1}"
        return names

    def scores(self, folder: Path, step: float, skip: float) -> dict[str, float]:
        """`in_room` and `room_occupied` of a run, without its first `skip` seconds."""
        truth = stored_places(folder / "truth.csv", "target", step)
        tracks = stored_places(folder / "tracks.csv", "track", step)
        truth["room"] = self.names_at(truth[["x", "y"]].to_numpy(float))
        if "room" not in tracks:
            tracks["room"] = self.names_at(tracks[["x", "y"]].to_numpy(float))
        found = room_scores(truth[truth["time"] >= truth["time"].min() + skip], tracks)
        return {name: found[name] for name in ("in_room", "room_occupied")}
