"""Where a million sensors would land on a cluster: a model, from costs measured on one machine."""

import math

from benchmarks.harness import show
from benchmarks.processes import Measured, measure

SENSORS = 1_000_000
NETWORK_ROUND_TRIP_S = 0.0005  # assumed, for a data centre


def order_cost_s() -> float:
    """The coordinator's processor time for one order, in a run where it does little else."""
    settings = {"radio.jitter": 0.05, "duration": 60}
    run = measure(("run", "corridor", "--nodes-per-actor", 11), settings, memory=False).run
    return run["coordinator_cpu_s"] / run["barriers"]


def project(runs: dict[str, Measured]) -> None:
    """`runs` are of the field on two hosts, by radio."""
    order_s, inputs, rows = order_cost_s(), [], []
    for mac, measured in runs.items():
        run, sensors = measured.run, measured.summary["sensors"]
        steps = math.ceil(measured.summary["end"])
        barriers, growth = run["barriers"] / steps, SENSORS / sensors
        compute, driver = run["compute_s"] / steps, run["driver_cpu_s"] / steps
        coordinator = max(run["coordinator_cpu_s"] / steps - 2 * barriers * order_s, 0.0)
        waiting = 2 * run["critical_path_s"] / run["compute_s"] - 1
        inputs.append(
            {
                "radio": mac,
                "hosts (µs a sensor-step)": 1e6 * compute / sensors,
                "driver (µs)": 1e6 * driver / sensors,
                "coordinator, less its orders (µs)": 1e6 * coordinator / sensors,
                "barriers a step": barriers,
                "an order (µs)": 1e6 * order_s,
                "waiting for the slower host": waiting,
            }
        )
        for hosts in (16, 64, 256, 1024):
            # A host's load scatters as one over the root of its size, and the slowest of n hosts is
            # about sqrt(2 ln n) deviations above the mean. For two, it is 0.56.
            scatter = waiting / 0.56 * math.sqrt((sensors / 2) / (SENSORS / hosts))
            slowest = 1 + scatter * math.sqrt(2 * math.log(hosts))
            parts = {
                "slowest host": growth * compute / hosts * slowest,
                "barriers": barriers * (NETWORK_ROUND_TRIP_S + hosts * order_s),
                "coordinator": growth * coordinator,
            }
            total = max(sum(parts.values()), growth * driver)  # the driver works meanwhile
            rows.append(
                {"radio": mac, "hosts": hosts, **parts, "driver": growth * driver, "a step": total}
            )
    show("Inputs of the projection, measured", inputs)
    show("PROJECTION, not a measurement: seconds a step at a million sensors", rows)
