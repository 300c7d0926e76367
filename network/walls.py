"""What walls do to radio links between nodes that stand still.

Each wall on the straight line between two nodes takes a fixed number of dB (the multi-wall model).
A signal also falls by 10 n log10(distance), with n the path-loss exponent. So a link through walls
that take L dB is just like one in the open that is longer by the factor

    10 ** (L / (10 n))

The topology uses that longer distance, and so walls act alike on either link model and either MAC.
"""

import numpy as np


def lengthening(loss_db: np.ndarray, exponent: float) -> np.ndarray:
    return 10 ** np.minimum(loss_db / (10 * exponent), 100)


class WallLosses:
    """The factor for each pair of addresses that has a wall between, and could otherwise link."""

    def __init__(self, pairs: np.ndarray, factors: np.ndarray) -> None:
        keys = _key(pairs[:, 0], pairs[:, 1])
        order = np.argsort(keys)
        self._keys = np.append(keys[order], np.iinfo(np.int64).max)
        self._factors = np.append(factors[order], 1.0)

    def factors(self, node: np.ndarray | int, others: np.ndarray | int) -> np.ndarray:
        keys = _key(node, others)
        found = self._keys.searchsorted(keys)
        return np.where(self._keys[found] == keys, self._factors[found], 1.0)


def _key(one: np.ndarray | int, other: np.ndarray | int) -> np.ndarray:
    return (np.minimum(one, other).astype(np.int64) << 32) + np.maximum(one, other)
