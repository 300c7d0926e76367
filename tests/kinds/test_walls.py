"""Whole runs among walls."""

import json
import pickle
import subprocess
import sys

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import shapely
from floor_plans import TWO_ROOMS
from support import csv_bytes, quick

import onehop
from onehop.execution.run import plan
from onehop.network.links import Links
from onehop.scenario.loading import draft

WALLS = {"segments": TWO_ROOMS}
LINES = shapely.multilinestrings(np.reshape(TWO_ROOMS, (-1, 2, 2)))
FIELD = {
    "kind": "field",
    "duration": 15.0,
    "step": 0.5,
    "walls": WALLS,
    "sensors": {"count": 6, "layout": "grid", "range": 7.0, "position_sd": 0.05},
    "targets": {"count": 2},
    "tracker": {"speed_sd": 1.0, "acceleration_variance": 0.5, "clutter": 0.05},
}


def in_sight(starts, ends):
    return ~shapely.intersects(shapely.linestrings(np.stack([starts, ends], axis=1)), LINES)


def every_pair(run):
    pairs = run.truth.merge(run.sensors, how="cross", suffixes=("", "_sensor"))
    at, of = pairs[["x", "y"]].to_numpy(), pairs[["x_sensor", "y_sensor"]].to_numpy()
    return pairs.assign(near=np.hypot(*(at - of).T) <= pairs["range"], clear=in_sight(at, of))


def saved(tmp_path, name, **columns):
    pd.DataFrame(columns).to_csv(tmp_path / name, index=False)
    return {"file": str(tmp_path / name)}


def test_a_field_sensor_reads_exactly_the_targets_in_range_and_in_sight():
    run = quick(FIELD, {"tracker.association": "known"})
    pairs, key = every_pair(run), ["time", "sensor", "target"]
    assert (pairs["near"] & ~pairs["clear"]).sum() > 50
    expected = pairs.loc[pairs["near"] & pairs["clear"], key]
    assert sorted(map(tuple, run.readings[key].values)) == sorted(map(tuple, expected.values))
    assert run.accuracy["recall"] > 0.95


def test_the_result_folder_repeats_a_run_on_a_plan_in_degrees_with_any_packing(tmp_path):
    lines = np.reshape(TWO_ROOMS, (-1, 2, 2)) / [70_000, 111_000] + [6.4, 50.9]
    file = tmp_path / "plan.geojson"
    file.write_text(json.dumps({"type": "MultiLineString", "coordinates": lines.tolist()}))
    first = quick({**FIELD, "walls": {"file": file}, "duration": 5.0}, out=tmp_path / "first")
    file.unlink()
    again = quick(first.folder / "scenario.toml", nodes_per_actor=2)
    assert "walls.csv" in csv_bytes(first)
    assert csv_bytes(again) == csv_bytes(first)
    assert again.summary["warnings"] == first.summary["warnings"] == []


def tracked(kind, readings, sensors, **options):
    return onehop.track(kind, readings, sensors, engine="inline", report=False, **options)


PLAN = pd.DataFrame(TWO_ROOMS, columns=["x1", "y1", "x2", "y2"])
SETTLED = {"tracker.speed_sd": 1.0, "tracker.acceleration_variance": 0.05, "tracker.clutter": 0.05}


@pytest.mark.parametrize("central", [False, True])
def test_a_field_tracker_does_not_blame_the_one_sensor_that_can_see(central):
    """Someone stands in the left room. Three sensors in the right room have them in range."""
    sensors = pd.DataFrame({"sensor": list("abcd"), "x": [1, 6, 7, 8], "y": [1, 1, 2, 1]})
    sensors = sensors.assign(range=8.0, position_sd=0.05)
    readings = pd.DataFrame({"time": np.arange(20.0), "sensor": "a", "x": 3.0, "y": 2.0})
    settings = {**SETTLED, "tracker.central": central}
    assert len(tracked("field", readings, sensors, set=settings, walls=PLAN).tracks) >= 18
    assert len(tracked("field", readings, sensors, set=settings).tracks) < 10


def test_readings_behind_a_wall_start_no_track_and_are_reported():
    sensors = pd.DataFrame({"sensor": ["a", "b"], "x": [1, 3], "y": 1, "range": 9.0})
    sensors["position_sd"] = 0.05
    readings = pd.DataFrame({"time": np.arange(20.0), "sensor": "a", "x": 7.0, "y": 1.0})
    readings["x"] += 0.1 * readings["time"]
    run = tracked("field", readings, sensors, set=SETTLED, walls=PLAN)
    assert run.tracks.empty
    assert "100% of the readings lie behind a wall" in run.summary["warnings"][0]


@pytest.mark.parametrize("method", ["online", pytest.param("offline", marks=pytest.mark.slow)])
def test_presence_sensors_are_blocked_and_their_tracker_knows(tmp_path, method):
    path = saved(tmp_path, "path.csv", time=[0, 12], x=4.6, y=[0.5, 3.5])
    scenario = {"kind": "binary", "step": 0.5, "walls": WALLS, "targets": path}
    run = quick(scenario, {"sensors.range": 1.5, "sensors.count": 60, "tracker.method": method})
    pairs = every_pair(run)
    assert (pairs["near"] & ~pairs["clear"]).any()
    assert set(run.readings["sensor"]) == set(pairs["sensor"][pairs["near"] & pairs["clear"]])
    assert run.accuracy["suspect_sensors"] == []
    settings = {"step": 0.5, "tracker.method": method, "score.cutoff": 1.5}
    blind = tracked("binary", run.readings, run.sensors, truth=run.truth, set=settings)
    assert run.accuracy["gospa"] < 0.7 * blind.accuracy["gospa"]


def test_motion_sensors_get_neighbours_and_see_nobody_through_a_wall(tmp_path):
    sensors = saved(tmp_path, "pir.csv", sensor=list("abcd"), x=[4, 4, 6, 6], y=[1, 4.5, 4.5, 1])
    scenario = {"kind": "binary", "walls": WALLS, "sensors": {**sensors, "senses": "motion"}}
    path = saved(tmp_path, "path.csv", time=[0, 5, 10], x=[3, 4.7, 3], y=1)
    run = quick(scenario, {"sensors.range": 2.5, "targets": path})
    assert run.sensors["neighbours"].tolist() == ["b", "a c", "b d", "c"]
    assert set(run.readings["sensor"]) == {"a"}
    lived = quick(scenario, {"sensors.range": 2.5, "duration": 900.0, "targets.count": 1}).truth
    places = lived[["x", "y"]].to_numpy()
    assert in_sight(places[:-1], places[1:]).all()
    assert places[:, 0].min() < 5 < places[:, 0].max()


def pair_of_nodes(tmp_path, loss, settings):
    """Two sensors 8 m apart with a wall between, and a target that both see through its door."""
    sensors = saved(tmp_path, "two.csv", sensor=["a", "b"], x=[1, 9], y=3.5, range=9)
    path = saved(tmp_path, "path.csv", time=[0, 8], x=5.0, y=[4.3, 4.7])
    scenario = {"kind": "field", "walls": {**WALLS, "loss": loss}, "sensors": sensors}
    return draft({**scenario, "targets": path}).with_settings({**SETTLED, **settings})


@pytest.mark.parametrize("mac", ["ideal", "csma"])
def test_a_wall_shortens_a_link_by_the_path_loss_law(tmp_path, mac):
    # With an exponent of 3, 9 dB makes 8 m as weak as 15.96 m, and 9.1 dB as 16.08 m.
    settings = {"radio.mac": mac, "radio.range": 16.0}
    heard, cut = (quick(pair_of_nodes(tmp_path, db, settings).values) for db in (9.0, 9.1))
    assert heard.summary["radio"]["delivered"] > 0 == cut.summary["radio"]["delivered"]
    assert any("the walls cut 1 of the nodes off" in text for text in cut.summary["warnings"])


def test_a_wall_lowers_a_shadowed_link_by_its_loss(tmp_path):
    settings = {"radio.links.model": "shadowing", "radio.range": 30.0}
    networks = (plan(pair_of_nodes(tmp_path, db, settings)).network for db in (0.0, 7.0))
    clear, walled = (Links(network).of(0).levels[0] for network in networks)
    assert clear - walled == pytest.approx(7.0)


def test_an_unset_range_is_raised_to_get_through(tmp_path):
    ready = plan(pair_of_nodes(tmp_path, 20.0, {}))
    assert 8 * 10 ** (20 / 30) < ready.setup.scenario.radio.range == ready.network.radio.range < 47


def test_a_corridors_radio_crosses_the_walls():
    settings = {"duration": 20.0, "walls.segments": [[20.5, -1, 20.5, 1]], "walls.loss": 99.0}
    run = quick("corridor-small", settings)
    assert any("the walls cut" in text for text in run.summary["warnings"])


@pytest.mark.parametrize(
    ("example", "settings", "message"),
    [
        ("pursuit-small", {}, "robots cannot drive round walls"),
        ("binary", {}, "targets.velocities would take targets through the walls"),
        ("hall", {"walls.segments": [[0, 0, 1]]}, r"segments\[0\] must be like"),
        ("hall", {"walls.segments": None}, "places is set, but file is not"),
    ],
)
def test_refusals(example, settings, message):
    with pytest.raises(onehop.InputError, match=message):
        quick(example, {"walls.segments": TWO_ROOMS, **settings})


@pytest.mark.parametrize(
    ("x", "y", "warning"),
    [(5.0, 2.0, "stand exactly on a wall"), (100.0, 2.0, "walls.shift"), (0.0, 2.0, None)],
)
def test_a_misplaced_sensor_is_reported(tmp_path, x, y, warning):
    sensors = saved(tmp_path, "one.csv", sensor=["a"], x=x, y=y, range=6.0)
    found = plan(draft({**FIELD, "sensors": sensors})).inputs.warnings
    assert warning in found[0] if warning else found == []


def test_hosts_do_not_load_shapely(monkeypatch):
    monkeypatch.setattr("onehop.kinds.field.kind.TILE", 1)  # as if the field were large
    assert plan(draft(FIELD)).setup.patch_world is None
    networks = [
        plan(draft(scenario)).network
        for scenario in (FIELD, {"kind": "binary", "walls": WALLS, "sensors": {"range": 2.0}})
    ]
    script = "import pickle, sys; pickle.load(sys.stdin.buffer); sys.exit('shapely' in sys.modules)"
    sent = cloudpickle.dumps(networks, pickle.HIGHEST_PROTOCOL)
    assert subprocess.run([sys.executable, "-c", script], input=sent).returncode == 0


@pytest.mark.parametrize(("y", "warnings"), [(1.0, 1), (4.5, 0)])
def test_a_path_through_a_wall_is_reported(tmp_path, y, warnings):
    path = saved(tmp_path, "path.csv", time=[0, 2, 4], x=[2, 4, 6], y=y)
    found = plan(draft({**FIELD, "targets": path})).inputs.warnings
    assert ["1 of 2 moves go through a wall" in text for text in found] == [True] * warnings
