"""What robots sense, what they and the base station say, and the tables that they fill.

Places on the air are offsets, so that single precision is enough anywhere on a map. With central
planning they are measured from the robot's post, the spot where it was deployed. Between robots,
which do not know each other's posts, they are measured from the area's lower left corner.
"""

from typing import NamedTuple

from onehop.protocols.codec import Message, Single, counted_as
from onehop.protocols.tables import INTEGER, NODE, NUMBER, TEXT, TIME, Table

Offset = tuple[Single, Single]
Addresses = tuple[int, ...]


class Look(NamedTuple):
    """One use of a robot's sensor. All robots sense at once, on a numbered trigger."""

    step: int
    sightings: tuple[tuple[float, float], ...]
    """Where targets seem to be, measured from the robot. They carry no identities."""


@counted_as("Report")
class RobotReport(NamedTuple):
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
    uplink: Addresses


class Undelivered(NamedTuple):
    """A waypoint for `robot` got as far as `relay`, which had no answer from `silent`."""

    robot: int
    relay: int
    silent: int


class Routed(NamedTuple):
    """A message with the addresses that it has yet to pass, after the one that receives it."""

    path: Addresses
    body: Message


class Availability(NamedTuple):
    """A robot will drive for the leader that it tells this to, and for no other in this step."""

    start: Offset  # where it will be when an order can reach it
    post: Offset


class LeaderReport(NamedTuple):
    """A robot's place at a step, and those of its sightings that fit this leader's tracks."""

    step: int
    place: Offset
    sightings: tuple[Offset, ...]
    variance: Single  # m² on each axis, of a sighting
    availability: Availability | None


class AxisEstimate(NamedTuple):
    """Position and velocity along one axis, and their covariance."""

    position: Single
    velocity: Single
    position_variance: Single
    covariance: Single
    velocity_variance: Single


class TrackNotice(NamedTuple):
    """A track as `author` had it at `step`, and who is to lead it next: nobody if it has ended.

    If it is not yet `planned`, its author is calling for robots to plan with.
    """

    track: int
    step: int
    author: int
    leader: int | None
    planned: bool
    hits: int
    misses: int
    x: AxisEstimate
    y: AxisEstimate
    noise: Single
    turn_share: Single


class MoveOrder(NamedTuple):
    """From a leader: sense the step after `step` from `goal`, or from as near as you get."""

    step: int
    goal: Offset


CENTRAL_MESSAGES = (RobotReport, Waypoint, Undelivered, Routed)
REGIONAL_MESSAGES = (LeaderReport, TrackNotice, MoveOrder)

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
    planner=NODE,
)
TABLES = (ROBOTS, READINGS, TRACKS, PLANS)
