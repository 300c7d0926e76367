"""targets.csv: who entered where and when, how fast they went, and whether they left."""

from typing import Any

import numpy as np
import pandas as pd

from onehop.algorithms.corridor.log import places_and_lanes
from onehop.protocols.deployment import Layout
from onehop.protocols.tables import INTEGER, NODE, NUMBER, TEXT, TIME, Table

TARGETS = Table(
    "targets",
    entry_time=TIME,
    track=TEXT,
    entry_sensor=NODE,
    exit_time=TIME,
    exit_sensor=NODE,
    direction=INTEGER,
    speed=NUMBER,
    confidence=NUMBER,
    status=TEXT,
    last_time=TIME,
    last_sensor=NODE,
    crossings=INTEGER,
    turns=INTEGER,
)
LEFT, UNCONFIRMED, INSIDE, DOUBTFUL = "left", "unconfirmed", "inside", "doubtful"


def journeys_of(tracks: pd.DataFrame, layout: Layout, heard: np.ndarray) -> pd.DataFrame:
    """The rows of `TARGETS`, and whether each `began_inside`. `heard` sensors have readings."""
    place = places_and_lanes(layout.x)[0]
    moves = _moves(tracks.assign(place=place[tracks["node"]], x=layout.x[tracks["node"]]))
    table = moves.groupby("track", sort=False, as_index=False).agg(
        entry_time=("time", "first"),
        entry_sensor=("node", "first"),
        last_time=("time", "last"),
        last_sensor=("node", "last"),
        confidence=("confidence", "mean"),
        crossings=("time", "size"),
        direction=("heading", "first"),
        heading=("heading", "last"),
        travelled=("distance", "sum"),
        turns=("turned", "sum"),
    )
    first, last = (place[table[name]] for name in ("entry_sensor", "last_sensor"))
    ahead = np.where(table["heading"] > 0, place.max() - last, last)
    moved, elapsed = table["heading"].notna(), table["last_time"] - table["entry_time"]
    left = (moved & (ahead == 0)) | (place.max() == 0)
    working = np.unique(place[heard])
    rank = working.searchsorted(first)
    return table.assign(
        exit_time=table["last_time"].where(left),
        exit_sensor=table["last_sensor"].astype("Int64").where(left),
        speed=table["travelled"] / elapsed.where(elapsed > 0),
        # One miss at the exit is far likelier than a stop in the last gap, but looks the same.
        # So does a false trigger and a target that is seen only once.
        status=np.select([left, ~moved, ahead == 1], [LEFT, DOUBTFUL, UNCONFIRMED], INSIDE),
        began_inside=moved & (np.where(table["direction"] > 0, rank, len(working) - 1 - rank) > 1),
    )


def totals(journeys: pd.DataFrame, enters_at_ends: bool) -> dict[str, Any]:
    """Where all enter at an end, a track that begins inside is the rest of one that was counted."""
    status = journeys["status"]
    return {
        "entered": int(((status != DOUBTFUL) & ~(journeys["began_inside"] & enters_at_ends)).sum()),
        "never_left": int((status == INSIDE).sum()),
        "exit_unconfirmed": int((status == UNCONFIRMED).sum()),
    }


def _moves(tracks: pd.DataFrame) -> pd.DataFrame:
    """Adds each crossing's heading. To cross one place twice in a row, a target has turned back."""
    track = pd.factorize(tracks["track"])[0]
    step = tracks[["place", "x"]].groupby(track).diff()
    heading, again = np.sign(step["place"]), step["place"] == 0
    if again.any():
        flips = (-1.0) ** again.groupby(track).cumsum()
        # One that only crosses an end sensor, twice, has come in from that end.
        inward = np.where(tracks["place"] == 0, 1.0, -1.0)
        known = (heading.mask(again) * flips).groupby(track).ffill().groupby(track).bfill()
        unmoved = pd.Series(inward, tracks.index).where(again.groupby(track).transform("any"))
        heading = known.fillna(unmoved) * flips
    turned = heading.groupby(track).diff().abs() == 2
    return tracks.assign(heading=heading, distance=step["x"].abs(), turned=turned)
