"""Gating and association: which detection belongs to which track.

This is global nearest neighbour association. Pairing a track with a detection z gains

    log max(N(z; x', S), 0.05 N(z; x', S + s I)) - log(density of new targets)

where x' is the predicted position, S = P' + R its innovation covariance (m²), and the second term
stands for a sudden turn, with s between (|v| T)²/4 and twice that. The one-to-one pairs with the
greatest total gain win. A detection that gains nothing with any track is a new target.
"""

import math
from collections.abc import Iterator, Sequence

from onehop.algorithms.kalman import innovation
from onehop.algorithms.pursuit.assignment import pair_off
from onehop.algorithms.pursuit.fusion import FusedDetection
from onehop.algorithms.pursuit.track import PursuitModel, PursuitTrack
from onehop.algorithms.spatial import PointGrid

_TURN_CHANCE = 0.05
_NEW_TARGETS = 1e-4  # how likely a detection is to be a new target, per square sensing range
_GATE_SIGMAS = 5


def associate(
    tracks: Sequence[PursuitTrack],
    detections: Sequence[FusedDetection],
    model: PursuitModel,
    turn_share: float,
) -> dict[int, int]:
    """For each track that has one, the detection that it has a step later; both by index."""
    filed = PointGrid(2 * model.radius, enumerate(detection.place for detection in detections))
    new_target = math.log(_NEW_TARGETS / model.radius**2)

    def gains(track: PursuitTrack) -> Iterator[tuple[int, float]]:
        state = track.predicted(model.step)
        turn = (state.u**2 + state.v**2) * model.step**2 * (1 + turn_share) / 4
        gate = _GATE_SIGMAS * math.sqrt(state.xx + state.yy + turn) + model.radius
        for n in filed.within((state.x, state.y), gate):
            place, variance, _ = detections[n]
            (_, steady), (_, turning) = (
                innovation(state, *place, (v, 0.0, v)) for v in (variance, variance + turn)
            )
            yield n, max(steady, turning + math.log(_TURN_CHANCE)) - new_target

    return pair_off([(t, n, gain) for t, track in enumerate(tracks) for n, gain in gains(track)])
