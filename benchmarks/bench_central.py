"""Distributed against central tracking as the network grows.

Fu, Ling and Tian leave open, in their section IV.C, where one becomes cheaper than the other.
Either way the tracks end at the base station, so the distributed trackers pay for delivering them.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks import sizes
from benchmarks.harness import Bench, show, simulate

MEASURES = ("bytes", "energy (J)", "busiest node (bytes)")


class Series(NamedTuple):
    scenario: str
    settings: Callable[[int, float], dict[str, Any]]
    duration: float
    counts: Sequence[int]
    score: str


SERIES = {
    "corridor": Series("corridor", sizes.corridor, 150.0, (4, 8, 16, 32, 64, 128), "identity"),
    "field": Series("field-10k", sizes.field, 20.0, (20, 60, 200, 600, 2000, 5000), "gospa"),
    "binary": Series("binary-small", sizes.binary, 40.0, (25, 50, 100, 200, 400, 800), "gospa"),
}


def costs(series: Series, count: int, central: bool, seeds: range) -> list[float]:
    """The three measures and the score, as means over the seeds."""
    settings = {**series.settings(count, series.duration), "radio.loss": 0.0}
    rows = []
    for seed in seeds:
        result = simulate(
            series.scenario,
            {**settings, "tracker.central": central, "coordinator.deliver": not central},
            seed,
        )
        sensors = result.nodes[result.nodes["node"] != "coordinator"]
        busiest = (sensors["bytes_sent"] + sensors["bytes_received"]).max()
        radio = result.radio
        rows.append([radio["bytes"], radio["energy_j"], busiest, result.accuracy[series.score]])
    return np.mean(rows, axis=0).tolist()


def crossing(counts: Sequence[int], ratios: np.ndarray) -> str:
    """The size from which central costs more, interpolated on logarithmic axes."""
    cheaper = np.flatnonzero(ratios < 1)
    if not len(cheaper):
        return f"below {counts[0]}"
    last = cheaper[-1]
    if last == len(counts) - 1:
        return f"beyond {counts[-1]:,}"
    logs = np.log(ratios[last : last + 2])
    return f"{math.exp(np.interp(0, logs, np.log(counts[last : last + 2]))):,.0f}"


def main(bench: Bench) -> None:
    crossings, rows = [], []
    with bench.figure("central", columns=3, rows=len(SERIES)) as grid:
        for (kind, series), axes in zip(SERIES.items(), grid, strict=True):
            counts = series.counts[: 2 if bench.quick else None]
            # Small networks have few targets, and so need more seeds.
            local, central = (
                np.array(
                    [costs(series, n, mode, bench.seeds(4 if n <= 200 else 1)) for n in counts]
                )
                for mode in (False, True)
            )
            ratios = central / local
            found = {name: crossing(counts, ratios[:, i]) for i, name in enumerate(MEASURES)}
            crossings.append({"kind": kind, **found})
            for count, ratio in zip(counts, ratios.tolist(), strict=True):
                named = dict(zip((*MEASURES, "identity or GOSPA"), ratio, strict=True))
                rows.append({"kind": kind, "sensors": count, **named})
            for column, (name, plot) in enumerate(zip(MEASURES, axes, strict=True)):
                plot.loglog(counts, local[:, column], "o-", label="distributed")
                plot.loglog(counts, central[:, column], "s-", label="central")
                plot.set(
                    xlabel="sensors", ylabel=name, title=f"{kind}: they cross at {found[name]}"
                )
                plot.set_xticks(counts, map(str, counts))
                plot.set_xticks([], minor=True)
                plot.legend()
    show("Central / distributed", rows)
    show("Sensors from which distributed is cheaper", crossings)
