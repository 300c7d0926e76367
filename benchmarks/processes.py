"""Runs the command line as a user would, and watches all the processes that it starts."""

import contextlib
import json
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
) -> Measured:
    """`meddle` is shown the command's child processes at each sample."""
    settings = {**(IDEAL if arguments[0] == "run" else {}), **(settings or {})}
    flags = [f"--set={key}={value}" for key, value in settings.items()]
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "onehop", *map(str, arguments), *flags, "--out", out]
        began, peak = time.perf_counter(), 0
        cpu: dict[int, tuple[str, float]] = {}
        with psutil.Popen(command, stdout=subprocess.DEVNULL) as driver:
            while driver.poll() is None:
                with contextlib.suppress(psutil.Error):
                    children = driver.children(recursive=True)
                    peak = max(peak, _sample(driver, children, cpu))
                    if meddle:
                        meddle(children)
                with contextlib.suppress(psutil.TimeoutExpired):
                    driver.wait(every)
        wall = time.perf_counter() - began
        if driver.returncode:
            raise RuntimeError(f"{' '.join(command)} exited with {driver.returncode}")
        digest = sha256()
        for path in sorted(Path(out).glob("*.csv")):
            digest.update(path.read_bytes())
        summary = json.loads((Path(out) / "summary.json").read_text())
    roles = dict.fromkeys(("driver", "coordinator", "hosts", "ray"), 0.0)
    for role, seconds in cpu.values():
        roles[role] += seconds
    return Measured(wall, peak / 1e9, roles, summary, digest.hexdigest())


def _sample(
    driver: psutil.Process, children: list[psutil.Process], cpu: dict[int, tuple[str, float]]
) -> int:
    memory = 0
    for process in (driver, *children):
        with contextlib.suppress(psutil.Error):
            role = "driver" if process is driver else role_of(process)
            if process.status() != psutil.STATUS_ZOMBIE:
                cpu[process.pid] = (role, sum(process.cpu_times()[:2]))
                memory += process.memory_full_info().pss
    return memory
