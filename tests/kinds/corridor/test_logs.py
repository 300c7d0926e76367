"""Recorded logs and paths, and the scores."""

import pandas as pd
import pytest
from support import quick

import onehop
from onehop.kinds.corridor.scores import judge
from onehop.protocols.errors import InputError

SENSORS = pd.DataFrame({"sensor": ["007", "west", "=mid", "east"], "x": [0.0, 10.0, 25.0, 30.0]})
METHODS = ("sorted", "online", "offline")


def walkers(start=0.0, gap=30.0):
    rows = [
        (start + n * gap + x / 1.25, f"p{n}", name) for n in range(3) for name, x in SENSORS.values
    ]
    return pd.DataFrame(rows, columns=["time", "target", "sensor"])


def track(readings, truth=None, sensors=SENSORS, **settings):
    options = {"set": settings, "engine": "inline", "report": False}
    readings = readings.drop(columns="target", errors="ignore")
    return onehop.track("corridor", readings, sensors, truth, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("start", "gap"), [(1.7e9, 30), (-500, 1e5), (0, 0)])
def test_any_clock_long_idle_spells_and_simultaneous_targets(method, start, gap):
    truth = walkers(start, gap)
    result = track(truth, truth, **{"tracker.method": method})
    assert result.accuracy["identity"] == 1
    assert result.tracks["time"].tolist() == pytest.approx(sorted(truth["time"]), abs=1e-6)
    assert result.targets["speed"].tolist() == pytest.approx([1.25] * 3)


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_log_and_a_single_sensor(method):
    assert track(walkers()[:0], **{"tracker.method": method}).tracks.empty
    alone = track(walkers()[::4], sensors=SENSORS[:1], **{"tracker.method": method})
    assert alone.accuracy["entered"] == 3


def test_only_a_detector_turning_on_is_a_crossing():
    on = walkers().assign(state="on")
    result = track(pd.concat([on, on.assign(state="off", time=on["time"] + 0.4)]), walkers())
    assert result.summary["method"] == "offline"
    assert result.accuracy["identity"] == 1
    assert result.summary["inputs"]["readings"]["left_out"] == {"a detector turning off": 12}


def test_a_simulated_run_replays():
    simulated = quick("corridor-small", {"duration": 150})
    replayed = track(
        simulated.readings,
        simulated.truth,
        simulated.sensors,
        **{"tracker.method": "online", "tracker.delay": 15},
    )
    assert replayed.tracks.equals(simulated.tracks)


def test_faults_act_on_a_recorded_log():
    stuck = {"kind": "stuck", "nodes": ["west"], "at": 0, "until": 20}
    readings = track(walkers(), faults=[stuck]).readings
    assert readings["time"][readings["sensor"] == "west"].tolist() == [*range(20), 38, 68]


def test_paths_cross_the_wires_where_they_reach_them(tmp_path):
    (tmp_path / "paths.csv").write_text("time,target,x\n0,a,0\n10,a,25\n4,b,21\n6,b,10\n16,b,-10\n")
    settings = {"targets.file": tmp_path / "paths.csv", "sensors.count": 3, "sensors.length": 20}
    truth = quick({"kind": "corridor"}, settings).truth.groupby("target")["time"].agg(list)
    assert truth["a"] == [0, 4, 8]
    assert truth["b"] == pytest.approx([4 + 2 / 11, 6, 11])


def test_unusable_tables_are_refused():
    with pytest.raises(InputError, match="no reading has this time and sensor"):
        track(walkers(), walkers(start=0.5))


def test_identity_and_link_of_a_worked_example():
    crossings = pd.DataFrame({"time": range(8), "node": [0, 0, 1, 1, 2, 2, 3, 3], "repeat": 0})
    truth = crossings.assign(target=list("abababab"))
    # The tracks swap at the third sensor for good, and the last crossing is in none.
    tracks = crossings[:7].assign(track=list("xyxyyxy"))
    judged = judge(truth, crossings, tracks)
    later = judged[~judged["first"]]
    assert later["identity"].tolist() == [True, True, False, False, False, False]
    assert later["link"].tolist() == [True, True, False, False, True, False]
