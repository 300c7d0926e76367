"""How the corridor's time and memory grow: `offline` with the log, `online` with the sensors."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import fmean
from typing import Any

from benchmarks.harness import Bench, show, simulate


def _timed(settings: dict[str, Any]) -> dict[str, Any]:
    simulate("corridor-small", {"tracker.method": settings["tracker.method"]})  # loads the code
    began = time.process_time()
    result = simulate("corridor", settings)
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "sensors": result.summary["sensors"],
        "crossings": len(result.readings),
        "CPU (s)": seconds,
        "peak memory (MB)": peak // 1024,
        "identity": result.accuracy["identity"],
        "link": result.accuracy["link"],
    }


def compared(title: str, small: dict[str, Any], large: dict[str, Any]) -> None:
    """The small run repeats beside the large one, so that a drift in speed affects both alike.

    Each run has a new process, so that the peak memory is its own.
    """
    with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
        slow = pool.submit(_timed, large)
        repeats = [pool.submit(_timed, small).result()]
        while not slow.done():
            repeats.append(pool.submit(_timed, small).result())
    rows = [{**repeats[0], "CPU (s)": fmean(run["CPU (s)"] for run in repeats)}, slow.result()]
    show(title, [{**row, "time ratio": row["CPU (s)"] / rows[0]["CPU (s)"]} for row in rows])


def long_logs(bench: Bench) -> None:
    sizes = (2_000, 20_000) if bench.quick else (100_000, 1_000_000)
    runs = [{"tracker.method": "offline", "duration": 10 * crossings / 21} for crossings in sizes]
    compared("Offline against the length of the log", *runs)


def long_corridors(bench: Bench) -> None:
    traffic = {"duration": 60, "targets.speed_limits": [0.5, 4.0], "tracker.method": "online"}
    sizes = (100, 1_000) if bench.quick else (1_000, 10_000)
    runs = [{**traffic, "sensors.count": n, "sensors.length": 10 * (n - 1)} for n in sizes]
    compared("Online against the number of sensors", *runs)


def main(bench: Bench) -> None:
    long_logs(bench)
    long_corridors(bench)
