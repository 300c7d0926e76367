"""What can happen to a node, and the order of things that happen at one instant.

An event is a tuple that begins with its time and its phase. What follows depends on the phase:

    FAULT    1 if it begins, 0 if it ends, or `FLAT`; the fault's number (for `FLAT`, the node's
             address and then the fault's number)
    START    nothing of use
    READING  the node's address, a serial, the reading
    FRAME    as `Frame` on the ideal radio, and as `HeardFrame` on the shared channel
    TIMER    the node's address, the timer's handle, a method, its arguments
    OUTCOME  the node's address, the message's serial, a `node.Outcome` as a number

A node sees the phases of one instant in that order, and frames by sender and then by serial.
"""

from typing import Any, NamedTuple

Event = tuple[Any, ...]

FAULT, START, READING, FRAME, TIMER, OUTCOME = range(6)


class Frame(NamedTuple):
    """A message on its way over the ideal radio. The receiving host decides who hears it."""

    time: float  # of arrival
    phase: int
    sender: int
    serial: int
    to: int | None  # None for a broadcast
    x: float  # where the sender was
    y: float
    label: str  # the name that it is counted under
    payload: bytes


class HeardFrame(NamedTuple):
    """A message that the shared channel has brought to some of a host's nodes."""

    time: float
    phase: int
    sender: int
    serial: int
    receivers: list[int]
    qualities: dict[int, float]  # of the links, by receiver, if they are grey
    addressed: bool
    payload: bytes
