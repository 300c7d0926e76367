"""The corridor's `online` and `offline` methods: simulated, under faults, and against delay."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from benchmarks.harness import Bench, mean_of, show, simulate

FLAWED = {"sensors.miss": 0.05, "sensors.false": 0.01, "sensors.reliable_entry": True}
CONDITIONS: dict[str, dict[str, Any]] = {
    "online, 15%": {"tracker.method": "online"},
    "online, 15%, 5% missed, 1% false": {"tracker.method": "online", **FLAWED},
    "offline, 15%": {"tracker.method": "offline"},
    "offline, 30%": {"tracker.method": "offline", "targets.speed_change": 0.3},
    "offline, 15%, 5% missed, 1% false": {"tracker.method": "offline", **FLAWED},
}
SEEDS = {("online", 21): 100, ("offline", 21): 40, ("online", 51): 10, ("offline", 51): 10}
DELAYS = (0, 2, 5, 10, 20, 60)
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


def against_delay(bench: Bench) -> None:
    rows = [
        {"delay (s)": delay}
        | measured(method, {"tracker.method": method, "tracker.delay": delay}, bench.seeds(12))
        for delay in ((0, 60) if bench.quick else DELAYS)
        for method in ("sorted", "online")
    ]
    show("Accuracy against the delay of the answer", rows)


def main(bench: Bench) -> None:
    rows = [
        measured(
            name,
            {**settings, "sensors.count": sensors},
            bench.seeds(SEEDS[settings["tracker.method"], sensors]),
        )
        for name, settings in CONDITIONS.items()
        for sensors in ((21,) if bench.quick else (21, 51))
    ]
    show("Identity on the paper's tunnel", rows)
    rows = [
        measured(name, {"tracker.method": "online", **settings}, bench.seeds(12))
        for name, settings in VARIANTS.items()
    ]
    show("Online, under faults and with other settings", rows)
    against_delay(bench)
