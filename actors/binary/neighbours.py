"""What a sensor knows of its neighbours: where they are, what they read and what they track."""

import bisect
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from onehop.actors.binary.settings import BinaryConfig
from onehop.actors.node import Context
from onehop.algorithms.binary.coverage import IGNORED, OFF
from onehop.algorithms.binary.track import BinaryTrack
from onehop.protocols.binary import PackedTrack, TrackGroup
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
        self.coverage = config.coverage(sites)

    def number(self, address: int) -> int:
        return bisect.bisect_left(self.addresses, address)

    def addresses_of(self, numbers: Iterable[int]) -> tuple[int, ...]:
        return tuple(self.addresses[number] for number in sorted(numbers))

    def place(self, address: int) -> list[float]:
        return self.coverage.points[self.number(address)].tolist()

    def pack(self, track: BinaryTrack) -> PackedTrack:
        """Relative to this sensor, a position fits a 32-bit float wherever the network stands."""
        origin = self.coverage.points[self.me].tolist()
        axes = tuple((x - o, *rest) for (x, *rest), o in zip(track.axes, origin, strict=True))
        return PackedTrack(*track.name, track.exists, axes)  # type: ignore[arg-type]

    def unpack(self, estimate: PackedTrack, sender: int) -> BinaryTrack:
        origin = self.place(sender)
        axes = tuple((x + o, *rest) for (x, *rest), o in zip(estimate.axes, origin, strict=True))
        return BinaryTrack(estimate[:2], estimate.exists, axes)  # type: ignore[arg-type]


class BinaryNeighbourTable:
    """Messages are only filed as they arrive, since most hearers never need them."""

    def __init__(self) -> None:
        self._states: dict[int, tuple[int, int]] = {}  # address -> state and instant; not for off
        self._groups: dict[
            int, tuple[int, TrackGroup]
        ] = {}  # leader -> instant and news; oldest first

    def note_state(self, address: int, state: int, instant: int) -> None:
        if state == OFF:
            self._states.pop(address, None)
        else:
            self._states[address] = (state, instant)

    def note_group(self, leader: int, group: TrackGroup, instant: int) -> None:
        groups = self._groups
        groups.pop(leader, None)
        groups[leader] = (instant, group)
        while abs(instant - groups[oldest := next(iter(groups))][0]) > _REMEMBERED:
            del groups[oldest]

    def states(self, local: LocalMap, instant: int) -> np.ndarray:
        states = np.full(len(local.addresses), OFF)
        for address, (state, said) in self._states.items():
            if state == IGNORED or abs(instant - said) <= _LEASE:
                states[local.number(address)] = state
        return states

    def groups(self, instant: int) -> dict[int, TrackGroup]:
        """What each leader announced at an instant, unless it has spoken since."""
        return {leader: group for leader, (said, group) in self._groups.items() if said == instant}

    def tracks(self, local: LocalMap, instant: int) -> list[AnnouncedTrack]:
        """The latest word on each track that has not ended."""
        latest = {}
        for leader, (said, group) in self._groups.items():
            if 0 <= instant - said <= _REMEMBERED:
                for estimate in group.estimates:
                    latest[estimate[:2]] = (instant - said, leader, estimate)
        return [
            AnnouncedTrack(age, leader, local.unpack(estimate, leader))
            for age, leader, estimate in latest.values()
            if estimate.exists
        ]
