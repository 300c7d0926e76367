"""The feasible space and the count, against brute force and shapely."""

import itertools

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from onehop.algorithms.binary.coverage import BinaryCoverage
from onehop.algorithms.binary.feasible import snapshot

# Whole-numbered places and radii make ranges touch exactly, which is the hard case.
line_sensors = st.lists(
    st.tuples(st.integers(0, 30), st.integers(1, 6), st.integers(0, 4), st.booleans()),
    min_size=1,
    max_size=9,
)


def line(places, inner, outer):
    return BinaryCoverage(
        np.array(places, float)[:, None], np.array(inner, float), np.array(outer, float)
    )


@settings(max_examples=400)
@given(line_sensors)
def test_the_count_on_a_line_is_the_least_that_explains_the_readings(sensors):
    x, outer, slack, on = map(np.array, zip(*sensors, strict=True))
    inner = np.maximum(outer - slack, 0.5)
    grid = np.arange(-7, 37.1, 0.25)
    distance = np.abs(grid[:, None] - x)
    feasible = (distance[:, ~on] > inner[~on]).all(axis=1)
    reaches = (distance[:, on] <= outer[on])[feasible]
    possible = reaches.any(axis=0)
    kinds = np.unique(reaches[:, possible], axis=0)
    least = next(
        count
        for count in range(len(x) + 1)
        for chosen in itertools.combinations(range(len(kinds)), count)
        if kinds[list(chosen)].any(axis=0).all()
    )
    shot = snapshot(line(x, inner, outer), np.flatnonzero(on).tolist())
    assert (shot.least, shot.contradicted) == (least, (~possible).sum())


@given(line_sensors)
def test_the_space_on_a_line_is_the_on_ranges_less_the_off_ones(sensors):
    x, outer, slack, on = map(np.array, zip(*sensors, strict=True))
    inner = np.maximum(outer - slack, 0.5)
    grid = np.arange(-7.25, 37, 0.5)[:, None]
    expected = (np.abs(grid - x[on]) <= outer[on]).any(axis=1)
    expected &= (np.abs(grid - x[~on]) > inner[~on]).all(axis=1)
    components = snapshot(line(x, inner, outer), np.flatnonzero(on).tolist()).components
    held = sum((component.holds(grid) for component in components), np.zeros(len(grid)))
    assert held.tolist() == expected.tolist()


def test_a_share_in_two_pieces_is_one_target():
    shot = snapshot(line([0, 0.1], [0.3, 0.3], [2, 2]), [0])
    assert shot.least == 1
    assert len(shot.components[0].corners) == 2


@given(st.integers(0, 10_000), st.sampled_from([1.0, 0.6]))
def test_in_the_plane_the_space_holds_every_target_and_the_bound_is_no_more_than_them(seed, inner):
    chance = np.random.default_rng(seed)
    sensors, targets = chance.uniform(0, 8, (70, 2)), chance.uniform(0, 8, (4, 2))
    distance = np.linalg.norm(targets[:, None] - sensors, axis=2)
    sees = (distance <= inner) | ((distance <= 1) & (chance.random(distance.shape) < 0.5))
    on, seen = sees.any(axis=0), targets[sees.any(axis=1)]
    coverage = BinaryCoverage(sensors, np.full(70, inner), np.ones(70))
    shot = snapshot(coverage, np.flatnonzero(on).tolist())
    assert shot.contradicted == 0
    assert len(shot.components) <= shot.least <= len(seen)
    assert all(any(part.holds(target[None])[0] for part in shot.components) for target in seen)


def test_in_the_plane_targets_four_ranges_apart_are_counted_and_the_area_is_right():
    sensors = np.argwhere(np.ones((10, 10))) * 1.4
    targets = np.array([[2.2, 2.5], [9.3, 3.1], [5.4, 9.6]])
    on = (np.linalg.norm(targets[:, None] - sensors, axis=2) <= 1).any(axis=0)
    shot = snapshot(
        BinaryCoverage(sensors, np.ones(100), np.ones(100)), np.flatnonzero(on).tolist()
    )
    discs = shapely.buffer(shapely.points(sensors), 1.0)
    exact = shapely.union_all(discs[on]).difference(shapely.union_all(discs[~on])).area
    assert shot.least == len(shot.components) == 3
    assert exact <= sum(part.measure for part in shot.components) == pytest.approx(exact, rel=0.5)
