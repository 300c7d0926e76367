"""How the corridor's time and memory grow: `offline` with the log, `online` with the sensors."""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Bench, show, simulate

GAP, SPEEDS = 10.0, (0.5, 4.0)


def _timed(settings: dict[str, Any]) -> dict[str, Any]:
    same_code = {key: settings[key] for key in ("tracker.method", "radio.mac") if key in settings}
    simulate("corridor-small", {**same_code, "duration": 50})  # loads it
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


def compared(title: str, runs: list[dict[str, Any]]) -> None:
    """Each run has a new process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(_timed, runs))
    show(title, [{**row, "ms a crossing": 1e3 * row["CPU (s)"] / row["crossings"]} for row in rows])


def long_logs(bench: Bench) -> None:
    sizes = (2_000, 20_000) if bench.quick else (100_000, 1_000_000)
    runs = [{"tracker.method": "offline", "duration": 10 * crossings / 21} for crossings in sizes]
    compared("Offline against the length of the log", runs)


def _corridor(sensors: int) -> dict[str, Any]:
    layout = {"sensors.count": sensors, "sensors.length": GAP * (sensors - 1)}
    return {"tracker.method": "online", "radio.mac": "csma", **layout}


def _sizes(bench: Bench) -> tuple[int, ...]:
    return (50, 200) if bench.quick else (100, 1_000, 10_000)


def end_to_end(bench: Bench) -> None:
    """A few targets go the whole way, so each track is handed on thousands of times."""
    traffic = {"duration": 60, "targets.speed_limits": list(SPEEDS)}
    compared("A minute of entries", [_corridor(count) | traffic for count in _sizes(bench)])


def _paths_everywhere(sensors: int) -> pd.DataFrame:
    """One target for every four gaps, each of which changes speed every five seconds."""
    chance, count, times = np.random.default_rng(1), sensors // 4, np.arange(0.0, 65.0, 5.0)
    factors = chance.uniform(0.85, 1.15, (count, len(times)))
    speeds = np.clip(chance.uniform(*SPEEDS, (count, 1)) * factors.cumprod(axis=1), *SPEEDS)
    x = chance.uniform(0, GAP * sensors, (count, 1)) + 5.0 * speeds.cumsum(axis=1)
    targets = np.arange(count).repeat(len(times))
    return pd.DataFrame({"time": np.tile(times, count), "target": targets, "x": x.ravel()})


def busy_everywhere(bench: Bench) -> None:
    """All parts of the corridor are at work at once, and every track starts inside it."""
    with tempfile.TemporaryDirectory() as folder:
        runs = []
        for count in _sizes(bench):
            _paths_everywhere(count).to_csv(file := f"{folder}/{count}.csv", index=False)
            runs.append(_corridor(count) | {"targets.file": file, "duration": 60})
        compared("A minute of traffic along the whole corridor", runs)


def main(bench: Bench) -> None:
    long_logs(bench)
    end_to_end(bench)
    busy_everywhere(bench)
