"""What field sensors sense, say to each other and report. `actors/field/node.py` says when.

No message of the distributed methods holds a clock time. A track counts its own steps, its `age`,
so sensors whose clocks disagree still work together.

Several messages carry a reading, always in the same four fields: its `number`, which is its place
in the scan, its `range` and `bearing`, either of which may be missing, and its `detail`.
"""

from collections.abc import Sequence
from typing import NamedTuple

from onehop.protocols.codec import Single, counted_as
from onehop.protocols.tables import INTEGER, NODE, NUMBER, TEXT, TIME, Table

TrackId = int | str
"""A track's id: a number made by its founder, or the target's label if readings have one."""


class Reading(NamedTuple):
    range: float | None
    """m over the ground, less the sensor's offset."""
    bearing: float | None
    """rad from +x."""
    lag: float
    """s from the reading to its step."""
    label: str | None


class Scan(NamedTuple):
    """What a sensor senses in one step. Item n of both sequences is the same detection."""

    time: float
    glimpses: Sequence[Reading]
    """Cheap, and rough."""
    readings: Sequence[Reading]
    """Looking at one measures it, at the sensor's cost and within its capacity."""


Detail = tuple[Single, ...]
"""What few readings need: lag, then doubt, then pose. It ends when the rest are as usual."""


class DetailedReading(Reading):
    """A `Reading` from a detector that states its confidence, or from a sensor that moves."""

    doubt: float = 1.0
    """How many times as likely as usual it is to be clutter."""
    pose: tuple[float, ...] = ()
    """The sensor's x and y from its surveyed place, and its heading."""


class Measurement(NamedTuple):
    """One reading, sent to its track's leader. `age` is the track's at the reading's step."""

    track: TrackId
    age: int
    number: int
    range: Single | None
    bearing: Single | None
    detail: Detail


class ForwardedMeasurement(NamedTuple):
    """A former leader passes on the reading of a sensor that did not hear of the handoff."""

    sensor: int
    measurement: Measurement


@counted_as("Sighting")
class TrackProposal(NamedTuple):
    """A reading that fits no track, broadcast with the id that its track would have."""

    track: TrackId
    number: int
    range: Single | None
    bearing: Single | None
    detail: Detail

    @property
    def age(self) -> int:
        return 0


@counted_as("Sighting")
class LeaderlessReading(NamedTuple):
    """A reading of a known track, broadcast because the sender cannot tell who leads it now."""

    track: TrackId
    age: int
    number: int
    range: Single | None
    bearing: Single | None
    detail: Detail


@counted_as("Sighting")
class LeaderCall(NamedTuple):
    """Asks for this step's estimate of a reading's target. Age 0 stands for a proposed track."""

    track: TrackId
    age: int
    number: int
    range: Single | None
    bearing: Single | None
    detail: Detail
    attempt: int  # from 1


@counted_as("Estimate")
class FieldEstimate(NamedTuple):
    """A track's `TrackSummary` (`algorithms/field/track.py`), and who leads it next."""

    track: TrackId
    age: int
    status: int
    silent: int
    evidence: int
    response: int
    members: tuple[int, ...]
    state: tuple[Single, ...]
    modes: tuple[int, ...]
    leader: int


@counted_as("Handoff")
class FieldHandoff(NamedTuple):
    """Asks the node nearest the target to broadcast this estimate, and to lead from now on."""

    estimate: FieldEstimate


class Choice(NamedTuple):
    """Best response: the tracks, and glimpses of no track, that the sender now means to measure."""

    tracks: tuple[TrackId, ...]
    glimpses: tuple[tuple[Single, Single], ...]


class Offer(NamedTuple):
    """Subgradient: the information that the sender could give on each track that it sees."""

    capacity: int
    tracks: tuple[TrackId, ...]
    spreads: tuple[tuple[Single, Single, Single], ...]  # only for an elected node to iterate on
    information: tuple[tuple[Single, Single, Single], ...]


class Shares(NamedTuple):
    """Subgradient: the sender's allocation variables, in the order of its offer."""

    values: tuple[Single, ...]


class Turn(NamedTuple):
    """Subgradient in round robin: the sender's shares after its turn. 0 marks its last turn."""

    iteration: int
    values: tuple[Single, ...]


@counted_as("Verdict")
class GroupShares(NamedTuple):
    """Subgradient: the allocation variables of one track, as its elected node found them."""

    track: TrackId
    sensors: tuple[int, ...]
    values: tuple[Single, ...]


class BatchedReading(NamedTuple):
    number: int
    range: Single | None
    bearing: Single | None
    detail: Detail
    label: str | None


@counted_as("Batch")
class FieldBatch(NamedTuple):
    """Central: one sensor's measurements of one step, on their way to the base station."""

    step: int  # by the sensor's clock
    readings: tuple[BatchedReading, ...]


MESSAGES = (
    Measurement,
    ForwardedMeasurement,
    TrackProposal,
    LeaderlessReading,
    LeaderCall,
    FieldEstimate,
    FieldHandoff,
    Choice,
    Offer,
    Shares,
    GroupShares,
    FieldBatch,
    Turn,
)

TRACKS = Table(
    "tracks",
    time=TIME,
    track=TEXT,
    x=NUMBER,
    y=NUMBER,
    vx=NUMBER,
    vy=NUMBER,
    # As text, since six decimals would round away the variance of a target close to a sensor.
    var_x=TEXT,
    cov_xy=TEXT,
    var_y=TEXT,
    leader=NODE,
    sensors=INTEGER,
)
ALLOCATION = Table("allocation", time=TIME, sensor=NODE, track=TEXT, reading=INTEGER)
