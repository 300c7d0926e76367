"""Allocation against cvxpy and exhaustive search, in one place and over the radio."""

import dataclasses
import itertools
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import quick

from onehop.actors.field.node import FieldSensor
from onehop.algorithms.field.allocation import Bidder, TargetGroup, search
from onehop.algorithms.field.association import pair
from onehop.algorithms.field.sensor import data_sheet, information_at
from onehop.protocols.errors import InputError

SPREAD = (0.08, 0.01, 0.06)
CROWDED = {"targets.count": 7, "sensors.capacity": 1, "duration": 12.0}
PUBLISHED = {"tracker.method": "subgradient", "tracker.association": "known"}


def matrix(triple):
    return np.array([triple[:2], triple[1:]])


def problem(seed, sensors, targets):
    """Information by sensor and target, where every sensor sees every target from afar."""
    chance = np.random.default_rng(seed)
    angles, places = chance.uniform(0, 6.3, sensors), chance.uniform(-7, 7, (targets, 2))
    traits = {"range": 25.0, "snr_db": 10.0}
    sheets = [data_sheet(0, 15 * np.cos(angle), 15 * np.sin(angle), traits) for angle in angles]
    return [[information_at(sheet, *place) for place in places] for sheet in sheets]


def objective(information, shares):
    pooled = np.einsum("ij,ijkl->jkl", shares, [[*map(matrix, row)] for row in information])
    return np.log(np.linalg.det(np.eye(2) + matrix(SPREAD) @ pooled)).sum()


def searched(information, capacity, fusion=True, limit=500):
    groups = [TargetGroup(SPREAD) for _ in information[0]]
    for sensor, row in enumerate(information):
        for group, own in zip(groups, row, strict=True):
            group.join(sensor, own)
    bidders = [Bidder(sensor, groups, capacity, fusion) for sensor in range(len(information))]
    search(bidders, 0.1, 1e-4, limit)
    relaxed = np.array([bidder.shares for bidder in bidders])
    for _ in range(5):
        for bidder in [bidder for bidder in bidders if bidder.withdraw()]:
            bidder.publish()
    rounded = np.zeros_like(relaxed)
    for bidder in bidders:
        rounded[bidder.sensor, bidder.rounded()] = 1
    return relaxed, rounded


@pytest.mark.parametrize("seed", range(3))
def test_the_search_reaches_the_relaxed_optimum(seed):
    information = problem(seed, 6, 4)
    shares, root = cp.Variable((6, 4), bounds=[0, 1]), np.linalg.cholesky(matrix(SPREAD))
    gains = [
        cp.log_det(
            np.eye(2)
            + sum(shares[i, j] * (root.T @ matrix(information[i][j]) @ root) for i in range(6))
        )
        for j in range(4)
    ]
    limits = [shares.sum(axis=1) <= 2, shares.sum(axis=0) >= 1]
    optimum = cp.Problem(cp.Maximize(sum(gains)), limits).solve(cp.CLARABEL)
    assert objective(information, searched(information, 2)[0]) == pytest.approx(optimum, rel=0.005)


@pytest.mark.parametrize("fusion", [True, False])
def test_rounding_is_near_the_best_of_all_allocations(fusion):
    ratios = []
    for seed in range(10):
        information = problem(seed, 5, 3)
        if fusion:
            choices = [c for c in itertools.product(range(3), repeat=5) if len(set(c)) == 3]
            every = [np.eye(3)[list(choice)] for choice in choices]
        else:
            every = [np.eye(5)[list(choice)].T for choice in itertools.permutations(range(5), 3)]
        rounded = searched(information, 1, fusion)[1]
        assert any((rounded == allowed).all() for allowed in every)
        best = max(objective(information, allowed) for allowed in every)
        ratios.append(objective(information, rounded) / best)
    assert np.mean(ratios) > 0.99 and min(ratios) > 0.95


@settings(max_examples=40, deadline=None)
@given(
    st.integers(0, 999), st.integers(1, 5), st.integers(1, 6), st.integers(1, 3), st.integers(1, 40)
)
def test_rounding_keeps_to_capacity_however_early_it_stops(seed, sensors, targets, capacity, limit):
    rounded = searched(problem(seed, sensors, targets), capacity, limit=limit)[1]
    assert (rounded.sum(axis=1) == min(capacity, targets)).all()


@settings(max_examples=60, deadline=None)
@given(st.lists(st.dictionaries(st.integers(0, 3), st.floats(0.01, 9)), max_size=4))
def test_pairing_equals_exhaustive_search(gains):
    def worth(choice):
        columns = [column for column in choice if column is not None]
        total = sum(row.get(column, 0.0) for row, column in zip(gains, choice, strict=True))
        return total if len(set(columns)) == len(columns) else -1.0

    best = max(map(worth, itertools.product(*([None, *row] for row in gains))))
    assert worth(pair(gains)) == pytest.approx(best)


def loads(result, by):
    return result.allocation.groupby(["time", by]).size()


def sent(result, *types):
    return sum(result.radio["by_type"].get(name, {"messages": 0})["messages"] for name in types)


def test_best_response_covers_a_crowd_that_all_on_does_not():
    ours = quick("field-small", {**CROWDED, "tracker.association": "known"})
    plain = quick(
        "field-small", {**CROWDED, "tracker.association": "known", "tracker.method": "all-on"}
    )
    assert loads(ours, "sensor").max() == loads(plain, "sensor").max() == 1
    assert len(loads(plain, "track")) < len(loads(ours, "track")) == 7 * 13
    assert sent(plain, "Choice") == 0 < sent(ours, "Choice") < 10 * 13


def test_the_subgradient_broadcasts_at_each_iteration_and_an_elected_node_does_not():
    short = {**CROWDED, **PUBLISHED, "duration": 2.0, "tracker.subgradient.iterations": 150}
    spread = quick("field-small", short)
    elected = quick("field-small", {**short, "tracker.subgradient.elected": True})
    assert sent(spread, "Shares") >= spread.summary["counters"]["allocation_iterations"] > 1000
    assert sent(elected, "Verdict") == 7 * 3 and sent(elected, "Shares") < 20
    for result in (spread, elected):
        assert loads(result, "sensor").max() == 1 and len(loads(result, "track")) == 7 * 3
    agreed = spread.allocation.merge(elected.allocation)
    assert len(agreed) > 0.9 * len(spread.allocation)


def test_without_fusion_each_target_has_one_sensor():
    search = {"fusion": False, "iterations": 150}
    result = quick("field-small", {**PUBLISHED, "duration": 3.0, "tracker.subgradient": search})
    assert loads(result, "track").tolist() == [1] * 12 and loads(result, "sensor").max() == 1


def test_the_price_lets_most_sensors_rest_at_little_cost():
    common = {"sensors.measurement_j": 0.01}
    priced = quick("field", {**common, "tracker.energy_price": 0.0014})
    plain = quick("field", {**common, "tracker.method": "all-on"})
    assert len(loads(priced, "sensor")) < 0.4 * len(loads(plain, "sensor"))
    assert priced.accuracy["rmse"] < 1.2 * plain.accuracy["rmse"]
    measurements = priced.summary["counters"]["measurements"]
    assert priced.nodes["work_j"].sum() == pytest.approx(0.01 * measurements)


def test_iterations_that_do_not_fit_in_a_step_are_refused():
    with pytest.raises(InputError, match=r"tracker\.subgradient\.iterations.*room for 46"):
        quick(
            "field-small", {**PUBLISHED, "radio.delay": 0.01, "tracker.subgradient.iterations": 99}
        )


@pytest.mark.parametrize("association", ["known", "anonymous"])
def test_the_papers_glimpse_has_no_direction_and_can_have_a_price(association):
    bearings = set()

    class Peeker(FieldSensor):
        def on_reading(self, ctx, reading):
            bearings.update(glimpse.bearing for glimpse in reading.glimpses)
            super().on_reading(ctx, reading)

    def peeking(protocol):
        return dataclasses.replace(protocol, node=partial(Peeker, **protocol.node.keywords))

    sensors = {"sensors.glimpse": "strength", "sensors.glimpse_j": 0.25, "sensors.capacity": 1}
    settings = {**sensors, "tracker.association": association, "duration": 12.0}
    result = quick("field-small", settings, protocol=peeking)
    assert bearings == {None} and result.accuracy["idf1"] > 0.9
    assert result.nodes["work_j"].sum() == 0.25 * len(result.readings)
