"""The paper's two offline models (section III.D), solved exactly as integer programs.

Both assume that every target crosses every sensor and that nothing else does. `times` has a row
for each sensor in the order of travel, sorted in time, and `x` has their places. A solution has
the same shape: row k, column j is the rank at sensor k of the target that entered j-th.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from onehop.algorithms.corridor.paper.sorted_matching import predict

MAX_CHOICES = 100_000

ConstraintName = tuple[str | int, ...]
Term = tuple[ConstraintName, int]
"""A constraint's name, and a variable's coefficient in it."""


def size(times: np.ndarray) -> int:
    """How many variables either program has, at most."""
    return max(len(times) - 2, 1) * times.shape[1] ** 3


def realistic(times: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Least squared error in predicting each crossing from the two before it."""
    sensors, targets = times.shape
    ranks = np.tile(np.arange(targets), (sensors, 1))
    if sensors < 3:
        return ranks
    choices, costs, terms = [], [], []
    for k, (a, b, c) in itertools.product(range(sensors - 2), _triples(targets)):
        first, second, third = times[k, a], times[k + 1, b], times[k + 2, c]
        if first < second < third:
            gap_ratio = (x[k + 2] - x[k + 1]) / (x[k + 1] - x[k])
            choices.append((k, a, b, c))
            costs.append((third - predict(first, second, gap_ratio)) ** 2)
            # A triple's last two crossings are the first two of the next.
            own: list[Term] = [(("once", k + 2, c), 1)]
            own += [(("pair", k, a, b), -1)] if k else [(("once", 0, a), 1), (("once", 1, b), 1)]
            terms.append(own + [(("pair", k + 1, b, c), 1)] * (k < sensors - 3))
    following = np.zeros((sensors - 1, targets), dtype=int)
    for k, a, b, c in _cheapest(choices, costs, terms):
        following[k, a], following[k + 1, b] = b, c
    for k in range(1, sensors):
        ranks[k] = following[k - 1, ranks[k - 1]]
    return ranks


def constant_speed(times: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Least squared distance of each crossing from the line through its target's entry and exit."""
    sensors, targets = times.shape
    ranks = np.tile(np.arange(targets), (sensors, 1))
    if sensors < 3:
        return ranks
    choices, costs, terms = [], [], []
    for k, (a, b, c) in itertools.product(range(1, sensors - 1), _triples(targets)):
        entry, middle, leaving = times[0, a], times[k, b], times[-1, c]
        if entry < middle < leaving:
            share = (x[k] - x[0]) / (x[-1] - x[0])
            choices.append((k, a, b, c))
            costs.append((middle - entry - share * (leaving - entry)) ** 2)
            # Each middle sensor uses the same lines as the one before it.
            own: list[Term] = [(("once", k, b), 1)]
            ends: list[Term] = [(("once", 0, a), 1), (("once", -1, c), 1)]
            own += [(("line", k, a, c), -1)] if k > 1 else ends
            terms.append(own + [(("line", k + 1, a, c), 1)] * (k < sensors - 2))
    for k, a, b, c in _cheapest(choices, costs, terms):
        ranks[k, a], ranks[-1, a] = b, c
    return ranks


MODELS = {"realistic": realistic, "constant-speed": constant_speed}


def _triples(targets: int) -> Iterator[tuple[int, ...]]:
    return itertools.product(range(targets), repeat=3)


def _cheapest(
    choices: Sequence[tuple[int, int, int, int]], costs: Sequence[float], terms: list[list[Term]]
) -> list[tuple[int, int, int, int]]:
    """The cheapest choices for which each "once" constraint sums to 1, and each other one to 0."""
    names: dict[ConstraintName, int] = {}
    cells = [
        (names.setdefault(name, len(names)), column, value)
        for column, own in enumerate(terms)
        for name, value in own
    ]
    rows, columns, values = np.array(cells).T
    sums = [float(name[0] == "once") for name in names]
    result = milp(
        costs,
        constraints=LinearConstraint(csr_array((values, (rows, columns))), sums, sums),
        integrality=np.ones(len(costs)),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    return [choices[index] for index in np.flatnonzero(result.x > 0.5).tolist()]
