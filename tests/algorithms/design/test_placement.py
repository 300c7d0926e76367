"""The search for a layout, against trying every one."""

import itertools

import numpy as np
import pytest

from onehop.algorithms.design.additive import AdditiveModel
from onehop.algorithms.design.connectivity import ConnectedModel
from onehop.algorithms.design.model import AnyOneDead
from onehop.algorithms.design.placement import LayoutSearch


def coverage(points, cases, reach):
    pairs = np.nonzero(np.linalg.norm(points[:, None] - cases, axis=2) <= reach)
    weights, evidence = np.full(len(cases), 1 / len(cases)), np.full((1, len(pairs[0])), 3.0)
    return AdditiveModel(len(points), weights, pairs, evidence, lambda sums, _: np.exp(-sums[0]))


def best(model, points, count, fixed=(), mounts=None):
    mounts = np.arange(len(points)) if mounts is None else mounts
    search = LayoutSearch(model, points, mounts, fixed)
    return search.best([fixed], count, 8, np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("any_one_dead", [False, True])
def test_one_more_sensor_always_matches_the_best_of_all_layouts(seed, any_one_dead):
    chance = np.random.default_rng(seed)
    points, cases = chance.random((10, 2)) * 10, chance.random((80, 2)) * 10
    model = coverage(points, cases, 3.5)
    model = AnyOneDead(model) if any_one_dead else model
    optimum = min(map(model.loss, itertools.combinations(range(10), 4)))
    assert model.loss(best(model, points, 5)) <= optimum
    assert model.loss(best(model, points, 4)) <= 1.05 * optimum


def test_swaps_undo_a_greedy_first_choice():
    points = np.array([[2.5, 0.0], [5.0, 0.0], [7.5, 0.0]])
    cases = np.column_stack([[0.1, 1, 3, 4, 4.9, 5.1, 6, 7, 9, 9.9], np.zeros(10)])
    model = coverage(points, cases, 2.45)
    assert 1 in LayoutSearch(model, points, np.arange(3), []).grow([], 2)
    assert sorted(best(model, points, 2)) == [0, 2]


def test_relays_join_installed_sensors_that_cannot_hear_each_other():
    points = np.column_stack([np.arange(13.0), np.zeros(13)])
    model = ConnectedModel(
        coverage(points, points[:1], 1.0), points, lambda p, o: np.abs(o - p)[:, 0] / 4, None
    )
    assert sorted(best(model, points, 4, fixed=[0, 12])) == [0, 4, 8, 12]


def test_a_mount_holds_one_sensor():
    points = np.array([[0.0, 0.0], [0.0, 0.0], [9.0, 0.0]])
    chosen = best(coverage(points, points[:1], 1.0), points, 2, mounts=np.array([0, 0, 1]))
    assert sorted(chosen) == [0, 2]
