"""What carries a distributed tracker's rows to the base station, in any kind of network."""

from typing import NamedTuple

from onehop.protocols.codec import Message, Single
from onehop.protocols.tables import NODE, NUMBER, TEXT, TIME, Table


class TrackRow(NamedTuple):
    """The place is from the sender's own, so that 32 bits hold it."""

    time: float
    track: str
    dx: Single
    dy: Single


class Upward(NamedTuple):
    """Marks delivery's own traffic, since the tracker may use links and routes too."""

    body: Message


MESSAGES = (TrackRow, Upward)
DELIVERED = Table("delivered", time=TIME, track=TEXT, x=NUMBER, y=NUMBER, origin=NODE, delay=NUMBER)
