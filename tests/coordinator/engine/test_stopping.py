"""However a command is stopped, it says why, leaves no scratch folder, and can go on."""

import os
import resource
import shlex
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest
from support import command, csv_bytes, eventually, quick, running, start

SCRIPT = Path(__file__).parents[3] / "deploy" / "run-or-resume"
INLINE = ["run", "demo", "--engine", "inline", "--no-report"]
LONG = ["field", "--set", "duration=1200", "--no-report", "--nodes-per-actor", 100]


def offered_command(errors):
    program, *words = shlex.split(errors.splitlines()[-1].partition("; to go on, run: ")[2])
    assert program == "onehop"
    return words


def test_a_full_disk_is_named_with_a_command_that_goes_on(tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    env = {"PYTHONDONTWRITEBYTECODE": "1"}  # or Python would leave half-written .pyc files
    full = command(*INLINE, "--out", "my results", cwd=tmp_path, env=env, preexec_fn=small_disk)
    assert full.returncode == 1
    assert full.stderr.startswith("error: my results: File too large; make room there; to go on")
    assert command(*offered_command(full.stderr), cwd=tmp_path).returncode == 0
    assert csv_bytes(tmp_path / "my results") == csv_bytes(quick("demo", {"radio.mac": "csma"}))


@pytest.mark.parametrize(
    ("number", "cause"),
    [(signal.SIGTERM, "interrupted by SIGTERM"), (signal.SIGKILL, "onehop was ended outright")],
)
def test_a_signal_is_named_with_the_folder_that_was_chosen(number, cause, tmp_path):
    run = start("run", *LONG, "--engine", "inline", cwd=tmp_path)
    eventually((tmp_path / "onehop-results/field-1/.onehop-unfinished/tracks.rows").exists)
    run.send_signal(number)
    errors = run.communicate(timeout=60)[1]
    assert errors.startswith(f"error: {cause}")
    assert offered_command(errors)[-3:] == ["--out", "onehop-results/field-1", "--resume"]


def test_a_scratch_folder_goes_even_if_its_process_is_killed():
    script = """
import os
from onehop.coordinator.engine.cleanup import scratch_folder
with scratch_folder() as folder:
    (folder / "log").touch()
    print(folder, flush=True)
    os._exit(1)
"""
    folder = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "onehop-" in folder
    eventually(lambda: not Path(folder.strip()).exists(), 20)


def test_the_jobs_script_resumes_only_an_unfinished_run(tmp_path):
    def words():
        return subprocess.check_output([SCRIPT, tmp_path, "echo", "run"], text=True).split()

    assert words() == ["run", "--out", str(tmp_path)]
    (tmp_path / ".onehop-unfinished").mkdir()
    assert words() == ["run", "--resume", "--out", str(tmp_path)]


@pytest.fixture
def scratch():
    """The command's temporary folder, with a path short enough for Ray's sockets."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield Path(folder)


@pytest.fixture(scope="module")
def undisturbed():
    return csv_bytes(quick("field", {"duration": 1200, "radio.mac": "csma"}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "number", "cause"),
    [
        ("raylet", signal.SIGKILL, "raylet"),
        ("raylet", signal.SIGSTOP, "raylet"),
        ("gcs_server", signal.SIGKILL, "GCS at 127.0.0.1"),
        ("driver", signal.SIGTERM, "interrupted by SIGTERM"),
        ("group", signal.SIGTERM, "interrupted by SIGTERM"),
        ("driver", signal.SIGKILL, "ended outright"),
    ],
)
def test_a_run_on_ray_that_is_stopped_goes_on(
    victim, number, cause, tmp_path, scratch, undisturbed
):
    run = start("run", *LONG, "--out", tmp_path, env={**os.environ, "TMPDIR": str(scratch)})
    eventually((tmp_path / ".onehop-unfinished" / "checkpoint").exists)
    family = psutil.Process(run.pid).children(recursive=True)
    assert list(scratch.iterdir())
    ids = {child.name(): child.pid for child in running(family)}
    os.kill({**ids, "driver": run.pid, "group": -run.pid}[victim], number)
    errors = run.communicate(timeout=90)[1]
    assert run.returncode
    assert cause in errors.splitlines()[-1]
    assert len(errors.splitlines()) <= 3
    eventually(lambda: not running(family) and not list(scratch.iterdir()), 90)
    assert command(*offered_command(errors), "--engine", "inline").returncode == 0
    assert csv_bytes(tmp_path) == undisturbed


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["ray", "inline"])
def test_a_terminated_sweep_leaves_no_scratch_folder(engine, tmp_path, scratch):
    sweep = ["sweep", "field", "--set", "duration=1200", "--engine", engine]
    run = start(*sweep, cwd=tmp_path, env={**os.environ, "TMPDIR": str(scratch)})
    eventually(lambda: any("tracks.rows" in files for _, _, files in os.walk(scratch)))
    run.terminate()
    assert run.communicate(timeout=60)[1] == "error: interrupted by SIGTERM\n"
    assert not [*scratch.iterdir(), *tmp_path.iterdir()]
