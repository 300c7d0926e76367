"""The quick model of sensors that measure range or bearing: Fisher information along the paths.

A case is one point of an expected path. A sensor that detects a target there with chance p, with
variances a along its line of sight u and b across it (both m²), gives five numbers of evidence:

    J = p (u uᵀ / a + v vᵀ / b)     information, 1/m²: its xx, xy and yy entries; v is u turned 90°
    -log(1 - p)                     whose sum gives q, the chance that no sensor detects the target
    p / (1 - p)                     whose sum times q is the chance that exactly one does

A target has no track with chance q. Where it has only just come in, it also has none if just one
sensor detects it, because a lone detection may be clutter and initiation waits for a second.

A track is better than one scan. Along each eigenvector of J, with eigenvalue j, a Kalman filter
with constant velocity settles at the variance alpha / j, where

    alpha = 1 - r²,   r = (4 + L - sqrt(8 L + L²)) / 4,   L = swerve · sqrt(j)

and `swerve` is the targets' random acceleration times the step squared, in m (Kalata, "The tracking
index: a generalized parameter for alpha-beta and alpha-beta-gamma target trackers").
"""

import numpy as np

_SUREST = 0.98  # no detection is certain to become a track
_LEAST_VARIANCE = 1e-8  # m²; keeps sums of information within what floats hold exactly
_PARTIAL = 1 / 3  # of a full reading: it takes three ranges or bearings to place a new target


def information_evidence(
    offsets: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
    detection: np.ndarray,
) -> np.ndarray:
    """`offsets` run from sensor to target. A variance is infinite for what is not measured."""
    angle = np.arctan2(offsets[:, 1], offsets[:, 0])
    cos, sin = np.cos(angle), np.sin(angle)
    forth, aside = (detection / np.maximum(each, _LEAST_VARIANCE) for each in (along, across))
    unseen = (1 - np.minimum(detection, _SUREST)) ** np.where(along + across < np.inf, 1, _PARTIAL)
    return np.array(
        [
            forth * cos * cos + aside * sin * sin,
            (forth - aside) * cos * sin,
            forth * sin * sin + aside * cos * cos,
            -np.log(unseen),
            1 / unseen - 1,
        ]
    )


def squared_error(evidence: np.ndarray, swerve: float) -> np.ndarray:
    """The expected squared distance from a target to its track, in m²."""
    xx, xy, yy = evidence[:3]
    middle, half = (xx + yy) / 2, (xx - yy) / 2
    spread = np.sqrt(half * half + xy * xy)
    return _settled(middle + spread, swerve) + _settled(middle - spread, swerve)


def chance_of_no_track(evidence: np.ndarray, entering: np.ndarray) -> np.ndarray:
    return np.exp(-evidence[3]) * (1 + entering * evidence[4])


def _settled(information: np.ndarray, swerve: float) -> np.ndarray:
    information = np.maximum(information, 1e-9)
    index = swerve * np.sqrt(information)
    kept = 4 / (4 + index + np.sqrt(index * (8 + index)))  # r, in a form that does not cancel
    return (1 - kept * kept) / information
