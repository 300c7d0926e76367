"""What field sensors sense, say to each other and report.

No message of the distributed methods holds a clock time. A track counts its own steps, its
`beat`, so sensors whose clocks disagree still work together.
"""

from collections.abc import Sequence
from typing import NamedTuple

from onehop.protocols.codec import Single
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
    """What a sensor senses in one step. Item n of both sequences is the same echo."""

    time: float
    glimpses: Sequence[Reading]
    """Cheap, and rough."""
    readings: Sequence[Reading]
    """Looking at one measures it, at the sensor's cost and within its capacity."""

    @property
    def sensing_j(self) -> float:
        """What the glimpses cost. The host charges it, whether or not the node looks."""
        return len(self.glimpses) * getattr(self.readings, "glimpse_j", 0.0)


Detail = tuple[Single, ...]
"""What few readings need: lag, then doubt, then pose. It ends when the rest are as usual."""


class DetailedReading(Reading):
    """A `Reading` from a detector that states its confidence, or from a sensor that moves."""

    doubt: float = 1.0
    """How many times as likely as usual it is to be clutter."""
    pose: tuple[float, ...] = ()
    """The sensor's x and y from its surveyed place, and its heading."""


class Measurement(NamedTuple):
    """One reading, sent to the node that fuses its track. `number` is its place in the scan."""

    track: TrackId
    age: int
    number: int
    range: Single | None
    bearing: Single | None
    detail: Detail


class Sighting(NamedTuple):
    """A reading whose track has no known leader. Beat 0 proposes a new track."""

    track: TrackId
    age: int
    number: int
    range: Single | None
    bearing: Single | None
    detail: Detail
    repeat: int


class FieldEstimate(NamedTuple):
    """A track's `Summary` (`algorithms.field.track`), which its leader broadcasts at each step."""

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


class FieldHandoff(NamedTuple):
    """Asks the node nearest the target to broadcast this estimate, and to lead from now on."""

    estimate: FieldEstimate


class Choice(NamedTuple):
    """Best response: the tracks, and glimpses of no track, that the sender now means to measure."""

    tracks: tuple[TrackId, ...]
    glimpses: tuple[tuple[Single, Single], ...]


class Trade(NamedTuple):
    """Best response: the sender gives one track to a partner, and takes another in exchange."""

    partner: int
    given: TrackId
    taken: TrackId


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


class GroupShares(NamedTuple):
    """Subgradient: the allocation variables of one track, as its elected node found them."""

    track: TrackId
    sensors: tuple[int, ...]
    values: tuple[Single, ...]


class FieldBatch(NamedTuple):
    """Central: one step's measurements, each as number, range, bearing, detail and label."""

    step: int  # by the sensor's clock
    readings: tuple[tuple[int, Single | None, Single | None, Detail, str | None], ...]


MESSAGES = (
    Measurement,
    Sighting,
    FieldEstimate,
    FieldHandoff,
    Choice,
    Trade,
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
