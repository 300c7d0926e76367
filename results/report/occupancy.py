"""The timeline of occupancy.csv: how many people were in each room, and for how long."""

from typing import Any

import numpy as np
import pandas as pd

from onehop.results.report.document import labels, packed
from onehop.results.report.run import Run

MAX_ROOMS = 40
MAX_STAYS = 60_000  # beyond which each room shows its mean over equal periods


def timeline(run: Run) -> dict[str, Any] | None:
    """Stays of `people` in a `room`, from `start` to `end`. The busiest rooms come first."""
    if not run.columns("occupancy") >= {"time", "room", "people"} or not run.rows("occupancy"):
        return None
    rows = pd.concat(run.chunks("occupancy"), ignore_index=True)
    first = float(rows["time"].iloc[0])
    last = max(run.start + run.settings.get("duration", 0.0), float(rows["time"].max()))
    rows["end"] = rows.groupby("room")["time"].shift(-1).fillna(last)
    rows["used"] = (rows["end"] - rows["time"]) * (rows["people"] > 0)
    used = rows.groupby("room", sort=False)["used"].sum()
    shown = used.sort_values(ascending=False, kind="stable").iloc[:MAX_ROOMS]
    rows = rows.assign(room=shown.index.get_indexer(rows["room"])).query("room >= 0")
    period = None
    if (rows["people"] > 0).sum() > MAX_STAYS:
        edges = np.linspace(first, last, MAX_STAYS // len(shown) + 1)
        rows, period = _means(rows, edges), float(edges[1] - edges[0])
    rows = rows[rows["people"] > 0]
    return {
        "rooms": labels([str(room) for room in shown.index]),
        "share": (shown / max(last - first, 1e-9)).round(4).tolist(),
        "left_out": len(used) - len(shown),
        "period": period,
        "range": [first, max(last, first + 1)],
        "room": packed(rows["room"], "<i4"),
        "start": packed(rows["time"], "<f8"),
        "end": packed(rows["end"], "<f8"),
        "people": packed(rows["people"]),
    }


def _means(rows: pd.DataFrame, edges: np.ndarray) -> pd.DataFrame:
    parts = []
    for room, own in rows.groupby("room"):
        total = np.cumsum(own["people"] * (own["end"] - own["time"]))
        at_edges = np.interp(edges, [edges[0], *own["end"]], [0.0, *total])
        means = {"time": edges[:-1], "end": edges[1:], "people": np.diff(at_edges) / np.diff(edges)}
        parts.append(pd.DataFrame(means).assign(room=room))
    return pd.concat(parts)
