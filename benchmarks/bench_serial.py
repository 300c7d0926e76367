"""The share of a run's processor time that no cluster can spread: driver and coordinator."""

from benchmarks import sizes
from benchmarks.harness import Bench, show
from benchmarks.processes import measure
from benchmarks.projection import project


def main(bench: Bench) -> None:
    sensors, steps = (2_500, 5) if bench.quick else (40_000, 60)
    command, runs, rows = ("run", "field-10k", "--nodes-per-actor", sensors // 2), {}, []
    for mac in ("ideal", "csma"):
        settings = {**sizes.field(sensors, steps), "radio.mac": mac}
        runs[mac] = measured = measure(command, settings, memory=False)
        cpu, run = measured.cpu_s, measured.run
        stepping = run["driver_cpu_s"] + run["coordinator_cpu_s"]
        rows.append(
            {
                "radio": mac,
                **{f"{role} (s)": seconds for role, seconds in cpu.items()},
                "serial share": f"{(cpu['driver'] + cpu['coordinator']) / sum(cpu.values()):.1%}",
                "while stepping": f"{stepping / (stepping + run['compute_s']):.1%}",
                "barriers a step": run["barriers"] / (steps + 1),
            }
        )
    show(f"{sensors:,} sensors for {steps} steps, on two hosts", rows)
    project(runs, steps + 1)
