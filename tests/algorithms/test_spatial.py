"""The grid against a search of every point."""

import math

from hypothesis import given, settings
from hypothesis import strategies as st

from onehop.algorithms.spatial import PointGrid

POINT = st.tuples(st.integers(-50, 50).map(float), st.floats(-50, 50))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(POINT, max_size=40), POINT, st.sampled_from([0, 1, 7.5, 30, math.inf]))
def test_queries_find_what_a_full_search_finds(points, place, distance):
    x, y = place
    box = x - distance, y - distance, x + distance, y + distance
    in_disc = [n for n, point in enumerate(points) if math.dist(point, place) <= distance]
    in_box = [
        n for n, (a, b) in enumerate(points) if box[0] <= a <= box[2] and box[1] <= b <= box[3]
    ]
    for grid in (PointGrid.of(points), PointGrid(4.0, enumerate(points))):
        assert grid.within(place, distance) == in_disc
        assert grid.in_box(*box) == in_box
