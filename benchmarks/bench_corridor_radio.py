"""The corridor on the shared channel: against the ideal radio, on grey links, and asleep."""

from typing import Any

import numpy as np

from benchmarks.harness import Bench, mean_of, show, simulate

CSMA = {"radio.mac": "csma"}
ASLEEP = {**CSMA, "radio.sleep": True, "radio.chip": "nrf52840"}
QUIET = {"targets.mean_gap": 600, "duration": 7200}
CENTRAL, OFFLINE = {"tracker.central": True}, {"tracker.method": "offline"}
RUNS: dict[str, dict[str, Any]] = {
    "online, ideal": {},
    "online, csma": CSMA,
    "online, csma, grey links": {**CSMA, "radio.links.model": "shadowing"},
    "online, asleep": ASLEEP,
    "online, asleep, a target in ten minutes": ASLEEP | QUIET,
    "central, ideal": CENTRAL,
    "central, csma": CENTRAL | CSMA,
    "offline, ideal": OFFLINE,
    "offline, csma": OFFLINE | CSMA,
}


def main(bench: Bench) -> None:
    rows = []
    for name, settings in RUNS.items():
        results = [simulate("corridor-small", settings, seed) for seed in bench.seeds(8)]
        row: dict[str, Any] = {score: mean_of(results, score) for score in ("identity", "link")}
        row["messages"] = round(np.mean([result.radio["messages"] for result in results]))
        if settings.get("radio.sleep"):
            lives = [result.nodes["lifetime_days"].min() for result in results]
            row["first death (days)"] = round(np.mean(lives))
        rows.append({"run": name, **row})
    show("corridor-small on each radio", rows)
