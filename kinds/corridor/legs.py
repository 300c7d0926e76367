"""legs.csv: how long targets took between each two neighbouring sensors.

Swapping two targets leaves the sum of their travel times as it was. So a leg's count and mean hold
even in a crowd in which nobody can be told apart; only the spread then comes out too narrow.
"""

import numpy as np
import pandas as pd

from onehop.algorithms.corridor.log import places_and_lanes
from onehop.algorithms.corridor.paper.sorted_matching import predict
from onehop.protocols.deployment import Layout
from onehop.protocols.tables import INTEGER, NODE, NUMBER, Table

LEGS = Table(
    "legs",
    from_sensor=NODE,
    to_sensor=NODE,
    length=NUMBER,
    targets=INTEGER,
    mean_s=NUMBER,
    p10_s=NUMBER,
    median_s=NUMBER,
    p90_s=NUMBER,
    speed=NUMBER,
)


def legs_of(tracks: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The rows of `LEGS`, in the order of travel: toward higher x, and then back."""
    place = places_and_lanes(layout.x)[0]
    before = tracks.groupby("track")[["time", "node"]].shift().dropna()
    start, finish = before["node"].to_numpy(int), tracks["node"][before.index].to_numpy(int)
    # A sensor that is in no track is dead, and the leg runs past it.
    rank = np.unique(place[tracks["node"]]).searchsorted(place)
    step = rank[finish] - rank[start]
    links = pd.DataFrame(
        {
            "way": -step,
            "along": step * place[start],
            "from_sensor": start,
            "to_sensor": finish,
            "travel": (tracks["time"][before.index] - before["time"]).to_numpy(),
        }
    )
    travel = links[np.abs(step) == 1].groupby(list(links.columns[:4]))["travel"]
    table = travel.agg(targets="size", mean_s="mean", median_s="median")
    table = table.assign(p10_s=travel.quantile(0.1), p90_s=travel.quantile(0.9)).reset_index()
    length = np.abs(layout.x[table["to_sensor"]] - layout.x[table["from_sensor"]])
    speed = length / table["mean_s"].where(table["mean_s"] > 0)
    return table.assign(length=length, speed=speed)[list(LEGS.columns)]


def prediction_errors(tracks: pd.DataFrame) -> pd.Series:
    """By row, how much later it is than if its target had kept the speed of its last leg."""
    by_track = tracks.groupby("track")[["time", "x"]]
    last, before = by_track.shift(1), by_track.shift(2)
    gap_ratio = (tracks["x"] - last["x"]) / (last["x"] - before["x"])
    return tracks["time"] - predict(before["time"], last["time"], gap_ratio)
