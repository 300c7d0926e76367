"""Helpers that many test files use."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import time

import psutil
import pytest

import onehop
from onehop.scenario.loading import example_names


def quick(scenario, settings=None, **options):
    """A run in this process, without the report. An example gets the ideal radio by default."""
    if scenario in example_names():
        settings = {"radio.mac": "ideal", **(settings or {})}
    return onehop.run(scenario, set=settings, **{"engine": "inline", "report": False, **options})


def csv_bytes(result):
    folder = getattr(result, "folder", result)
    return {path.name: path.read_bytes() for path in sorted(folder.glob("*.csv"))}


def command(*args, env=None, **options):
    """Runs the command line as a user would."""
    return subprocess.run(
        [sys.executable, "-m", "onehop", *map(str, args)],
        capture_output=True,
        text=True,
        timeout=240,
        env={**os.environ, **(env or {})},
        **options,
    )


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


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=120):
    """Polls until `condition` gives something true, and returns that."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return value


def loopback_only():
    """A prefix that runs a command with no network but loopback; skips the test without one."""
    if all(name == "lo" or not stats.isup for name, stats in psutil.net_if_stats().items()):
        return []
    prefix = [
        "unshare",
        "--net",
        "--map-root-user",
        "sh",
        "-c",
        'ip link set lo up && exec "$@"',
        "-",
    ]
    if (
        not shutil.which("unshare")
        or subprocess.run([*prefix, "true"], capture_output=True).returncode
    ):
        pytest.skip("needs a network namespace (unshare and ip), so that nothing leaves loopback")
    return prefix
