"""The binary paper's simulations: ClusterTrack and its variants, with our methods beside them.

Singh, Kumar, Madhow, Suri and Cagley, "Multiple Target Tracking With Binary Proximity Sensors".
"""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import onehop
from benchmarks.harness import Bench, show, simulate

ONLINE, OFFLINE = {"tracker.method": "online"}, {"tracker.method": "offline"}
VARIANTS: dict[str, dict[str, Any]] = {
    "cheapest path": {},
    "consensus path": {"tracker.path": "consensus"},
    "cheapest, costly dropped": {"tracker.cost_ratio": 10},
    "consensus, costly dropped": {"tracker.path": "consensus", "tracker.cost_ratio": 10},
}
METHODS: dict[str, dict[str, Any]] = {
    "clustertrack": {"tracker.method": "clustertrack"},
    "online": ONLINE,
    "offline": OFFLINE,
}
AT_THEIR_BEST = METHODS | {"clustertrack": VARIANTS["consensus path"] | METHODS["clustertrack"]}
SENSING: dict[str, dict[str, float]] = {
    "radii 0.7/1.3": {"sensors.inner_range": 0.7, "sensors.range": 1.3},
    "radii 0.5/1.5": {"sensors.inner_range": 0.5, "sensors.range": 1.5},
    "accelerating": {"targets.acceleration": 0.1},
}
PARAMETERS: dict[str, dict[str, Any]] = {
    "as published": {},
    "no re-runs": {"tracker.reruns": 0},
    "no re-runs, Q = 10": {"tracker.reruns": 0, "tracker.targets": 10},
    "H = 50, 30 samples": {"tracker.particles": 50, "tracker.samples": 30},
}
DENSITIES = (0.5, 2, 8)  # sensors to a range
SQUEEZE = 4  # the paper's
CAUGHT = 1.0  # ranges of mean distance within which a track follows a target


def main(bench: Bench) -> None:
    headline(bench)
    sensing(bench)
    parameters(bench)
    density(bench)
    separation(bench)
    plane(bench)


def scores(results: Iterable[onehop.Result]) -> dict[str, float]:
    """Means over the runs. In all of them, a range is 1 m."""
    return pd.DataFrame(map(_scores, results)).mean().round(3).to_dict()


def _scores(result: onehop.Result) -> dict[str, float]:
    pairs = result.truth.merge(result.tracks, on="time", suffixes=("", "_track"))
    gaps = np.hypot(pairs["x"] - pairs["x_track"], pairs["y"] - pairs["y_track"])
    table = gaps.groupby([pairs["target"], pairs["track"]]).agg(["mean", "size"])
    # A track must be there for nine instants in ten, or a scrap of one could be the nearest.
    whole = table["size"].ge(0.9 * result.truth.groupby("target").size(), level="target")
    nearest = table.loc[whole, "mean"].groupby("target")
    caught = nearest.idxmin()[nearest.min() < CAUGHT]
    return {
        "error": result.accuracy["error_in_ranges"],
        "to the nearest track": nearest.min().mean(),
        "GOSPA": result.accuracy["gospa"],
        "caught": len({track for _, track in caught}),
        "tracks": result.accuracy["tracks"],
        "messages": result.radio["messages"],
    }


def over(seeds: range, settings: Mapping[str, Any], scenario: str = "binary") -> dict[str, float]:
    return scores(simulate(scenario, settings, seed) for seed in seeds)


def headline(bench: Bench) -> None:
    seeds = bench.seeds(100)
    ours = {"online": ONLINE, "online, lag 1 s": ONLINE | {"tracker.lag": 1}, "offline": OFFLINE}
    rows = [{"method": name, **over(seeds, each)} for name, each in (VARIANTS | ours).items()]
    show(f"Five targets on a line with ideal sensors (Fig. 4), {len(seeds)} seeds", rows)
    with bench.figure("binary-line", columns=3) as axes:
        for (method, settings), ax in zip(METHODS.items(), axes, strict=True):
            _draw(ax, simulate("binary", settings), "time", "x")
            ax.set(title=method, xlabel="time (s)", ylabel="x (m)")


def sensing(bench: Bench) -> None:
    seeds = bench.seeds(100)
    rows = [
        {"case": name, "method": method, **over(seeds, settings | chosen)}
        for name, settings in SENSING.items()
        for method, chosen in METHODS.items()
    ]
    show(f"Two radii (Fig. 9) and constant acceleration (Fig. 5), {len(seeds)} seeds", rows)


def parameters(bench: Bench) -> None:
    seeds = bench.seeds(10)
    rows = [{"clustertrack": name, **over(seeds, each)} for name, each in PARAMETERS.items()]
    show(f"ClusterTrack's parameters (section 4.1), {len(seeds)} seeds", rows)


def density(bench: Bench) -> None:
    seeds = bench.seeds(10)
    rows = [
        {"sensors to a range": rho, "method": method}
        | over(seeds, {"sensors.count": int(80 * rho) + 1, **chosen})
        for rho in DENSITIES
        for method, chosen in METHODS.items()
    ]
    show(f"Sensor density (Fig. 6), {len(seeds)} seeds", rows)


def separation(bench: Bench) -> None:
    """The example's paths, with every position divided by `SQUEEZE`."""
    seeds, rows = bench.seeds(20), []
    truths = [simulate("binary", {"tracker.reruns": 0}, seed).truth for seed in seeds]
    line = {"kind": "binary", "step": 1.0, "area": {"x": [-40.0, 40.0]}, "sensors": {"count": 81}}
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "paths.csv")

        def squeezed(seed: int, settings: Mapping[str, Any]) -> onehop.Result:
            truth = truths[seed - 1]
            truth.assign(x=truth["x"] / SQUEEZE).to_csv(file, index=False)
            return simulate(line | {"targets": {"file": str(file)}}, settings, seed)

        for method, settings in AT_THEIR_BEST.items():
            rows.append({"method": method, **scores(squeezed(seed, settings) for seed in seeds)})
        with bench.figure("binary-separation", columns=3) as axes:
            for (method, settings), ax in zip(AT_THEIR_BEST.items(), axes, strict=True):
                _draw(ax, squeezed(1, settings), "time", "x")
                ax.set(title=method, xlabel="time (s)", ylabel="x (m)")
    show(f"The targets {SQUEEZE} times closer together (Fig. 7), {len(seeds)} seeds", rows)


def plane(bench: Bench) -> None:
    seeds = bench.seeds(20)
    rows = [{"method": name, **over(seeds, each, "binary-plane")} for name, each in METHODS.items()]
    show(f"Two targets in the plane (Fig. 10), {len(seeds)} seeds", rows)


def _draw(ax: Any, result: onehop.Result, across: str, up: str) -> None:
    for _, path in result.truth.groupby("target"):
        ax.plot(path[across], path[up], color="0.2", linewidth=0.8)
    for _, path in result.tracks.groupby("track"):
        ax.plot(path[across], path[up], ".--", linewidth=0.8)
