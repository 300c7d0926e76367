"""What a presence sensor knows of its neighbours.

`LocalMap` holds where they are, from the survey made at deployment. `BinaryNeighbourTable` holds
what they have said: which are on, and the tracks that each leads. Silence means "off", and an "on"
that is not refreshed expires, so a dead neighbour cannot hold a track for ever.
"""

import bisect
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from onehop.actors.binary.settings import BinaryConfig
from onehop.actors.node import Context
from onehop.algorithms.binary.coverage import IGNORED, OFF
from onehop.algorithms.binary.fixed_lag import LaggedAxis, TrailPoint
from onehop.algorithms.binary.motion import Axis, merged
from onehop.algorithms.binary.track import BinaryTrack, MotionModes
from onehop.protocols.binary import BinaryHandoff, PackedTrack, TrackGroup
from onehop.protocols.deployment import Site

REFRESH = 4  # steps after which a sensor that is still on says so again
_LEASE = 2 * REFRESH + 1  # steps after which one that has not is taken to be dead
_REMEMBERED = 7  # steps for which a silent leader's tracks are kept


class AnnouncedTrack(NamedTuple):
    """A track as its leader last announced it, `age` steps ago."""

    age: int
    leader: int
    track: BinaryTrack


class LocalMap:
    """The sensors in radio range, this one among them. Its `coverage` numbers them from 0."""

    def __init__(self, ctx: Context, own: Site, config: BinaryConfig) -> None:
        sites = list(ctx.neighbours())
        self.me = bisect.bisect(sites, own.id, key=attrgetter("id"))
        sites.insert(self.me, own)
        self.addresses = [site.id for site in sites]
        self._numbers = {address: number for number, address in enumerate(self.addresses)}
        self.coverage = config.coverage(sites)
        self._here = self.place(own.id)

    def __contains__(self, address: int) -> bool:
        """A freak link can bring a message from a sensor that is not here, and so has no place."""
        return address in self._numbers

    def number(self, address: int) -> int:
        return self._numbers[address]

    def addresses_of(self, numbers: Iterable[int]) -> tuple[int, ...]:
        return tuple(self.addresses[number] for number in sorted(numbers))

    def place(self, address: int) -> list[float]:
        return self.coverage.points[self.number(address)].tolist()

    # Positions travel relative to the sender, so they fit 32-bit floats wherever a network stands.

    def pack(self, track: BinaryTrack) -> PackedTrack:
        return PackedTrack(track.name, track.exists, _from(self._here, track.axes))

    def unpack(self, packed: PackedTrack, sender: int) -> BinaryTrack:
        return BinaryTrack(packed.name, packed.exists, _at(self.place(sender), packed.axes, Axis))

    def pack_handoff(self, track: BinaryTrack) -> BinaryHandoff:
        here, (steady, agile, agility) = self._here, track.modes
        trail = tuple((at, believed, _from(here, axes)) for at, believed, axes in track.trail)
        modes = _from(here, steady), _from(here, agile), agility
        return BinaryHandoff(track.name, track.exists, *modes, trail)

    def unpack_handoff(self, handoff: BinaryHandoff, sender: int) -> BinaryTrack:
        there = self.place(sender)
        steady, agile = _at(there, handoff.steady, Axis), _at(there, handoff.agile, Axis)
        modes = MotionModes(steady, agile, handoff.agility)
        trail = tuple(
            TrailPoint(instant, believed, _at(there, axes, LaggedAxis))
            for instant, believed, axes in handoff.trail
        )
        return BinaryTrack(handoff.name, handoff.exists, merged(*modes), modes, trail)


def _from(origin: list[float], axes: Sequence[Sequence[float]]) -> tuple[Any, ...]:
    return tuple([(x - o, *rest) for (x, *rest), o in zip(axes, origin, strict=True)])


def _at(origin: list[float], axes: Sequence[Sequence[float]], kind: type) -> tuple[Any, ...]:
    return tuple([kind(x + o, *rest) for (x, *rest), o in zip(axes, origin, strict=True)])


class BinaryNeighbourTable:
    """Messages are only filed as they arrive, since most hearers never need them."""

    def __init__(self) -> None:
        self._states: dict[int, tuple[int, int]] = {}  # address -> state and instant; not for off
        self._groups: dict[int, tuple[int, TrackGroup]] = {}  # leader -> instant; oldest first

    def note_state(self, address: int, state: int, instant: int) -> None:
        if state == OFF:
            self._states.pop(address, None)
        else:
            self._states[address] = (state, instant)

    def note_group(self, leader: int, group: TrackGroup, instant: int) -> None:
        groups = self._groups
        groups.pop(leader, None)
        groups[leader] = (instant, group)
        while True:
            oldest, (said, _) = next(iter(groups.items()))
            if abs(instant - said) <= _REMEMBERED:
                return
            del groups[oldest]

    def states(self, local: LocalMap, instant: int) -> np.ndarray:
        states = np.full(len(local.addresses), OFF)
        for address, (state, said) in self._states.items():
            if address in local and (state == IGNORED or abs(instant - said) <= _LEASE):
                states[local.number(address)] = state
        return states

    def groups(self, instant: int) -> dict[int, TrackGroup]:
        """What each leader announced at an instant, unless it has spoken since."""
        return {leader: group for leader, (said, group) in self._groups.items() if said == instant}

    def tracks(self, local: LocalMap, instant: int) -> list[AnnouncedTrack]:
        """The latest word on each track that has not ended."""
        latest = {}
        for leader, (said, group) in self._groups.items():
            if leader in local and 0 <= instant - said <= _REMEMBERED:
                for packed in group.tracks:
                    latest[packed.name] = (instant - said, leader, packed)
        return [
            AnnouncedTrack(age, leader, local.unpack(packed, leader))
            for age, leader, packed in latest.values()
            if packed.exists
        ]
