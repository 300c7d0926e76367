"""A track of the online filter."""

import math
from typing import NamedTuple

from onehop.algorithms.binary.fixed_lag import Trail
from onehop.algorithms.binary.motion import Axes, predict, speed, usual_kick

TrackName = tuple[int, int]
"""The sensor that started a track, and that sensor's serial number for it."""

_AGILE_AT_FIRST = 0.2


class MotionModes(NamedTuple):
    """Where the target is if it keeps its course, and where if it weaves."""

    steady: Axes
    agile: Axes
    agility: float
    """The chance that it is weaving."""


class BinaryTrack(NamedTuple):
    name: TrackName
    exists: float
    """The chance that there is such a target. It is 0 for a track that has ended."""
    axes: Axes
    """The estimate, with both motion modes merged."""
    kept_modes: MotionModes | None = None
    """None for a new track, and for one that is known only from its leader's announcement."""
    trail: Trail = ()
    """Its recent places that are yet to be reported. There are none without a lag."""

    @property
    def label(self) -> str:
        return "t{}_{}".format(*self.name)

    @property
    def modes(self) -> MotionModes:
        return self.kept_modes or MotionModes(self.axes, self.axes, _AGILE_AT_FIRST)

    @property
    def place(self) -> list[float]:
        return [axis.x for axis in self.axes]

    @property
    def spread(self) -> float:
        """The standard deviation of the position in metres, along the less certain axis."""
        return math.sqrt(max([axis.xx for axis in self.axes]))

    @property
    def believed(self) -> bool:
        """Only a track that is likelier than not goes into tracks.csv."""
        return self.exists > 0.5

    def ended(self) -> "BinaryTrack":
        return self._replace(exists=0.0)

    def coasted(self, steps: int, scale: float) -> "BinaryTrack":
        """Where it should be after some steps without readings."""
        axes = self.axes
        for _ in range(steps):
            kick = usual_kick(speed(axes), scale)
            axes = tuple([predict(axis, kick) for axis in axes])
        return BinaryTrack(self.name, self.exists, axes)


class BinaryUpdate(NamedTuple):
    """A track after an instant, and the on sensors that it accounts for."""

    track: BinaryTrack
    explains: list[int]


def existence(prior: float, evidence: float) -> float:
    """Bayes' rule for the chance that a target exists: the odds grow by e to the `evidence`."""
    odds = prior / (1 - prior) * math.exp(min(evidence, 30.0))  # the cap keeps it short of 1
    return odds / (1 + odds)
