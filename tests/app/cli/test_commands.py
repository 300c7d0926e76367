"""The command line and the result folder, for every kind."""

import json

import pandas as pd
import pytest
from support import command, csv_bytes, quick

import onehop
from onehop.kinds import KINDS
from onehop.scenario.loading import draft, example_names

NODE_COLUMNS = "node,x,y,messages_sent,bytes_sent,messages_received,bytes_received,energy_j"


@pytest.mark.parametrize("name", example_names())
def test_every_example_is_valid_and_describes_itself(name):
    assert draft(name).check()[1].kind in KINDS
    assert onehop.example(name).startswith("# ")


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_scenario_repeats_its_run_in_another_process(kind, tmp_path):
    first = quick(f"{kind}-small", {"radio.loss": 0.1}, seed=3)
    flags = ["--engine", "inline", "--nodes-per-actor", 1, "--out", tmp_path]
    done = command("run", first.folder / "scenario.toml", *flags, env={"PYTHONHASHSEED": "99"})
    assert (done.returncode, done.stderr) == (0, "")
    assert csv_bytes(tmp_path) == csv_bytes(first)
    assert (tmp_path / "scenario.toml").read_text() == (first.folder / "scenario.toml").read_text()

    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["format"] == 1
    assert {"engine", "actors", "restarts", "wall_s"} <= set(summary["run"])
    assert sorted(path.name for path in tmp_path.iterdir()) == summary["files"]
    assert (tmp_path / "tracks.csv").read_text().startswith("time,track,x,y")
    assert (tmp_path / "nodes.csv").read_text().startswith(NODE_COLUMNS)
    nodes, radio = pd.read_csv(tmp_path / "nodes.csv"), summary["radio"]
    assert nodes["bytes_sent"].sum() == radio["bytes"] > 0
    assert sum(each["bytes"] for each in radio["by_type"].values()) == radio["bytes"]
    assert nodes["energy_j"].sum() == pytest.approx(radio["energy_j"])
    assert radio["offered"] == radio["delivered"] + radio["dropped"]


@pytest.mark.parametrize("kind", ["corridor", "field", "binary"])
def test_a_tracked_log_leaves_a_folder_that_stands_alone(kind):
    simulated = quick(f"{kind}-small")
    tables = (simulated.readings, simulated.sensors, simulated.truth)
    tracked = onehop.track(kind, *tables, engine="inline", report=False)
    assert len(tracked.tracks) > 0
    assert csv_bytes(quick(tracked.folder / "scenario.toml")) == csv_bytes(tracked)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run absent.toml", "absent.toml: cannot be read"),
        ("run demo --set tracker.metod=sorted", "did you mean 'tracker.method'?"),
        ("run demo --set radio.loss", "expected KEY=VALUE"),
        ("run demo --engine inlin", "did you mean 'inline'?"),
        ("run field-10k --nodes-per-actor 1", "or more would fit"),
        ("track coridor a.csv --sensors b.csv", "did you mean 'corridor'?"),
        ("example \x1b[2J", r"no example '\x1b[2J'"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_leaves_nothing(arguments, message, tmp_path):
    done = command(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert message in done.stderr
    assert not list(tmp_path.iterdir())
