"""Who sends what, for one target that passes three robots in a row."""

import pandas as pd
import pytest
from transcript import transcript


@pytest.fixture
def row_of_three(tmp_path):
    """The target starts 2 m from a and runs toward b. c is out of a's radio range."""
    posts = pd.DataFrame({"sensor": list("abc"), "x": [10.0, 30.0, 55.0], "y": 10.0})
    posts.to_csv(tmp_path / "posts.csv", index=False)
    return {
        "kind": "pursuit",
        "duration": 6.0,
        "area": {"x": [0, 100], "y": [0, 20]},
        "sensors": {"file": tmp_path / "posts.csv", "position_sd": 0.1},
        "targets": {"waypoints": [[12, 10], [100, 10]], "speed": 3.0},
        "tracker": {"speed_sd": 2.0, "idle": "return", "turn": 0.0},
        "radio": {"mac": "csma", "range": 35.0},
    }


REGIONAL = {"tracker.central": False}


def test_a_report_goes_up_to_the_base_station_and_a_waypoint_comes_down(row_of_three):
    assert transcript(row_of_three, {"coordinator.x": 70.0}, 1.0, 1.99) == [
        "a -> b: RobotReport",
        "b -> c: RobotReport",
        "c -> coordinator: RobotReport",
        "coordinator -> c: Waypoint",
        "c -> b: Waypoint",
        "b -> a: Waypoint",
    ]


def test_a_track_is_initiated_led_and_handed_off(row_of_three):
    assert transcript(row_of_three, REGIONAL, 0.0, 3.99) == [
        # Step 0. a sees a new target and calls; b joins; a plans, and says so twice.
        "a -> *: TrackNotice",
        "b -> a: LeaderReport",
        "a -> *: TrackNotice",
        "a -> *: TrackNotice",
        # Step 1. a can hold the target by itself.
        "b -> a: LeaderReport",
        "a -> *: TrackNotice",
        "a -> *: TrackNotice",
        # Step 2. a sends b to meet the target, and hands it the track.
        "b -> a: LeaderReport",
        "a -> b: MoveOrder",
        "a -> *: TrackNotice",
        "a -> b: TrackNotice",
        "a -> *: TrackNotice",
        # Step 3. b leads.
        "a -> b: LeaderReport",
        "b -> *: TrackNotice",
        "b -> *: TrackNotice",
    ]


def test_a_dead_leaders_track_is_taken_over_within_the_step(row_of_three):
    crash = {"faults": [{"kind": "crash", "nodes": ["a"], "at": 1.9}]}
    sent = transcript(row_of_three, REGIONAL | crash, 2.0, 2.99)
    assert set(sent) == {"b -> a: LeaderReport", "b -> *: TrackNotice"}  # the first goes unanswered
    assert sent.count("b -> *: TrackNotice") == 3  # a call, and a plan that is said twice
