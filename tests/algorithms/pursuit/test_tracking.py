"""Detections, tracks, the search, assignment and routes, without a radio."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from onehop.algorithms.kalman import at_rest
from onehop.algorithms.pursuit.assignment import assign
from onehop.algorithms.pursuit.fusion import FusedDetection, RobotSightings, fuse
from onehop.algorithms.pursuit.maintenance import PursuitTracker
from onehop.algorithms.pursuit.plan import MovePlan
from onehop.algorithms.pursuit.relaying import RadioMap, RouteTree, keep_in_touch
from onehop.algorithms.pursuit.search import ParticleCloud, plan_search
from onehop.algorithms.pursuit.track import PursuitModel

BOX = ((-1e4, 1e4), (-1e4, 1e4))
places = st.tuples(st.floats(-50, 50), st.floats(-50, 50))


def followed(path, adapt=True, turn=0.35):
    tracker = PursuitTracker(PursuitModel(1.0, 8.0, BOX, 1.0, 3.0, 3.0, turn, adapt, adapt, 10))
    ids = itertools.count(1)
    for place in path:
        detections = [FusedDetection(place, 1.0, 1)] if place else []
        tracker.observe(detections, lambda *_: [], ids.__next__, 1)
    return tracker


def width(tracker):
    (track,) = tracker.tracks
    return tracker.ellipse(track).major


def test_the_published_filter_is_the_matrix_one_and_a_miss_skips_the_update():
    path = [(0.0, 0.0), (2.0, 1.0), (5.0, 1.0), None, (11.0, 4.0)]
    move, noise = np.array([[1, 1], [0, 1.0]]), np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    mean, spread = np.zeros(2), np.diag([1.0, 9.0])
    for place in path[1:]:
        mean, spread = move @ mean, move @ spread @ move.T + noise
        if place:
            gain = spread[:, 0] / (spread[0, 0] + 1)
            mean, spread = mean + gain * (place[0] - mean[0]), spread - np.outer(gain, spread[0])
    state = followed(path, adapt=False, turn=0.0).tracks[0].state
    assert (state.x, state.u, state.xx, state.uu) == pytest.approx((*mean, *np.diag(spread)))


def test_a_faster_or_sharper_target_widens_the_cover():
    slow, fast = ([(speed * t, 0.0) for t in range(12)] for speed in (2.0, 7.0))
    zigzag = [(2.0 * t, 5.0 * (t // 2 % 2)) for t in range(12)]
    assert width(followed(fast)) > 1.3 * width(followed(slow))
    assert width(followed(zigzag)) > 1.3 * width(followed(slow))
    fixed = {"adapt": False, "turn": 0.0}
    assert width(followed(zigzag, **fixed)) == pytest.approx(width(followed(slow, **fixed)))


def test_a_stray_sighting_is_given_up_sooner_than_a_target():
    seen = [(float(t), 0.0) for t in range(5)]
    assert not followed(seen[:1] + [None] * 3).tracks
    assert followed(seen + [None] * 10).tracks
    assert not followed(seen + [None] * 11).tracks


def test_sightings_fuse_across_robots_but_never_within_one():
    looks = RobotSightings([(0.0, 0.0), (3.0, 0.0)], 1.0), RobotSightings([(3.0, 1.0)], 3.0)
    one, other = fuse(looks, 16.0)
    assert one == ((0.0, 0.0), 1.0, 1)
    assert other == ((3.0, 0.25), 0.75, 2)


def test_the_search_looks_where_the_target_was_not_ruled_out():
    cloud = ParticleCloud(at_rest(0.0, 0.0, (25.0, 0.0, 25.0), 0.01), seed=1)
    cloud.rule_out([(-1000.0, 0.0)], 1000.0, [], 0.0)  # nearly the half plane x < 0
    assert cloud.unseen == pytest.approx(0.5, abs=0.07)
    assert cloud.summary().x == pytest.approx(5 * math.sqrt(2 / math.pi), abs=0.7)
    plan = MovePlan({n: (-40.0, 10.0 * n) for n in range(6)}, 8.0, math.inf, BOX)
    plan_search(plan, cloud)
    assert next(iter(plan.goals.values()))[0] > 0
    assert cloud.held_by(list(plan.goals.values()), 8.0).any(axis=0).mean() > 0.95


@given(st.lists(places, min_size=1, max_size=3), st.lists(places, min_size=3, max_size=5))
def test_assignment_has_the_least_total_distance(spots, robots):
    chosen = assign(spots, dict(enumerate(robots)))
    least = min(sum(map(math.dist, spots, p)) for p in itertools.permutations(robots, len(spots)))
    assert sum(math.dist(robots[r], spots[s]) for r, s in chosen.items()) == pytest.approx(least)


def test_a_large_fleet_is_assigned_nearly_as_well_as_by_the_full_method():
    draws = np.random.default_rng(1)
    robots = draws.uniform(0, 1000, (2000, 2))
    spots = np.vstack([draws.uniform(0, 1000, (200, 2)), draws.normal(500, 5, (30, 2))])
    chosen = assign(list(map(tuple, spots)), dict(enumerate(map(tuple, robots))))
    table = cdist(robots, spots)
    assert sorted(chosen.values()) == list(range(len(spots)))
    total = sum(table[pair] for pair in chosen.items())
    assert total <= 1.03 * table[linear_sum_assignment(table)].sum()


@given(st.lists(places, min_size=1, max_size=15))
def test_routes_reach_just_what_a_flood_would(points):
    nodes = {-1: (0.0, 0.0), **dict(enumerate(points))}
    flooded = {-1}
    for _ in nodes:
        flooded |= {n for n in nodes for m in flooded if math.dist(nodes[n], nodes[m]) <= 30.001}
    routes = RouteTree(RadioMap(-1, nodes, 30.001))
    assert {node for node in nodes if node in routes} == flooded
    for node in flooded:
        path = [nodes[n] for n in (-1, *routes.to(node))]
        assert all(math.dist(*hop) <= 30.001 for hop in itertools.pairwise(path))


def test_routes_avoid_silent_relays_and_failed_links():
    nodes = {-1: (0.0, 0.0), 0: (10.0, 0.0), 1: (10.0, 5.0), 2: (20.0, 0.0)}
    assert RouteTree(RadioMap(-1, nodes, 12.0)).to(2) == (0, 2)
    assert RouteTree(RadioMap(-1, nodes, 12.0, silent=[0])).to(2) == (1, 2)
    assert RouteTree(RadioMap(-1, nodes, 12.0, failed=[(-1, 0)])).to(0) == (1, 0)


@pytest.mark.parametrize(("spare", "shortfall"), [(4, 0), (0, 1)])
def test_a_robot_sent_out_of_range_gets_relays_or_is_held_back(spare, shortfall):
    starts = {n: (float(n), 1.0) for n in range(spare + 1)}
    plan = MovePlan(starts, 8.0, math.inf, BOX)
    plan.send(0, (60.0, 0.0))
    routes = keep_in_touch(plan, RadioMap(-1, {-1: (0.0, 0.0), **starts}, 20.0), {})
    assert 0 in routes
    assert plan.shortfall == shortfall
    assert (plan.goals[0] == (60.0, 0.0)) == (not shortfall)
