import http.server
import json
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from support import command, free_port, loopback_only

import onehop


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


def test_the_address_of_a_web_page_gets_a_clear_message():
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler) as page:
        threading.Thread(target=page.handle_request, daemon=True).start()
        with pytest.raises(onehop.InputError, match=r"perhaps the dashboard.*6379"):
            onehop.run("demo", address=f"127.0.0.1:{page.server_port}")


@pytest.mark.slow
def test_a_cluster_that_cannot_serve_says_why(tmp_path):
    script = Path(__file__).with_name("idle_head.py")
    run = [*loopback_only(), sys.executable, script, tmp_path / "outcome.json"]
    subprocess.run(run, cwd=tmp_path, check=True, timeout=400)
    outcome = json.loads((tmp_path / "outcome.json").read_text())
    status, (first, last) = outcome["sweep"]
    assert status == 2
    assert first.startswith("note: the Ray cluster has no CPUs")
    assert last.startswith("error: the Ray cluster has no CPUs")
    status, lines = outcome["raylet's port"]
    assert status == 2
    assert "cannot join a Ray cluster" in lines[-1]
    status, lines = outcome["head lost"]
    assert status == 1
    assert lines[-1].endswith("--out lost --resume")
