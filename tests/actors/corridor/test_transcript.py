"""Who sends what, for one or two walkers in a corridor of four sensors 10 m apart."""

import pytest
from support import quick
from transcript import transcript


@pytest.fixture
def corridor(tmp_path):
    def scenario(method, *walkers, **tracker):
        """Each walker is its time of entry and its speed."""
        rows = [f"{t},p{n},0\n{t + 30 / v},p{n},30\n" for n, (t, v) in enumerate(walkers)]
        (tmp_path / "paths.csv").write_text("time,target,x\n" + "".join(rows))
        return {
            "kind": "corridor",
            "sensors": {"count": 4, "length": 30},
            "targets": {"file": str(tmp_path / "paths.csv")},
            "tracker": {"method": method, **tracker},
        }

    return scenario


def without_acks(lines):
    return [line for line in lines if not line.endswith("Ack")]


def test_sorted_hands_a_target_from_sensor_to_sensor(corridor):
    assert transcript(corridor("sorted", (0, 1))) == [
        "s0 -> s1: CorridorHandoff",
        "s1 -> s0: Ack",
        "s1 -> s2: CorridorHandoff",
        "s2 -> s1: Ack",
        "s2 -> s3: CorridorHandoff",
        "s3 -> s2: Ack",
    ]


def test_sorted_asks_when_two_are_in_the_first_interval(corridor):
    lines = transcript(corridor("sorted", (0, 1), (2, 2), delay=20), start=26, end=27)
    assert without_acks(lines) == [
        "s1 -> *: CrossingQuery",
        "s0 -> s1: CrossingReply",
        "s2 -> s1: CrossingReply",
        "s1 -> s2: CorridorHandoff",
    ]


def test_online_asks_before_it_starts_a_track_and_warns_two_sensors(corridor):
    assert without_acks(transcript(corridor("online", (0, 1), delay=40), end=41)) == [
        "s0 -> *: CrossingQuery",
        "s1 -> s0: CrossingReply",
        "s2 -> s0: CrossingReply",
        "s3 -> s0: CrossingReply",
        "s0 -> s1: CorridorHandoff",
        "s0 -> s2: CorridorHandoff",  # in case s1 misses it
    ]


def test_online_reaches_past_a_dead_sensor(corridor):
    dead = {"faults": [{"kind": "crash", "nodes": ["s2"]}]}
    assert without_acks(transcript(corridor("online", (0, 1), delay=0), dead, start=10)) == [
        *["s1 -> s2: CorridorHandoff"] * 8,
        "s1 -> s3: CorridorHandoff",
        "s3 -> *: Release",
    ]


def test_online_corrects_the_sensor_before_it(corridor):
    # The second to enter crosses s1 at 6 s and s2 at 10 s, before the first is at s1.
    scenario = corridor("online", (0, 0.8), (2, 2.5), delay=0)
    assert without_acks(transcript(scenario, start=5, end=13)) == [
        "s1 -> s2: CorridorHandoff",  # s1 takes it for the first, and names the second
        "s2 -> s1: Correction",
        "s2 -> s3: CorridorHandoff",
        "s1 -> s2: CorridorHandoff",  # the first, after all
    ]
    result = quick(scenario)
    rows = result.truth.merge(result.tracks, on=["time", "sensor"])
    assert rows[rows["sensor"] != "s1"].groupby("target")["track"].nunique().tolist() == [1, 1]
    assert result.summary["counters"]["crossings_withheld"] == 1


def test_offline_relays_each_sensors_readings_in_one_batch(corridor):
    scenario = corridor("offline", (0, 1), (2, 1), delay=5, model="hypotheses")
    one_hop = {"radio.range": 11, "coordinator.x": -10, "coordinator.y": 0}
    assert without_acks(transcript(scenario, one_hop, start=4, end=16)) == [
        "s0 -> coordinator: TriggerBatch",
        "s1 -> s0: TriggerBatch",
        "s0 -> coordinator: TriggerBatch",
    ]
