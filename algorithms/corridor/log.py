"""A whole log as the offline tracker takes it, and what the user has said about it."""

from typing import NamedTuple

import numpy as np

SAME_PLACE = 1e-3  # m, within which two sensors stand side by side
_IDLE = 30  # median intervals between crossings, beyond which nothing is going on


class CrossingLog(NamedTuple):
    """Arrays by crossing, in order of time, but for `x`. A place is an x that has sensors."""

    time: np.ndarray
    place: np.ndarray  # numbered along the corridor
    x: np.ndarray  # by place
    lane: np.ndarray  # which of the place's sensors fired
    direction: np.ndarray  # 1 toward higher x, -1 toward lower, 0 if the sensor cannot tell
    stood: np.ndarray  # s for which the target stood on the sensor


class FixedRates(NamedTuple):
    """What the user has set, and so is not learned."""

    speed_change: float | None = None
    miss: float | None = None
    false: float | None = None
    enters_at_ends: bool = False


def places_and_lanes(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each sensor, its place along the corridor, and its rank among the sensors there."""
    along = np.argsort(x, kind="stable")
    place, lane = np.empty((2, len(x)), np.int64)
    place[along] = np.cumsum(np.diff(x[along], prepend=x[along[0]]) >= SAME_PLACE)
    along = np.argsort(place, kind="stable")
    lane[along] = np.arange(len(x)) - place[along].searchsorted(place[along])
    return place, lane


def busy_time(log: CrossingLog, travel: float = 0.0) -> float:
    """The length of the log without its idle spells, which say nothing about rates.

    A lull shorter than the `travel` time between two places is not idle: a platoon is on its way.
    """
    gaps = np.diff(log.time)
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return 1.0
    return float(np.minimum(gaps, max(_IDLE * np.median(gaps), travel)).sum())


def traffic(log: CrossingLog) -> float:
    """How many crossings a typical place has."""
    return float(np.median(np.bincount(log.place)))
