"""A track, and where its target should be at the next step.

The state is position and velocity in the plane (m, m/s). With T the step (s) and q the motion
noise (m²/s³), each axis is predicted by (1) to (3) of Bai, Cheng, Chen, Guenard and Song, "Target
Tracking with Limited Sensing Range in Autonomous Mobile Sensor Networks":

    x' = F x,   P' = F P Fᵀ + Q,   F = [1 T; 0 1],   Q = q [T³/3 T²/2; T²/2 T]

The error ellipse is their (6), widened to k sigmas. It holds the target with chance 1 - exp(-k²/2).
"""

from dataclasses import dataclass

from onehop.algorithms.kalman import KalmanState, predict, white_noise
from onehop.algorithms.pursuit.geometry import Box, Ellipse, clamp
from onehop.algorithms.pursuit.search import ParticleCloud

CONFIRMING_HITS = 3
"""A track with fewer hits is tentative."""


@dataclass(frozen=True)
class PursuitModel:
    """What a tracker assumes. The scenario's `[tracker]` explains each."""

    step: float  # s
    radius: float  # m; the shortest sensing range in the fleet
    box: Box
    process_noise: float  # m²/s³
    speed_sd: float  # m/s
    sigmas: float
    turn: float
    adapt: bool
    search: bool
    patience: int  # steps


@dataclass
class PursuitTrack:
    id: int
    state: KalmanState
    noise: float
    """m²/s³; its own motion noise, which may adapt."""
    readings: int
    """How many sightings it took at the latest step."""
    hits: int = 1
    """Steps at which it was seen."""
    misses: int = 0
    """Steps since it was last seen."""
    cloud: ParticleCloud | None = None
    """While it is searched for: where it may be at the coming step."""

    def predicted(self, step: float) -> KalmanState:
        return predict(self.state, step, white_noise(step, self.noise))

    def coast(self, step: float) -> None:
        """Moves on by a step of which nothing is known."""
        self.state, self.readings, self.cloud = self.predicted(step), 0, None
        self.misses += 1

    def ellipse(self, model: PursuitModel, turn: float) -> Ellipse:
        """The error ellipse at the next step, with an allowance for turns, which is ours.

        The faster a target, the further a turn takes it to one side, and the more it falls short.
        With d = turn T v, the variance grows by |d|² across the motion and by |d|²/2 along it, and
        the centre moves back by d/3.
        """
        state, lead = self.predicted(model.step), turn * model.step
        dx, dy = lead * state.u, lead * state.v
        spread = (
            state.xx + dy * dy + dx * dx / 2,
            state.xy - dx * dy / 2,
            state.yy + dx * dx + dy * dy / 2,
        )
        centre = clamp((state.x - dx / 3, state.y - dy / 3), model.box)
        return Ellipse.of_error(*centre, spread, model.sigmas)
