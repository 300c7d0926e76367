"""From the rows of a detectors' log to one trigger for each crossing."""

import numpy as np
import pandas as pd

_DEAD_TIMES = (0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0)  # s, that are worth suggesting
_FEWEST_DOUBLES = 5


def with_time_on(rows: pd.DataFrame) -> pd.DataFrame:
    """The "on" rows, each with the time until its sensor's "off", where that comes next."""
    following = rows.groupby("node")[["time", "state"]].shift(-1)
    on_for = (following["time"] - rows["time"]).where(following["state"] == 0).round(6)
    return rows.assign(on_for=on_for)[rows["state"] == 1]


def merged(triggers: pd.DataFrame, dead_time: float) -> pd.DataFrame:
    """A trigger within `dead_time` of its sensor's last crossing becomes part of that crossing."""
    latest: dict[int, tuple[float, int]] = {}
    crossing = np.empty(len(triggers), int)
    for row, (time, node) in enumerate(triggers[["time", "node"]].itertuples(index=False)):
        if node not in latest or not is_repeat(time - latest[node][0], dead_time):
            latest[node] = (time, row)
        crossing[row] = latest[node][1]
    if "on_for" in triggers:
        since = triggers["time"] - triggers["time"].to_numpy()[crossing]
        on_for = (since + triggers["on_for"]).groupby(crossing).transform("max")
        triggers = triggers.assign(on_for=on_for.round(6))
    return triggers[crossing == np.arange(len(crossing))]


def is_repeat(interval: float, dead_time: float) -> bool:
    return round(interval, 6) <= dead_time


def doubles(time: pd.Series, sensor: pd.Series) -> tuple[float, float] | None:
    """If triggers come in close pairs: the share that are repeats, and a dead time for them.

    Random traffic has close pairs too, as many as the longer intervals imply; and in a platoon the
    short intervals come in long runs, not singly.
    """
    by_sensor = time.groupby(sensor).diff()
    intervals, best = by_sensor.dropna(), None
    most = 0.0
    for dead_time in _DEAD_TIMES:
        short = by_sensor <= dead_time
        longer = intervals[intervals > dead_time]
        if short.sum() < _FEWEST_DOUBLES or longer.empty:
            continue
        # The lower quartile gives the rate of the busier spells.
        rate = np.log(4 / 3) / (longer.quantile(0.25) - dead_time)
        by_chance = -np.expm1(-rate * dead_time)
        in_runs = (short.astype(int).groupby(sensor).rolling(3).sum() == 3).sum() / short.sum()
        share = float(short.mean())
        if share > 0.1 + 2 * by_chance and in_runs < 0.25 and share - by_chance > most + 0.01:
            best, most = (share, dead_time), share - by_chance
    return best
