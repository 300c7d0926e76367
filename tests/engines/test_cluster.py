import json
import subprocess
import sys
from pathlib import Path

import pytest
from support import command, free_port, loopback_only


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    script = Path(__file__).with_name("three_nodes.py")
    run = [*loopback_only(), sys.executable, script, folder / "outcome.json"]
    subprocess.run(run, cwd=folder, check=True, timeout=400)
    return json.loads((folder / "outcome.json").read_text())


def test_hosts_spread_over_three_nodes_and_outlive_the_loss_of_one(outcome):
    assert (outcome["run"]["actors"], outcome["run"]["machines"]) == (3, 3)
    assert outcome["run"]["restarts"] >= 1
    assert outcome["same"]


@pytest.mark.parametrize("case", ["no token", "wrong token"])
def test_a_bad_token_gets_a_clear_message(outcome, case):
    status, message = outcome[case]
    assert status == 2
    assert "token is missing or wrong" in message
    assert "Traceback" not in message


def test_an_unreachable_address_gets_a_clear_message(tmp_path):
    done = command("run", "demo", "--address", f"127.0.0.1:{free_port()}", cwd=tmp_path)
    assert done.returncode == 2
    assert "cannot reach a Ray cluster" in done.stderr
    assert not list(tmp_path.iterdir())
