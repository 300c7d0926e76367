"""The messages and tables of a network of binary sensors. A reading is a bool: on or off."""

from typing import NamedTuple

from onehop.protocols.codec import Single, counted_as
from onehop.protocols.tables import INTEGER, NODE, NUMBER, TEXT, TIME, Table

READINGS = Table("readings", time=TIME, sensor=NODE, state=INTEGER)
TRACKS = Table(
    "tracks", time=TIME, track=TEXT, x=NUMBER, y=NUMBER, vx=NUMBER, vy=NUMBER, leader=NODE
)
PEOPLE = Table("tracks", time=TIME, track=TEXT, x=NUMBER, y=NUMBER, room=TEXT, leader=NODE)
"""The tracks of motion sensors, which give a sensor's place and no velocity."""
COUNTS = Table("counts", time=TIME, count=INTEGER, components=INTEGER, contradicted=INTEGER)
SUSPECTS = Table("suspects", time=TIME, sensor=NODE, symptom=TEXT)


# Presence sensors. `actors/binary/online.py` says in what order these are sent.

PackedAxes = tuple[tuple[Single, Single, Single, Single, Single], ...]
"""For each axis: position from the sender, distance per step, and their three (co)variances."""
PackedTrailPoint = tuple[int, bool, tuple[tuple[Single, Single, Single], ...]]
"""An instant, whether to report it, and for each axis a position from the sender and two gains."""


class Change(NamedTuple):
    """For the base station: a sensor changed state. `number` orders them if its clock is wrong."""

    number: int
    time: float
    on: bool


@counted_as("State")
class SensorState(NamedTuple):
    """For the neighbours: the sender is off (0), on (1), or broken and to be ignored (2)."""

    state: int


@counted_as("Call")
class Unexplained(NamedTuple):
    """The sender is on and no track accounts for it, so it stands for election to start one."""


class PackedTrack(NamedTuple):
    """A track as its leader announces it. One that has ended `exists` 0."""

    name: tuple[int, int]
    exists: Single
    axes: PackedAxes


@counted_as("Group")
class TrackGroup(NamedTuple):
    """A leader's tracks at this instant, and what it takes the sensors near them to read."""

    tracks: tuple[PackedTrack, ...]
    explained: tuple[int, ...]
    """On, because of these tracks."""
    spare: tuple[int, ...]
    """On, because of something else."""
    missing: tuple[int, ...]
    """Off, although a track is well within range."""


@counted_as("Handoff")
class BinaryHandoff(NamedTuple):
    """The receiver is to lead this track from the next instant on. It gets all of its state."""

    name: tuple[int, int]
    exists: Single
    steady: PackedAxes
    agile: PackedAxes
    agility: Single
    trail: tuple[PackedTrailPoint, ...]


# Motion sensors. `actors/binary/home/online.py` says in what order these are sent.


PackedTag = tuple[int, int]
"""A sensor and its serial number for a trigger. A person's name is the tag of their first."""


class Changes(NamedTuple):
    """For the base station: a motion sensor's latest changes of state, the first at `time`."""

    number: int
    time: float
    packed: tuple[int, ...]
    """For each, twice its milliseconds after `time`, plus one for an "on"."""


class Moved(NamedTuple):
    """A motion sensor saw something move. `time` is on its own clock."""

    serial: int
    time: float
    prolonged: bool
    """It was on already, and has stayed on for longer than its hold time."""
    name: PackedTag | None = None
    """Who the sender takes this for, if anyone."""
    last_seen: PackedTag | None = None
    """That person's trigger before this one, unless they are new."""
    echoes: tuple[tuple[int, int, int], ...] = ()
    """Other recent triggers, in case they were lost: sensor, serial, and milliseconds before."""


class Released(NamedTuple):
    """For the sender of a `Moved`: the person who was here has gone on, and had this name."""

    serial: int
    name: PackedTag | None


@counted_as("Roll")
class Roster(NamedTuple):
    """Whom the sender takes to be at home: each name, with its last sensor and time."""

    people: tuple[tuple[PackedTag, int, float], ...]
    asks: bool = False
    """The sender has rebooted, and wants its nearest neighbours' rosters."""
