"""The share of a run's processor time that no cluster can spread: driver and coordinator."""

from benchmarks import sizes
from benchmarks.harness import Bench, show
from benchmarks.processes import measure
from benchmarks.projection import project


def main(bench: Bench) -> None:
    sensors = 2_500 if bench.quick else 40_000
    command, runs, rows = ("run", "field-10k", "--nodes-per-actor", sensors // 2), {}, []
    for mac, steps in (
        (("ideal", 5), ("csma", 5)) if bench.quick else (("ideal", 120), ("csma", 30))
    ):
        settings = {**sizes.field(sensors, steps), "radio.mac": mac}
        runs[mac] = measured = measure(command, settings, memory=False)
        cpu, run = measured.cpu_s, measured.run
        stepping = run["driver_cpu_s"] + run["coordinator_cpu_s"]
        rows.append(
            {
                "radio": mac,
                "steps": steps,
                **{f"{role} (s)": seconds for role, seconds in cpu.items()},
                "serial share": f"{(cpu['driver'] + cpu['coordinator']) / sum(cpu.values()):.1%}",
                "while stepping": f"{stepping / (stepping + run['compute_s']):.1%}",
                "barriers a step": run["barriers"] / (steps + 1),
            }
        )
    show(f"{sensors:,} sensors on two hosts", rows)
    project(runs)
