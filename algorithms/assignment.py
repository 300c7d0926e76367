"""One-to-one pairing over a sparse set of candidates."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching


def best_pairs(left: np.ndarray, right: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Indices of the candidate pairs with the greatest total gain that use no item twice.

    Candidate i joins `left[i]` to `right[i]`; no pair may be listed twice. Items may stay single.
    """
    useful = np.flatnonzero(gain > 0)
    lefts, rows = np.unique(left[useful], return_inverse=True)
    rights, columns = np.unique(right[useful], return_inverse=True)
    n, m = len(lefts), len(rights)
    if n == m == len(useful):
        return useful
    # Each left item also gets a column of its own, which stands for staying single.
    own = np.arange(n)
    ceiling = 2.0 * gain[useful].max()
    costs = np.concatenate([ceiling - gain[useful], np.full(n, ceiling)])
    places = (np.r_[rows, own].astype(np.int32), np.r_[columns, m + own].astype(np.int32))
    _, partner = min_weight_full_bipartite_matching(csr_array((costs, places), shape=(n, m + n)))
    return useful[partner[rows] == columns]
