"""The published search on the air: who speaks when."""

import pandas as pd
from support import quick
from transcript import transcript

PUBLISHED = {"tracker.method": "subgradient", "tracker.association": "known"}
TRIO = {
    "kind": "field",
    "duration": 1.0,
    "area": {"x": [0.0, 12.0], "y": [0.0, 4.0]},
    "sensors": {"count": 3, "layout": "grid", "range": 25.0},
    "targets": {"count": 1},
}


def search(**settings):
    settings = {**PUBLISHED, "tracker.subgradient": {"iterations": 2, **settings}}
    kinds = ("Offer", "Shares", "Turn")
    return [line for line in transcript(TRIO, settings, start=1.0) if line.endswith(kinds)]


def everyone(message):
    return [f"s{sensor} -> *: {message}" for sensor in range(3)]


def test_each_iteration_is_a_broadcast_by_every_sensor():
    assert search() == everyone("Offer") + 2 * everyone("Shares")


def test_an_elected_sensor_iterates_in_silence():
    *offers, answer = search(elected=True)
    assert offers == everyone("Offer") and answer.endswith("-> *: GroupShares")


def test_in_round_robin_each_waits_for_the_one_before():
    settings = {**PUBLISHED, "tracker.subgradient": {"iterations": 2, "round_robin": True}}
    assert search(round_robin=True) == everyone("Offer") + 2 * everyone("Turn")
    result = quick(TRIO, settings, trace=True)
    trace = pd.read_csv(result.folder / "trace.csv").query("type == 'Turn' and time >= 1")
    assert trace["time"].diff().dropna().round(4).tolist() == [0.001] * 5


def test_round_robin_on_the_air_chooses_as_it_does_in_one_place():
    crowded = {**PUBLISHED, "targets.count": 7, "sensors.capacity": 1, "duration": 2.0}
    turns = {"round_robin": True, "iterations": 20}
    aired = quick("field-small", {**crowded, "tracker.subgradient": turns})
    silent = quick("field-small", {**crowded, "tracker.subgradient": {**turns, "elected": True}})
    assert len(aired.allocation.merge(silent.allocation)) > 0.9 * len(silent.allocation) > 30


def test_round_robin_outlasts_lost_turns():
    lossy = {**PUBLISHED, "duration": 4.0, "radio.loss": 0.3, "sensors.capacity": 1}
    result = quick("field-small", {**lossy, "tracker.subgradient.round_robin": True})
    assert result.allocation.groupby(["time", "sensor"]).size().max() == 1
    assert result.accuracy["recall"] > 0.9
