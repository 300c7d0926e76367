"""Where the sensors stand: generated from a scenario, or read from a file."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from onehop.algorithms.keyed import generator
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.protocols.settings import Settings, doc
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source
from onehop.world.limits import MAX_SENSORS

SensorCount = Annotated[int, doc("how many sensors", ge=1, le=MAX_SENSORS)]
Pattern = Annotated[Literal["grid", "random"], doc("how the sensors are spread over the area")]


class Area(Settings, frozen=True):
    """Where sensors are placed and targets move."""

    x: Annotated[tuple[float, float], doc("m, from and to")]
    y: Annotated[tuple[float, float], doc("m, from and to; without it, a line")] | None = None

    def __post_init__(self) -> None:
        for name, span in (("x", self.x), ("y", self.y)):
            if span is not None and span[0] >= span[1]:
                raise InputError(f"{name} must run from low to high, not {list(span)}")


def area_around(points: np.ndarray, margin: float, plane: bool = True) -> Area:
    x, y = ((float(v.min()) - margin, float(v.max()) + margin) for v in points.T)
    return Area(x, y if plane else None)


def numbered(x: np.ndarray, y: np.ndarray, traits: Mapping[str, float]) -> Layout:
    """Sensors named s0, s1, ... that all have the same traits."""
    count = len(x)
    columns = {name: np.full(count, float(value)) for name, value in traits.items()}
    # Rounded as sensors.csv will be, so that a replay has the very same layout.
    return Layout([f"s{node}" for node in range(count)], np.round(x, 6), np.round(y, 6), columns)


def spread(area: Area, count: int, pattern: str, seed: int, traits: Mapping[str, float]) -> Layout:
    """A grid runs from end to end on a line, and through the centres of cells in the plane."""
    if pattern == "random":
        draws = generator(seed, "layout").random((count, 2))
        across, up = draws.T if area.y else (np.sort(draws[:, 0]), draws[:, 1])
    elif area.y is None:
        across, up = np.linspace(0, 1, count) if count > 1 else np.full(1, 0.5), np.zeros(count)
    else:
        aspect = (area.y[1] - area.y[0]) / (area.x[1] - area.x[0])
        rows = min(count, max(1, round(math.sqrt(count * aspect))))
        lengths = np.diff(np.arange(rows + 1) * count // rows)
        across = np.concatenate([(np.arange(length) + 0.5) / length for length in lengths])
        up = np.repeat((np.arange(rows) + 0.5) / rows, lengths)
    low, high = area.y or (0.0, 0.0)
    return numbered(area.x[0] + across * (area.x[1] - area.x[0]), low + up * (high - low), traits)


def read_layout(
    inputs: Inputs, source: Source, columns: Sequence[Column], defaults: Mapping[str, float]
) -> tuple[Layout, bool]:
    """The layout in a `sensor,x` table, and whether it has `y`.

    Of `columns`, those of text become labels. The others but `y` become traits, with `defaults`
    for absent columns and empty cells.
    Sensors are numbered in the natural order of their names, whatever the order of the rows.
    """
    frame = inputs.read(
        "sensors", source, [Column("sensor", "id"), Column("x", "length"), *columns]
    )
    if not 0 < len(frame) <= MAX_SENSORS:
        raise InputError(f"{source.file}: {len(frame):,} sensors; expected 1 to {MAX_SENSORS:,}")
    repeated = frame[frame["sensor"].duplicated()]
    if len(repeated):
        name, line = repeated.iloc[0][["sensor", "line"]]
        raise InputError(f"{inputs.place('sensors', line)}: sensor {name!r} is listed twice")
    names = frame["sensor"].tolist()
    frame = frame.iloc[sorted(range(len(names)), key=lambda row: natural_order(names[row]))]
    traits = {name: np.full(len(frame), float(value)) for name, value in defaults.items()}
    labels = {}
    for name, holds in ((c.name, c.holds) for c in columns if c.name != "y" and c.name in frame):
        if holds == "text":
            labels[name] = frame[name].fillna("").tolist()
        else:
            traits[name] = (
                frame[name].fillna(defaults.get(name, math.nan)).to_numpy(float, copy=True)
            )
    y = frame["y"].to_numpy(float) if "y" in frame else np.zeros(len(frame))
    layout = Layout(frame["sensor"].tolist(), frame["x"].to_numpy(float), y, traits, labels)
    return layout, "y" in frame


def natural_order(name: str) -> tuple[str, str]:
    """A sort key that puts s2 before s10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(24), name), name


def middle_sensor(layout: Layout) -> int:
    return int(np.argmin(np.hypot(layout.x - layout.x.mean(), layout.y - layout.y.mean())))


def connecting_range(layout: Layout, at_least: float) -> float:
    """`at_least`, raised in steps of a quarter until every sensor can reach every other by hops."""
    tree, count, reach = KDTree(layout.points), len(layout), at_least
    while True:
        pairs = tree.query_pairs(reach, output_type="ndarray")
        links = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(count, count))
        if connected_components(links, directed=False, return_labels=False) == 1:
            return reach
        reach *= 1.25
