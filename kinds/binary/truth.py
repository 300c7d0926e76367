"""The truth of a recorded log, whose rows give a place or name the sensor that a target is at."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from onehop.protocols.deployment import Layout
from onehop.world.paths import Crowd, follow


def follow_truth(
    truth: pd.DataFrame, layout: Layout, start: float, end: float, step: float
) -> Iterator[Crowd]:
    """A target that is only ever said to be at sensors stays at each until its next row.

    Drawing a line between two rooms would put it where nobody said that it was.
    """
    crowds = follow(truth, start, end, step)
    places = truth[["x", "y"]].to_numpy()
    if (truth["node"] < 0).any() or not np.allclose(places, layout.points[truth["node"]], 0, 1e-5):
        yield from crowds
        return
    own = truth.groupby("target").indices
    times = {name: truth["time"].to_numpy()[rows] for name, rows in own.items()}
    for time, names, _ in crowds:
        latest = [own[n][max(times[n].searchsorted(time + 1e-6, "right") - 1, 0)] for n in names]
        yield Crowd(time, names, places[latest])
