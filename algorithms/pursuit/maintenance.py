"""Track maintenance: tracks are initiated, updated, searched for when lost, and deleted.

A detection that no track takes initiates one. A track with a detection gets a Kalman update. One
without is predicted only, or with `search` becomes a cloud of particles (see `search.py`). A track
is deleted after `patience` misses in a row, and sooner while it is tentative.

With `adapt`, three things are learned. Let e be half the squared Mahalanobis distance of a
detection, which averages 1 while the motion noise q is right.

    a track's motion noise        q ← q (1 + 0.15 (e - 1)), kept within 1 to 100 times the given q
    the allowance for turns       w ← min(0.99 w + 0.25 if e > 5, 1); ellipses use `turn` √w
    a new target's velocity       a running mean and variance over newly confirmed tracks
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from onehop.algorithms.kalman import KalmanState, at_rest, innovation, update
from onehop.algorithms.pursuit.association import associate
from onehop.algorithms.pursuit.fusion import FusedDetection
from onehop.algorithms.pursuit.geometry import Ellipse, Position
from onehop.algorithms.pursuit.search import ParticleCloud
from onehop.algorithms.pursuit.track import CONFIRMING_HITS, PursuitModel, PursuitTrack
from onehop.algorithms.spatial import PointGrid

_ADAPTATION = 0.15  # how far one innovation moves the motion noise
_MOST_SURPRISE = 10.0
_TURN = 5.0  # a surprise above this happens by chance in under 1% of steps
_STEADY_STEPS = 100  # over which the allowance for turns fades
_MOST_NOISE = 100.0  # times the given noise
_LOST_NOISE = 4.0  # a target that got away moves more freely than its filter thought
_EXHAUSTED = 1e-5  # a search ends when a target could hardly have gone unseen for so long
_MEMORY = 0.1  # the weight of the latest target in what is expected of the next

SensingPlaces = Callable[[Position, float], list[Position]]
"""Given a centre and a distance: the places that near it at which working robots sensed."""


class _VelocityPrior(NamedTuple):
    u: float
    v: float
    variance: float  # m²/s², on each axis


class PursuitTracker:
    """`most_searches` bounds its memory: further lost tracks are only predicted."""

    def __init__(self, model: PursuitModel, most_searches: float = math.inf) -> None:
        self._model, self._most_searches = model, most_searches
        self.tracks: list[PursuitTrack] = []
        self.turn_share = 1.0
        """The share of the allowance for turns that the targets still call for: w above."""
        self._prior = _VelocityPrior(0.0, 0.0, model.speed_sd**2)

    def observe(
        self,
        detections: Sequence[FusedDetection],
        sensing_places: SensingPlaces,
        new_id: Callable[[], int],
        seed: int,
    ) -> tuple[int, int]:
        """Takes one step's detections, and returns how many tracks began and how many ended."""
        pairs = associate(self.tracks, detections, self._model, self.turn_share)
        filed = PointGrid(2 * self._model.radius, enumerate(d.place for d in detections))
        searches = sum(track.cloud is not None for track in self.tracks)
        for number, track in enumerate(self.tracks):
            if number in pairs:
                self._update(track, detections[pairs[number]])
            elif track.cloud or (self._model.search and searches < self._most_searches):
                searches += track.cloud is None
                self._search(track, sensing_places, detections, filed, seed)
            else:
                track.coast(self._model.step)
        kept = [track for track in self.tracks if not self.is_over(track)]
        taken = set(pairs.values())
        new = [self.initiate(new_id(), d) for n, d in enumerate(detections) if n not in taken]
        ended, self.tracks = len(self.tracks) - len(kept), kept + new
        return len(new), ended

    def initiate(self, number: int, detection: FusedDetection) -> PursuitTrack:
        spread, prior = (detection.variance, 0.0, detection.variance), self._prior
        state = at_rest(*detection.place, spread, prior.variance)._replace(u=prior.u, v=prior.v)
        return PursuitTrack(number, state, self._model.process_noise, detection.readings)

    def ellipse(self, track: PursuitTrack) -> Ellipse:
        """Where the target should be at the next step."""
        return track.ellipse(self._model, self._model.turn * math.sqrt(self.turn_share))

    def is_over(self, track: PursuitTrack) -> bool:
        """A tentative track may be a stray sighting, and is soon given up."""
        patience = self._model.patience
        if track.hits < CONFIRMING_HITS:
            patience = min(patience, 2 * track.hits)
        return track.misses > patience or bool(track.cloud and track.cloud.unseen < _EXHAUSTED)

    def _update(self, track: PursuitTrack, detection: FusedDetection) -> None:
        model, spread = self._model, (detection.variance, 0.0, detection.variance)
        if model.adapt:
            distance, _ = innovation(track.predicted(model.step), *detection.place, spread)
            self._adapt(track, distance / 2)
        track.state = update(track.predicted(model.step), *detection.place, spread)
        track.hits += 1
        track.misses, track.readings, track.cloud = 0, detection.readings, None
        if model.adapt and track.hits == CONFIRMING_HITS:
            self._learn_velocity(track.state)

    def _adapt(self, track: PursuitTrack, surprise: float) -> None:
        least = self._model.process_noise
        noise = track.noise * (1 + _ADAPTATION * (min(surprise, _MOST_SURPRISE) - 1))
        track.noise = min(max(noise, least), _MOST_NOISE * least)
        if track.hits >= CONFIRMING_HITS:
            turned = surprise > _TURN or track.misses > 0
            self.turn_share = min(self.turn_share * (1 - 1 / _STEADY_STEPS) + turned / 4, 1.0)

    def _learn_velocity(self, state: KalmanState) -> None:
        u, v, variance = self._prior
        du, dv = state.u - u, state.v - v
        spread = (du * du + dv * dv + state.uu + state.vv) / 2
        self._prior = _VelocityPrior(
            u + _MEMORY * du, v + _MEMORY * dv, variance + _MEMORY * (spread - variance)
        )

    def _search(
        self,
        track: PursuitTrack,
        sensing_places: SensingPlaces,
        detections: Sequence[FusedDetection],
        filed: PointGrid,
        seed: int,
    ) -> None:
        """Rules out the places where robots saw nothing, and moves what is left on by a step."""
        model, noise = self._model, track.noise * _LOST_NOISE
        track.misses += 1
        track.readings = 0
        if track.cloud is None:
            track.cloud = ParticleCloud(track.state, seed + track.id)
            track.cloud.advance(model.step, noise, model.box)
        centre, size = track.cloud.extent()
        others = [detections[n] for n in filed.within(centre, size)]
        blur = 3 * math.sqrt(max((other.variance for other in others), default=0.0))
        robots = sensing_places(centre, size + model.radius)
        track.cloud.rule_out(robots, model.radius, [other.place for other in others], blur)
        track.state = track.cloud.summary()
        track.cloud.advance(model.step, noise, model.box)
