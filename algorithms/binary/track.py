"""A track of the online filter."""

import math
from typing import NamedTuple

from onehop.algorithms.binary.motion import Axis, predict, speed, usual_kick


class BinaryTrack(NamedTuple):
    """`name` is the sensor that started it, and that sensor's serial number for it."""

    name: tuple[int, int]
    exists: float
    axes: tuple[Axis, ...]

    @property
    def label(self) -> str:
        return "t{}_{}".format(*self.name)

    @property
    def place(self) -> list[float]:
        return [axis[0] for axis in self.axes]

    @property
    def spread(self) -> float:
        return math.sqrt(max(axis[2] for axis in self.axes))

    @property
    def believed(self) -> bool:
        return self.exists > 0.5

    def coasted(self, steps: int, scale: float) -> "BinaryTrack":
        """Where it should be after some steps without readings."""
        axes = self.axes
        for _ in range(steps):
            kick = usual_kick(speed(axes), scale)
            axes = tuple(predict(axis, kick) for axis in axes)
        return BinaryTrack(self.name, self.exists, axes)


class TrackUpdate(NamedTuple):
    """A track after an instant, and the on sensors that it accounts for. Ended, it exists 0."""

    track: BinaryTrack
    explains: list[int]


def existence(prior: float, evidence: float) -> float:
    odds = prior / (1 - prior) * math.exp(min(evidence, 30.0))
    return odds / (1 + odds)
