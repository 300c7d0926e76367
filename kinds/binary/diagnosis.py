"""Signs that a log does not fit the model of its sensors, each with a likely cause and a cure."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.coverage import BinaryCoverage
from onehop.protocols.deployment import Layout
from onehop.results.stored import read_chunks

_TRY_MOTION = "if they see movement and not presence, as a PIR does, set sensors.senses=motion"
CHECK_PLACES = "check that the sensors table has the right places and ranges, in metres"
MANY = 0.25  # of the readings in no track, or of the tracks ending in mid-area
FEWEST = 5  # of either, on which to warn
_MOST_ROWS = 3_000_000  # of a presence run's tracks that are examined
_FASTEST, _SLOWEST = 60.0, 0.002  # m/s


def stored_places(path: Path, column: str, step: float, most: float = np.inf) -> pd.DataFrame:
    """About the first `most` rows of tracks.csv or truth.csv, with `name` and `instant`."""
    parts = [pd.DataFrame({"time": 0.0, column: "", "x": 0.0, "y": 0.0}, index=[])]
    for chunk in read_chunks(path):
        if len(chunk) and sum(map(len, parts)) < most:
            parts.append(chunk[chunk.columns.intersection(["time", column, "x", "y", "room"])])
    rows = pd.concat(parts[1:] or parts, ignore_index=True).rename(columns={column: "name"})
    return rows.assign(instant=np.round(rows["time"].to_numpy(float) / step).astype(np.int64))


def looks_like_motion(log: pd.DataFrame, coverage: BinaryCoverage) -> list[str]:
    """For a log that is run as presence sensors. It has `time`, `node` and `state`."""
    on = log["state"].to_numpy() == 1
    changes = log[log["state"] != log.groupby("node")["state"].shift(fill_value=0)]
    if on.all() and len(log) >= 3:
        sign = 'they never say "off"'
    elif _comes_back_alone(changes, coverage):
        sign = "they keep going off and on again with nobody seen to leave"
    elif hold := _long_hold(changes, coverage):
        sign = f"they stay on for {hold:.3g} s, long after a target has passed"
    else:
        return []
    return [f"these look like motion sensors, since {sign}; {_TRY_MOTION}"]


def _comes_back_alone(changes: pd.DataFrame, coverage: BinaryCoverage) -> bool:
    """Whether a sensor is often the last around to go off, and then the first to come on."""
    rows = list(changes[["time", "node", "state"]][:20_000].itertuples(index=False))
    near = _nearest(coverage)
    lit, went_off = np.zeros(len(coverage), bool), np.full(len(coverage), -np.inf)
    came_on, lengths, pauses = np.zeros(len(coverage)), [], []
    for time, node, state in rows:
        if not state:
            went_off[node] = time
            lengths.append(time - came_on[node])
        elif not lit[near[node]].any() and went_off[node] >= went_off[near[node]].max() > -np.inf:
            pauses.append(time - went_off[node])
        lit[node], came_on[node] = state, time
    # A briefer pause is a flicker, or the edge of a range.
    count = sum(pause > np.median(lengths) for pause in pauses) if len(pauses) >= 3 else 0
    return count >= max(3, 0.12 * len(lengths))


def _long_hold(changes: pd.DataFrame, coverage: BinaryCoverage) -> float | None:
    """The sensors' shortest time on, if a target takes far less than that to cross a range."""
    lengths = changes.groupby("node")["time"].diff()[changes["state"] == 0].to_numpy()
    starts = changes[changes["state"] == 1][:20_000]
    near, came_on, speeds = _nearest(coverage), np.full(len(coverage), -np.inf), []
    for time, node in zip(starts["time"], starts["node"], strict=True):
        last = near[node][came_on[near[node]].argmax()]
        if last != node and -np.inf < came_on[last] < time:
            apart = np.linalg.norm(coverage.points[node] - coverage.points[last])
            speeds.append(apart / (time - came_on[last]))
        came_on[node] = time
    if len(lengths) < 4 or len(speeds) < 3:
        return None
    hold, speed = np.quantile(lengths, 0.1), np.quantile(speeds, 0.6)
    return float(hold) if hold >= 8 and hold * speed > 12 * coverage.outer.max() else None


def _nearest(coverage: BinaryCoverage) -> np.ndarray:
    """Each sensor with those around it."""
    count = min(len(coverage), 3 if coverage.dimensions == 1 else 7)
    return KDTree(coverage.points).query(coverage.points, k=[*range(1, count + 1)])[1]


def absurd_speed(speed: float) -> list[str]:
    if _SLOWEST <= speed <= _FASTEST:
        return []
    return [
        f"from how long the sensors stay on, targets seem to move at {speed:.3g} m/s; check the "
        "units of the ranges and the times (sensors.format.length_unit, "
        "readings.format.time_unit), or set tracker.speed"
    ]


def presence_misfits(
    folder: Path, layout: Layout, coverage: BinaryCoverage, clock: ScanClock
) -> list[str]:
    tracks = stored_places(folder / "tracks.csv", "track", clock.step, _MOST_ROWS)
    until = tracks["time"].max() if len(tracks) >= _MOST_ROWS else np.inf
    reach = coverage.outer + coverage.scale
    lost, readings = untracked(folder, tracks, layout, reach, clock, until)
    warnings = []
    if lost >= max(FEWEST, MANY * readings):
        warnings.append(
            f"{lost:,} of {readings:,} times that a sensor came on are in no track; "
            f"{CHECK_PLACES}; if targets cross a range within one step, set a shorter step; "
            f"{_TRY_MOTION}"
        )
    ends = track_ends(tracks, min(clock.last, until / clock.step) - 3)
    places = ends[["x", "y"]].to_numpy(float)[:, : coverage.dimensions]
    chunks = read_chunks(folder / "readings.csv")
    used = {name for chunk in chunks for name in chunk["sensor"][chunk["state"] == 1].unique()}
    inside = int(_in_mid_area(places, coverage, np.isin(layout.names, list(used))).sum())
    if inside >= max(FEWEST, 2 * MANY * tracks["name"].nunique()):
        warnings.append(
            f"{inside:,} of {tracks['name'].nunique():,} tracks end in mid-area, so one target "
            f"probably has several; if sensors drop out briefly, set tracker.flicker; {_TRY_MOTION}"
        )
    return warnings


def untracked(
    folder: Path,
    tracks: pd.DataFrame,
    layout: Layout,
    reach: np.ndarray,
    clock: ScanClock,
    until: float = np.inf,
) -> tuple[int, int]:
    """How many "on" rows have no track within `reach` of their sensor then, and how many in all."""
    instants, places = tracks["instant"].to_numpy(), tracks[["x", "y"]].to_numpy(float)
    # Time is a third axis, on which one step counts for more than any reach.
    far = 2 * float(reach.max())
    tree = KDTree(np.column_stack([places, (instants - clock.first) * far]), balanced_tree=False)
    lost = total = 0
    for chunk in read_chunks(folder / "readings.csv"):
        rows = chunk[(chunk["state"] == 1) & (chunk["time"] < until)]
        nodes = rows["sensor"].map(layout.ids).to_numpy(int)
        following = np.ceil((rows["time"].to_numpy(float) - clock.phase - 1e-6) / clock.step)
        gaps = [
            tree.query(
                np.column_stack([layout.points[nodes], (following + shift - clock.first) * far]),
                distance_upper_bound=far,
            )[0]
            for shift in (-1, 0, 1, 2)
        ]
        lost, total = lost + int((np.min(gaps, axis=0) > reach[nodes]).sum()), total + len(rows)
    return lost, total


def track_ends(tracks: pd.DataFrame, before: float) -> pd.DataFrame:
    """The last row of each track that ends before an instant."""
    ends = tracks.drop_duplicates("name", keep="last")
    return ends[ends["instant"] < before]


def _in_mid_area(places: np.ndarray, coverage: BinaryCoverage, used: np.ndarray) -> np.ndarray:
    """Whether a target that left each place, whichever way, would be seen doing so.

    Ground whose sensors are never `used` is outside: a wall or a door may be in the way.
    """
    axes = np.eye(coverage.dimensions)
    around = places[:, None] + 2 * coverage.scale * np.concatenate([axes, -axes])
    gaps, nearest = KDTree(coverage.points).query(around)
    return ((gaps <= coverage.outer[nearest]) & used[nearest]).all(axis=1)
