"""Where a million sensors would land on a cluster: a model, from costs measured on one machine."""

import math
import time
from typing import Any

from benchmarks.harness import show
from benchmarks.processes import Measured
from onehop.coordinator.engine.ray.session import ray_session

SENSORS = 1_000_000
NETWORK_ROUND_TRIP_S = 0.0005  # assumed, for a data centre
FRAME_BYTES = 100  # assumed, for one pickled frame
LINK_BYTES_PER_S = 1.25e8  # assumed: 1 Gbit/s


def call_costs() -> tuple[float, float]:
    """Seconds for a barrier over one idle actor, and for each further actor in it."""
    with ray_session():
        import ray

        class Idle:
            def ping(self) -> None:
                pass

        actor: Any = ray.remote(num_cpus=0)(Idle)
        actors = [actor.remote() for _ in range(5)]

        def barrier(count: int) -> float:
            began = time.perf_counter()
            for _ in range(300):
                ray.get([each.ping.remote() for each in actors[:count]])
            return (time.perf_counter() - began) / 300

        barrier(5)
        one = barrier(1)
        return one, (barrier(5) - one) / 4


def project(measured: Measured, steps: int) -> None:
    """`measured` is a field run on two hosts, which share one border as long as the field."""
    run, sensors = measured.summary["run"], measured.summary["sensors"]
    growth = SENSORS / sensors
    first_call, further_call = call_costs()
    compute = measured.cpu_s["hosts"] / steps * growth
    serial = (measured.cpu_s["driver"] + measured.cpu_s["coordinator"]) / steps * growth
    barriers, border = run["barriers"] / steps, run["border_frames"] / steps
    inputs = {
        "hosts' CPU (µs a sensor-step)": 1e6 * compute / SENSORS,
        "driver's and coordinator's CPU (µs a sensor-step)": 1e6 * serial / SENSORS,
        "barriers a step": barriers,
        "barrier (ms)": 1e3 * first_call,
        "each further call (ms)": 1e3 * further_call,
        "border frames a step": border,
    }
    show(f"Measured at {sensors:,} sensors", [inputs])
    rows = []
    for hosts in (16, 64, 256, 1024):
        # A square patch has four borders, each 1 / sqrt(hosts) of the field's side.
        frames = 4 * border * math.sqrt(growth / hosts)
        parts = {
            "compute": compute / hosts,
            "barriers": barriers * (first_call + NETWORK_ROUND_TRIP_S + (hosts + 8) * further_call),
            "borders": frames * FRAME_BYTES / LINK_BYTES_PER_S,
            "driver and coordinator": serial,
        }
        rows.append({"hosts": hosts, **parts, "total": sum(parts.values())})
    show("PROJECTION, not a measurement: seconds a step at a million sensors", rows)
