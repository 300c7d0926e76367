"""Independent pieces of work as Ray tasks, each with one CPU."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ray

from onehop.coordinator.engine.ray.monitor import Monitor
from onehop.coordinator.engine.ray.worker_setup import WorkerSetup
from onehop.protocols.errors import InputError
from onehop.protocols.notices import notice

NO_CPU_CHECKS = 20
_TIDYING_S = 2.0


def _perform(worker_setup: WorkerSetup, scratch: Path, work: Callable[..., Any], *args: Any) -> Any:
    worker_setup.apply()
    # On the driver's machine, what a killed task leaves behind goes with the driver's folder.
    before = tempfile.tempdir
    tempfile.tempdir = str(scratch) if os.access(scratch, os.W_OK) else before
    try:
        return work(*args)
    finally:
        tempfile.tempdir = before


class Tasks:
    def __init__(self, scratch: Path) -> None:
        self.running: dict[Any, int] = {}
        self._scratch, self._monitor = scratch, Monitor()
        # The name shows in the worker's title, by which a frozen one is known to be ours.
        name = self._monitor.worker_setup.name
        self._task: Any = ray.remote(num_cpus=1, max_retries=2)(_perform).options(name=name)
        self._checks_without_cpus = 0
        if ray.cluster_resources().get("CPU") and not ray.available_resources().get("CPU"):
            notice("all of the Ray cluster's CPUs are taken; waiting for one")

    def start(self, number: int, work: Callable[..., Any], *args: Any) -> None:
        call = self._task.remote(self._monitor.worker_setup, self._scratch, work, *args)
        self.running[call] = number

    def next_finished(self) -> tuple[int, Any]:
        """A task's number and its value, or the RayError that ended it."""
        [done] = self._monitor.wait(list(self.running), self._check_cpus)
        number = self.running.pop(done)
        try:
            return number, ray.get(done)
        except ray.exceptions.RayError as error:
            self._monitor.check_services()  # the fault may not be the task's
            return number, error

    def close(self) -> None:
        self._monitor.close(self._cancel)

    def _cancel(self) -> None:
        """Gently at first, so that tasks on other machines remove their own files."""
        calls = list(self.running)
        for force in (False, True) if calls else ():
            for call in calls:
                ray.cancel(call, force=force)
            ray.wait(calls, num_returns=len(calls), timeout=0 if force else _TIDYING_S)

    def _check_cpus(self) -> None:
        self._checks_without_cpus += 1
        if ray.cluster_resources().get("CPU"):
            self._checks_without_cpus = 0
        elif self._checks_without_cpus == 1:
            notice(f"the Ray cluster has no CPUs; waiting {NO_CPU_CHECKS} s for a node to join")
        elif self._checks_without_cpus > NO_CPU_CHECKS:
            raise InputError(
                "the Ray cluster has no CPUs, and each run needs one. Repeat the command when a "
                "worker node has joined, or leave out --address to use this machine"
            )
