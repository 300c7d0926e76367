"""The private Ray instance: on loopback, silent, and gone afterwards."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
from support import command, csv_bytes, eventually, quick

from onehop.coordinator.engine.ray.session import private_environment

LONG = ["corridor", "--set", "duration=2000", "--set", "radio.loss=0.1", "--no-report"]


def start(*args, **options):
    run = [sys.executable, "-m", "onehop", *map(str, args)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(run, text=True, start_new_session=True, **pipes, **options)


def running(processes):
    alive = []
    for process in processes:
        with contextlib.suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
    return alive


def test_the_settings_that_keep_ray_on_loopback(tmp_path):
    settings = private_environment(tmp_path)
    assert (Path(settings["HOME"]) / "ray_bootstrap_config.yaml").read_text().strip() == "{}"
    assert settings["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
    assert settings["RAY_USAGE_STATS_ENABLED"] == "0"
    assert settings["RAY_AUTH_MODE"] == "token"
    assert settings["RAY_AUTH_TOKEN"] != private_environment(tmp_path)["RAY_AUTH_TOKEN"]


def test_the_demo_has_an_actor_for_each_sensor_and_prints_only_its_summary(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    env = {"HOME": str(home), "PYTHONHASHSEED": "77"}
    done = command("demo", "--out", tmp_path / "out", env=env)
    assert (done.returncode, done.stderr, len(done.stdout.splitlines())) == (0, "", 4)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["run"]["actors"] == summary["sensors"]
    assert csv_bytes(tmp_path / "out") == csv_bytes(quick("demo"))
    assert not list(home.iterdir())


def test_ctrl_c_leaves_no_process_and_the_run_resumes(tmp_path):
    run = start("run", *LONG, "--out", tmp_path, "--nodes-per-actor", 11)
    try:
        eventually((tmp_path / ".onehop-unfinished" / "checkpoint").exists)
        family = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
        sockets = [socket for process in family for socket in process.net_connections()]
    finally:
        os.killpg(run.pid, signal.SIGINT)  # as a terminal does
    _, errors = run.communicate(timeout=120)
    addresses = {end.ip for socket in sockets for end in (socket.laddr, socket.raddr) if end}
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert run.returncode == 1
    assert errors.startswith("error: interrupted; to go on")
    assert len(errors.splitlines()) == 1
    assert len(family) > 4
    assert not running(family)
    assert not list(tmp_path.glob("*.csv"))
    resumed = command("run", *LONG, "--out", tmp_path, "--resume", "--engine", "inline")
    assert resumed.returncode == 0
    assert csv_bytes(tmp_path) == csv_bytes(
        quick("corridor", {"duration": 2000, "radio.loss": 0.1})
    )


def test_the_inline_engine_never_imports_ray_and_a_host_imports_little():
    script = """
import sys
import onehop.coordinator.engine.exchange, onehop.coordinator.engine.coordinator
assert not {"pandas", "scipy", "numba", "rich"} & set(sys.modules)
import onehop
onehop.run("demo", engine="inline")
assert "ray" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
