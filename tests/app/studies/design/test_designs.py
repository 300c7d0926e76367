"""Whole designs of small sites, checked by running what they write."""

import json
import signal
import tomllib

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import tomli_w
from support import command, csv_bytes, quick, start

import onehop
from onehop import InputError

ROOM = {
    "kind": "field",
    "duration": 12.0,
    "area": {"x": [0.0, 12.0], "y": [0.0, 6.0]},
    "sensors": {"count": 4, "range": 5.0, "position_sd": 0.1},
    "targets": {"count": 2, "speed_sd": 0.6},
    "tracker": {"acceleration_variance": 0.1, "speed_sd": 1.0, "clutter": 0.01},
    "score": {"cutoff": 1.0, "since": 2.0},
    "design": {"spacing": 2.0},
}


def design(scenario, *goals, **options):
    usual = {"engine": "inline", "seeds": 1, "compare": False}
    return onehop.design(scenario, goals, **(usual | options))


@pytest.fixture
def walk(tmp_path):
    """The room, with one walker along y = 1."""
    (tmp_path / "walk.csv").write_text("time,target,x,y\n0,a,0.5,1\n12,a,11.5,1\n")
    return {**ROOM, "targets": {"file": str(tmp_path / "walk.csv")}}


def test_the_folder_runs_anywhere_and_gives_the_confirmed_score(walk, tmp_path):
    result = design(walk, "within>=0.95", set={"sensors.range": 3.5}, out=tmp_path / "design")
    assert result.met and len(result.sensors) == 2  # one disc covers 7 m of the 9 that are scored
    confirming = result.runs[result.runs["stage"] == "confirmation"]
    assert set(confirming["seed"]).isdisjoint(result.runs.query("stage == 'search'")["seed"])

    (tmp_path / "walk.csv").unlink()
    run = quick((tmp_path / "design").rename(tmp_path / "moved") / "scenario.toml")
    assert run.accuracy["gospa"] == pytest.approx(confirming["gospa"].iloc[0])
    assert run.accuracy["within"] >= 0.95 and run.summary["warnings"] == []


def test_sensors_keep_to_their_mounts_and_face_the_walkers(walk, tmp_path):
    (tmp_path / "mounts.csv").write_text("x,y\n3,4\n6,4\n9,4\n6,-2\n40,40\n")
    (tmp_path / "old.csv").write_text("sensor,x,y,range,heading\ns0,0,3,2,-1.5\n")
    settings = {
        "design": {"mounts": {"file": tmp_path / "mounts.csv"}, "forbidden": [{"y": [-5, 0]}]},
        "design.installed.file": tmp_path / "old.csv",
        "sensors.fov": 2.0,
    }
    sensors = design(walk, count=3, set=settings).sensors.set_index("sensor")
    assert sensors.loc["s0", ["x", "y", "range", "heading"]].tolist() == [0, 3, 2, -1.5]
    new = sensors.drop("s0")
    assert new["x"].tolist() in ([3, 9], [6, 9]) and (new[["y", "range"]] == [4, 5]).all(axis=None)
    assert (np.sin(new["heading"]) < -0.5).all()


def test_a_wall_needs_a_sensor_on_each_side(tmp_path):
    rows = "time,target,x,y\n0,a,4,1\n12,a,4,5\n0,b,8,5\n12,b,8,1\n"
    (tmp_path / "two.csv").write_text(rows)
    scenario = {**ROOM, "targets": {"file": str(tmp_path / "two.csv")}}
    walled = {"walls.segments": [[6, 0, 6, 6]], "design.mount": "walls"}
    assert len(design(scenario, "within>=0.9").sensors) == 1
    x = design(scenario, "within>=0.9", set=walled).sensors["x"]
    assert x.tolist() == pytest.approx([5.9, 6.1])


def test_only_the_areas_that_matter_are_covered_and_scored(walk):
    result = design(walk, "within>=0.95", set={"score.areas": [{"x": [8, 12]}]})
    assert result.met and len(result.sensors) == 1
    assert quick(result.scenario).accuracy["within"] >= 0.95
    assert quick(result.scenario, {"score.areas": None}).accuracy["within"] < 0.9


@pytest.mark.slow
def test_goals_and_radio_hold_with_any_one_sensor_dead(walk):
    settings = {"radio.range": 6.5, "design.spacing": 3.0}
    result = design(walk, "within>=0.9", any_one_dead=True, set=settings)
    places = dict(zip(result.sensors["sensor"], result.sensors[["x", "y"]].to_numpy(), strict=True))
    assert result.met and nx.is_biconnected(nx.random_geometric_graph(places, 6.5, pos=places))
    base = result.summary["base_station"]
    assert sum(np.hypot(*(place - base)) <= 6.5 for place in places.values()) >= 2
    for name in places:
        dead = {"faults": [{"kind": "crash", "nodes": [name]}]}
        assert quick(result.scenario, dead).accuracy["within"] >= 0.9


def test_a_goal_out_of_reach_gives_the_best_found_its_cause_and_status_1(walk, tmp_path):
    site = {**walk, "design": {"spacing": 2.0, "allowed": [{"x": [0, 2], "y": [0, 2]}]}}
    (tmp_path / "site.toml").write_text(tomli_w.dumps(site))
    flags = ["--engine", "inline", "--seeds", 1, "--no-compare", "--out", "out"]
    flags += ["--set", "duration=11", "--set", "score={cutoff=0.9}"]
    done = command("design", "site.toml", "--require", "within>=0.99", *flags, cwd=tmp_path)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "NOT MET" in done.stdout and "out of sight or range of every permitted" in done.stdout
    assert "tried " in done.stderr
    assert pd.read_csv(tmp_path / "out/sensors.csv")["x"].max() == 2
    written = tomllib.loads((tmp_path / "out/scenario.toml").read_text())
    assert (written["duration"], written["score"]["cutoff"]) == (11, 0.9)


def test_a_battery_goal_says_what_drains_it(walk):
    result = design(walk, "lifetime_days>=365", count=2)
    assert not result.met and result.radio["lifetime_days"] < 30
    assert "listening" in result.limits[0] and "radio.sleep=true" in result.limits[0]


@pytest.mark.slow
def test_a_goal_on_rmse_cannot_be_met_by_seeing_little(walk):
    result = design(walk, "rmse<=0.5")
    assert result.accuracy["recall"] >= 0.9 and "recall>=0.9" in result.summary["warnings"][0]


def test_an_interruption_keeps_the_best_so_far(walk, tmp_path):
    def stop(line):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        design(walk, "within>=0.95", out=tmp_path / "out", log=stop)
    assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "unconfirmed"
    assert quick(tmp_path / "out/scenario.toml").accuracy["within"] > 0.5


def test_presence_sensors_go_where_the_path_is(walk):
    scenario = {key: walk[key] for key in ("area", "targets", "score")}
    scenario |= {"kind": "binary", "step": 0.5, "sensors": {"range": 1.5}}
    result = design(scenario, count=8, set={"design.spacing": 1.0})
    assert result.sensors["y"].max() <= 2.5 and result.accuracy["within"] > 0.8


@pytest.mark.slow
def test_every_layout_of_a_home_meets_the_same_residents():
    settings = {"duration": 120.0, "radio.mac": "ideal", "design.spacing": 1.2}
    result = design("binary-home", count=4, set=settings)
    run, original = quick(result.scenario), quick("binary-home", settings, seed=1001)
    both = run.truth.merge(original.truth, on=["time", "target"])
    assert len(both) == len(original.truth)
    assert np.hypot(both["x_x"] - both["x_y"], both["y_x"] - both["y_y"]).max() < 0.11
    # A run alone takes every place to be in the room of one of the four sensors.
    assert result.accuracy["in_room"] <= run.accuracy["in_room"]
    assert set(result.sensors["room"]) <= set(original.sensors["room"])


def test_a_corridor_keeps_its_ends_and_beats_even_spacing():
    scenario = {"kind": "corridor", "duration": 150.0, "sensors": {"count": 4, "length": 30.0}}
    scenario["targets"] = {"mean_gap": 5.0, "speed": [0.8, 2.5], "speed_change": 0.02}
    result = design(scenario, count=3)
    first, second, last = result.sensors["x"]
    assert (first, last) == (0, 30) and second < 5
    kept = result.curve.set_index("layout")["end_to_end"]
    assert kept["designed"] > kept["grid"]


@pytest.mark.slow
def test_installed_wires_never_cost_a_corridor_its_far_end(tmp_path):
    (tmp_path / "old.csv").write_text("sensor,x\ngate,0\nnext,1\n")
    settings = {"duration": 40.0, "design.installed.file": tmp_path / "old.csv"}
    result = design("corridor-small", count=3, set=settings)
    assert result.sensors["x"].tolist() == [0, 1, 35] and set(result.curve["sensors"]) == {3}


@pytest.mark.slow
def test_installed_sensors_that_are_enough_get_no_others(walk, tmp_path):
    (tmp_path / "old.csv").write_text("sensor,x,y,heading\nleft,3,3,-1.6\nright,9,3,-1.6\n")
    settings = {"design.installed.file": tmp_path / "old.csv", "sensors.fov": 3.1}
    result = design(walk, "within>=0.9", set=settings, compare=True)
    assert result.met and result.sensors["sensor"].tolist() == ["left", "right"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give a goal"),
        ({"count": 0}, "--count 0"),
        ({"count": 500}, "only 28 places are permitted"),
        ({"count": 1, "any_one_dead": True}, "needs at least 2"),
        ({"require": "identity>=0.9"}, "has no measure 'identity'"),
        ({"require": "lifetime_days>=9", "set": {"radio.mac": "ideal"}}, "radio.mac=csma"),
        ({"count": 2, "set": {"design.forbidden": [{"x": [-1, 99]}]}}, "no place is left"),
        ({"count": 2, "set": {"design.spacing": 0.001}}, "gives over 20,000 places"),
        ({"count": 2, "set": {"score.areas": [{"x": [50, 60]}]}}, "no targets in score.areas"),
        ({"count": 2, "set": {"score.areas": [{}]}}, "either x and y, or corners"),
        ({"count": 2, "set": {"readings.file": "log.csv"}}, "targets.file"),
    ],
)
def test_bad_input_is_explained_and_leaves_no_folder(arguments, message, walk, tmp_path):
    with pytest.raises(InputError, match=message):
        onehop.design(walk, **arguments, engine="inline", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_robots_have_no_layout_to_design():
    with pytest.raises(InputError, match="no fixed layout"):
        design("pursuit-small", count=3)


@pytest.mark.slow
def test_ray_gives_the_same_bytes_as_inline(walk, shared_ray, tmp_path):
    (tmp_path / "mounts.csv").write_text("x,y\n1,2\n3,2\n6,2\n9,2\n11,2\n")
    settings = {"design": {"mounts": {"file": tmp_path / "mounts.csv"}}}
    for scenario, more in ((walk, settings), ("corridor-small", {"duration": 100.0})):
        goal = "within>=0.95" if scenario is walk else "identity>=0.9"
        here, there = (
            design(scenario, goal, set=more, seeds=2, compare=scenario is walk, engine=engine)
            for engine in ("inline", "ray")
        )
        assert csv_bytes(here) == csv_bytes(there)
        assert here.scenario.read_bytes() == there.scenario.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["inline", "ray"])
def test_ctrl_c_keeps_the_best_so_far(engine, tmp_path):
    process = start("design", "hall", "--set", "duration=20", "--engine", engine, "--out", tmp_path)
    next(line for line in process.stderr if line.startswith("tried"))
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=120)[1]
    assert process.returncode == 1 and "the best design so far is in" in said
    assert len(pd.read_csv(tmp_path / "sensors.csv")) > 1 and (tmp_path / "report.html").exists()
