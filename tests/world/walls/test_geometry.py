"""Sight, loss, rooms and routes, against shapely's own predicates and against brute force."""

import networkx as nx
import numpy as np
import pytest
import shapely
from floor_plans import OUTSIDE, TWO_ROOMS, walls_from

from onehop.algorithms.sight import Views, hidden
from onehop.protocols.errors import InputError
from onehop.scenario.loading import draft
from onehop.world.layout import Area
from onehop.world.walls.neighbours import neighbour_pairs
from onehop.world.walls.routes import Footpaths, walkable
from onehop.world.walls.walking import Walkers

HALL = draft("hall").values["walls"]


def scattered(seed, count=12):
    chance = np.random.default_rng(seed)
    starts = chance.uniform(0, 20, (count, 2))
    ends = starts + chance.uniform(-5, 5, (count, 2))
    return walls_from(segments=np.hstack([starts, ends]).tolist()), chance


@pytest.mark.parametrize("seed", range(4))
def test_every_way_of_asking_about_sight_agrees_with_shapely(seed):
    walls, chance = scattered(seed)
    origins, points = chance.uniform(0, 20, (6, 2)), chance.uniform(0, 20, (60, 2))
    lines = shapely.linestrings(np.stack(np.broadcast_arrays(origins[:, None], points), axis=2))
    expected = ~shapely.intersects(lines, walls.lines)
    assert 0.1 < expected.mean() < 0.9
    assert (walls.visible(origins[:, None], points) == expected).all()
    views = [walls.view(origin, 30.0) for origin in origins]
    clouds = np.tile(points, (len(origins), 1, 1))
    assert (~Views(views).hidden(np.arange(6), origins, clouds) == expected).all()
    for origin, view, row in zip(origins, views, expected, strict=True):
        assert [not hidden(view, *origin, *point) for point in points] == row.tolist()
        near = np.hypot(*(points - origin).T) <= 8
        assert (walls.seen_from(origin, points, 8.0) == row & near).all()


def test_a_view_leaves_out_walls_behind_walls_and_out_of_range():
    walls = walls_from(segments=[[2, -9, 2, 9], [3, -1, 3, 1], [-8, -1, -8, 1]])
    assert walls.view([0, 0], 5.0) == ((2, -9, 2, 9),)
    assert walls.view([0, 50], 5.0) == ()


def test_no_ray_slips_through_a_joint_and_a_joint_is_one_wall():
    walls = walls_from(segments=[[5, 0, 5, 3], [5, 3, 5, 6]])
    assert walls.crossed([0, 3], [10, 3]) == 1


def test_a_sensor_on_a_wall_is_not_blinded_by_it():
    assert walls_from(segments=TWO_ROOMS).visible([0, 3], [4, 1])


@pytest.mark.parametrize("end", [[10, 0], [10, 15]])
def test_the_two_faces_of_a_wall_count_once_at_any_angle(end):
    faces = [[3, -30, 3, 30, "brick"], [3.3, -30, 3.3, 30, "drywall"], [6, -30, 6, 30, "wood"]]
    walls = walls_from(segments=faces)
    assert (walls.crossed([0, 0], end), walls.loss_db([0, 0], end)) == (2, 8 + 4)


def test_a_see_through_wall_still_costs_signal():
    walls = walls_from(segments=[[5, 0, 5, 6, "glass"]], see_through=["glass"])
    assert walls.visible([0, 3], [9, 3])
    assert walls.loss_db([0, 3], [9, 3]) == 3
    assert walls.view([4, 3], 5.0) == ()


def test_a_crack_is_closed_and_a_door_is_not():
    walls = walls_from(segments=[*OUTSIDE, [5, 0.04, 5, 4], [5, 5, 5, 6]])
    assert walls.visible([[1, 0.02], [1, 4.5]], [[9, 0.02], [9, 4.5]]).tolist() == [False, True]


def test_rooms_are_told_apart_at_their_doorways():
    walls = walls_from(**HALL)
    assert [round(room.area) for room in walls.rooms] == [204, 56, 42, 30, 28]
    assert walls.room_of([[15, 6], [1, 1], [18, 6], [-1, 0]]).tolist() == [0, 1, -1, -1]


def test_the_ground_is_the_inside_unless_the_area_goes_well_beyond():
    corners = [[0, 0], [10, 0], [10, 4], [4, 4], [4, 10], [0, 10], [0, 0]]
    walls = walls_from(segments=np.hstack([corners[:-1], corners[1:]]).tolist())
    assert walls.ground().area == pytest.approx(64)
    assert walls.ground(Area((-10, 20), (-10, 20))).area == 900


def test_routes_are_as_short_as_in_the_whole_visibility_graph():
    walls, chance = scattered(1, count=7)
    routes = Footpaths(walkable(walls, None, []))
    ends = [routes.anywhere(chance) for _ in range(8)]
    points = np.vstack([ends, np.unique(shapely.get_coordinates(routes.floor), axis=0)])
    graph = nx.Graph()
    for one, other in zip(*np.triu_indices(len(points), 1), strict=True):
        if routes.is_clear(points[one], points[other]):
            graph.add_edge(one, other, weight=np.hypot(*(points[one] - points[other])))
    shortest = nx.single_source_dijkstra_path_length(graph, 0)
    ways = [routes.between(ends[0], end) for end in ends[1:]]
    assert max(map(len, ways)) > 2
    lengths = [shapely.LineString(way).length for way in ways]
    assert lengths == pytest.approx([shortest[n] for n in range(1, 8)])


def walked(walls, step, steps=400, stops=0.0, count=3):
    crowds = Walkers(walls, None, 1.0, stops, []).crowds(count, steps * step, step, seed=2)
    return np.array([crowd.points for crowd in crowds])


@pytest.mark.parametrize("step", [0.2, 1.0, 5.0])
def test_walkers_reach_every_room_and_no_step_cuts_a_wall(step):
    walls = walls_from(**HALL)
    paths = walked(walls, step, steps=round(60 + 250 / step))
    strides = shapely.linestrings(np.stack([paths[:-1], paths[1:]], axis=2))
    assert not shapely.intersects(strides, walls.lines).any()
    assert walls.distance(paths).min() > 0.1
    assert set(walls.room_of(paths).ravel()) == {0, 1, 2, 3, 4}


def test_walkers_keep_their_pace_stand_as_asked_and_visit_the_places():
    walls = walls_from(segments=TWO_ROOMS, places=[[1, 1], [9, 1]])
    paths = walked(walls, 0.25, steps=2000, stops=0.4)
    speeds = np.linalg.norm(np.diff(paths, axis=0), axis=2) / 0.25
    assert np.median(speeds[speeds > 0.6]) == pytest.approx(1.25, rel=0.15)
    assert (speeds < 0.6).mean() == pytest.approx(0.4, abs=0.1)
    assert np.abs(np.abs(paths[1:][speeds == 0] - [5, 1]) - [4, 0]).max() <= 0.5


def test_a_room_without_a_door_is_reported():
    sealed, warnings = [*OUTSIDE, [6, 0, 6, 6]], []
    walkable(walls_from(segments=sealed), None, warnings)
    assert "no target enters 19 m²" in warnings[0]
    with pytest.raises(InputError, match=r"no door leads from \[1.0, 1.0\] to \[9.0, 1.0\]"):
        walkable(walls_from(segments=sealed, places=[[1, 1], [9, 1]]), None, [])
    with pytest.raises(InputError, match="outside the area"):
        walkable(walls_from(segments=sealed, places=[[1, 1], [90, 1]]), None, [])


# Three rooms side by side, each with a door to a corridor along the top.
LANDING = [
    *([0, 0, 9, 0], [9, 0, 9, 6], [9, 6, 0, 6], [0, 6, 0, 0], [3, 0, 3, 4], [6, 0, 6, 4]),
    *([0, 4, 2, 4], [2.8, 4, 3.2, 4], [4, 4, 8, 4], [8.8, 4, 9, 4]),
]
BEDROOMS = [[1.5, 3], [4.5, 3], [7.5, 3]]


@pytest.mark.parametrize(
    ("others", "pairs"),
    [
        ([[8.5, 5]], [(0, 3), (1, 3), (2, 3)]),
        ([], [(0, 1), (0, 2), (1, 2)]),
        ([[1, 5], [8, 5]], [(0, 3), (1, 3), (2, 4), (3, 4)]),
        ([[8.5, 5], [8.5, 5]], [(0, 3), (1, 3), (2, 3), (3, 4)]),
    ],
)
def test_sensors_are_neighbours_through_doors_and_not_through_walls(others, pairs):
    assert neighbour_pairs(walls_from(segments=LANDING), np.array(BEDROOMS + others)) == pairs
