"""The corridor's mathematics against solvers, brute force and closed forms."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linear_sum_assignment

from onehop.algorithms.corridor.association import (
    NOBODY,
    TargetWeights,
    makers_of_first,
    total_weight,
)
from onehop.algorithms.corridor.motion import Arrival, widening
from onehop.algorithms.corridor.paper import exact
from onehop.algorithms.corridor.paper.hypotheses import single_list, targets_after
from onehop.algorithms.corridor.paper.sorted_matching import (
    COSTS,
    FirstInterval,
    first_interval,
    next_due,
    predict,
)

seeds = st.integers(0, 2**32)
times = st.floats(-1e3, 1e3)


def journeys(seed, targets, x, change=0.3):
    """Crossing times by sensor and target, for targets that overtake each other."""
    chance = np.random.default_rng(seed)
    factors = 1 + chance.uniform(-change, change, (len(x) - 1, targets))
    speeds = chance.uniform(0.5, 4, targets) * np.cumprod(factors, axis=0)
    steps = [np.sort(chance.uniform(0, 10, targets)), *(np.diff(x)[:, None] / speeds)]
    return np.cumsum(steps, axis=0)


def prediction_errors(paths, x):
    gaps = np.diff(x)[:, None]
    return paths[2:] - predict(paths[:-2], paths[1:-1], gaps[1:] / gaps[:-1])


def line_errors(paths, x):
    return paths - paths[0] - ((x - x[0]) / (x[-1] - x[0]))[:, None] * (paths[-1] - paths[0])


@pytest.mark.parametrize("cost", COSTS.values())
@given(st.lists(st.tuples(times, times), min_size=1, max_size=12))
def test_theorem_1_sorted_matching_is_an_optimal_assignment(cost, pairs):
    predicted, actual = map(list, zip(*pairs, strict=True))
    table = np.array([[cost(a - p) for a in actual] for p in predicted])
    total = sum(cost(time - predicted.pop(next_due(predicted))) for time in sorted(actual))
    assert total == pytest.approx(table[linear_sum_assignment(table)].sum(), abs=1e-6)


@given(seeds)
def test_unpruned_hypotheses_find_the_cheapest_first_interval(seed):
    # Hypotheses are charged as crossings come, so all four pass each sensor before the next.
    draws = np.random.default_rng(seed).uniform(0, 10, (3, 4))
    entries, second, third = np.sort(draws) + np.array([[0], [20], [32]])

    def cost(order):
        due = predict(entries[list(order)], second, 0.6)
        return ((third - np.sort(due)) ** 2).sum()

    cheapest = min(itertools.permutations(range(4)), key=cost)
    window = FirstInterval(list(entries), [], list(second), list(third), [], 0.6)
    assert first_interval(window, COSTS["squared"], 1e12, 100) == cheapest[0]


def test_pruning_drops_a_hypothesis_that_would_have_won():
    window = FirstInterval([0.0, 4.0], [], [10.0, 11.0], [16.9, 19.0], [], 1.0)
    assert first_interval(window, COSTS["squared"], 1000, 16) == 0
    assert first_interval(window, COSTS["squared"], 0, 16) == 1


@given(seeds, st.integers(1, 4), st.integers(1, 4))
def test_chances_of_makers_agree_with_enumeration(seed, count, crossings):
    chance = np.random.default_rng(seed)
    targets = [
        TargetWeights(
            {c: chance.exponential() for c in range(crossings) if chance.random() < 0.7}, 0.3
        )
        for _ in range(count)
    ]
    expected = {}
    for picks in itertools.product(*([None, *target.crossings] for target in targets)):
        taken = [pick for pick in picks if pick is not None]
        if len(taken) == len(set(taken)):
            weights = (
                t.crossings.get(pick, t.none) for t, pick in zip(targets, picks, strict=True)
            )
            maker = picks.index(0) if 0 in picks else NOBODY
            expected[maker] = expected.get(maker, 0) + math.prod(weights)
    total = sum(expected.values())
    assert total_weight(targets) == pytest.approx(total)
    assert makers_of_first(targets) == pytest.approx({m: w / total for m, w in expected.items()})


@pytest.mark.parametrize("time", [101.0, 106.0, 107.4, 130.0])
def test_an_arrival_is_log_student(time):
    arrival, law = Arrival(100.0, 2.0, 0.2), stats.t(4, 2.0, 0.2)
    assert arrival.by(time) == pytest.approx(law.cdf(math.log(time - 100)))
    assert arrival.density(time) == pytest.approx(law.pdf(math.log(time - 100)) / (time - 100))


def test_widening_is_that_of_a_random_walk():
    walk = np.random.default_rng(1).normal(size=(50_000, 5)).cumsum(axis=1)
    change = walk[:, 2:].mean(axis=1) - walk[:, :2].mean(axis=1)
    assert widening(2, 3) == pytest.approx(change.std(), rel=0.02)


@pytest.mark.parametrize(
    ("model", "errors"), [(exact.realistic, prediction_errors), (exact.constant_speed, line_errors)]
)
@settings(max_examples=10)
@given(seeds)
def test_the_papers_offline_models_are_solved_exactly(model, errors, seed):
    x = np.array([0.0, 30.0, 70.0, 100.0])
    table = np.sort(journeys(seed, 3, x))

    def paths(ranks):
        return np.take_along_axis(table, np.array(ranks), axis=1)

    def possible(path):
        if model is exact.realistic:
            return (np.diff(path, axis=0) > 0).all()
        return ((path[0] < path[1:-1]) & (path[1:-1] < path[-1])).all()

    orders = itertools.product(itertools.permutations(range(3)), repeat=3)
    every = [paths([(0, 1, 2), *rest]) for rest in orders]
    least = min((errors(path, x) ** 2).sum() for path in every if possible(path))
    assert (errors(paths(model(table, x)), x) ** 2).sum() == pytest.approx(least, abs=1e-5)


@settings(max_examples=20)
@given(seeds)
def test_the_unpruned_single_list_tries_every_first_interval(seed):
    x = np.array([0.0, 30.0, 70.0, 100.0, 120.0])
    table = np.sort(np.random.default_rng(seed).uniform(0, 10, (5, 4))) + x[:, None]

    def sorted_from(order):
        paths = [table[0], table[1, list(order)]]
        for k in range(2, len(x)):
            due = predict(*paths[-2:], (x[k] - x[k - 1]) / (x[k - 1] - x[k - 2]))
            paths.append(table[k, due.argsort().argsort()])
        return (prediction_errors(np.array(paths), x) ** 2).sum()

    found = np.take_along_axis(table, single_list(table, x, COSTS["squared"], 1e12, 100), axis=1)
    least = min(map(sorted_from, itertools.permutations(range(4))))
    assert (prediction_errors(found, x) ** 2).sum() == pytest.approx(least)


def test_the_single_list_answers_by_what_it_knows_at_the_time():
    # The second to enter is the faster, which only its crossing of the third sensor at 13 s shows.
    table, x = np.array([[0.0, 5.0], [9.0, 10.0], [13.0, 20.0]]), np.array([0.0, 10.0, 20.0])
    at_once, later = targets_after(table, x, COSTS["squared"], 1000, 16, [0.0, 5.0])
    assert at_once.tolist() == [[0, 1], [0, 1], [1, 0]]
    assert later.tolist() == [[0, 1], [1, 0], [1, 0]]


@pytest.mark.parametrize("last", [7.5, 10.0, 20.0])
def test_a_choice_that_is_best_at_each_sensor_need_not_be_best_overall(last):
    """As in the paper's Fig. 3. The exact program can never cost more than the list."""
    x = np.arange(4.0)
    table = np.array([[0.0, 1.0], [2.0, 3.0], [4.0, 5.0], [6.0, last]])
    listed, best = single_list(table, x, COSTS["squared"], 1e12, 100), exact.realistic(table, x)
    costs = [
        (prediction_errors(np.take_along_axis(table, r, 1), x) ** 2).sum() for r in (listed, best)
    ]
    assert costs[1] <= costs[0] + 1e-6
    assert last < 10 or costs[1] < costs[0]
