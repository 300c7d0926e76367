"""The corridor's `online` and `offline` methods: against delay, simulated, and under faults."""

import functools
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from benchmarks.corridor_tunnel import (
    identity_and_link,
    listed_targets,
    percent,
    sorted_targets,
    tunnel,
)
from benchmarks.harness import Bench, show, simulate

ONLINE, OFFLINE = {"tracker.method": "online"}, {"tracker.method": "offline"}
FLAWED = {"sensors.miss": 0.05, "sensors.false": 0.01, "sensors.reliable_entry": True}
CONDITIONS: dict[str, dict[str, Any]] = {
    "online, 15%": ONLINE,
    "online, 15%, flawed sensors": ONLINE | FLAWED,
    "offline, 15%": OFFLINE,
    "offline, 15%, flawed sensors": OFFLINE | FLAWED,
    "offline, 30%": OFFLINE | {"targets.speed_change": 0.3},
}
SEEDS = {("online", 21): 100, ("offline", 21): 40, ("online", 51): 10, ("offline", 51): 10}
DELAYS, DEFAULT_DELAY = (0, 2, 5, 10, 20, 60), 60
DEAD = {s: {"faults": [{"kind": "crash", "nodes": [s]}]} for s in ("s0", "s1", "s2", "s10")}
VARIANTS: dict[str, dict[str, Any]] = {
    "as it is": {},
    "20% loss": {"radio.loss": 0.2},
    **{f"{name} dead": fault for name, fault in DEAD.items()},
    "offline": OFFLINE,
    "offline, s1 dead": OFFLINE | DEAD["s1"],
    "flawed sensors, no delay": {**FLAWED, "tracker.delay": 0},
    "look_ahead = entries": {"tracker.look_ahead": "entries"},
    "look_ahead = never": {"tracker.look_ahead": "never"},
}


class BySeed(NamedTuple):
    identity: np.ndarray
    link: np.ndarray
    kilobytes: np.ndarray

    def row(self) -> dict[str, Any]:
        scores = {"identity (%)": percent(self.identity), "link (%)": percent(self.link)}
        return {"seeds": len(self.link), **scores, "kB": round(self.kilobytes.mean()) or None}


@functools.cache
def _scored(settings: str, seed: int) -> tuple[float, float, float]:
    result = simulate("corridor", json.loads(settings), seed)
    return result.accuracy["identity"], result.accuracy["link"], result.radio["bytes"] / 1e3


def measured(settings: Mapping[str, Any], seeds: range) -> BySeed:
    """The tables share the runs that they have in common."""
    return BySeed(*np.transpose([_scored(json.dumps(settings), seed) for seed in seeds]))


def against_delay(bench: Bench) -> None:
    seeds, delays = bench.seeds(24), (0, DEFAULT_DELAY) if bench.quick else DELAYS
    listed = np.array(
        [[identity_and_link(c, t) for t in listed_targets(c, delays)] for c in map(tunnel, seeds)]
    )
    rows, leads = [], []
    for number, delay in enumerate(delays):
        wait = {} if delay == DEFAULT_DELAY else {"tracker.delay": delay}
        rivals = {
            "sorted": measured(wait, seeds),
            "single list": BySeed(*listed[:, number].T, np.zeros(1)),
        }
        ours, lead = measured(ONLINE | wait, seeds), {}
        for name, scores in {**rivals, "online": ours}.items():
            rows.append({"delay (s)": delay, "method": name, **scores.row()})
        for score in ("identity", "link"):
            best = max((getattr(rival, score) for rival in rivals.values()), key=np.mean)
            lead[f"{score} (points)"] = percent(getattr(ours, score) - best)
        leads.append({"delay (s)": delay, **lead})
    show("Accuracy against the delay of the answer", rows)
    show("The lead of online over the better of the two, seed by seed", leads)


def in_the_tunnel(bench: Bench) -> None:
    rows = []
    for sensors in (21,) if bench.quick else (21, 51):
        cases = [tunnel(seed, sensors) for seed in bench.seeds(100)]
        scores = np.transpose([identity_and_link(case, sorted_targets(case)) for case in cases])
        rows.append({"run": "sorted", "sensors": sensors, **BySeed(*scores, np.zeros(1)).row()})
        count = {} if sensors == 21 else {"sensors.count": sensors}
        for name, settings in CONDITIONS.items():
            seeds = bench.seeds(SEEDS[settings["tracker.method"], sensors])
            row = measured(settings | count, seeds).row()
            rows.append({"run": name, "sensors": sensors, **row})
    show("The paper's tunnel", rows)


def under_faults(bench: Bench) -> None:
    rows = [
        {"run": name, **measured(ONLINE | settings, bench.seeds(12)).row()}
        for name, settings in VARIANTS.items()
    ]
    show("Online, under faults and with other settings", rows)


def main(bench: Bench) -> None:
    against_delay(bench)
    in_the_tunnel(bench)
    under_faults(bench)
