"""Whole commands on Ray, start-up and output included: time, memory and the gain from two hosts."""

from typing import Any

from benchmarks import sizes
from benchmarks.harness import Bench, show
from benchmarks.processes import Measured, measure
from benchmarks.projection import project


def main(bench: Bench) -> None:
    sensors, steps = (500, 10) if bench.quick else (10_000, 60)

    def field(count: int, duration: int, hosts: int) -> Measured:
        packing = ("--nodes-per-actor", count // hosts)
        return measure(("run", "field-10k", *packing), sizes.field(count, duration), every=2.0)

    # In turns, and five times, as a shared machine's speed drifts.
    pairs = [(field(sensors, steps, 2), field(sensors, steps, 1)) for _ in range(5)]
    two, one = (sorted(runs, key=lambda run: run.wall_s)[2] for runs in zip(*pairs, strict=True))
    large, long = field(10 * sensors, steps, 2), field(sensors, 10 * steps, 2)
    runs = [(run, steps) for pair in pairs for run in pair] + [(large, steps), (long, 10 * steps)]
    show("field-10k, and its density at other sizes", [row(run, steps=n) for run, n in runs])
    stepping = one.summary["run"]["stepping_s"] / two.summary["run"]["stepping_s"]
    ratios = {
        "one host / two, whole command": one.wall_s / two.wall_s,
        "one host / two, stepping only": stepping,
        "same bytes": one.digest == two.digest,
        "time a step, 10 x the sensors": large.wall_s / two.wall_s,
        "memory, 10 x the steps": long.peak_gb / two.peak_gb,
    }
    show("Ratios, of the median runs", [ratios])
    project(two, steps)


def row(run: Measured, **more: Any) -> dict[str, Any]:
    facts = run.summary["run"]
    return {
        "sensors": run.summary["sensors"],
        **more,
        "hosts": facts["actors"],
        "wall (s)": round(run.wall_s, 1),
        "of it stepping (s)": round(facts["stepping_s"], 1),
        "checkpoints": f"{facts['checkpoint_s'] / run.wall_s:.1%}",
        "memory (GB)": round(run.peak_gb, 2),
        "recall": run.summary["accuracy"].get("recall"),
    }
