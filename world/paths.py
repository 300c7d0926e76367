"""Where the targets are at each step: on recorded paths, or wandering in the open.

Either way the result is one `Crowd` for each step. Recorded rows are joined by straight lines, but
not across a gap in a target's rows. A wanderer follows the nearly-constant-velocity model: at each
step of length T, x += v T and v += a T, where a is Gaussian with `acceleration_variance` on each
axis. For people who walk among walls, see `walls/walking.py`.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from onehop.algorithms.keyed import generator
from onehop.algorithms.steps import step_time, steps_between
from onehop.protocols.errors import InputError
from onehop.protocols.tables import NUMBER, TEXT, TIME, Table
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source
from onehop.world.layout import Area, natural_order
from onehop.world.limits import MAX_TARGETS, check_steps

TRUTH = Table("truth", time=TIME, target=TEXT, x=NUMBER, y=NUMBER)
_MANOEUVRE, _SHARPEST = 8, 0.5  # steps that a stop or a turn lasts on average; rad in a step
_CHECKED, _THROUGH_WALLS = 50_000, 0.01  # rows; the share of their moves that may cut a corner
_GAP = 1.75  # usual waits; one missing row makes 2


class Crowd(NamedTuple):
    """The targets that exist at one instant."""

    time: float
    names: list[str]
    points: np.ndarray  # (x, y) for each

    def rows(self) -> list[tuple[Any, ...]]:
        """Rows for `TRUTH`."""
        places = zip(self.names, self.points.tolist(), strict=True)
        return [(self.time, name, x, y) for name, (x, y) in places]


def read_paths(
    inputs: Inputs, section: str, source: Source, plane: bool, max_gap: float | None = None
) -> pd.DataFrame:
    """A `time,target,x,y` table. On a line `y` is 0; a file with no ids holds one target.

    The truth also gets a column `resumes`, which marks each row that ends a gap. Paths for a
    simulation have none, as their rows may be waypoints.
    """
    columns = [
        Column("time", "time"),
        Column("target", "id", required=False),
        Column("x", "length"),
    ]
    paths = inputs.read(section, source, [*columns, Column("y", "length")] if plane else columns)
    if paths.empty:
        raise InputError(f"{source.file}: has no rows")
    if "target" not in paths:
        paths["target"] = "1"
    if not plane:
        paths["y"] = 0.0
    check_targets(paths, source)
    if section == "truth":
        mark_gaps(inputs, paths, max_gap)
    if plane:
        _check_against_walls(inputs, paths[:_CHECKED], source)
    return paths


def _check_against_walls(inputs: Inputs, paths: pd.DataFrame, source: Source) -> None:
    """Paths that go through walls usually mean that the plan is misplaced."""
    if inputs.walls is None:
        return
    before = paths.groupby("target")[["x", "y"]].shift().dropna()
    moves = paths.loc[before.index]
    through = moves[inputs.walls.crossed(before.to_numpy(), moves[["x", "y"]].to_numpy()) > 0]
    if len(through) > _THROUGH_WALLS * len(moves):
        inputs.warnings.append(
            f"{source.file}: {len(through):,} of {len(moves):,} moves go through a wall, the first "
            f"near x = {through['x'].iloc[0]:g}, y = {through['y'].iloc[0]:g}. If the plan is "
            "misplaced, move it with walls.shift; if a door is missing, see walls.doors"
        )


def check_targets(paths: pd.DataFrame, source: Source) -> None:
    if (count := paths["target"].nunique()) > MAX_TARGETS:
        raise InputError(f"{source.file}: {count:,} targets, and the limit is {MAX_TARGETS:,}")


def mark_gaps(inputs: Inputs, truth: pd.DataFrame, max_gap: float | None) -> None:
    truth["resumes"] = _ends_of_gaps(truth, max_gap)
    if gaps := int(truth["resumes"].sum()):
        inputs.files["truth"]["gaps"] = gaps


def _ends_of_gaps(paths: pd.DataFrame, max_gap: float | None) -> pd.Series:
    """A gap is a wait far longer than the target's usual one, unless its rate has changed."""
    waits = paths.groupby("target")["time"].diff()
    if max_gap is not None:
        return waits > max_gap + 1e-6
    own = waits.where(waits > 0).groupby(paths["target"])
    usual = own.transform("median").where(own.transform("count") > 3, waits[waits > 0].median())
    for pair in ((1, 2), (1, -1), (-1, -2)):  # three long waits in a row are a new rate
        usual = np.fmax(usual, np.minimum(own.shift(pair[0]), own.shift(pair[1])))
    return waits > _GAP * usual


def span_of(paths: pd.DataFrame) -> tuple[float, float]:
    return float(paths["time"].min()), float(paths["time"].max())


def follow(paths: pd.DataFrame, start: float, end: float, step: float) -> Iterator[Crowd]:
    """Recorded targets at each multiple of `step`, each from its first row to its last.

    A target is absent during a gap in its rows that is longer than a step.
    """
    check_steps(end - start, step, "the targets' paths")
    groups = dict(iter(paths.groupby("target", sort=False)))
    names = sorted(groups, key=natural_order)
    pieces = []
    for number, name in enumerate(names):
        path = groups[name]
        first, last = span_of(path)
        span = steps_between(max(first, start), min(last, end), step)
        steps = np.arange(span.start, span.stop)
        if "resumes" in path:
            steps = steps[~_in_gap(path, steps * step, step)]
        x, y = (np.interp(steps * step, path["time"], path[axis]) for axis in "xy")
        pieces.append(np.column_stack([steps, np.full(len(steps), number), x, y]))
    table = np.concatenate(pieces)
    table = table[np.argsort(table[:, 0], kind="stable")]
    indices, low = np.ascontiguousarray(table[:, 0]), 0
    for index in steps_between(start, end, step):
        high = int(indices.searchsorted(index, side="right"))
        present = [names[int(number)] for number in table[low:high, 1]]
        yield Crowd(step_time(index, step), present, table[low:high, 2:])
        low = high


def _in_gap(path: pd.DataFrame, times: np.ndarray, step: float) -> np.ndarray:
    rows = path["time"].to_numpy()
    after = np.clip(rows.searchsorted(times), 0, len(rows) - 1)
    opens, closes = rows[np.maximum(after - 1, 0)], rows[after]
    inside = np.minimum(times - opens, closes - times) > 0.01 * step
    return inside & path["resumes"].to_numpy()[after] & (closes - opens > 1.01 * step)


def wander(
    area: Area,
    count: int,
    speed_sd: float,
    acceleration_variance: float,
    end: float,
    step: float,
    seed: int,
    stops: float = 0.0,
    turns: float = 0.0,
) -> Iterator[Crowd]:
    """Targets that start anywhere, keep their velocity but for noise, and bounce off the edges.

    They may also stand still, or turn at a steady rate, for these shares of the time.
    """
    chance, changes = generator(seed, "targets"), generator(seed, "habits")
    moving, turning = np.ones((count, 1)), np.zeros(count)
    axes = np.array([1.0, 1.0 if area.y else 0.0])
    low, high = np.array([area.x, area.y or (0.0, 1.0)]).T
    size = high - low
    places = chance.random((count, 2)) * size
    velocities = chance.normal(0.0, speed_sd, (count, 2))
    names = [str(number + 1) for number in range(count)]
    for index in steps_between(0.0, end, step):
        yield Crowd(step_time(index, step), names, (low + places) * axes)
        if stops or turns:
            change, stop, turn, rate = changes.random((4, count))
            changed = change < 1 / _MANOEUVRE
            moving[changed, 0] = stop[changed] >= stops
            turning[changed] = ((turn < turns) * (2 * rate - 1) * _SHARPEST)[changed]
            turned = (velocities @ [1, 1j]) * np.exp(1j * turning)
            velocities = np.column_stack([turned.real, turned.imag])
        places = np.mod(places + velocities * moving * step, 2 * size)
        bounced = places > size
        places = np.where(bounced, 2 * size - places, places)
        kicks = chance.normal(0.0, math.sqrt(acceleration_variance), (count, 2))
        velocities = np.where(bounced, -velocities, velocities) + kicks * step
