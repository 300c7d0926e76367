"""The truth of a recorded log, whose rows give a place or name the sensor that a target is at.

A target that is only ever said to be at sensors stays at each until its next row. Drawing a line
between two rooms would put it where nobody said that it was.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from onehop.protocols.deployment import Layout
from onehop.scenario.settings import Scenario
from onehop.world.files.inputs import Inputs
from onehop.world.paths import Crowd, check_targets, follow, mark_gaps

_REGULAR = 0.7  # the share of waits that are the usual one, in a truth that was sampled


def read_truth(
    inputs: Inputs, scenario: Scenario, layout: Layout, plane: bool
) -> pd.DataFrame | None:
    if not scenario.truth.file:
        return None
    truth = inputs.read_places("truth", scenario.truth, layout, plane).copy()
    check_targets(truth, scenario.truth)
    places, nodes = truth[["x", "y"]].to_numpy(), truth["node"].to_numpy()
    truth["stays"] = stays = (nodes >= 0).all() and np.allclose(
        places, layout.points[nodes], 0, 1e-5
    )
    if not stays or scenario.score.max_gap or _is_sampled(truth):
        mark_gaps(inputs, truth, scenario.score.max_gap)
    return truth


def _is_sampled(truth: pd.DataFrame) -> bool:
    """Whether the rows come by the clock. If they come with each move, a long wait is no gap."""
    own = truth.groupby("target")
    waits = own["time"].diff().dropna()
    regular = ((waits - waits.median()).abs() <= 0.1 * waits.median()).mean() >= _REGULAR
    return bool(regular and (own["node"].diff() == 0).mean() > 0.5)


def follow_truth(truth: pd.DataFrame, start: float, end: float, step: float) -> Iterator[Crowd]:
    crowds = follow(truth, start, end, step)
    if not truth["stays"].all():
        yield from crowds
        return
    places, own = truth[["x", "y"]].to_numpy(), truth.groupby("target").indices
    times = {name: truth["time"].to_numpy()[rows] for name, rows in own.items()}
    for time, names, _ in crowds:
        latest = [own[n][max(times[n].searchsorted(time + 1e-6, "right") - 1, 0)] for n in names]
        yield Crowd(time, names, places[latest])
