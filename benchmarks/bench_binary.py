"""Binary sensors: the paper's scenario and figures, broken sensors, and recorded walkers."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

import onehop
from benchmarks.harness import Bench, mean_of, replay, show, simulate

METHODS = ("clustertrack", "online", "offline")
SENSING: dict[str, dict[str, float]] = {
    "ideal": {},
    "radii 0.7/1.3": {"sensors.inner_range": 0.7, "sensors.range": 1.3},
    "radii 0.5/1.5": {"sensors.inner_range": 0.5, "sensors.range": 1.5},
    "ideal, accelerating": {"targets.acceleration": 0.1},
}
DENSITIES = (0.5, 1, 2, 4, 8)  # sensors to a range
BROKEN = {
    "s45 sees nothing": {"kind": "stuck", "state": "off", "nodes": ["s45"]},
    "s45 sticks on": {"kind": "stuck", "state": "on", "nodes": ["s45"]},
}
RADIOS: dict[str, dict[str, Any]] = {
    "ideal": {"radio.mac": "ideal"},
    "csma": {"radio.mac": "csma"},
    "csma, grey links": {"radio.mac": "csma", "radio.links.model": "shadowing"},
}


def main(bench: Bench) -> None:
    paper_scenario(bench)
    density(bench)
    plane(bench)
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


def paper_scenario(bench: Bench) -> None:
    seeds = bench.seeds(100)
    rows = [
        {"sensing": name, **measure("binary", method, settings, seeds)}
        for name, settings in SENSING.items()
        for method in METHODS
    ]
    show(f"Five targets on a line, {len(seeds)} seeds", rows)
    with bench.figure("binary-line", columns=3) as axes:
        for method, ax in zip(METHODS, axes, strict=True):
            result = simulate("binary", {"tracker.method": method})
            _draw(ax, result, "time", "x")
            ax.set(title=method, xlabel="time (s)", ylabel="x (m)")


def density(bench: Bench) -> None:
    seeds = bench.seeds(10)
    errors = {
        method: [
            measure("binary", method, {"sensors.count": int(80 * rho) + 1}, seeds)["error (ranges)"]
            for rho in DENSITIES
        ]
        for method in METHODS
    }
    rows = [
        {"sensors to a range": rho, **{method: errors[method][n] for method in METHODS}}
        for n, rho in enumerate(DENSITIES)
    ]
    show(f"Error in ranges against sensor density, {len(seeds)} seeds", rows)
    with bench.figure("binary-density") as ax:
        for method, values in errors.items():
            ax.loglog(DENSITIES, values, "o-", label=method)
        ax.set(xlabel="sensors to a range", ylabel="error (ranges)")
        ax.legend()


def plane(bench: Bench) -> None:
    seeds = bench.seeds(20)
    rows = [measure("binary-plane", method, {}, seeds) for method in METHODS]
    show(f"Two targets in the plane, {len(seeds)} seeds", rows)
    with bench.figure("binary-plane", columns=3) as axes:
        for method, ax in zip(METHODS, axes, strict=True):
            _draw(ax, simulate("binary-plane", {"tracker.method": method}), "x", "y")
            ax.set(title=method, xlabel="x (m)", ylabel="y (m)", aspect="equal")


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
    seeds, rows = bench.seeds(30), []
    for method, central in (("online", False), ("online", True), ("offline", True)):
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
        for method in ("online", "offline") if (case := bench.case(name)) else ():
            assert case is not None
            scores = replay("binary", case, {"tracker.method": method}).accuracy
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


def _draw(ax: Any, result: onehop.Result, across: str, up: str) -> None:
    for _, path in result.truth.groupby("target"):
        ax.plot(path[across], path[up], color="0.2", linewidth=0.8)
    for _, path in result.tracks.groupby("track"):
        ax.plot(path[across], path[up], ".--", linewidth=0.8)
