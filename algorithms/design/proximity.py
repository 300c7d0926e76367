"""The quick model of motion sensors: how far is a person from the sensors that notice them?

The tracker keeps each person near the sensors that they last triggered. A case is one point of an
expected path. A sensor at offset d (m) that notices a movement there with chance p gives

    -log(1 - p)    whose sum gives the chance that the movement goes unnoticed
    p, p d, p |d|² from which come the mean offset m of the sensors that fire, and its mean square

The squared error is taken half-way between |m|², as if the tracker averaged those sensors, and the
mean of |d|², as if it followed whichever fired last.
"""

import numpy as np

_SUREST = 0.95


def proximity_evidence(offsets: np.ndarray, noticed: np.ndarray) -> np.ndarray:
    dx, dy = offsets.T
    unnoticed = -np.log1p(-np.minimum(noticed, _SUREST))
    return np.array([unnoticed, *(noticed * term for term in (1, dx, dy, dx * dx + dy * dy))])


def chance_unnoticed(evidence: np.ndarray) -> np.ndarray:
    return np.exp(-evidence[0])


def squared_offset(evidence: np.ndarray) -> np.ndarray:
    """In m²."""
    dx, dy, squared = evidence[2:] / np.maximum(evidence[1], 1e-3)
    return (dx * dx + dy * dy + squared) / 2
