"""The tracks that a robot has heard of lately, and the rules that settle disagreements about them.

A robot may hear several versions of one track: an old one, a repeat, or those of two robots that
both took it over. Every robot ranks versions in the same way, so all that hear both keep the same.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from onehop.algorithms.kalman import KalmanState, innovation
from onehop.algorithms.pursuit.fusion import SAME_TARGET_GATE
from onehop.algorithms.pursuit.geometry import Position
from onehop.algorithms.pursuit.track import CONFIRMING_HITS, PursuitTrack
from onehop.protocols.pursuit import AxisEstimate, TrackNotice

MOST_ENTRIES = 64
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
    def of(cls, update: TrackNotice, corner: Position, known_since: int) -> "TrackEntry":
        (left, bottom), (x, u, xx, xu, uu), (y, v, yy, yv, vv) = corner, update.x, update.y
        state = KalmanState(left + x, bottom + y, u, v, xx, 0.0, yy, xu, 0.0, 0.0, yv, uu, 0.0, vv)
        track = PursuitTrack(update.track, state, update.noise, 0, update.hits, update.misses)
        return cls(track, update.step, update.author, update.leader, update.planned, known_since)

    def update(self, corner: Position, turn_share: float) -> TrackNotice:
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

    def is_duplicate(self, own: TrackEntry) -> bool:
        """Whether an older track, which this robot has only just heard of, has the same target.

        A track that it knew of when it sensed has had its chance at the sightings already. So two
        targets that pass close by each other are never merged.
        """
        track = own.track
        for other in self.live():
            if other.author == own.author or not other.step == other.known_since == own.step:
                continue
            older = (other.track.hits, -other.track.id) > (track.hits, -track.id)
            if older and (other.track.misses == 0 or track.hits < CONFIRMING_HITS):
                place = (track.state.x, track.state.y)
                distance, _ = innovation(other.track.state, *place, track.state.spread)
                if distance < SAME_TARGET_GATE:
                    return True
        return False
