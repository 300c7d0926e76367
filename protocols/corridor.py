"""What the corridor's sensors tell each other, and the tables that they fill."""

from typing import NamedTuple

from onehop.protocols.codec import Single
from onehop.protocols.tables import NODE, NUMBER, TEXT, TIME, Table

MICRO = 1_000_000

READINGS = Table("readings", time=TIME, sensor=NODE)
TRUTH = Table("truth", time=TIME, target=TEXT, sensor=NODE)
TRACKS = Table(
    "tracks",
    time=TIME,
    track=TEXT,
    x=NUMBER,
    y=NUMBER,
    sensor=NODE,
    confidence=NUMBER,
    delay=NUMBER,
)
MODEL = Table("model", sensor=NODE, speed_change=NUMBER, miss=NUMBER, false=NUMBER)


class Trigger(NamedTuple):
    """A reading. `logged` only names it in tracks.csv; nodes reckon by their own clocks."""

    logged: float


class Handoff(NamedTuple):
    """A target on its way to the receiver. `origin` and `number` name its track."""

    origin: int
    number: int
    time: float  # of its last crossing, by the sender's clock
    age: Single  # of that crossing when this was first sent, which shows up a wrong clock
    distance: Single  # m from that crossing to the receiver
    gaps: int  # between sensors over that distance
    pace: Single | None  # s/m; None until it has crossed two sensors
    pace_gaps: int  # over which the pace was measured
    percent: int  # chance that it is real and still on its way


class Ask(NamedTuple):
    """Asks some sensors what they have seen, to settle a target that has no speed yet."""

    sensors: tuple[int, ...]


class Seen(NamedTuple):
    """The answer to `Ask`. Times are seconds before now, so that clocks need not agree."""

    crossings: tuple[Single, ...]  # not yet settled, oldest first
    until: Single  # the list is complete up to here
    due: tuple[Single, ...]  # `sorted`: when the targets handed on from the asker's side are due
    spread: Single  # `online`: what the sensor has learned
    miss: Single


class Batch(NamedTuple):
    """Readings on their way to the base station, in microseconds."""

    first: int
    gaps: tuple[int, ...]
    skews: tuple[int, ...]  # the sensor's clock less the logged time; empty if all are 0


HANDOFF_MESSAGES = (Handoff, Ask, Seen)
