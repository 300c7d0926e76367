"""The quick models against closed forms, a Riccati solver, networkx and plain recomputation."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

from onehop.algorithms.design.additive import AdditiveModel
from onehop.algorithms.design.arrivals import ArrivalModel, local_rates
from onehop.algorithms.design.connectivity import ConnectedModel, place_base
from onehop.algorithms.design.grids import grids
from onehop.algorithms.design.information import (
    chance_of_no_track,
    information_evidence,
    squared_error,
)
from onehop.algorithms.design.model import AnyOneDead, without

layouts = st.lists(st.lists(st.integers(0, 11), unique=True, max_size=8), min_size=1, max_size=4)


def spans(point, others):
    return np.hypot(*(others - point).T) / 4


def additive(evidence):
    """`evidence[candidate, case]`, each case costing exp(-sum)."""
    pairs, weights = np.nonzero(evidence), np.full(evidence.shape[1], 1 / evidence.shape[1])
    return AdditiveModel(
        len(evidence), weights, pairs, evidence[pairs][None], lambda sums, _: np.exp(-sums[0])
    )


@settings(max_examples=25)
@given(st.integers(0, 99), layouts)
def test_what_an_additive_model_remembers_never_changes_its_answers(seed, sequence):
    chance = np.random.default_rng(seed)
    evidence = chance.integers(1, 9, (12, 20)) / 4 * (chance.random((12, 20)) < 0.3)
    model = additive(evidence)

    def afresh(chosen):
        return np.exp(-evidence[chosen].sum(axis=0)).mean()

    for chosen in sequence:
        others = without(range(12), *chosen)
        assert model.loss(chosen) == pytest.approx(afresh(chosen))
        assert model.losses_with(chosen)[others] == pytest.approx(
            [afresh([*chosen, new]) for new in others]
        )
        assert model.losses_without(chosen) == pytest.approx(
            [afresh(without(chosen, dead)) for dead in chosen]
        )


@pytest.mark.parametrize("swerve", [0.01, 0.2, 3.0])
def test_the_error_of_a_track_is_that_of_a_settled_kalman_filter(swerve):
    def settled(variance):
        motion, push, look = np.array([[1, 1], [0, 1.0]]), np.array([[0.5], [1]]), np.eye(2)[:, :1]
        prior = solve_discrete_are(motion.T, look, swerve**2 * push @ push.T, [[variance]])[0, 0]
        return 1 / (1 / prior + 1 / variance)

    evidence = information_evidence(np.array([[3.0, 4.0]]), *np.array([[0.01], [0.25], [1.0]]))
    assert squared_error(evidence, swerve) == pytest.approx(settled(0.01) + settled(0.25))


def test_two_ranges_at_right_angles_beat_two_in_line():
    def error(*offsets):
        noise = np.full(2, 0.01), np.full(2, np.inf), np.ones(2)
        return squared_error(information_evidence(np.array(offsets), *noise).sum(axis=1), 0.1)

    assert error((1.0, 0.0), (0.0, 1.0)) < 0.02 < 1 < error((1.0, 0.0), (-1.0, 0.0))


def test_a_new_target_needs_two_detections():
    three = information_evidence(np.ones((3, 2)), np.ones(3), np.ones(3), np.full(3, 0.9))
    lost = chance_of_no_track(three.sum(axis=1), np.array([0, 1]))
    assert lost == pytest.approx([0.1**3, 0.1**3 + 3 * 0.9 * 0.1**2])


@settings(max_examples=25)
@given(st.integers(0, 99), layouts, st.booleans())
def test_a_layout_is_charged_exactly_when_networkx_finds_it_broken(seed, sequence, fixed):
    points = np.random.default_rng(seed).random((12, 2)) * 9
    base = np.array([1.0, 1.0]) if fixed else None
    model = ConnectedModel(additive(np.ones((12, 1))), points, spans, base)
    graph = nx.random_geometric_graph(12, 4, pos=dict(enumerate(points)))

    def broken(chosen):
        if not chosen:
            return False
        unheard = fixed and spans(base, points[chosen]).min() > 1
        return unheard or not nx.is_connected(graph.subgraph(chosen))

    for chosen in sequence:
        others = without(range(12), *chosen)
        assert (model.loss(chosen) > 2) == broken(chosen)
        assert list(model.losses_with(chosen)[others] > 2) == [broken([*chosen, n]) for n in others]
        assert list(model.losses_without(chosen) > 2) == [
            broken(without(chosen, n)) for n in chosen
        ]


def test_fearing_a_death_prefers_a_second_sensor_on_the_busy_place():
    # Candidates 0 and 1 both see nine cases, and candidate 2 sees the tenth.
    model = additive(9.0 * np.array([[1] * 9 + [0], [1] * 9 + [0], [0] * 9 + [1]]))
    assert model.loss([0, 2]) < model.loss([0, 1])
    fearful = AnyOneDead(model)
    assert fearful.loss([0, 1]) < fearful.loss([0, 2])
    assert fearful.losses_with([0])[1:] == pytest.approx([fearful.loss([0, n]) for n in (1, 2)])


def test_the_base_station_goes_where_reports_take_the_fewest_hops():
    line = np.column_stack([3.5 * np.arange(7), np.zeros(7)])
    places = np.array([[0.0, 0.0], [10.5, 1.0], [10.5, 9.0], [21.0, 0.0]])
    assert place_base(line, places, spans, links=1).tolist() == [10.5, 1.0]


def test_a_short_first_gap_tells_steady_walkers_apart_in_either_direction():
    chance, x = np.random.default_rng(0), np.array([0.0, 1.0, 15.0, 29.0, 30.0])
    entries, speeds = np.cumsum(chance.exponential(4, 50)), chance.uniform(0.8, 2.5, 50)
    for distances, near in ((x, 1), (30 - x, 3)):
        times = entries + distances[:, None] / speeds
        model = ArrivalModel(x, times, local_rates(times), miss=0.0)
        assert model.losses_with([0, 4])[[1, 2, 3]].argmin() + 1 == near
        assert model.mistakes([0, near, 4]).min() == pytest.approx(0, abs=1e-9)


@given(st.integers(1, 60), st.floats(0.1, 10), st.floats(0, 10))
def test_every_grid_has_its_count_of_distinct_places_inside_the_box(count, width, height):
    box = np.array([[1.0, 2.0], [1 + width, 2 + round(height, 1)]])
    found = list(grids(count, box))
    assert found
    for points in found:
        assert len(np.unique(points, axis=0)) == count
        assert (points >= box[0] - 1e-9).all() and (points <= box[1] + 1e-9).all()
