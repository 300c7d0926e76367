"""The mathematics of the trackers, against enumeration and dense linear algebra."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onehop.algorithms.binary import clustertrack
from onehop.algorithms.binary.association import FALSE_ALARM, MISS, GatedPairs, weigh
from onehop.algorithms.binary.central import CentralFilter
from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.coverage import BinaryCoverage
from onehop.algorithms.binary.feasible import Component
from onehop.algorithms.binary.fixed_lag import corrected, extended
from onehop.algorithms.binary.learning import learn_prior
from onehop.algorithms.binary.linking import Linker
from onehop.algorithms.binary.log import StateLog, on_periods, sample
from onehop.algorithms.binary.motion import predict, update
from onehop.algorithms.binary.smoothing import PathPoints, PathPrior, diffuse, smooth


def line(count):
    return BinaryCoverage(np.arange(float(count))[:, None], np.ones(count), np.ones(count))


def intervals(*spans):
    return [Component(np.array([[low]]), np.array([[high - low]]), 1) for low, high in spans]


def test_two_targets_that_share_a_sensor_are_weighed_as_by_enumeration():
    sensors, states = np.array([0.0, 1.5, 3.0]), np.array([0, 1, 1])
    coverage = BinaryCoverage(sensors[:, None], np.full(3, 0.6), np.ones(3))
    points = np.array([[0.2, 0.8, 1.3, 1.8], [1.7, 2.2, 2.7, 4.5]])
    prior = np.array([0.1, 0.2, 0.3, 0.4])
    pairs = GatedPairs(np.array([0, 0, 1, 1]), *(np.array([0, 1, 1, 2]),) * 3)
    pairs = pairs._replace(states=states[pairs.sensors])
    weights = weigh(coverage, points[:, :, None], prior, np.ones(2), pairs).weights

    distance = np.abs(points[:, :, None] - sensors)
    quiet = 1 - (1 - MISS) * (0.5 * (distance < 0.6) + 0.5 * (distance < 1))
    off = (1 - FALSE_ALARM) * quiet[0][:, None] * quiet[1][None]
    joint = np.outer(prior, prior) * np.where(states, 1 - off, off).prod(axis=2)
    joint /= joint.sum()
    assert weights == pytest.approx(np.array([joint.sum(axis=1), joint.sum(axis=0)]), abs=0.02)


def test_the_smoother_agrees_with_one_dense_solve():
    count, kick = 12, 0.2
    measured = np.cumsum(np.random.default_rng(1).normal(1, 0.3, count))
    points = PathPoints.guessed(
        np.arange(count), measured[:, None].copy(), np.zeros((count, 1)), 0.09
    )
    smooth(points, PathPrior(stride=50.0, kick=kick, jitter=0.0), scale=10.0)

    information = np.diag(np.tile([1 / 0.09, 0.0], count))
    noise = np.linalg.inv(kick**2 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]]))
    move = np.array([[-1, -1, 1, 0], [0, -1, 0, 1]])
    for row in range(0, 2 * count - 2, 2):
        information[row : row + 4, row : row + 4] += move.T @ noise @ move
    covariance = np.linalg.inv(information)
    mean = covariance[:, ::2] @ measured / 0.09
    assert points.place[:, 0] == pytest.approx(mean[::2], abs=1e-4)
    assert points.velocity[:, 0] == pytest.approx(mean[1::2], abs=1e-4)
    assert points.variance[:, 0] == pytest.approx(np.diag(covariance)[::2], abs=1e-4)


@pytest.mark.parametrize("kick", [0.02, 0.2])
def test_the_motion_prior_is_learned(kick):
    chance = np.random.default_rng(2)
    velocity = np.cumsum(chance.normal(0, kick, (600, 1)), axis=0)
    measured = np.cumsum(velocity, axis=0) + chance.normal(0, 0.2, (600, 1))
    points, prior = (
        PathPoints.guessed(np.arange(600), measured, velocity, 0.04),
        PathPrior(1.0, 0.06, 0.02),
    )
    for _ in range(3):
        prior = learn_prior(points, prior, 1.0)
    assert prior.kick == pytest.approx(kick, rel=0.35)


def test_paths_that_bounce_off_each_other_are_relinked_to_cross():
    instants = np.arange(21)
    away = np.abs(instants - 10.0)[:, None]
    halves = [PathPoints.guessed(instants, 20 + side * away, 0 * away, 0.05) for side in (1, -1)]
    linker = Linker(
        PathPoints.joined(halves), line(40), StateLog([], 0, 20), PathPrior(1.0, 0.05, 0.05), 10.0
    )
    linked = linker.relinked()
    ends = [linked.place[[path[0], path[-1]], 0].tolist() for path in linked.paths()]
    assert sorted(ends) == [[10, 30], [30, 10]]


def test_the_single_target_filter_finds_nearly_the_cheapest_path():
    centres = [0.0, 1.2, 1.7, 3.4, 4.0]
    spaces = [intervals((centre - 0.3, centre + 0.3)) for centre in centres]
    tuning = clustertrack.ClusterTuning(per_cluster=400, density=60, reruns=0)
    path = clustertrack.single_target(spaces, tuning, np.random.default_rng(0))[:, 0]
    every = np.array(list(itertools.product(*(np.linspace(c - 0.3, c + 0.3, 7) for c in centres))))
    assert np.abs(path - centres).max() <= 0.3
    assert np.abs(np.diff(path, 2)).sum() <= np.abs(np.diff(every, 2)).sum(axis=1).min() + 0.15


def test_reruns_catch_a_target_that_a_smoother_one_crowds_out():
    spaces = [intervals((0, 1), (20 + 4 * (t % 2), 21 + 4 * (t % 2))) for t in range(8)]
    tuning = clustertrack.ClusterTuning(per_cluster=25, density=15, reruns=0)
    _, short = clustertrack.cluster_track(spaces, tuning, np.random.default_rng(0))
    assert short > 0
    tuning = tuning._replace(reruns=20)
    paths, short = clustertrack.cluster_track(spaces, tuning, np.random.default_rng(0))
    assert short == 0
    assert any((path > 19).all() for path in paths)


def test_the_consensus_path_is_feasible_and_near_the_cheapest():
    spaces = [intervals((t - 0.5, t + 0.5)) for t in range(6)]
    tuning = clustertrack.ClusterTuning(per_cluster=50, density=15, reruns=0)
    best, median = (
        clustertrack.single_target(spaces, each, np.random.default_rng(0))[:, 0]
        for each in (tuning, tuning._replace(consensus=True))
    )
    centres = np.arange(6)
    assert np.abs(median - centres).max() <= 0.5
    # All straight paths are as cheap, so the cheapest is anywhere, and their median central.
    assert np.abs(median - centres).mean() < np.abs(best - centres).mean()


def test_a_path_that_costs_over_ten_times_the_cheapest_is_dropped():
    spaces = [intervals((0, 1), (20 + 4 * (t % 2), 21 + 4 * (t % 2))) for t in range(8)]
    tuning = clustertrack.ClusterTuning(per_cluster=25, density=15, reruns=20, cost_ratio=10)
    paths, short = clustertrack.cluster_track(spaces, tuning, np.random.default_rng(0))
    assert all((path < 2).all() for path in paths) and short == 8


@given(st.lists(st.floats(-3, 3), min_size=2, max_size=8))
def test_the_fixed_lag_smoother_agrees_with_the_smoother_of_whole_paths(errors):
    measured, kick = np.arange(len(errors)) + np.array(errors), 0.3
    points = PathPoints.guessed(np.arange(len(errors)), measured[:, None], 0 * measured[:, None], 1)
    smooth(points, PathPrior(stride=1.0, kick=kick, jitter=0.0), scale=1.0)

    now = (update(diffuse(measured[0], 1.0, 1.0), measured[0], 1.0),)
    trail = extended((), 0, now, True)
    for instant, x in enumerate(measured[1:], start=1):
        before, now = now, (update(predict(now[0], kick**2), x, 1.0),)
        trail = extended(corrected(trail, before, now, kick**2, 0.0), instant, now, True)
    assert [point.axes[0].x for point in trail] == pytest.approx(points.place[:, 0], abs=1e-6)


@pytest.mark.parametrize(("sway", "agile"), [(0.0, False), (1.4, True)])
def test_a_track_learns_whether_its_target_weaves(sway, agile):
    coverage = BinaryCoverage(np.arange(0, 60, 0.25)[:, None], np.ones(240), np.ones(240))
    tracker, agilities = CentralFilter(coverage, 1.0), []
    for instant in range(50):
        on = np.abs(coverage.points[:, 0] - 3 - instant - sway * np.sin(instant / 2)) <= 1
        (track,) = tracker.step(on.astype(int), np.flatnonzero(on).tolist())
        agilities.append(track.modes.agility)
    assert (np.mean(agilities[10:]) > 0.5) == agile


def test_many_crossing_paths_are_relinked_as_a_few_are():
    instants, away = np.arange(9), np.abs(np.arange(9) - 4.0)[:, None]
    middles = range(20, 3000, 20)
    halves = [
        PathPoints.guessed(instants, middle + side * away, 0 * away, 0.05)
        for middle in middles
        for side in (1, -1)
    ]
    log, prior = StateLog([], 0, 8), PathPrior(1.0, 0.05, 0.05)
    linked = Linker(PathPoints.joined(halves), line(3020), log, prior, 10.0).relinked()
    moves = [linked.place[path[-1], 0] - linked.place[path[0], 0] for path in linked.paths()]
    assert sorted(moves) == [-8] * len(middles) + [8] * len(middles)


@given(st.lists(st.integers(0, 200), unique=True, max_size=12))
def test_a_log_holds_the_state_at_each_instant_and_loses_no_pulse(ticks):
    changes = [(tick / 10, number % 2 == 0) for number, tick in enumerate(sorted(ticks))]
    log = StateLog(sample(0, on_periods(changes), ScanClock(1.0, 0.0, 0, 21)), 0, 21)
    expected = []
    for instant in range(22):
        held = [False, *(on for time, on in changes if time <= instant)][-1]
        expected.append(held or any(on and instant - 1 < time <= instant for time, on in changes))
    assert log.states(np.zeros(22, int), np.arange(22)).tolist() == expected
    active = [instant for instants, _ in log.snapshots() for instant in instants]
    assert active == np.flatnonzero(expected).tolist()
