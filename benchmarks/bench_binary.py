"""Presence sensors beyond the paper: lag, broken sensors, each radio, and recorded walkers."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from benchmarks.harness import Bench, mean_of, replay, show, simulate

METHODS = ("clustertrack", "online", "offline")
LAGS = (0, 1, 2, 4)  # s, which are steps
BROKEN = {
    "s45 sees nothing": {"kind": "stuck", "state": "off", "nodes": ["s45"]},
    "s45 sticks on": {"kind": "stuck", "state": "on", "nodes": ["s45"]},
}
RECORDED: dict[str, dict[str, Any]] = {
    "online": {"tracker.method": "online"},
    "online, lag 1 s": {"tracker.method": "online", "tracker.lag": 1},
    "offline": {"tracker.method": "offline"},
}
RADIOS: dict[str, dict[str, Any]] = {
    "ideal": {"radio.mac": "ideal"},
    "csma": {"radio.mac": "csma"},
    "csma, grey links": {"radio.mac": "csma", "radio.links.model": "shadowing"},
}


def main(bench: Bench) -> None:
    lag(bench)
    broken_sensors(bench)
    radios(bench)
    recorded(bench)
    length_of_log(bench)


def measure(
    scenario: str, method: str, settings: Mapping[str, Any], seeds: range
) -> dict[str, Any]:
    scores, costs = [], []
    for seed in seeds:
        began = time.process_time()
        scores.append(simulate(scenario, {"tracker.method": method, **settings}, seed).accuracy)
        costs.append(time.process_time() - began)
    suspects = [[name.split(":")[0] for name in s.get("suspect_sensors", ())] for s in scores]
    named = {"s45 named": float(np.mean(["s45" in names for names in suspects]))}
    return {
        "method": method,
        "error (ranges)": round(float(np.mean([s["error_in_ranges"] for s in scores])), 3),
        "GOSPA": round(float(np.mean([s["gospa"] for s in scores])), 3),
        "right count": float(np.mean([s["tracks"] == s["targets"] for s in scores])),
        **(named if "faults" in settings else {}),
        "sound sensors named": sum(
            n != "s45" or "faults" not in settings for names in suspects for n in names
        ),
        "CPU s": round(float(np.median(costs)), 2),
    }


def lag(bench: Bench) -> None:
    seeds, rows = bench.seeds(15), []
    for seconds in LAGS:
        settings = {"tracker.method": "online", "tracker.lag": seconds, **RADIOS["csma"]}
        results = [simulate("binary", settings, seed) for seed in seeds]
        row = {"lag (s)": seconds, "error (ranges)": round(mean_of(results, "error_in_ranges"), 3)}
        row["GOSPA"] = round(mean_of(results, "gospa"), 3)
        rows.append(row | {"bytes": int(np.mean([r.radio["bytes"] for r in results]))})
    show(f"`online` against its lag, on the shared channel, {len(seeds)} seeds", rows)


def broken_sensors(bench: Bench) -> None:
    seeds = bench.seeds(20)
    rows = [
        {"fault": name, **measure("binary", method, {"faults": [fault]}, seeds)}
        for name, fault in BROKEN.items()
        for method in METHODS
    ]
    rows += [
        {"fault": f"{loss:.0%} loss", **measure("binary", "online", {"radio.loss": loss}, seeds)}
        for loss in (0.05, 0.2)
    ]
    show(f"Five targets on a line with a broken sensor or radio, {len(seeds)} seeds", rows)


def radios(bench: Bench) -> None:
    seeds, rows = bench.seeds(20), []
    for method, central in (("online", False), ("online", True)):
        for radio, settings in RADIOS.items():
            settings = {**settings, "tracker.method": method, "tracker.central": central}
            results = [simulate("binary", settings, seed) for seed in seeds]
            cost = {"messages": float(np.mean([r.radio["messages"] for r in results]))}
            error = {"error (ranges)": round(mean_of(results, "error_in_ranges"), 3)}
            rows.append({"method": method, "central": central, "radio": radio, **error, **cost})
    show(f"Five targets on a line, on each radio, {len(seeds)} seeds", rows)


def recorded(bench: Bench) -> None:
    rows = []
    for name in ("binary-hall",) if bench.quick else ("binary-hall", "binary-plaza"):
        for method, settings in RECORDED.items() if (case := bench.case(name)) else ():
            assert case is not None
            scores = replay("binary", case, settings).accuracy
            shown = {key: scores[key] for key in ("gospa", "idf1", "targets", "tracks")}
            rows.append({"case": name, "method": method, **shown})
    show("Recorded walkers, default settings", rows)


def length_of_log(bench: Bench) -> None:
    costs = {}
    for steps in (50, 200) if bench.quick else (400, 4000):
        began = time.process_time()
        simulate("binary-small", {"tracker.method": "offline", "duration": steps})
        costs[steps] = time.process_time() - began
    shortest = next(iter(costs.values()))
    rows = [
        {"steps": steps, "CPU s": cost, "ratio": cost / shortest} for steps, cost in costs.items()
    ]
    show("The time that `offline` takes against the length of the log", rows)
