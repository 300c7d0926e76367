"""What hosts tell the air. Of the air's modules, hosts import only this one and `arrivals`."""

import math
from array import array
from typing import NamedTuple

AirCommand = tuple[int, ...]
"""When it takes effect (ns), its kind, the node's address, a serial, and six arguments."""
COMMAND_WORDS = 10
Attachment = tuple[bool, bytes]
"""What goes with a SEND: whether it is addressed, and the payload."""
SERIAL_BITS = 35  # an attachment's key is the sender's address, shifted past the serial

SEND = 0  # addressee or EVERYONE, bytes, type's number, flags, ns of spread, ns when it was sent
LISTEN = 1  # a mode
MOVE = 2  # x and y in µm, and the ns that the drive takes
SPEND = 3  # pJ
# The air gives itself the rest.
CRASH = 4  # the fault's number
REBOOT = 5
DRAIN = 6  # the fault's number, and the pJ left
RECHARGE = 7  # the fault's number
START = 8
# What to do once the events have run.
NOTHING, SETTLE, FEEL_JAMMERS, CLOSE = range(4)

EVERYONE = -2
CONFIRM = 1  # a flag: tell the sender how it went
ON, DOZE, OFF = range(3)

NEVER = 1 << 61  # ns; 73 years


def nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9) if seconds < NEVER / 1e9 else NEVER


class AirClock:
    """Between the run's seconds and the air's nanoseconds from the start."""

    def __init__(self, start: float, end: float) -> None:
        self._start = start
        self.slack = 2 + nanoseconds(2 * math.ulp(max(abs(start), abs(end))))
        """The most that a time can move on its way to seconds and back."""

    def ns(self, time: float) -> int:
        return nanoseconds(time - self._start)

    def seconds(self, ns: int) -> float:
        return self._start + ns / 1e9


class PackedCommands(NamedTuple):
    first: int  # ns when the earliest takes effect
    words: bytes
    attachments: dict[int, Attachment]


class Commands:
    """Collects commands for the air, in a form that crosses between processes cheaply."""

    def __init__(self) -> None:
        self._first = 4 * NEVER
        self._words: list[int] = []
        self._attachments: dict[int, Attachment] = {}

    def add(self, command: AirCommand) -> bool:
        """True if it is the earliest so far."""
        self._words += command
        if command[0] >= self._first:
            return False
        self._first = command[0]
        return True

    def attach(self, sender: int, serial: int, addressed: bool, payload: bytes) -> None:
        self._attachments[(sender << SERIAL_BITS) + serial] = (addressed, payload)

    def take(self) -> PackedCommands | None:
        if not self._words:
            return None
        packed = PackedCommands(self._first, array("q", self._words).tobytes(), self._attachments)
        self._first, self._words, self._attachments = 4 * NEVER, [], {}
        return packed
