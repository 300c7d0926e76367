"""An actor that reads, from the operating system, what Ray's workers on its machine are doing."""

import contextlib
import sys
import time
from typing import NamedTuple

import psutil
import ray


class Activity(NamedTuple):
    clock: float  # changes whenever any of its threads has run
    runnable: bool
    title: str


def _activity(process: psutil.Process) -> float:
    """Finer than psutil's processor time, whose ticks an idle worker takes seconds to fill."""
    if sys.platform == "linux":
        return time.clock_gettime_ns(~process.pid << 3 | 2)  # as clock_getcpuclockid(3) names it
    return sum(process.cpu_times()[:2]) + sum(process.num_ctx_switches())


@ray.remote(num_cpus=0)
class ProcessProbe:
    def __init__(self) -> None:
        self._seen: dict[int, psutil.Process] = {}

    def activities(self, known: list[int]) -> dict[int, Activity]:
        """Of the `known` processes, and of the other workers that Ray has started here."""
        siblings = {process.pid for process in psutil.Process().parent().children()}
        found = {}
        for pid in siblings.union(known):
            with contextlib.suppress(psutil.Error, OSError):
                process = self._seen[pid] = psutil.Process(pid)
                title, status = " ".join(process.cmdline()), process.status()
                # Ray's agents have such titles too, and may rightly use no time at all.
                is_worker = pid in known or (title.startswith("ray::") and "Agent" not in title)
                if is_worker and status != psutil.STATUS_ZOMBIE:
                    found[pid] = Activity(
                        _activity(process), status == psutil.STATUS_RUNNING, title
                    )
        return found

    def kill(self, pid: int) -> None:
        with contextlib.suppress(psutil.Error):
            self._seen[pid].kill()  # psutil checks that the id has not been given to another
