"""What a second core gives: whole commands on two hosts against inline, and the most it could."""

from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import Any

from benchmarks import sizes
from benchmarks.harness import Bench, show
from benchmarks.processes import Measured, measure

ROUNDS = 3


def main(bench: Bench) -> None:
    sensors, steps = (600, 10) if bench.quick else (10_000, 120)
    whole, half = sizes.field(sensors, steps), sizes.field(sensors // 2, steps)
    two_hosts = ("--nodes-per-actor", sensors // 2)

    def field(settings: dict[str, Any], *flags: object) -> Measured:
        return measure(("run", "field-10k", *flags), settings, every=5.0, memory=False)

    rows = []
    for _ in range(1 if bench.quick else ROUNDS):  # in turns, as a shared machine's speed drifts
        inline, two = field(whole, "--engine", "inline"), field(whole, *two_hosts)
        with ThreadPoolExecutor() as pool:
            halves = list(pool.map(lambda _: field(half, "--engine", "inline"), range(2)))
        apart_s = max(run.wall_s for run in halves)
        rows.append(
            {
                **_compared(inline, two),
                "two halves (s)": apart_s,
                "limit": inline.wall_s / apart_s,
            }
        )
    show(f"{sensors:,} sensors for {steps} steps; the limit is two half-size runs at once", rows)
    speed_up, limit = (median(row[name] for row in rows) for name in ("speed-up", "limit"))
    print(f"\nMedians: two cores are {speed_up:.2f} times as fast, and the limit is {limit:.2f}")


def _compared(inline: Measured, two: Measured) -> dict[str, Any]:
    return {
        "inline (s)": inline.wall_s,
        "two hosts (s)": two.wall_s,
        "speed-up": inline.wall_s / two.wall_s,
        "while stepping": inline.run["stepping_s"] / two.run["stepping_s"],
        "same bytes": inline.digest == two.digest,
        "work / critical path": two.run["compute_s"] / two.run["critical_path_s"],
    }
