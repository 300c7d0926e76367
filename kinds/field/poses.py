"""Where each sensor is and which way it faces: as surveyed, or as a table of poses moves it."""

import numpy as np
import pandas as pd

from onehop.kinds.field.settings import trait
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source

_COLUMNS = (
    Column("time", "time"),
    Column("sensor", "id"),
    Column("x", "length"),
    Column("y", "length"),
    Column("heading", "angle", required=False),
)


class Poses:
    """Between its rows a sensor moves and turns evenly; before and after them it stands still."""

    def __init__(self, layout: Layout, rows: pd.DataFrame | None = None) -> None:
        self._surveyed = np.array([layout.x, layout.y, trait(layout, "heading", 0.0)])
        self._paths: dict[int, np.ndarray] = {}
        for node, path in () if rows is None else rows.groupby("node"):
            heading = path.get("heading", np.full(len(path), self._surveyed[2, node]))
            self._paths[int(node)] = np.array(
                [path["time"], path["x"], path["y"], np.unwrap(heading)]
            )
        self.moving = frozenset(self._paths)

    def at(self, node: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Rows of x, y and heading."""
        poses = self._surveyed[:, node]
        for address in self.moving.intersection(node.tolist()) if self.moving else ():
            rows, (times, *columns) = node == address, self._paths[address]
            poses[:, rows] = [np.interp(time[rows], times, column) for column in columns]
        return poses

    def unknown(self, node: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Which readings come well before their sensor's first pose, or after its last."""
        outside = np.zeros(len(node), bool)
        for address, (times, *_) in self._paths.items():
            if len(times) > 1:
                slack = 2 * np.median(np.diff(times))
                outside |= (node == address) & (
                    (time < times[0] - slack) | (time > times[-1] + slack)
                )
        return outside


def read_poses(inputs: Inputs, source: Source, layout: Layout) -> Poses:
    if source.file is None:
        return Poses(layout)
    rows = inputs.read_by_sensor("poses", source, _COLUMNS, layout)
    if rows.empty:
        raise InputError(f"{source.file}: has no rows")
    if "heading" in rows and np.abs(rows.groupby("node")["heading"].first()).max() > 4 * np.pi:
        raise InputError(
            f"{source.file}: a heading of over two turns; "
            "if headings are in degrees, set poses.format.angle_unit=deg"
        )
    return Poses(layout, rows)
