"""What a live feed carries: messages as they arrive, and the readings that they turn out to be."""

from enum import StrEnum
from typing import Any, NamedTuple


class FeedMessage(NamedTuple):
    """One line of standard input, or one MQTT message."""

    payload: bytes
    arrival: float
    """s since 1970, by this machine's clock."""
    topic: str = ""
    retained: bool = False
    """The broker kept it from earlier, so it tells how things stand and not what just happened."""
    redelivered: bool = False


class FeedReading(NamedTuple):
    """A row of readings.csv. `values` follow the kind's columns, with None for an empty cell."""

    time: float
    node: int
    values: tuple[Any, ...]


class Unused(StrEnum):
    """Why a message gave no reading. These are the labels of the counts and the metrics."""

    MALFORMED = "malformed"
    OVERSIZED = "oversized"
    UNKNOWN_SENSOR = "unknown_sensor"
    IMPOSSIBLE = "impossible"
    LATE = "late"
    WILD_TIME = "wild_time"
    DROPPED = "dropped"  # for want of room
    REPEATED = "repeated"
    RETAINED = "retained"
    NO_READING = "no_reading"  # a header, a battery report, a bridge's own topics

    @property
    def is_routine(self) -> bool:
        """A healthy feed has these, so nobody need be told."""
        return self in (Unused.REPEATED, Unused.RETAINED, Unused.NO_READING)


class Refusal(Exception):
    """A message is passed over. `why` names the value and what to try."""

    def __init__(self, cause: Unused, why: str = "") -> None:
        self.cause, self.why = cause, why


MAX_MESSAGE_BYTES = 65_536
