"""What must hold of a corridor's tracks whatever goes wrong, and again once faults have healed."""

from pathlib import Path

import numpy as np
import pandas as pd

from onehop.kinds.corridor.scores import NO_TRACK, judge, read_crossings
from onehop.protocols.deployment import Layout
from onehop.results.verdict import Verdict

_CLEAR = 0.5  # of the time since a target's last crossing, within which no one else may cross
_TOLERATED = 0.1  # share of clear crossings that may be linked wrongly, beside one


def violations(folder: Path, healed_at: float, layout: Layout, settling: float) -> Verdict:
    tracks, readings = (read_crossings(folder, name, layout) for name in ("tracks", "readings"))
    found = Verdict(judged={"no reading in two tracks": len(tracks)})
    matched = tracks.merge(readings, how="left", indicator=True)
    for row in matched[matched["_merge"] == "left_only"].head(1).itertuples():
        found.append(
            f"no reading in two tracks: track {row.track} has a row for {layout.name(row.node)} "
            f"at {row.time} s that no unused reading accounts for"
        )
    if (folder / "truth.csv").exists():
        judged = judge(read_crossings(folder, "truth", layout), readings, tracks)
        found.add(_broken_tracks(judged, readings, healed_at + settling, layout))
    return found


def _broken_tracks(
    judged: pd.DataFrame, readings: pd.DataFrame, since: float, layout: Layout
) -> Verdict:
    """Of targets that enter after `since`, the crossings that no one else's could be taken for
    must continue their tracks. A few may not, as the other target's error can spill over."""
    times = readings.groupby("node")["time"]
    room = np.fmin(times.diff(), -times.diff(-1)).fillna(np.inf)
    room = room.groupby([readings["time"], readings["node"]]).min().rename("room")
    judged = judged.join(room, on=["time", "node"])
    by_target = judged.groupby("target")
    travel = by_target["time"].diff()
    clear = (np.fmin(judged["room"], by_target["room"].shift()) > _CLEAR * travel) & (
        by_target["time"].transform("first") >= since
    )
    wrong = judged[clear & ~judged["link"]]
    verdict = Verdict(judged={"one track a target": int(clear.sum())})
    if len(wrong) <= 1 + _TOLERATED * clear.sum():
        return verdict
    first = wrong.iloc[0]
    fate = "is in no track" if first["track"] == NO_TRACK else "changes track"
    verdict.append(
        f"one track a target: {len(wrong)} of {clear.sum()} clear crossings after {since:g} s do "
        f"not continue their target's track; the first, at {layout.name(int(first['node']))} at "
        f"{first['time']} s, {fate}"
    )
    return verdict
