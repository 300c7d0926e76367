"""The search for a lost target: particles that thin out wherever a robot looked and saw nothing.

This is a particle filter whose only measurement is the absence of one. At each step:

    motion      v ← R v + n √(q T), where n is standard normal, q the motion noise (m²/s³), and R
                a random rotation for 30% of the particles; they bounce off the area's edges
    weight      0.03 for a particle within a robot's range, and 1 for any other
    resampling  systematic, so that all particles are equally likely again

The product of the mean weights is the chance that the target would have gone unseen for so long.
Robots are sent greedily, each to the spot that holds most of the particles that are left.
"""

import math
from collections.abc import Sequence

import numpy as np

from onehop.algorithms.kalman import KalmanState
from onehop.algorithms.keyed import generator
from onehop.algorithms.pursuit.geometry import Box, Position, toward
from onehop.algorithms.pursuit.plan import MovePlan

_PARTICLES = 512
_TURN_CHANCE = 0.3  # in a step; high, since a turn is the likeliest reason for losing a target
_OVERLOOKED = 0.03  # chance that a robot which should have seen the target is broken or elsewhere
_TURNS_BACK = 0.3  # chance that a target at the area's edge stays in it
_SPOTS_TRIED = 32
_MOST_SEARCHERS = 8
_WORTH_A_LOOK = 0.01  # of the chance that is left
_WORTH_STAYING = 0.05


class ParticleCloud:
    """Equally likely states of a target that has not been seen since `last`."""

    def __init__(self, last: KalmanState, seed: int) -> None:
        self._draws = generator(seed, "search")
        self.unseen = 1.0
        """The chance that a target which is still there would have gone unseen for so long."""
        self.places, self._velocities = self._sample(last)

    def advance(self, dt: float, noise: float, box: Box) -> None:
        """Moves on a step, with white acceleration of density `noise` and some sharp turns."""
        normal, velocities = self._draws.standard_normal, self._velocities
        turning = self._draws.random((_PARTICLES, 1)) < _TURN_CHANCE
        cos, sin = normal((2, _PARTICLES)) + np.array([[0.7], [0.0]])
        u, v = velocities.T / np.sqrt(cos * cos + sin * sin)
        turned = np.where(
            turning, np.column_stack([cos * u - sin * v, sin * u + cos * v]), velocities
        )
        kicks = normal((_PARTICLES, 2)) * math.sqrt(noise * dt)
        before_turn = self._draws.random((_PARTICLES, 1))
        places = self.places + dt * (turned + before_turn * (velocities - turned) + kicks / 2)
        inside = np.clip(places, *np.array(box).T)
        outside = inside != places
        self.places = 2 * inside - places
        self._velocities = np.where(outside, -1.0, 1.0) * (turned + kicks)
        self._thin(np.where(outside.any(axis=1), _TURNS_BACK, 1.0))

    def rule_out(
        self, robots: Sequence[Position], radius: float, seen: Sequence[Position], blur: float
    ) -> None:
        """The robots did not see it, unless it hid within `blur` of a target that they did see."""
        looked_at = self.held_by(robots, radius).any(axis=0) & ~self.held_by(seen, blur).any(axis=0)
        self._thin(np.where(looked_at, _OVERLOOKED, 1.0))

    def held_by(self, centres: Sequence[Position], radius: float) -> np.ndarray:
        """For each disc, which particles it holds."""
        x, y = np.array(centres).reshape(-1, 2).T
        dx, dy = x[:, None] - self.places[:, 0], y[:, None] - self.places[:, 1]
        return dx * dx + dy * dy <= radius * radius

    def extent(self) -> tuple[Position, float]:
        """A disc that holds every particle."""
        low, high = self.places.min(axis=0), self.places.max(axis=0)
        x, y = ((low + high) / 2).tolist()
        return (x, y), math.dist(low, high) / 2

    def summary(self) -> KalmanState:
        """The mean and the covariance."""
        columns = np.vstack([self.places.T, self._velocities.T])
        means = [math.fsum(column) / _PARTICLES for column in columns.tolist()]
        x, y, u, v = columns - np.array(means)[:, None]
        pairs = (x, x), (x, y), (y, y), (x, u), (x, v), (y, u), (y, v), (u, u), (u, v), (v, v)
        return KalmanState(*means, *(math.fsum((a * b).tolist()) / _PARTICLES for a, b in pairs))

    def best_look(
        self, unheld: np.ndarray, robots: dict[int, Position], radius: float, reach: float
    ) -> tuple[int, Position, float]:
        """The robot and goal that would see most of the `unheld` particles, and what share."""
        left = self.places[unheld]
        picks = left[:: math.ceil(len(left) / _SPOTS_TRIED)].tolist()
        # A step of mean shift moves each pick to the middle of the crowd around it.
        crowds = self.held_by(picks, radius)[:, unheld]
        middles = (crowds[:, :, None] * left).sum(axis=1) / crowds.sum(axis=1)[:, None]
        spots = [(x, y) for x, y in np.round(middles, 6).tolist()]
        nearest = [min(robots, key=lambda r: math.dist(robots[r], spot)) for spot in spots]
        starts = [robots[robot] for robot in nearest]
        ends = [toward(start, spot, reach) for start, spot in zip(starts, spots, strict=True)]
        now, later = ((self.held_by(p, radius) & unheld).mean(axis=1) for p in (ends, spots))
        trips = np.array([math.dist(*trip) for trip in zip(starts, spots, strict=True)])
        # A spot that is out of reach is still worth heading for, the more so the nearer it is.
        worth = (now + later / (1 + trips / reach)) / 2
        best = int(np.argmax(worth / (1 + trips / (20 * radius))))
        return nearest[best], spots[best], float(worth[best])

    def _sample(self, state: KalmanState) -> tuple[np.ndarray, np.ndarray]:
        """Draws from the state's Gaussian, taking the two axes as independent."""
        first, second = self._draws.standard_normal((2, _PARTICLES, 2))
        place_sd = np.sqrt([state.xx, state.yy])
        shared = np.array([state.xu, state.yv]) / place_sd
        rest = np.sqrt(np.maximum(np.array([state.uu, state.vv]) - shared * shared, 0.0))
        place, velocity = (state.x, state.y), (state.u, state.v)
        return place + place_sd * first, velocity + shared * first + rest * second

    def _thin(self, weights: np.ndarray) -> None:
        """Systematic resampling."""
        totals = np.cumsum(weights)
        self.unseen *= float(totals[-1]) / _PARTICLES
        marks = (np.arange(_PARTICLES) + self._draws.random()) * (totals[-1] / _PARTICLES)
        kept = np.minimum(totals.searchsorted(marks), _PARTICLES - 1)
        self.places, self._velocities = self.places[kept], self._velocities[kept]


def plan_search(plan: MovePlan, cloud: ParticleCloud) -> None:
    """Sends free robots, one at a time, to where most of the lost target's chance is left."""
    centre, size = cloud.extent()
    near = plan.ending_near(centre, size + plan.radius)
    views = cloud.held_by([plan.end(robot) for robot in near], plan.radius)
    unheld = np.ones(_PARTICLES, dtype=bool)
    for robot, view in zip(near, views, strict=True):
        if robot in plan.goals or view.mean() >= _WORTH_STAYING:
            plan.goals.setdefault(robot, plan.starts[robot])
            unheld &= ~view
    for sent in range(_MOST_SEARCHERS):
        if unheld.mean() < _WORTH_A_LOOK:
            return
        if not (free := plan.free_near(centre, size + 4 * plan.radius)):
            plan.needed += 1
            plan.shortfall += 1
            break
        robot, goal, worth = cloud.best_look(unheld, free, plan.radius, plan.reach)
        if worth < _WORTH_A_LOOK or (sent and not plan.within_home_range(robot, goal)):
            break
        plan.send(robot, goal)
        plan.needed += 1
        unheld &= ~cloud.held_by([goal], plan.radius)[0]
