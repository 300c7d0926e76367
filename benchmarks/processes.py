"""Runs the command line as a user would, and watches all the processes that it starts."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

import psutil

from benchmarks.harness import IDEAL

ROLES = ("driver", "coordinator", "hosts", "ray")


@dataclass(frozen=True)
class Measured:
    wall_s: float
    peak_gb: float
    """Summed over all processes, each shared page counted once (PSS)."""
    cpu_s: dict[str, float]
    """By role: `driver`, `coordinator`, `hosts`, and `ray` for Ray's own services."""
    summary: dict[str, Any]
    digest: str
    """Of all the CSV files."""

    @property
    def run(self) -> dict[str, Any]:
        return self.summary["run"]


def role_of(process: psutil.Process) -> str:
    title = " ".join(process.cmdline())
    if title.startswith("ray::HostActor"):
        return "hosts"
    return "coordinator" if title.startswith("ray::CoordinatorActor") else "ray"


def measure(
    arguments: Sequence[object],
    settings: Mapping[str, object] | None = None,
    meddle: Callable[[list[psutil.Process]], None] | None = None,
    every: float = 0.5,
    memory: bool = True,
    source: Path | None = None,
) -> Measured:
    """`meddle` is shown the command's child processes at each sample.

    Sampling `memory` slows a run a little. `source` is a folder with another version of onehop.
    """
    ideal = IDEAL if arguments[0] == "run" and source is None else {}
    flags = [f"--set={key}={value}" for key, value in {**ideal, **(settings or {})}.items()]
    env = {**os.environ, **({"PYTHONPATH": str(source)} if source else {})}
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "onehop", *map(str, arguments), *flags, "--out", out]
        began, peak = time.perf_counter(), 0
        cpu: dict[int, tuple[str, float]] = {}
        with psutil.Popen(command, stdout=subprocess.DEVNULL, env=env) as driver:
            while not _ends_within(driver, every):
                with contextlib.suppress(psutil.Error):
                    children = driver.children(recursive=True)
                    peak = max(peak, _sample(driver, children, cpu, memory))
                    if meddle:
                        meddle(children)
            wall = time.perf_counter() - began
            _sample(driver, [], cpu, memory=False)  # it is not yet reaped, so its time is whole
        if driver.returncode:
            raise RuntimeError(f"{' '.join(command)} exited with {driver.returncode}")
        digest = sha256()
        for path in sorted(Path(out).glob("*.csv")):
            digest.update(path.read_bytes())
        summary = json.loads((Path(out) / "summary.json").read_text())
    roles = dict.fromkeys(ROLES, 0.0)
    for role, seconds in cpu.values():
        roles[role] += seconds
    return Measured(wall, peak / 1e9, roles, summary, digest.hexdigest())


def _ends_within(process: psutil.Process, seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT | os.WNOHANG):
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.02)
    return True


def _sample(
    driver: psutil.Process,
    children: list[psutil.Process],
    cpu: dict[int, tuple[str, float]],
    memory: bool,
) -> int:
    used = 0
    for process in (driver, *children):
        with contextlib.suppress(psutil.Error):
            role = "driver" if process is driver else role_of(process)
            if process is driver or process.status() != psutil.STATUS_ZOMBIE:
                cpu[process.pid] = (role, sum(process.cpu_times()[:2]))
                used += process.memory_full_info().pss if memory else 0
    return used
