"""The corridor's `online` and `offline` methods: simulated, under faults, and on real walkers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from benchmarks.harness import Bench, mean_of, replay, show, simulate

FLAWED = {"sensors.miss": 0.05, "sensors.false": 0.01, "sensors.reliable_entry": True}
CONDITIONS: dict[str, dict[str, Any]] = {
    "online, 15%": {"tracker.method": "online"},
    "online, 15%, 5% missed, 1% false": {"tracker.method": "online", **FLAWED},
    "offline, 15%": {"tracker.method": "offline"},
    "offline, 30%": {"tracker.method": "offline", "targets.speed_change": 0.3},
    "offline, 15%, 5% missed, 1% false": {"tracker.method": "offline", **FLAWED},
}
DEAD = {
    name: {"faults": [{"kind": "crash", "nodes": [name]}]} for name in ("s0", "s1", "s2", "s10")
}
VARIANTS: dict[str, dict[str, Any]] = {
    "as it is": {},
    "20% loss": {"radio.loss": 0.2},
    **{f"{name} dead": fault for name, fault in DEAD.items()},
    "offline": {"tracker.method": "offline"},
    "offline, s1 dead": {"tracker.method": "offline", **DEAD["s1"]},
    "look_ahead = never": {"tracker.look_ahead": "never"},
    "look_ahead = entries": {"tracker.look_ahead": "entries"},
}


def measured(name: str, settings: Mapping[str, Any], seeds: range) -> dict[str, Any]:
    results = [simulate("corridor", settings, seed) for seed in seeds]
    identities = [result.accuracy["identity"] for result in results]
    return {
        "run": name,
        "sensors": results[0].summary["sensors"],
        "seeds": len(seeds),
        "identity": float(np.mean(identities)),
        "standard error": round(float(np.std(identities, ddof=1) / np.sqrt(len(seeds))), 4),
        "link": mean_of(results, "link"),
        "bytes": round(np.mean([result.radio["bytes"] for result in results])),
    }


def recorded_cases(bench: Bench) -> None:
    rows = []
    for name in ("corridor-one-way", "corridor-two-way"):
        case = bench.case(name)
        for method in ("sorted", "online", "offline") if case else ():
            accuracy = replay("corridor", case or {}, {"tracker.method": method}).accuracy
            scores = {score: accuracy[score] for score in ("identity", "link", "entered")}
            rows.append({"case": name, "method": method, **scores})
    show("Real walkers", rows)


def main(bench: Bench) -> None:
    recorded_cases(bench)
    rows = [
        measured(name, {**settings, "sensors.count": sensors}, bench.seeds(100))
        for name, settings in CONDITIONS.items()
        for sensors in ((21,) if bench.quick else (21, 51))
    ]
    show("Identity on the paper's tunnel", rows)
    rows = [
        measured(name, {"tracker.method": "online", **settings}, bench.seeds(24))
        for name, settings in VARIANTS.items()
    ]
    show("Online, under faults and with other settings", rows)
