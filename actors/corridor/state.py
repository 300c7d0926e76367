"""What a tracking trip-wire holds: its own crossings, and the targets on their way to it.

A direction is 1 toward higher x and -1 toward lower. A pace is seconds for each metre. All times
are by the sensor's own clock.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from onehop.algorithms.corridor.motion import Arrival

REACH = 3  # sensors on each side that a sensor deals with
MAX_PENDING = 1024
MAX_AWAITED = 2048
MAX_LISTED = 64  # crossings, or targets, in one reply
SLACK = 1e-5  # s; above the rounding of epoch times


class CorridorTrackId(NamedTuple):
    origin: int  # the sensor that started the track
    number: int


class Pending(NamedTuple):
    """A crossing that has not yet been given to a track."""

    time: float
    logged: float
    lane: int = 0
    direction: int = 0  # 0 if the sensor cannot tell


class Adjacent(NamedTuple):
    """An entry of the neighbour table."""

    address: int
    distance: float


class Wait(Enum):
    """The state of a target at the sensor that awaits it. `sorted` uses only the first."""

    EXPECTED = auto()
    OVERDUE = auto()  # the next sensor has been told that it was probably missed here
    STALLED = auto()  # if it comes it has paused or turned, so its travel time is no guide


@dataclass(slots=True, eq=False)
class Awaited:
    """A target that has been handed to this sensor. `CorridorHandoff` explains the first fields."""

    track: CorridorTrackId
    direction: int
    time: float
    distance: float = 0.0
    gaps: int = 0
    pace: float | None = None
    pace_gaps: int = 0
    chance: float = 1.0
    lane: int = 0
    surety: float = 1.0
    state: Wait = Wait.EXPECTED
    arrival: Arrival | None = None  # here; worked out when it is first needed
    has_row: bool = False  # this sensor gave its track another target's crossing (revision.py)

    @property
    def stalled(self) -> bool:
        return self.state is Wait.STALLED

    @property
    def predicted(self) -> float:
        """When it arrives, if it keeps its pace."""
        assert self.pace is not None
        return self.time + self.pace * self.distance

    def after(self, crossing: Pending) -> "Awaited":
        """The target as it leaves this sensor, if it made the crossing."""
        onward = Awaited(self.track, self.direction, crossing.time, lane=crossing.lane)
        if self.stalled:  # it keeps its old pace, which is taken as less exact
            onward.pace, onward.pace_gaps = self.pace, 2
        else:
            onward.pace, onward.pace_gaps = (crossing.time - self.time) / self.distance, self.gaps
        return onward


class Attribution(NamedTuple):
    """The chances of what made a crossing."""

    makers: dict[Awaited, float]
    starts: dict[int, float]  # a new target, by direction
    false: float
    trust: float = 1.0  # in those chances, which may overlook a swap with another crossing


def directions_of(crossings: Sequence[Pending]) -> tuple[int, ...]:
    """Empty if none is known."""
    directions = tuple(crossing.direction for crossing in crossings)
    return directions if any(directions) else ()
