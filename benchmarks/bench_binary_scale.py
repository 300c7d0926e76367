"""The binary kind's distributed methods at 1,000 and 10,000 sensors, on the shared channel."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from benchmarks import sizes
from benchmarks.harness import Bench, show, simulate

CSMA = {"radio.mac": "csma"}
CASES = {
    "line": ("binary-small", sizes.binary, 20),
    "plane": ("binary-small", sizes.binary_plane, 20),
    "motion": ("binary-home", sizes.binary_motion, 60),
}


def main(bench: Bench) -> None:
    rows = []
    for case in CASES:
        for sensors in (200,) if bench.quick else (1_000, 10_000):
            # A process for each, so that its peak memory is its own.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                rows.append(pool.submit(measure, case, sensors).result())
    show("`online` on the inline engine; CPU includes setting up and scoring", rows)


def measure(case: str, sensors: int) -> dict[str, Any]:
    example, settings, steps = CASES[case]
    simulate(example, CSMA | {"duration": 2})  # imports, and loads the compiled channel
    began = time.process_time()
    result = simulate(example, CSMA | settings(sensors, steps))
    spent, accuracy = time.process_time() - began, result.accuracy
    return {
        "case": case,
        "sensors": sensors,
        "targets": accuracy["targets"],
        "CPU s a step": round(spent / steps, 3),
        "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000,
        "messages a step": result.radio["messages"] // steps,
        **{key: round(accuracy[key], 3) for key in ("rmse", "recall", "precision", "idf1")},
    }
