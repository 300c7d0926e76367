"""Learning how targets move from their smoothed paths.

The motion prior is the one under which the paths' stand-ins are likeliest. A Kalman filter gives
that likelihood from its innovations e and their variances S: -2 ln L = Σ (ln S + e² / S).
"""

import itertools
import math

import numpy as np

from onehop.algorithms.binary.motion import predict, update
from onehop.algorithms.binary.smoothing import (
    PathPoints,
    PathPrior,
    diffuse,
    process_noise,
    stand_ins,
)

_LEARNED_FROM = 1500  # points


def learn_prior(points: PathPoints, prior: PathPrior, scale: float) -> PathPrior:
    """A prior under which the stand-ins are likelier: one step of a pattern search."""
    paths = points.paths()
    every = math.ceil(len(points) / _LEARNED_FROM)
    rows = itertools.chain.from_iterable(paths[::every])
    some = points.take(np.array(list(itertools.islice(rows, 2 * _LEARNED_FROM))))
    stride = math.sqrt(float(np.mean(points.velocity**2)))
    prior = prior._replace(stride=max(stride, 0.05 * scale))
    best = _misfit(some, prior, scale)
    for name, low, high in (("kick", 0.002 * scale, 2 * scale), ("jitter", 0.02, 0.5)):
        for factor in (1 / 1.4, 1.4):
            for _ in range(3):
                trial = prior._replace(**{name: min(max(getattr(prior, name) * factor, low), high)})
                if (misfit := _misfit(some, trial, scale)) >= best:
                    break
                prior, best = trial, misfit
    return prior


def _misfit(points: PathPoints, prior: PathPrior, scale: float) -> float:
    """Twice the negative log-likelihood of the stand-ins, up to a constant."""
    kicks, jitters = process_noise(points, prior)
    starts, total = points.starts.tolist(), 0.0
    axis = diffuse(0.0, prior.stride, scale)
    for measured, variances in stand_ins(points):
        for start, z, variance, kick, jitter in zip(
            starts, measured, variances, kicks, jitters, strict=True
        ):
            axis = diffuse(z, prior.stride, scale) if start else predict(axis, kick, jitter)
            spread = axis.xx + variance
            total += math.log(spread) + (z - axis.x) ** 2 / spread
            axis = update(axis, z, variance)
    return total
