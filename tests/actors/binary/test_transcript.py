"""Who sends what in the binary kind's protocols."""

import pandas as pd
import pytest
from transcript import transcript


def twice(*lines):
    return [line for line in lines for _ in range(2)]


@pytest.fixture
def line(tmp_path):
    """Presence sensors s0 to s5, 1 m apart. One target walks from 0.4 m at 0.8 m a step."""
    path = pd.DataFrame({"time": [0, 4], "target": "a", "x": [0.4, 3.6]})
    path.to_csv(tmp_path / "path.csv", index=False)
    targets = {"file": str(tmp_path / "path.csv")}
    world = {"area": {"x": [0.0, 5.0]}, "sensors": {"count": 6}, "targets": targets}
    return {"kind": "binary", "step": 1.0, **world}


@pytest.fixture
def home(tmp_path):
    """Three motion sensors. Someone passes the door at 0 s and the hall at 3 s, and sits at 6 s."""
    rooms = ["door", "hall", "sofa"]
    sensors = pd.DataFrame({"sensor": rooms, "x": [0, 3, 6], "range": 1.5})
    log = pd.DataFrame({"time": [0, 2, 3, 5, 6, 8], "sensor": twice(*rooms), "state": [1, 0] * 3})
    scenario = {"kind": "binary", "duration": 100.0, "tracker": {"method": "online"}}
    for name, table in {"sensors": sensors, "readings": log}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
        scenario[name] = {"file": str(tmp_path / f"{name}.csv")}
    scenario["sensors"]["senses"] = "motion"
    return scenario


def test_of_two_sensors_that_see_a_new_target_the_lower_starts_its_track(line):
    assert transcript(line, end=0.9) == [
        *twice("s0 -> *: SensorState", "s1 -> *: SensorState"),
        *twice("s0 -> *: Unexplained", "s1 -> *: Unexplained"),
        "s0 -> *: TrackGroup",
    ]


def test_the_leader_hands_its_track_to_a_sensor_ahead(line):
    assert transcript(line, start=1.0, end=2.9) == [
        *twice("s0 -> *: SensorState", "s2 -> *: SensorState"),  # off, and on
        "s0 -> *: TrackGroup",
        "s0 -> s2: BinaryHandoff",
        "s2 -> s0: Ack",
        # The next step.
        *twice("s3 -> *: SensorState"),
        "s2 -> *: TrackGroup",
    ]


def test_a_sensor_corrects_a_leader_that_missed_its_change(line):
    deaf = {"kind": "link", "sender": "s1", "receiver": "s2", "at": 2.9, "until": 3.0015}
    assert transcript(line, {"faults": [deaf]}, start=3.0, end=3.9) == [
        *twice("s1 -> *: SensorState"),  # off, which the leader does not hear
        "s2 -> *: TrackGroup",  # so this lists s1 as on
        *twice("s1 -> *: SensorState"),
    ]


def test_centrally_each_change_is_relayed_to_the_base_station(line):
    settings = {"tracker.central": True, "radio.range": 1.5, "coordinator.x": -1.0}
    sent = transcript(line, settings, start=0.9, end=1.9)
    assert [message for message in sent if "Ack" not in message] == [
        "s0 -> coordinator: Change",  # its own
        "s2 -> s1: Change",
        "s1 -> s0: Change",
        "s0 -> coordinator: Change",
    ]


def test_a_person_is_handed_from_room_to_room_and_then_listed_each_minute(home):
    assert transcript(home) == [
        "door -> *: Moved",
        "hall -> *: Moved",
        "door -> hall: Released",
        "sofa -> *: Moved",
        "hall -> sofa: Released",
        "sofa -> *: Roster",
    ]


def test_a_trigger_is_repeated_while_the_old_leader_does_not_answer(home):
    deaf = {"kind": "link", "sender": "sofa", "receiver": "hall", "at": 5, "until": 10}
    assert transcript(home, {"faults": [deaf]}, start=5, end=10) == ["sofa -> *: Moved"] * 4


def test_a_rebooted_motion_sensor_asks_who_is_where(home):
    crash = {"kind": "crash", "nodes": ["sofa"], "at": 20, "until": 30}
    assert transcript(home, {"faults": [crash]}, start=20, end=40) == [
        "sofa -> *: Roster",  # empty, and asking
        "door -> sofa: Roster",
        "hall -> sofa: Roster",
        "sofa -> *: Roster",  # it leads the sitter again
    ]


def test_for_offline_each_motion_sensor_sends_one_batch(home):
    sent = transcript(home, {"tracker.method": "offline"}, start=1)
    assert [message for message in sent if "Ack" not in message] == [
        f"{sensor} -> coordinator: Changes" for sensor in ("door", "hall", "sofa")
    ]
