"""The private Ray instance: on loopback, silent, and gone afterwards."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import command, csv_bytes, eventually, loopback_only, quick, running, start

import onehop
from onehop.coordinator.engine.ray import patches
from onehop.coordinator.engine.ray.session import private_environment

LONG = ["corridor", "--set", "duration=2000", "--set", "radio.loss=0.1", "--no-report"]


def test_the_settings_that_keep_ray_on_loopback(tmp_path):
    settings = private_environment(tmp_path)
    assert (Path(settings["HOME"]) / "ray_bootstrap_config.yaml").read_text().strip() == "{}"
    assert settings["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
    assert settings["RAY_USAGE_STATS_ENABLED"] == "0"
    assert settings["RAY_USAGE_STATS_REPORT_URL"] == ""
    assert settings["RAY_AUTH_MODE"] == "token"
    assert settings["RAY_AUTH_TOKEN"] != private_environment(tmp_path)["RAY_AUTH_TOKEN"]


def test_compiled_code_is_kept_in_the_users_home_and_not_in_the_scratch_one(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/ada")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert private_environment(tmp_path)["XDG_CACHE_HOME"] == "/home/ada/.cache"


@pytest.mark.parametrize(
    "patch",
    [patches.LOOPBACK, patches.FEW_TRIES, *patches.COMMON, *patches.LEAN],
    ids=lambda p: p.name,
)
def test_each_patch_finds_its_name_and_only_a_guard_insists(patch, monkeypatch):
    owner = patch.find_owner()
    before = getattr(owner, patch.name)
    with patches.applied(patch):
        assert getattr(owner, patch.name) == patch.value
    assert getattr(owner, patch.name) == before
    monkeypatch.delattr(owner, patch.name)
    if not patch.guard:
        with patches.applied(patch):
            assert not hasattr(owner, patch.name)


def test_ray_is_not_started_without_its_guards(monkeypatch):
    def refusal():
        with pytest.raises(onehop.OnehopError, match="cannot be kept private") as error:
            quick("demo", engine="ray")
        return str(error.value)

    monkeypatch.setattr("ray.init", lambda *args, **options: pytest.fail("Ray was started"))
    monkeypatch.delattr(patches.NO_API_SERVER.find_owner(), "start_api_server")
    patches.check_metadata_guard()  # the bootstrap file is enough
    with monkeypatch.context() as newer:
        newer.setattr(patches, "BOOTSTRAP_FILE", "a file that Ray no longer reads")
        assert "cloud metadata" in refusal()
    monkeypatch.delattr(patches.LOOPBACK.find_owner(), "ENABLE_RAY_CLUSTER")
    assert "ENABLE_RAY_CLUSTER" in refusal()


@pytest.mark.slow
def test_a_program_finds_ray_after_a_run_as_it_would_have_without_one():
    script = """
import os, signal, sys
if sys.argv[1] == "run":
    import onehop
    onehop.run("demo", nodes_per_actor=9, report=False)
import ray
from ray._private import ray_constants
print({n: v for n, v in vars(ray_constants).items() if isinstance(v, int | float | str)})
print(ray._raylet.get_authentication_mode(), signal.getsignal(signal.SIGTERM))
"""
    env = {**os.environ, "RAY_AUTH_MODE": "disabled", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
    after, without = (
        subprocess.check_output([*loopback_only(), sys.executable, "-c", script, what], env=env)
        for what in ("run", "import")
    )
    assert b"'ENABLE_RAY_CLUSTER': True" in without
    assert after == without


def test_the_demo_has_an_actor_for_each_sensor_and_prints_only_its_summary(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    env = {"HOME": str(home), "PYTHONHASHSEED": "77"}
    done = command("demo", "--out", tmp_path / "out", env=env)
    assert (done.returncode, done.stderr, len(done.stdout.splitlines())) == (0, "", 8)
    assert "--engine inline is quicker" in done.stdout
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["run"]["actors"] == summary["sensors"]
    assert csv_bytes(tmp_path / "out") == csv_bytes(quick("demo", {"radio.mac": "csma"}))
    assert not list(home.iterdir())


def test_ctrl_c_leaves_no_process_and_the_run_resumes(tmp_path):
    run = start("run", *LONG, "--out", tmp_path, "--nodes-per-actor", 11)
    try:
        eventually((tmp_path / ".onehop-unfinished" / "checkpoint").exists)
        family = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
        sockets = [socket for process in family for socket in process.net_connections()]
        titles = " ".join(word for process in running(family) for word in process.cmdline())
    finally:
        os.killpg(run.pid, signal.SIGINT)  # as a terminal does
    _, errors = run.communicate(timeout=120)
    addresses = {end.ip for socket in sockets for end in (socket.laddr, socket.raddr) if end}
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert "gcs_server" in titles
    assert not any(name in titles for name in ("monitor.py", "dashboard.py"))  # the patches took
    assert run.returncode == 1
    assert errors.startswith("error: interrupted; to go on")
    assert len(errors.splitlines()) == 1
    assert len(family) > 4
    assert not running(family)
    assert not list(tmp_path.glob("*.csv"))
    resumed = command("run", *LONG, "--out", tmp_path, "--resume", "--engine", "inline")
    assert resumed.returncode == 0
    assert csv_bytes(tmp_path) == csv_bytes(
        quick("corridor", {"duration": 2000, "radio.loss": 0.1, "radio.mac": "csma"})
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
