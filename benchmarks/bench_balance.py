"""Whether the hosts stay equally busy when every target walks into one corner of the field."""

import math
import tomllib
from unittest import mock

import numpy as np
import pandas as pd

import onehop
from benchmarks import sizes
from benchmarks.harness import IDEAL, Bench, show
from onehop.coordinator.engine import balancing


def main(bench: Bench) -> None:
    sensors, steps = (600, 10) if bench.quick else (4_000, 100)
    settings = {**IDEAL, **sizes.field(sensors, steps)}
    side, count = settings["area.x"][1], settings.pop("targets.count") // 4
    # They begin all over the field, and end within a ninth of it.
    starts = np.random.default_rng(1).uniform(0, side, (count, 2))
    legs = [(0, starts), (0.5 * steps, starts / 3), (steps, starts[::-1] / 3)]
    rows = [(time, n, x, y) for time, places in legs for n, (x, y) in enumerate(places)]
    paths = bench.out / "corner.csv"
    pd.DataFrame(rows, columns=["time", "target", "x", "y"]).to_csv(paths, index=False)
    scenario = {**tomllib.loads(onehop.example("field-10k")), "targets": {"file": str(paths)}}
    table = []
    for name, cost in (("fixed", math.inf), ("following the load", balancing.MOVING_COST)):
        with mock.patch.object(balancing, "MOVING_COST", cost):
            run = onehop.run(
                scenario, set=settings, engine="inline", nodes_per_actor=sensors // 4, report=False
            ).summary["run"]
        table.append(
            {
                "patches": name,
                "cut anew": run["rebalances"],
                "busiest host's share": run["busiest_host_s"] / run["compute_s"],
                "work / critical path": run["compute_s"] / run["critical_path_s"],
            }
        )
    show(f"{sensors:,} sensors on four hosts, with {count} targets", table)
