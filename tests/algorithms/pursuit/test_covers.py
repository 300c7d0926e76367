"""Covers and their geometry, against shapely, numpy and a convex solver."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from shapely import affinity

from onehop.algorithms.pursuit.covers import (
    best_effort_cover,
    fewest_cover,
    lattice_cover,
    printed_cover,
)
from onehop.algorithms.pursuit.geometry import Ellipse, clip, nearest_holding, uncovered
from onehop.algorithms.pursuit.lattice import plan_lattice
from onehop.algorithms.pursuit.lazy import plan_lazy
from onehop.algorithms.pursuit.plan import MovePlan

RADIUS = 8.0
EVERYWHERE = ((-1e4, 1e4), (-1e4, 1e4))
places = st.tuples(st.floats(-30, 30), st.floats(-30, 30))


def ellipses(longest):
    def make(centre, major, roundness, angle):
        return Ellipse(*centre, major, major * roundness, math.cos(angle), math.sin(angle))

    sizes = st.floats(0.5, longest)
    return st.builds(make, places, sizes, st.floats(0.02, 1), st.floats(-math.pi, math.pi))


def shape(ellipse):
    round_one = shapely.Point(0, 0).buffer(1, quad_segs=128)
    stretched = affinity.scale(round_one, ellipse.major, ellipse.minor)
    turned = affinity.rotate(stretched, math.atan2(ellipse.sin, ellipse.cos), use_radians=True)
    return affinity.translate(turned, ellipse.x, ellipse.y)


def discs(centres):
    """Shapely draws a circle from the inside; the 0.002% makes up for that."""
    circles = [shapely.Point(c).buffer(RADIUS * 1.00002, quad_segs=128) for c in centres]
    return shapely.union_all(circles)


@pytest.mark.parametrize("cover", [fewest_cover, lattice_cover])
@given(ellipse=st.one_of(ellipses(17), ellipses(45)))
def test_every_cover_holds_its_whole_ellipse(cover, ellipse):
    assert discs(cover(ellipse, RADIUS)).covers(shape(ellipse))


def test_ours_needs_a_fifth_fewer_robots_than_the_lattice():
    axes = np.arange(2.0, 25.0, 2.0).tolist()
    shapes = [Ellipse(0, 0, major, minor) for major in axes for minor in axes if minor <= major]
    ours, lattice = (
        np.array([len(cover(e, RADIUS)) for e in shapes]) for cover in (fewest_cover, lattice_cover)
    )
    assert (ours <= lattice).all()
    assert ours.sum() <= 0.8 * lattice.sum()


@pytest.mark.parametrize(("size", "count"), [(1, 1), (1.01, 3), (1.15, 3), (1.41, 4), (1.61, 5)])
def test_a_circle_gets_the_known_least_number_of_discs(size, count):
    assert len(fewest_cover(Ellipse(0, 0, size, size), 1.0)) == count


@given(ellipses(30), st.integers(1, 5))
def test_too_few_robots_still_hold_the_middle(ellipse, most):
    cover = best_effort_cover(ellipse, RADIUS, most)
    assert len(cover) <= most
    assert discs(cover).covers(shapely.Point(ellipse.centre))


@given(st.floats(0.1, 9), st.floats(0.1, 9), st.floats(-0.99, 0.99))
def test_the_error_ellipse_follows_the_eigenvectors(sd_x, sd_y, correlation):
    xy = correlation * sd_x * sd_y
    e = Ellipse.of_error(0, 0, (sd_x**2, xy, sd_y**2), 3.0)
    axes = np.array([[e.cos, -e.sin], [e.sin, e.cos]]) * [e.major / 3, e.minor / 3]
    assert axes @ axes.T == pytest.approx(np.array([[sd_x**2, xy], [xy, sd_y**2]]), abs=1e-6)


@given(ellipses(20), st.lists(places, max_size=6))
def test_the_corners_span_all_that_is_uncovered(ellipse, centres):
    box = ((-25.0, 25.0), (-20.0, 30.0))
    region = shapely.Polygon(ellipse.outline()) & shapely.box(-25, -20, 25, 30)
    left = region - discs(centres)
    corners = shapely.MultiPoint(uncovered(clip(ellipse.outline(), box), centres, RADIUS))
    assert (left - corners.convex_hull.buffer(1e-3)).area < 1e-9
    assert corners.is_empty or left.is_empty or corners.within(left.convex_hull.buffer(0.3))


@given(places, st.lists(st.tuples(st.floats(-7, 7), st.floats(-7, 7)), min_size=1, max_size=12))
def test_the_nearest_holding_disc_is_the_solvers(start, points):
    found = nearest_holding(start, points, RADIUS)
    least = shapely.minimum_bounding_radius(shapely.MultiPoint(points))
    if abs(least - RADIUS) < 1e-3:
        return
    assert (found is None) == (least > RADIUS)
    if found:
        holds = {"type": "ineq", "fun": lambda c: RADIUS**2 - ((c - points) ** 2).sum(axis=1)}
        best = minimize(lambda c: ((c - start) ** 2).sum(), np.zeros(2), constraints=holds).x
        assert max(math.dist(found, point) for point in points) <= RADIUS + 1e-5
        assert math.dist(found, start) == pytest.approx(math.dist(best, start), abs=1e-2)


@pytest.mark.parametrize("planner", [plan_lazy, plan_lattice])
@given(wanted=st.lists(ellipses(14), min_size=1, max_size=3), seed=st.integers(0, 999))
def test_the_robots_with_a_job_hold_every_ellipse(planner, wanted, seed):
    starts = np.random.default_rng(seed).uniform(-40, 40, (36, 2)).tolist()
    plan = MovePlan(dict(enumerate(map(tuple, starts))), RADIUS, math.inf, EVERYWHERE)
    planner(plan, wanted)
    seen = discs(plan.goals.values())
    assert all(seen.covers(shape(ellipse)) for ellipse in wanted)
    assert plan.shortfall == plan.uncovered == 0


def test_a_robot_moves_only_as_far_as_coverage_needs():
    plan = MovePlan({0: (-10.0, 0.0), 1: (50.0, 50.0)}, RADIUS, math.inf, EVERYWHERE)
    plan_lazy(plan, [Ellipse(0, 0, 5, 5)])
    assert plan.goals == {0: pytest.approx((-3.0, 0.0), abs=0.12)}


def test_two_targets_share_one_robot_and_a_third_is_a_shortfall():
    plan = MovePlan({0: (0.0, 0.0)}, RADIUS, math.inf, EVERYWHERE)
    plan_lazy(plan, [Ellipse(0, 0, 3, 3), Ellipse(2, 0, 3, 3), Ellipse(90, 0, 3, 3)])
    assert (plan.needed, plan.shortfall, plan.uncovered) == (3, 1, 1)


@pytest.mark.parametrize(
    ("major", "minor", "discs"), [(0.5, 0.5, 1), (2.0, 1.0, 2), (2.2, 1.3, 6), (3.0, 2.1, 9)]
)
def test_the_printed_counts_are_those_of_equations_7_and_8(major, minor, discs):
    ellipse = Ellipse(0.0, 0.0, major, minor)
    assert len(printed_cover(ellipse, 1.0)) == discs
    assert len(lattice_cover(ellipse, 1.0)) >= discs
