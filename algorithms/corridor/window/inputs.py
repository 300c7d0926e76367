"""What a window is made from. Pairs are by way: 0 is toward higher x, and 1 toward lower."""

from collections.abc import Sequence
from typing import NamedTuple

from onehop.algorithms.corridor.motion import Pace


class SensorWindow(NamedTuple):
    """What one sensor has seen, and what it has learned."""

    gaps: int  # from the deciding sensor, with a sign
    x: float  # m; likewise
    times: Sequence[float]
    directions: Sequence[int]  # empty if it cannot tell
    until: float  # its list is complete up to here
    spread: float  # scale of the change of log pace
    miss: float
    drift: tuple[float, float]  # of log pace, on the leg that ends here
    new: tuple[float, float]  # tracks that start here, a second


class Inbound(NamedTuple):
    """A target that one of the sensors awaits."""

    time: float  # of its last crossing
    x: float  # where that was
    gaps: int  # from there to the sensor
    sensor: int  # its `SensorWindow.gaps`
    direction: int
    pace: float | None  # s/m
    pace_gaps: int
    chance: float
    stalled: bool = False  # long overdue
    lanes: Sequence[float] = ()  # how well it fits each of the deciding sensor's crossings


class Background(NamedTuple):
    """What lies outside the window, taken as a steady flow."""

    flow: tuple[float, float]  # targets a second, by way
    false: float  # triggers a second
    pace: Pace
