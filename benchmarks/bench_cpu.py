"""Processor time for each sensor and step, against release 0.1.0 running at the same moment."""

from concurrent.futures import ThreadPoolExecutor

from benchmarks import sizes
from benchmarks.harness import Bench, show
from benchmarks.processes import Measured, measure
from benchmarks.releases import RELEASE, checked_out


def main(bench: Bench) -> None:
    sensors, steps = (600, 10) if bench.quick else (10_000, 60)
    command, settings = ("run", "field-10k", "--engine", "inline"), sizes.field(sensors, steps)
    release = checked_out(RELEASE, bench.out)
    measure(("run", "field-small", "--engine", "inline"), source=release)  # writes its bytecode
    # Today's code runs again and again meanwhile, so that both meet the same load on the machine.
    with ThreadPoolExecutor() as pool:
        old = pool.submit(measure, command, settings, memory=False, source=release)
        new = [measure(command, settings, memory=False)]
        while not old.done() and len(new) < 2:
            new.append(measure(command, settings, memory=False))

    def cost(run: Measured) -> float:
        return 1e6 * run.cpu_s["driver"] / (sensors * (steps + 1))

    runs = [("0.1.0", old.result()), *(("today", run) for run in new)]
    rows = [
        {
            "version": name,
            "CPU (s)": run.cpu_s["driver"],
            "µs a sensor-step": cost(run),
            "of 0.1.0's": cost(run) / cost(old.result()),
            **{score: run.summary["accuracy"][score] for score in ("recall", "gospa")},
        }
        for name, run in runs
    ]
    show(f"{sensors:,} sensors for {steps} steps, inline, on the ideal radio: whole commands", rows)
