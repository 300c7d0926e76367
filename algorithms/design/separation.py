"""The quick model of presence sensors: which pairs of scenes can they tell apart?

On/off sensors know only which of them are on. Two scenes look the same unless some sensor is on in
one and off in the other; that sensor *separates* them. So a case is a true scene and a rival, with
the error that mistaking them would cost:

    a target at p          against  nobody there                  a missed target
    a target at p          against  a target at q, nearby         an error of position
    targets at p and p'    against  one target, half-way between  two tracks merged

A sensor that is on with chance s in the true scene and r in the rival separates them with chance
|s - r|. Its evidence is -log(1 - trust · |s - r|), and the case costs exp(-sum of evidence).

If the rival q is drawn at a distance d that is uniform on (0, D), and weighted 2 D d, then the cost
adds up to the squared distance from p to the edge of its cell: the region in which the same sensors
are on. Shrivastava, Mudumbai, Madhow and Suri ("Target tracking with binary proximity sensors")
show that the size of those cells is what limits accuracy.
"""

import numpy as np

_TRUST = 0.85  # one sensor's word can be outweighed by a track's momentum, or hidden by a crowd


def separation_evidence(differences: np.ndarray) -> np.ndarray:
    """From s - r, for each pair of a sensor and a case."""
    return -np.log1p(-_TRUST * np.abs(differences))[None]


def chance_of_mistake(evidence: np.ndarray, cases: np.ndarray) -> np.ndarray:
    return np.exp(-evidence[0])
