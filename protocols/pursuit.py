"""What robots sense, what they and the coordinator say, and the tables that they fill.

Places on the air are measured from the robot's post, the spot where it was deployed, so that single
precision is enough anywhere on a map.
"""

from typing import NamedTuple

from onehop.protocols.codec import Message, Single
from onehop.protocols.tables import INTEGER, NODE, NUMBER, TEXT, TIME, Table

Offset = tuple[Single, Single]
Path = tuple[int, ...]


class Look(NamedTuple):
    """One use of a robot's sensor. All robots sense at once, on a numbered trigger."""

    step: int
    sightings: tuple[tuple[float, float], ...]
    """Where targets seem to be, measured from the robot. They carry no identities."""


class Report(NamedTuple):
    """A robot's place at a step and what it saw there; `sightings` is None if it cannot see."""

    robot: int
    step: int
    place: Offset
    sightings: tuple[Offset, ...] | None


class Waypoint(NamedTuple):
    """Set out for `goal`, or stay if there is none, and report the next step along `uplink`."""

    serial: int
    goal: Offset | None
    wait: Single  # s; relays stay in place until everyone's waypoint has passed
    uplink: Path


class Undelivered(NamedTuple):
    """A waypoint for `robot` got as far as `relay`, which had no answer from `silent`."""

    robot: int
    relay: int
    silent: int


class Routed(NamedTuple):
    """A message with the addresses that it has yet to pass, after the one that receives it."""

    path: Path
    body: Message


MESSAGES = (Report, Waypoint, Undelivered, Routed)

ROBOTS = Table("robots", time=TIME, robot=NODE, x=NUMBER, y=NUMBER)
READINGS = Table("readings", time=TIME, sensor=NODE, x=NUMBER, y=NUMBER)
TRACKS = Table(
    "tracks",
    time=TIME,
    track=TEXT,
    x=NUMBER,
    y=NUMBER,
    vx=NUMBER,
    vy=NUMBER,
    var_x=NUMBER,
    cov_xy=NUMBER,
    var_y=NUMBER,
    trace=NUMBER,
    readings=INTEGER,
)
PLANS = Table(
    "plans",
    time=TIME,
    tracks=INTEGER,
    available=INTEGER,
    needed=INTEGER,
    shortfall=INTEGER,
    uncovered=INTEGER,
    relays=INTEGER,
)
TABLES = (ROBOTS, READINGS, TRACKS, PLANS)
