"""targets.csv: who entered where and when, how fast they went, and whether they left."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from onehop.protocols.deployment import Layout
from onehop.protocols.tables import INTEGER, NODE, NUMBER, TEXT, TIME, Dates, RowFormat, Table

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
)
LEFT, UNCONFIRMED, INSIDE, DOUBTFUL = "left", "unconfirmed", "inside", "doubtful"


def write_targets(
    folder: Path, tracks: pd.DataFrame, layout: Layout, dates: Dates | None
) -> dict[str, Any]:
    """Writes one row for each track, and returns the totals."""
    table = _journeys(tracks, layout)[list(TARGETS.columns)]
    form = RowFormat(TARGETS, layout, dates)
    rows = table.astype(object).where(table.notna(), None).itertuples(index=False)
    with (folder / "targets.csv").open("w", encoding="utf-8", newline="\n") as file:
        file.write(form.header)
        file.writelines(map(form.line, rows))
    return {
        "entered": int((table["status"] != DOUBTFUL).sum()),
        "never_left": int((table["status"] == INSIDE).sum()),
        "exit_unconfirmed": int((table["status"] == UNCONFIRMED).sum()),
    }


def _journeys(tracks: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    table = tracks.groupby("track", sort=False, as_index=False).agg(
        entry_time=("time", "first"),
        entry_sensor=("node", "first"),
        last_time=("time", "last"),
        last_sensor=("node", "last"),
        confidence=("confidence", "mean"),
        crossings=("time", "size"),
    )
    first, last = table["entry_sensor"].to_numpy(), table["last_sensor"].to_numpy()
    travelled, elapsed = layout.x[last] - layout.x[first], table["last_time"] - table["entry_time"]
    rank = np.argsort(np.argsort(layout.x))[last]
    ahead = np.where(travelled > 0, len(layout) - 1 - rank, rank)
    moved = travelled != 0
    left = (moved & (ahead == 0)) | (len(layout) == 1)
    return table.assign(
        exit_time=table["last_time"].where(left),
        exit_sensor=table["last_sensor"].astype("Int64").where(left),
        direction=np.where(moved, np.sign(travelled), np.nan),
        speed=np.abs(travelled) / elapsed.where(elapsed > 0),
        # One miss at the exit is far likelier than a stop in the last gap, but looks the same.
        # So does a false trigger and a target that is seen only once.
        status=np.select([left, ~moved, ahead == 1], [LEFT, DOUBTFUL, UNCONFIRMED], INSIDE),
    )
