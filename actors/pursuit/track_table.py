"""The tracks that a robot has heard of lately, and the rules that settle disagreements about them.

A robot may hear several versions of one track: an old one, a repeat, or those of two robots that
both took it over. Every robot ranks versions in the same way, so all that hear both keep the same.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from onehop.algorithms.kalman import KalmanState, innovation
from onehop.algorithms.pursuit.fusion import SAME_TARGET_GATE
from onehop.algorithms.pursuit.geometry import Position
from onehop.algorithms.pursuit.track import CONFIRMING_HITS, PursuitTrack
from onehop.protocols.pursuit import AxisEstimate, TrackNotice

MOST_ENTRIES = 64
_SURE_SIGMAS = 4
_STEPS_KEPT = 2  # for which a track is remembered without news


@dataclass
class TrackEntry:
    """A track as `author` had it at `step`; see `TrackNotice`."""

    track: PursuitTrack
    step: int
    author: int
    leader: int | None
    planned: bool
    known_since: int
    """The step at which this robot first heard of the track."""

    @classmethod
    def of(cls, notice: TrackNotice, corner: Position, known_since: int) -> "TrackEntry":
        (left, bottom), (x, u, xx, xu, uu), (y, v, yy, yv, vv) = corner, notice.x, notice.y
        state = KalmanState(left + x, bottom + y, u, v, xx, 0.0, yy, xu, 0.0, 0.0, yv, uu, 0.0, vv)
        track = PursuitTrack(notice.track, state, notice.noise, 0, notice.hits, notice.misses)
        return cls(track, notice.step, notice.author, notice.leader, notice.planned, known_since)

    def notice(self, corner: Position, turn_share: float) -> TrackNotice:
        """It leaves out the covariance between the axes, to fit in one frame.

        That is zero, except after a search.
        """
        (left, bottom), track, s = corner, self.track, self.track.state
        head = (track.id, self.step, self.author, self.leader, self.planned)
        x = AxisEstimate(s.x - left, s.u, s.xx, s.xu, s.uu)
        y = AxisEstimate(s.y - bottom, s.v, s.yy, s.yv, s.vv)
        return TrackNotice(*head, track.hits, track.misses, x, y, track.noise, turn_share)

    @property
    def rank(self) -> tuple[int, int, bool, int, bool]:
        """Newer wins, then better fed, then planned for. The lower address breaks a tie."""
        return self.step, self.track.hits, self.planned, -self.author, self.leader is None

    def place_at(self, step: int, seconds: float) -> Position:
        """Where its target should be at a step, each of which lasts `seconds`."""
        state, ahead = self.track.state, (step - self.step) * seconds
        return state.x + ahead * state.u, state.y + ahead * state.v


class OwnView(NamedTuple):
    """What a robot's own sensor showed at the latest step."""

    place: Position
    radius: float  # m
    sightings: Sequence[Position]
    variance: float  # m² on each axis, of a sighting

    def holds(self, track: PursuitTrack) -> bool:
        """Whether the track's target must have been within range."""
        gap = math.dist(self.place, (track.state.x, track.state.y))
        return gap < self.radius - _SURE_SIGMAS * math.sqrt(track.state.xx)


class NearbyTracks:
    def __init__(self) -> None:
        self.entries: dict[int, TrackEntry] = {}
        """By track. One that has ended stays for a while, so that nobody takes it over."""

    def live(self) -> Iterator[TrackEntry]:
        return (entry for entry in self.entries.values() if entry.leader is not None)

    def add(self, entry: TrackEntry) -> bool:
        """False if there is no room."""
        if entry.track.id not in self.entries and len(self.entries) >= MOST_ENTRIES:
            return False
        self.entries[entry.track.id] = entry
        return True

    def expire(self, step: int) -> None:
        if self.entries:
            self.entries = {n: e for n, e in self.entries.items() if e.step >= step - _STEPS_KEPT}

    def is_duplicate(self, own: TrackEntry, view: OwnView) -> bool:
        """Whether an older track in its gate, under another leader, has the same target.

        It does if this robot has only just heard of that track, which so had no chance at its
        sightings. It also does if this robot has such tracks in plain view, and sees too few
        targets there for them all. So two targets that pass close by each other are not merged.
        """
        track = own.track
        rivals = [
            other
            for other in self.live()
            if other.author != own.author
            and other.step == own.step
            and (other.track.hits, -other.track.id) > (track.hits, -track.id)
            and (other.track.misses == 0 or track.hits < CONFIRMING_HITS)
            and _in_gate(track, (other.track.state.x, other.track.state.y), other.track.state.xx)
        ]
        if not rivals or any(other.known_since == own.step for other in rivals):
            return bool(rivals)
        seen = sum(_in_gate(track, place, view.variance) for place in view.sightings)
        return view.holds(track) and 0 < seen <= sum(view.holds(other.track) for other in rivals)


def _in_gate(track: PursuitTrack, place: Position, variance: float) -> bool:
    distance, _ = innovation(track.state, *place, (variance, 0.0, variance))
    return distance < SAME_TARGET_GATE
