"""Marginal chances, against brute force."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onehop.algorithms.field.marginals import marginals

seeds = st.integers(0, 2**32)


def enumerated(odds):
    sums, total = [dict.fromkeys(row, 0.0) for row in odds], 0.0
    for choice in itertools.product(*([None, *row] for row in odds)):
        taken = [(track, j) for track, j in enumerate(choice) if j is not None]
        if len({j for _, j in taken}) == len(taken):
            weight = math.prod(odds[track][j] for track, j in taken)
            total += weight
            for track, j in taken:
                sums[track][j] += weight
    return [{j: value / total for j, value in row.items()} for row in sums]


@settings(max_examples=40, deadline=None)
@given(seeds, st.integers(1, 5), st.integers(1, 5))
def test_a_small_cluster_is_exact(seed, tracks, readings):
    chance = np.random.default_rng(seed)
    odds = [
        {j: chance.uniform(0.1, 50) for j in range(readings) if chance.random() < 0.6}
        for _ in range(tracks)
    ]
    assert marginals(odds) == [pytest.approx(row) for row in enumerated(odds)]


@settings(max_examples=10, deadline=None)
@given(seeds)
def test_a_long_queue_is_close(seed):
    chance = np.random.default_rng(seed)
    odds = [{j: chance.uniform(0.5, 20) for j in (track, track + 1)} for track in range(8)]
    assert marginals(odds) == [pytest.approx(row, abs=0.01) for row in enumerated(odds)]
