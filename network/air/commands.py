"""What hosts tell the air. Hosts import this module of the air and no other."""

import math

Command = tuple[int, int, int, int, int, int, int, int, int, int]
"""When it takes effect (ns), its kind, the node's address, a serial, and six arguments."""
Request = tuple[Command, bytes | None]
"""With the payload, if it is a SEND."""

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
MODES = ON, DOZE, OFF = range(3)

NEVER = 1 << 61  # ns; 73 years


def nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9) if seconds < NEVER / 1e9 else NEVER


class Clock:
    """Between the run's seconds and the air's nanoseconds from the start."""

    def __init__(self, start: float, end: float) -> None:
        self._start = start
        self.slack = 2 + nanoseconds(2 * math.ulp(max(abs(start), abs(end))))
        """The most that a time can move on its way to seconds and back."""

    def ns(self, time: float) -> int:
        return nanoseconds(time - self._start)

    def seconds(self, ns: int) -> float:
        return self._start + ns / 1e9
