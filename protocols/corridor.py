"""What the corridor's sensors tell each other, and the tables that they fill."""

from typing import NamedTuple

from onehop.protocols.codec import Message, Single, counted_as
from onehop.protocols.tables import INTEGER, NODE, NUMBER, TEXT, TIME, Table

MILLI, MICRO = 1000, 1_000_000

READINGS = Table("readings", time=TIME, sensor=NODE)
FULL_READINGS = Table("readings", time=TIME, sensor=NODE, direction=INTEGER, on_for=NUMBER)
"""For a log that gives directions, or says when its detectors turn off."""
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
    direction: int = 0  # 1 toward higher x, -1 toward lower, 0 if the sensor cannot tell
    on_for: float = 0.0  # s until the detector turns off; a real node knows this only by then


class Cleared(NamedTuple):
    """A reading of a live feed, which cannot know `Trigger.on_for`: the detector has turned off."""

    logged: float  # of the trigger
    on_for: float


class Contender(NamedTuple):
    """Part of a handoff: a target that could have made its crossing, and how it was awaited."""

    origin: int
    number: int
    lead: Single  # s from its own last crossing until that one
    centre: int  # of the logarithm of that time, as it was predicted; in thousandths
    scale: int  # likewise


@counted_as("Handoff")
class CorridorHandoff(NamedTuple):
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
    lane: int  # of its last crossing
    surety: int  # percent chance that its last link, and so its pace, is right
    contenders: tuple[Contender, ...] = ()  # after a close call; its own target is the first


class Correction(NamedTuple):
    """For the sensor before: a crossing that it gave to one track was another's."""

    crossed: tuple[int, int]  # the track that did make it
    awaited: tuple[int, int]  # the one that it was given to, which has yet to come


@counted_as("Claim")
class Release(NamedTuple):
    """A target has turned up at the sender, so these sensors need no longer wait for it."""

    origin: int
    number: int
    sensors: tuple[int, ...]


@counted_as("Sighting")
class LaneCrossing(NamedTuple):
    """A crossing, for the sensor that tracks for all those at its x."""

    time: float
    age: Single
    logged: float
    direction: int


@counted_as("Ask")
class CrossingQuery(NamedTuple):
    """Asks some sensors what they have seen, to settle a crossing that is in doubt."""

    sensors: tuple[int, ...]


@counted_as("Seen")
class CrossingReply(NamedTuple):
    """The answer to `CrossingQuery`. Times are seconds before now, so clocks may differ."""

    crossings: tuple[Single, ...]  # not yet settled, oldest first
    until: Single | None  # the list is complete up to here; None is up to now
    directions: tuple[int, ...]  # of the crossings; empty if the sensor cannot tell
    times: tuple[Single, ...] = ()  # of the targets it awaits. `sorted`: due; `online`: last seen
    paces: tuple[int, ...] = ()  # `online`: for each, its signed gaps, and its pace in ms/m or 0
    learned: tuple[int, ...] = ()  # `online`: spread, miss, and drift each way, in thousandths


class Stamped(NamedTuple):
    """A `CrossingReply` with its sender's clock, for a channel whose delay is unknown."""

    time: float
    body: Message


@counted_as("Batch")
class TriggerBatch(NamedTuple):
    """Readings on their way to the base station, in microseconds."""

    first: int
    gaps: tuple[int, ...]
    skews: tuple[int, ...]  # the sensor's clock less the logged time; empty if all are 0
    directions: tuple[int, ...]  # likewise


@counted_as("Stood")
class Dwell(NamedTuple):
    """For whoever tracks a sensor's readings: the target of one stood still on the sensor."""

    logged: int  # microseconds
    seconds: Single


RELAY_MESSAGES = (TriggerBatch, Dwell)
HANDOFF_MESSAGES = (
    CorridorHandoff,
    CrossingQuery,
    CrossingReply,
    Release,
    LaneCrossing,
    Dwell,
    Stamped,
    Correction,
)
