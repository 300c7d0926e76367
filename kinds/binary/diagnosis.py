"""Signs that a log does not fit the model of its sensors, each with a likely cause and a cure."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from onehop.algorithms.binary.beat import Beat
from onehop.algorithms.binary.coverage import Coverage
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.habits import Habits
from onehop.algorithms.binary.home.learning import Learned
from onehop.protocols.deployment import Layout
from onehop.results.stored import read_chunks

_TRY_MOTION = "if they see movement and not presence, as a PIR does, set sensors.senses=motion"
_CHECK_PLACES = "check that the sensors table has the right places and ranges, in metres"
_MANY = 0.25  # of the readings in no track, or of the tracks ending in mid-area
_FEWEST = 5  # of either, on which to warn
_MOST_ROWS = 3_000_000  # of a presence run's tracks that are examined
_FASTEST, _SLOWEST = 60.0, 0.002  # m/s
_LEAVING = 300.0  # s for which a track can outlast its last trigger at an exit
_HALF_A_DAY, _MANY_TRIGGERS = 12.0, 1000  # hours, and triggers, in which people go out
_LONGEST_HOLD = 1200.0  # s


def stored_places(path: Path, column: str, step: float, most: float = np.inf) -> pd.DataFrame:
    """About the first `most` rows of tracks.csv or truth.csv, with `name` and `instant`."""
    parts = [pd.DataFrame({"time": 0.0, column: "", "x": 0.0, "y": 0.0}, index=[])]
    for chunk in read_chunks(path):
        if len(chunk) and sum(map(len, parts)) < most:
            parts.append(chunk[chunk.columns.intersection(["time", column, "x", "y", "room"])])
    rows = pd.concat(parts[1:] or parts, ignore_index=True).rename(columns={column: "name"})
    return rows.assign(instant=np.round(rows["time"].to_numpy(float) / step).astype(np.int64))


def looks_like_motion(log: pd.DataFrame, coverage: Coverage) -> list[str]:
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


def _comes_back_alone(changes: pd.DataFrame, coverage: Coverage) -> bool:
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


def _long_hold(changes: pd.DataFrame, coverage: Coverage) -> float | None:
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


def _nearest(coverage: Coverage) -> np.ndarray:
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


def absurd_habits(lesson: Learned, holds: Sequence[float], layout: Layout) -> list[str]:
    warnings = []
    if (hold := float(np.median(holds))) > _LONGEST_HOLD:
        warnings.append(
            f"the sensors seem to stay on for {hold:,.0f} s after each movement; check the unit of "
            "the times (readings.format.time_unit) and that on and off are not swapped "
            "(readings.format.on), or set sensors.hold"
        )
    if lesson.unseen > 0.6:
        source = "the neighbours column" if "neighbours" in layout.labels else "x and y"
        warnings.append(
            "people seem to go to far sensors about as often as to near ones, so tracks are mostly "
            f"guesses; check {source} in the sensors table, and tracker.people if it is set"
        )
    return warnings


def presence_misfits(folder: Path, layout: Layout, coverage: Coverage, beat: Beat) -> list[str]:
    tracks = stored_places(folder / "tracks.csv", "track", beat.step, _MOST_ROWS)
    until = tracks["time"].max() if len(tracks) >= _MOST_ROWS else np.inf
    reach = coverage.outer + coverage.scale
    lost, readings = _untracked(folder, tracks, layout, reach, beat, until)
    warnings = []
    if lost >= max(_FEWEST, _MANY * readings):
        warnings.append(
            f"{lost:,} of {readings:,} times that a sensor came on are in no track; "
            f"{_CHECK_PLACES}; if targets cross a range within one step, set a shorter step; "
            f"{_TRY_MOTION}"
        )
    ends = _ends(tracks, min(beat.last, until / beat.step) - 3)
    places = ends[["x", "y"]].to_numpy(float)[:, : coverage.dimensions]
    chunks = read_chunks(folder / "readings.csv")
    used = {name for chunk in chunks for name in chunk["sensor"][chunk["state"] == 1].unique()}
    inside = int(_in_mid_area(places, coverage, np.isin(layout.names, list(used))).sum())
    if inside >= max(_FEWEST, 2 * _MANY * tracks["name"].nunique()):
        warnings.append(
            f"{inside:,} of {tracks['name'].nunique():,} tracks end in mid-area, so one target "
            f"probably has several; if sensors drop out briefly, set tracker.flicker; {_TRY_MOTION}"
        )
    return warnings


def motion_misfits(
    folder: Path, tracks: pd.DataFrame, layout: Layout, floor: Floor, habits: Habits, beat: Beat
) -> list[str]:
    warnings = []
    spacings = np.array([floor.spacing(sensor) for sensor in range(len(floor))])
    # With a longer step, a walk can begin and end between two rows.
    reach = 1.5 * spacings + 1.5 * (beat.step - 1)
    lost, readings = _untracked(folder, tracks, layout, np.maximum(reach, spacings), beat)
    if lost >= max(_FEWEST, 0.6 * _MANY * readings):
        warnings.append(
            f"{lost:,} of {readings:,} triggers are in no track; a pet, a draught or sunlight may "
            f"be setting sensors off, or tracker.people may be too low; otherwise {_CHECK_PLACES}"
        )
    ends = _ends(tracks, beat.last)
    inside = _away_from_exits(folder, ends, layout, habits, beat.step)
    hours = tracks["instant"].nunique() * beat.step / 3600
    if inside >= max(2 * _FEWEST, 2 * _MANY * len(ends), hours / 8):
        warnings.append(
            f"{inside:,} tracks end away from any exit, so one person may have several; name the "
            "sensors at the outer doors in tracker.exits, and set tracker.people if you know it"
        )
    elif (
        hours >= _HALF_A_DAY
        and readings >= _MANY_TRIGGERS
        and not any(spot.is_exit for spot in habits.values())
    ):
        warnings.append(
            "no exit is known, so whoever goes out may be counted where they were last seen; name "
            "the sensors at the outer doors in tracker.exits"
        )
    at_once = tracks.groupby("instant").size()
    crowd = float(at_once.quantile(0.75)) if len(at_once) else 0.0
    if crowd >= max(4, len(floor) / 3):
        warnings.append(
            f"there are often {crowd:.0f} people for {len(floor):,} sensors, which cannot tell so "
            f"many apart; if there are fewer, set tracker.people, and {_CHECK_PLACES}"
        )
    return warnings


def _away_from_exits(
    folder: Path, ends: pd.DataFrame, layout: Layout, habits: Habits, step: float
) -> int:
    """How many tracks end with no trigger of an exit about then. Their last row can be earlier."""
    exits = [layout.names[sensor] for sensor, spot in habits.items() if spot.is_exit]
    chunks = read_chunks(folder / "readings.csv")
    times = np.concatenate([[], *(c["time"][c["sensor"].isin(exits)] for c in chunks)])
    last = ends["time"].to_numpy(float)
    return int((times.searchsorted(last - _LEAVING) == times.searchsorted(last + step)).sum())


def _untracked(
    folder: Path,
    tracks: pd.DataFrame,
    layout: Layout,
    reach: np.ndarray,
    beat: Beat,
    until: float = np.inf,
) -> tuple[int, int]:
    """How many "on" rows have no track within `reach` of their sensor then, and how many in all."""
    instants, places = tracks["instant"].to_numpy(), tracks[["x", "y"]].to_numpy(float)
    # Time is a third axis, on which one step counts for more than any reach.
    far = 2 * float(reach.max())
    tree = KDTree(np.column_stack([places, (instants - beat.first) * far]), balanced_tree=False)
    lost = total = 0
    for chunk in read_chunks(folder / "readings.csv"):
        rows = chunk[(chunk["state"] == 1) & (chunk["time"] < until)]
        nodes = rows["sensor"].map(layout.ids).to_numpy(int)
        following = np.ceil((rows["time"].to_numpy(float) - beat.phase - 1e-6) / beat.step)
        gaps = [
            tree.query(
                np.column_stack([layout.points[nodes], (following + shift - beat.first) * far]),
                distance_upper_bound=far,
            )[0]
            for shift in (-1, 0, 1, 2)
        ]
        lost, total = lost + int((np.min(gaps, axis=0) > reach[nodes]).sum()), total + len(rows)
    return lost, total


def _ends(tracks: pd.DataFrame, before: float) -> pd.DataFrame:
    """The last row of each track that ends before an instant."""
    ends = tracks.drop_duplicates("name", keep="last")
    return ends[ends["instant"] < before]


def _in_mid_area(places: np.ndarray, coverage: Coverage, used: np.ndarray) -> np.ndarray:
    """Whether a target that left each place, whichever way, would be seen doing so.

    Ground whose sensors are never `used` is outside: a wall or a door may be in the way.
    """
    axes = np.eye(coverage.dimensions)
    around = places[:, None] + 2 * coverage.scale * np.concatenate([axes, -axes])
    gaps, nearest = KDTree(coverage.points).query(around)
    return ((gaps <= coverage.outer[nearest]) & used[nearest]).all(axis=1)
