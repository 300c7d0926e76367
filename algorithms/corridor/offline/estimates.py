"""Weighted estimates that stay sane on a short log, for both of the offline tracker's models."""

import math

import numpy as np

PRIOR = 20.0  # samples that a guess, or the whole corridor's mean, is worth at one place
SPAN, BINS = 24.0, 960  # tabulated densities cover this many scales on each side

_Z = (np.arange(BINS) + 0.5) * (2 * SPAN / BINS) - SPAN
STUDENT = 0.375 / ((1 + _Z * _Z / 4) ** 2 * np.sqrt(1 + _Z * _Z / 4))
"""The density of Student's t with four degrees of freedom."""
STUDENT[[0, -1]] = 0.0  # the outermost bins stand for everything beyond them


def student_weight(z: np.ndarray) -> np.ndarray:
    """The weight of an error of `z` scales in a step of EM for Student's t: outliers count less."""
    return 5 / (4 + z * z)


def mean(values: np.ndarray, weight: np.ndarray) -> float:
    return float((values * weight).sum() / (weight.sum() + 1e-12))


def means(
    group: np.ndarray, values: np.ndarray, weight: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each of `count` groups, and its total weight."""
    samples = np.bincount(group, weight, count)
    return np.bincount(group, weight * values, count) / np.maximum(samples, 1e-9), samples


def shrunk(own: np.ndarray, samples: np.ndarray, pooled: float, variance: float) -> np.ndarray:
    """Means of `samples` draws each, drawn toward `pooled` as far as chance explains them.

    This is empirical Bayes; one draw has this `variance`.
    """
    excess = (samples * (own - pooled) ** 2).sum() - variance * (samples > 1).sum()
    between = max(excess, 0.0) / (samples.sum() + PRIOR)
    return pooled + (own - pooled) * samples * between / (samples * between + variance + 1e-30)


def slope(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> float:
    """Of y on x, drawn toward 0 as far as chance could explain it."""
    x, y = x - mean(x, weight), y - mean(y, weight)
    squares = float((weight * x * x).sum()) + 1e-9
    fitted, variance = float((weight * x * y).sum()) / squares, mean(y * y, weight) / squares
    return fitted * max(0.0, 1 - 2 * variance / (fitted * fitted + 1e-18))


def shape(z: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """A kernel estimate of the density of z, with enough of Student's t to keep its tails."""
    counts = np.histogram(z, BINS, (-SPAN, SPAN), weights=chance)[0]
    samples = counts.sum() + 1e-9
    width = max(0.8 * samples**-0.2, 0.1)
    offsets = np.arange(-BINS // 8, BINS // 8 + 1) * (2 * SPAN / BINS)
    kernel = np.exp(-0.5 * (offsets / width) ** 2) / (width * math.sqrt(2 * math.pi))
    trust = 0.97 * samples / (samples + 100)
    smooth = np.convolve(counts / samples, kernel, "same") * (STUDENT > 0)
    return trust * smooth + (1 - trust) * STUDENT
