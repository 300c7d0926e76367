"""Whole commands on two hosts and the shared channel: time and memory at 10,000 and at 100,000."""

from typing import Any

from benchmarks import sizes
from benchmarks.harness import Bench, show
from benchmarks.processes import Measured, measure


def main(bench: Bench) -> None:
    sensors, steps, few = (500, 10, 4) if bench.quick else (10_000, 40, 6)

    def field(count: int, duration: int) -> Measured:
        settings = {**sizes.field(count, duration), "radio.mac": "csma"}
        return measure(("run", "field-10k", "--nodes-per-actor", count // 2), settings, every=3.0)

    field(200, 1)  # the air is compiled once, and that is not what is measured
    usual, brief, large = field(sensors, steps), field(sensors, few), field(10 * sensors, few)
    runs = [(usual, steps), (brief, few), (large, few)]
    show("field-10k's density on the shared channel", [row(run, steps=n) for run, n in runs])
    ratios = {
        "whole command": large.wall_s / brief.wall_s,
        "stepping only": large.run["stepping_s"] / brief.run["stepping_s"],
    }
    show("Time for ten times the sensors, over the same steps", [ratios])


def row(measured: Measured, **more: Any) -> dict[str, Any]:
    run = measured.run
    return {
        "sensors": measured.summary["sensors"],
        **more,
        "hosts": run["actors"],
        "wall (s)": round(measured.wall_s, 1),
        "of it stepping (s)": round(run["stepping_s"], 1),
        "checkpoints": f"{run['checkpoint_s'] / measured.wall_s:.1%}",
        "memory (GB)": round(measured.peak_gb, 2),
        "recall": measured.summary["accuracy"].get("recall"),
    }
