"""Who sends what in one step of the field's protocols, on three sensors in a row.

a           b           c        sensors, 10 m apart, that see 25 m
  o - - - - - - - >              a target that walks past at 1 m/s
"""

import pytest
from transcript import transcript

SENSORS = "sensor,x,y,range,capacity\na,0,0,25,{0}\nb,10,0,25,{0}\nc,20,0,25,{0}\n"
WALKER = "0,one,1.4,3\n12,one,13.4,3\n"
KNOWN = {"speed_sd": 1.0, "acceleration_variance": 0.05, "clutter": 0.0}


@pytest.fixture
def step(tmp_path):
    def messages(at, paths=WALKER, capacity=2, tracker=None, **more):
        (tmp_path / "sensors.csv").write_text(SENSORS.format(capacity))
        (tmp_path / "paths.csv").write_text("time,target,x,y\n" + paths)
        scenario = {
            "kind": "field",
            "duration": at + 1.0,
            "sensors": {"file": str(tmp_path / "sensors.csv"), "snr_db": 30.0},
            "targets": {"file": str(tmp_path / "paths.csv")},
            "tracker": KNOWN | (tracker or {}),
            **more,
        }
        return transcript(scenario, start=at, end=at + 0.99)

    return messages


def test_the_nearest_sensor_starts_a_track(step):
    assert step(0) == [
        "a -> *: TrackProposal",
        "b -> *: TrackProposal",
        "c -> *: TrackProposal",
        "a -> *: LeaderCall",
        *2 * ["b -> a: Measurement"],
        *2 * ["c -> a: Measurement"],
        *5 * ["a -> *: LeaderCall"],
        "a -> *: FieldEstimate",
    ]


def test_a_quiet_step_is_a_reading_from_each_member_and_one_estimate(step):
    assert step(2) == ["b -> a: Measurement", "c -> a: Measurement", "a -> *: FieldEstimate"]


def test_the_track_is_handed_to_a_sensor_that_has_become_the_nearest(step):
    assert step(4) == [
        "b -> a: Measurement",
        "c -> a: Measurement",
        "a -> b: FieldHandoff",
        "b -> *: FieldEstimate",
    ]
    assert step(5) == ["a -> b: Measurement", "c -> b: Measurement", "b -> *: FieldEstimate"]


def test_the_last_leader_forwards_for_a_sensor_that_missed_the_handoff(step):
    deaf = {"kind": "link", "sender": "b", "receiver": "c", "at": 4.0, "until": 4.9}
    assert step(5, faults=[deaf]) == [
        "a -> b: Measurement",
        "c -> a: Measurement",
        "a -> b: ForwardedMeasurement",
        "b -> *: FieldEstimate",
    ]


def test_a_sensor_that_has_missed_two_estimates_broadcasts_its_reading(step):
    deaf = {"kind": "link", "sender": "a", "receiver": "c", "at": 1.0, "until": 2.99}
    blind = {"kind": "stuck", "state": "off", "nodes": ["c"], "at": 1.0, "until": 2.9}
    assert "c -> *: LeaderlessReading" in step(3, faults=[deaf, blind])


def test_a_standby_replaces_a_dead_leader(step):
    assert step(2, faults=[{"kind": "crash", "nodes": ["a"], "at": 1.9}]) == [
        "b -> a: Measurement",
        "c -> a: Measurement",
        *6 * ["b -> *: LeaderCall"],
        "b -> *: FieldEstimate",
    ]


def test_a_standby_that_missed_the_estimate_is_answered(step):
    deaf = {"kind": "link", "sender": "a", "receiver": "b", "at": 2.0, "until": 2.45}
    assert step(2, faults=[deaf])[-3:] == [
        "a -> *: FieldEstimate",
        "b -> *: LeaderCall",
        "a -> b: FieldEstimate",
    ]


def test_best_response_speaks_only_when_a_choice_changes(step):
    pair = "0,one,2,3\n12,one,2,4\n0,two,18,3\n12,two,18,4\n"
    labelled = {"paths": pair, "capacity": 1, "tracker": {"association": "known"}}
    assert step(0, **labelled)[:6] == [
        *(f"{sensor} -> *: Choice" for sensor in "bac"),  # in turns drawn at random
        *(f"{sensor} -> *: TrackProposal" for sensor in "abc"),
    ]
    # a keeps the target at its end and c the other, with b's help.
    assert step(4, **labelled) == [
        "b -> c: Measurement",
        "a -> *: FieldEstimate",
        "c -> *: FieldEstimate",
    ]


def test_the_central_method_relays_each_batch_to_the_base_station(step):
    line = {"radio": {"range": 12.0}, "coordinator": {"x": -10.0, "y": 0.0}}
    sent = step(3, tracker={"central": True}, **line)
    hops = [
        "a -> coordinator",
        "b -> a",
        "c -> b",
        "a -> coordinator",
        "b -> a",
        "a -> coordinator",
    ]
    assert [one for one in sent if one.endswith("Batch")] == [f"{hop}: FieldBatch" for hop in hops]
    assert len([one for one in sent if one.endswith("Ack")]) == len(hops) == len(sent) / 2
