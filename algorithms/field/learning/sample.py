"""The readings that learning works on, and the series that they fall into."""

from typing import NamedTuple

import numpy as np

TYPICAL_RANGE = 0.67  # of a sensor's reach, for a target with only a bearing


class Sample(NamedTuple):
    """Readings by sensor and then time. What is not measured, or not known, is NaN."""

    time: np.ndarray
    sensor: np.ndarray
    target: np.ndarray  # a number for each label, or -1
    range: np.ndarray  # over the ground
    bearing: np.ndarray  # from +x
    origin: np.ndarray  # where the sensor was, as x + iy
    reach: np.ndarray
    along: np.ndarray  # m² of noise along the line of sight
    across: np.ndarray

    def take(self, rows: np.ndarray) -> "Sample":
        return Sample(*(column[rows] for column in self))

    @property
    def whole(self) -> np.ndarray:
        return np.isfinite(self.range + self.bearing)

    @property
    def distance(self) -> np.ndarray:
        return np.where(np.isfinite(self.range), self.range, TYPICAL_RANGE * self.reach)

    @property
    def points(self) -> np.ndarray:
        """Where each reading puts its target. For a partial reading, only moves are real."""
        return self.origin + self.distance * np.exp(1j * np.nan_to_num(self.bearing))


def successors(time: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """For each row, the next in time with the same keys; or -1, as for a negative key."""
    order = np.lexsort((time, *keys))
    same = np.all([(np.diff(key[order]) == 0) & (key[order][1:] >= 0) for key in keys], axis=0)
    following = np.full(len(time), -1)
    following[order[:-1][same]] = order[1:][same]
    return following


def numbered(following: np.ndarray) -> np.ndarray:
    """A number for each chain of rows, given each row's successor; -1 for a row in no chain."""
    last = np.where(following >= 0, following, np.arange(len(following)))
    while (last[last] != last).any():
        last = last[last]
    return np.where(np.bincount(last, minlength=len(last))[last] > 1, last, -1)


def rounded(value: float) -> float:
    """To three figures, so that a last bit that differs between machines changes no run."""
    return float(f"{value:.3g}")
