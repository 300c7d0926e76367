"""What this process may use of the machine, and whether a network fits in that.

Memory is bounded by the machine, by the control groups that the process is in (which is how
containers and batch systems set limits), and by `ulimit -v`. A control group that goes over its
limit is killed without a word, so a run is checked beforehand and watched while it goes on.
"""

import contextlib
import math
import os
import threading
import traceback
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from onehop.coordinator.engine.placement import SENSOR_BYTES, Resources
from onehop.coordinator.engine.watchdog import raise_in
from onehop.network.description import Network
from onehop.protocols.errors import InputError, Stopped
from onehop.protocols.notices import notice

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
# By version: the files with the limit and the use, and the part of the use that is only cache.
_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file", "total_active_file")
_V2 = ("memory.max", "memory.current", "inactive_file", "active_file")

NEIGHBOUR_BYTES = 16  # for each sensor and each neighbour, in the host's lists alone
CROWDED = 1_000  # neighbours, from which a run is slow enough to explain
RESERVE_BYTES = 50e6
LOOK_EVERY_S = 0.1
NEEDS_LESS = "give it more, or use fewer sensors, targets or rows, or a shorter radio.range"


def local_resources() -> Resources:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return Resources(cores or 1, min(float(psutil.virtual_memory().available), _left_in_cgroups()))


def check_crowding(network: Network) -> None:
    """Only gives notice, since a node's list of neighbours is not made unless it is used."""
    x, y, sensors = network.layout.x, network.layout.y, len(network.layout)
    if sensors <= CROWDED:
        return
    sample = np.linspace(0, sensors - 1, 50).astype(int)
    in_range = [np.sum((x - x[n]) ** 2 + (y - y[n]) ** 2 <= network.reach**2) for n in sample]
    neighbours = float(np.mean(in_range)) - 1
    if neighbours >= CROWDED:
        notice(
            f"each of the {sensors:,} sensors has about {neighbours:,.0f} others within "
            f"radio.range ({network.reach:g} m), so this run may be very slow, and take "
            f"{sensors * neighbours * NEIGHBOUR_BYTES / 1e9:.2g} GB for its lists of neighbours; "
            "shorten radio.range or spread the sensors out"
        )


def check_memory(sensors: int) -> None:
    """Refuses a network that this machine could not hold."""
    need = sensors * SENSOR_BYTES
    left = min(local_resources().memory, _left_of_address_space())
    if need > left:
        raise InputError(
            f"{sensors:,} sensors need about {need / 1e9:.1f} GB, and {left / 1e9:.1f} GB is "
            "available; use fewer sensors, or a cluster (--address)"
        )


@contextlib.contextmanager
def watching_memory() -> Iterator[None]:
    """Ends the block with a plain error when memory runs out, if it can before the system does."""
    thread, done, process = threading.get_ident(), threading.Event(), psutil.Process()

    def look() -> None:
        at_start = before = process.memory_info().rss
        while not done.wait(LOOK_EVERY_S):
            now = process.memory_info().rss
            # Only a process that is itself taking the memory gives way.
            growing, before = now > max(before, at_start + RESERVE_BYTES), now
            if growing and _left_before_a_kill() < RESERVE_BYTES and not done.is_set():
                raise_in(thread, MemoryError)
                return

    threading.Thread(target=look, name="onehop-memory", daemon=True).start()
    try:
        yield
    except MemoryError as error:
        done.set()
        held = process.memory_info().rss
        traceback.clear_frames(error.__traceback__)  # they hold what filled the memory
        raise Stopped(f"ran out of memory with {held / 1e9:.1f} GB in use; {NEEDS_LESS}") from None
    finally:
        done.set()


def _left_before_a_kill() -> float:
    return local_resources().memory + psutil.swap_memory().free


def _left_of_address_space() -> float:
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    limit = process.rlimit(psutil.RLIMIT_AS)[0]
    return math.inf if limit < 0 else limit - process.memory_info().vms


def _left_in_cgroups() -> float:
    """The least that is left under the limit of this process's group, or of any group above it."""
    left = math.inf
    with contextlib.suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            root, names = (CGROUPS / "memory", _V1) if controllers else (CGROUPS, _V2)
            own = Path(group.lstrip("/"))
            left = min(left, *(_left_in(root / each, *names) for each in (own, *own.parents)))
    return left


def _left_in(group: Path, limit: str, use: str, *cache: str) -> float:
    left = math.inf
    with contextlib.suppress(OSError, ValueError):  # no such group, or "max" for no limit
        left = float((group / limit).read_text())
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        left -= float((group / use).read_text()) - sum(float(counts.get(n, 0)) for n in cache)
    return left
