"""The benchmarks' integer optimum, against trying every allocation."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest

SOLVER = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "integer_allocation.py")


@pytest.mark.parametrize("seed", range(4))
def test_the_integer_optimum_is_the_best_allocation_that_covers_every_target(seed):
    sensors, targets, chance = 5, 3, np.random.default_rng(seed)
    roots = chance.normal(size=(sensors * targets, 2, 2)) * chance.lognormal(size=(15, 1, 1))
    of_target, of_sensor = np.tile(np.eye(targets), sensors), np.eye(sensors).repeat(targets, 1)
    phi = roots @ roots.transpose(0, 2, 1)
    problem = SOLVER["AllocationProblem"](phi, of_target, of_sensor, np.ones(sensors), targets)
    best = max(
        problem.gains(np.eye(targets)[list(choice)].ravel()).sum()
        for choice in itertools.product(range(targets), repeat=sensors)
        if len(set(choice)) == targets
    )
    found = SOLVER["integer_optimum"](problem, np.zeros(len(phi)))
    assert problem.gains(found.taken).sum() == pytest.approx(best, rel=3e-4)
    assert best - 1e-6 <= found.bound <= best * 1.0003
