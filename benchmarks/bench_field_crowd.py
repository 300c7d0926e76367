"""How the CPU grows with the number of targets at one sensor, at a steady density."""

import math
import time

import numpy as np
import pandas as pd

import onehop
from benchmarks.harness import Bench, show

_STEPS, _ROOM = 30, 60.0  # m² for each target


def main(bench: Bench) -> None:
    counts = (10, 30) if bench.quick else (100, 1000)
    rows = []
    _cpu(10, {})  # so that no case is charged for imports
    cases = {"unlabelled": {}, "labelled": {"tracker.association": "known"}}
    for name, settings in {**cases, "with a capacity": {"sensors.capacity": 10_000}}.items():
        (few, _), (many, idf1) = (_cpu(count, settings) for count in counts)
        rows.append([name, few, many, many / few, idf1])
    columns = ["readings", *(f"CPU, {count:,} targets (s)" for count in counts), "ratio", "IDF1"]
    show(
        "One sensor; the whole call, learning included",
        [dict(zip(columns, row, strict=True)) for row in rows],
    )


def _cpu(count: int, settings: dict[str, object]) -> tuple[float, float]:
    chance, side = np.random.default_rng(1), math.sqrt(_ROOM * count)
    speeds = chance.normal(0, 0.8, (count, 2)) + chance.normal(0, 0.1, (_STEPS, count, 2)).cumsum(0)
    places = chance.uniform(-side / 2, side / 2, (count, 2)) + 0.5 * speeds.cumsum(0)
    truth = pd.DataFrame(places.reshape(-1, 2), columns=["x", "y"]).assign(
        time=np.repeat(np.arange(_STEPS) / 2, count), target=np.tile(np.arange(count), _STEPS)
    )
    log = truth.assign(sensor="s")
    log[["x", "y"]] += chance.normal(0, 0.1, (len(log), 2))
    sensors = pd.DataFrame([{"sensor": "s", "x": 0, "y": 0, "range": 2 * side, "position_sd": 0.1}])
    began = time.process_time()
    result = onehop.track("field", log, sensors, truth, set=settings, engine="inline", report=False)
    return time.process_time() - began, result.accuracy["idf1"]
