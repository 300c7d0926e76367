"""A sensor's part as the leader of a group of tracks: update, announce, report and hand off.

A leader's tracks can share an on sensor with another leader's. So it updates its own together with
the neighbours' tracks as last announced, and keeps only its own results. Both leaders then reach
much the same view of who accounts for that sensor, with no further message.

After each update a track goes to the lowest-addressed leader near where it will be next, which
merges groups that meet. If there is none, it goes to the sensor nearest that place, which splits
groups that part. A track whose handoff is never acknowledged comes back to its old leader.
"""

import math

import numpy as np

from onehop.actors.binary.neighbours import BinaryNeighbourTable, LocalMap
from onehop.actors.binary.reporting import report_track
from onehop.actors.binary.settings import BinaryConfig
from onehop.actors.link import Link
from onehop.actors.node import Context
from onehop.algorithms.binary.coverage import IGNORED, ON, BinaryCoverage, lengths
from onehop.algorithms.binary.filter import advance, missed_by, yields_to
from onehop.algorithms.binary.track import BinaryTrack, BinaryUpdate, TrackName
from onehop.protocols.binary import TrackGroup

NEAR = 1.0  # ranges beyond its own within which a track may be what has switched a sensor on
_HOLD = 1.5  # ranges within which a leader keeps a track, or takes it into its group
_SWERVE = 1.5  # ranges by which a turn can take a target off its predicted place
_UNREACHABLE = 20  # steps for which no track is handed to a sensor that did not answer
_NO_GROUP = TrackGroup((), (), (), ())


class GroupLeader:
    def __init__(
        self, address: int, config: BinaryConfig, neighbours: BinaryNeighbourTable, link: Link
    ) -> None:
        self._address, self._config, self._neighbours = address, config, neighbours
        self._link = link
        self._announced: dict[TrackName, None] = {}  # at the last instant, and led here ever since
        self._unreachable: dict[
            int, int
        ] = {}  # address -> the instant at which it failed to answer
        self.tracks: dict[TrackName, BinaryTrack] = {}

    def mark_unreachable(self, address: int, instant: int) -> None:
        self._unreachable[address] = instant

    def take_over(self, track: BinaryTrack) -> None:
        self.tracks[track.name] = track
        self._announced.pop(track.name, None)

    def update(self, ctx: Context, local: LocalMap, instant: int) -> None:
        """Takes its tracks to this instant together with the neighbours', which share sensors."""
        self._yield_duplicates(instant)
        if not self.tracks:
            return
        coverage, own = local.coverage, list(self.tracks.values())
        announced = [
            track.coasted(age - 1, coverage.scale)
            for age, _, track in self._neighbours.tracks(local, instant)
            if age <= 2 and track.name not in self.tracks
        ]
        states = self._neighbours.states(local, instant)
        ours = _within_reach(coverage, own)
        shared = coverage.points[ours & (states == ON)]
        others = [track for track in announced if _may_trigger(track, shared, coverage)]
        # Further off, a sensor may be on for a track unheard of here, and would lure ours away.
        updates = advance(coverage, np.where((states == ON) & ~ours, IGNORED, states), own + others)
        results = []
        for update in updates[: len(own)]:
            twin = any(yields_to(update.track, other.track, coverage.scale) for other in updates)
            results.append(BinaryUpdate(update.track.ended(), []) if twin else update)
        self.tracks, self._announced = {}, {}
        self.publish(ctx, local, instant, states, results)

    def publish(
        self,
        ctx: Context,
        local: LocalMap,
        instant: int,
        states: np.ndarray,
        updates: list[BinaryUpdate],
    ) -> None:
        """Tells the neighbours and the observer of some tracks, and finds each its next leader."""
        group = self._group(local, instant, states, updates)
        self._neighbours.note_group(self._address, group, instant)
        ctx.broadcast(group)
        for update in updates:
            track = report_track(ctx, self._config, self._address, instant, update.track)
            if not track.exists:
                continue
            successor = self._successor(local, instant, track)
            if successor == self._address:
                self.tracks[track.name], self._announced[track.name] = track, None
            else:
                ctx.count("handoffs")
                self._link.send(ctx, successor, local.pack_handoff(track))

    def _group(
        self, local: LocalMap, instant: int, states: np.ndarray, updates: list[BinaryUpdate]
    ) -> TrackGroup:
        coverage = local.coverage
        explained = {sensor for _, sensors in updates for sensor in sensors}
        spare: set[int] = set()
        if places := [track.place for track, _ in updates if track.exists]:
            reach = np.full(len(places), 1.01 * NEAR * coverage.scale)
            _, near = coverage.touching(np.array(places), reach)
            spare = set(near[states[near] == ON].tolist()) - explained
        missing = missed_by(coverage, states, updates)
        # A track can start after the others have been announced.
        earlier = self._neighbours.groups(instant).get(self._address, _NO_GROUP)
        return TrackGroup(
            earlier.tracks + tuple(local.pack(track) for track, _ in updates),
            earlier.explained + local.addresses_of(explained),
            earlier.spare + local.addresses_of(spare),
            earlier.missing + local.addresses_of(missing),
        )

    def _yield_duplicates(self, instant: int) -> None:
        """Lost frames can leave a track with two leaders; the lower address keeps it."""
        for leader, group in self._neighbours.groups(instant - 1).items():
            for packed in group.tracks if leader < self._address else ():
                if packed.exists and packed.name in self._announced:
                    self.tracks.pop(packed.name, None)

    def _successor(self, local: LocalMap, instant: int, track: BinaryTrack) -> int:
        """A leader near where the track is going, which merges groups, or else a sensor there."""
        self._unreachable = {
            address: at
            for address, at in self._unreachable.items()
            if abs(instant - at) < _UNREACHABLE
        }
        ahead = [axis.x + axis.v for axis in track.axes]
        hold = _HOLD * local.coverage.scale
        leaders = [self._address, *(a for a in self._neighbours.groups(instant - 1) if a in local)]
        for leader in sorted(leaders):
            if leader not in self._unreachable and math.dist(local.place(leader), ahead) <= hold:
                return leader
        distances = lengths(local.coverage.points - ahead)
        distances[[local.number(address) for address in self._unreachable]] = np.inf
        return local.addresses[int(distances.argmin())]


def _within_reach(coverage: BinaryCoverage, tracks: list[BinaryTrack]) -> np.ndarray:
    """Which sensors the tracks' targets may trigger at the next instant, allowing for a turn."""
    ahead = [track.coasted(1, coverage.scale) for track in tracks]
    reach = [2 * track.spread + _SWERVE * coverage.scale for track in ahead]
    _, sensors = coverage.touching(np.array([track.place for track in ahead]), np.array(reach))
    return np.bincount(sensors, minlength=len(coverage)) > 0


def _may_trigger(track: BinaryTrack, sensors: np.ndarray, coverage: BinaryCoverage) -> bool:
    ahead = track.coasted(1, coverage.scale)
    reach = 2 * ahead.spread + _SWERVE * coverage.scale
    return bool((lengths(sensors - ahead.place) <= reach).any())
