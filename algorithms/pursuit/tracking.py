"""The coordinator's tracks: Kalman filters that start, follow, lose and give up on targets."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from onehop.algorithms.kalman import KalmanState, at_rest, innovation, predict, update, white_noise
from onehop.algorithms.pursuit.detections import Detection
from onehop.algorithms.pursuit.geometry import Box, Ellipse, Point, clamp
from onehop.algorithms.pursuit.pairing import Grid, pair_off
from onehop.algorithms.pursuit.search import Cloud

CONFIRMING_HITS = 3
_SWERVE_CHANCE = 0.05
_NEW_TARGETS = 1e-4  # how likely a detection is to be a new target, per square sensing range
_ADAPTATION = 0.15  # how far one innovation moves the motion noise
_MOST_SURPRISE = 10.0
_SWERVE = 5.0  # a surprise above this happens by chance in under 1% of steps
_WARY_STEPS = 100  # of steady motion, over which the allowance for turns fades
_MOST_NOISE = 100.0  # times the given noise
_LOST_NOISE = 4.0  # a target that got away moves more freely than its filter thought
_EXHAUSTED = 1e-5  # a search ends when a target could hardly have gone unseen for so long
_MEMORY = 0.1  # the weight of the latest target in what is expected of the next


@dataclass(frozen=True)
class Model:
    """What the coordinator assumes. The scenario's `[tracker]` explains each."""

    step: float
    radius: float
    box: Box
    process_noise: float
    speed_sd: float
    sigmas: float
    turn: float
    adapt: bool
    search: bool
    patience: int


@dataclass
class Track:
    id: int
    state: KalmanState
    noise: float
    readings: int
    """How many it took at the latest step."""
    hits: int = 1
    misses: int = 0
    cloud: Cloud | None = None
    """While it is searched for: where it may be at the coming step."""


class Tracker:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.tracks: list[Track] = []
        self._wariness = 1.0  # the share of the allowance for turns that the targets still call for
        self._usual = (0.0, 0.0, model.speed_sd**2)  # a new target's velocity, and its variance

    def observe(
        self,
        detections: Sequence[Detection],
        looked: Callable[[Point, float], list[Point]],
        new_id: Callable[[], int],
        seed: int,
    ) -> tuple[int, int]:
        """Takes one step's detections, and returns how many tracks began and how many ended.

        `looked(centre, distance)` gives the places near there at which working robots sensed.
        """
        seen = Grid(2 * self._model.radius, enumerate(d.place for d in detections))
        pairs = pair_off(
            [
                (number, n, gain)
                for number, track in enumerate(self.tracks)
                for n, gain in self._candidates(track, detections, seen)
            ]
        )
        for number, track in enumerate(self.tracks):
            if number in pairs:
                self._hit(track, detections[pairs[number]])
            else:
                self._miss(track, looked, detections, seen, seed)
        kept = [track for track in self.tracks if not self._is_over(track)]
        taken = set(pairs.values())
        new = [self._begin(new_id(), d) for n, d in enumerate(detections) if n not in taken]
        ended, self.tracks = len(self.tracks) - len(kept), kept + new
        return len(new), ended

    def ellipse(self, track: Track) -> Ellipse:
        """Where the target should be at the next step."""
        model, state = self._model, self._forecast(track)
        # The faster a target, the further a turn takes it to one side, and the more it falls short.
        lead = model.turn * math.sqrt(self._wariness) * model.step
        dx, dy = lead * state.u, lead * state.v
        spread = (
            state.xx + dy * dy + dx * dx / 2,
            state.xy - dx * dy / 2,
            state.yy + dx * dx + dy * dy / 2,
        )
        centre = clamp((state.x - dx / 3, state.y - dy / 3), model.box)
        return Ellipse.of_error(*centre, spread, model.sigmas)

    def _forecast(self, track: Track) -> KalmanState:
        return predict(track.state, self._model.step, white_noise(self._model.step, track.noise))

    def _candidates(
        self, track: Track, detections: Sequence[Detection], seen: Grid
    ) -> list[tuple[int, float]]:
        """Detections that may be this target, with the log odds against their being a new one."""
        state = self._forecast(track)
        swerve = (state.u**2 + state.v**2) * self._model.step**2 * (1 + self._wariness) / 4
        gate = 5 * math.sqrt(state.xx + state.yy + swerve) + self._model.radius
        candidates = []
        for n in seen.within((state.x, state.y), gate):
            place, variance, _ = detections[n]
            steady, swerving = (
                innovation(state, *place, (v, 0.0, v))[1] for v in (variance, variance + swerve)
            )
            fit = max(steady, swerving + math.log(_SWERVE_CHANCE))
            candidates.append((n, fit - math.log(_NEW_TARGETS / self._model.radius**2)))
        return candidates

    def _begin(self, number: int, detection: Detection) -> Track:
        u, v, speed_variance = self._usual
        spread = (detection.variance, 0.0, detection.variance)
        state = at_rest(*detection.place, spread, speed_variance)._replace(u=u, v=v)
        return Track(number, state, self._model.process_noise, detection.readings)

    def _hit(self, track: Track, detection: Detection) -> None:
        model, spread = self._model, (detection.variance, 0.0, detection.variance)
        if model.adapt:
            # The squared Mahalanobis distance averages 2 while the motion noise is right.
            self._adapt(track, innovation(self._forecast(track), *detection.place, spread)[0] / 2)
        track.state = update(self._forecast(track), *detection.place, spread)
        track.hits += 1
        track.misses, track.readings, track.cloud = 0, detection.readings, None
        if model.adapt and track.hits == CONFIRMING_HITS:
            self._learn_velocity(track.state)

    def _adapt(self, track: Track, surprise: float) -> None:
        least = self._model.process_noise
        noise = track.noise * (1 + _ADAPTATION * (min(surprise, _MOST_SURPRISE) - 1))
        track.noise = min(max(noise, least), _MOST_NOISE * least)
        if track.hits >= CONFIRMING_HITS:
            swerved = surprise > _SWERVE or track.misses > 0
            self._wariness = min(self._wariness * (1 - 1 / _WARY_STEPS) + swerved / 4, 1.0)

    def _learn_velocity(self, state: KalmanState) -> None:
        u, v, variance = self._usual
        du, dv = state.u - u, state.v - v
        spread = (du * du + dv * dv + state.uu + state.vv) / 2
        self._usual = (u + _MEMORY * du, v + _MEMORY * dv, variance + _MEMORY * (spread - variance))

    def _miss(
        self,
        track: Track,
        looked: Callable[[Point, float], list[Point]],
        detections: Sequence[Detection],
        seen: Grid,
        seed: int,
    ) -> None:
        model = self._model
        track.misses += 1
        track.readings = 0
        if not model.search:
            track.state = self._forecast(track)
            return
        noise = track.noise * _LOST_NOISE
        if track.cloud is None:
            track.cloud = Cloud(track.state, seed + track.id)
            track.cloud.advance(model.step, noise, model.box)
        centre, size = track.cloud.extent()
        others = [detections[n] for n in seen.within(centre, size)]
        blur = 3 * math.sqrt(max((other.variance for other in others), default=0.0))
        robots = looked(centre, size + model.radius)
        track.cloud.rule_out(robots, model.radius, [other.place for other in others], blur)
        track.state = track.cloud.summary()
        track.cloud.advance(model.step, noise, model.box)

    def _is_over(self, track: Track) -> bool:
        """A track that was hardly seen may be a stray sighting, and is soon given up."""
        patience = self._model.patience
        if track.hits < CONFIRMING_HITS:
            patience = min(patience, 2 * track.hits)
        return track.misses > patience or bool(track.cloud and track.cloud.unseen < _EXHAUSTED)
