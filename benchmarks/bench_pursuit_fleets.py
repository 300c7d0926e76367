"""Large pursuits on the shared channel: planning by region, against one base station."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

import onehop
from benchmarks import sizes
from benchmarks.harness import Bench, mean_of, show, simulate

Settings = Mapping[str, Any]
FIRST_SEED = 101  # the protocol was developed on lower seeds
RADIO = {"radio.mac": "csma", "radio.range": 50.0}
CENTRAL, REGIONAL = {"tracker.central": True}, {"tracker.central": False}
VARIANTS: dict[str, Settings] = {
    "by region": {},
    "one base station": CENTRAL,
    "`lattice`, by region": {"tracker.method": "lattice"},
    "robots held to 4.5 m/s": {"sensors.max_speed": 4.5},
    "targets at 6 m/s, robots at 10": {"targets.speed": 6.0, "sensors.max_speed": 10.0},
    "robots placed at random": {"sensors.layout": "random"},
    "30% of frames lost": {"radio.loss": 0.3},
    "grey links": {"radio.links.model": "shadowing"},
    "30% of the robots die": {"faults": [{"kind": "crash", "share": 0.3, "at": 15.5}]},
}


def main(bench: Bench) -> None:
    thousand(bench)
    variants(bench)
    crossover(bench)
    scale(bench)


def fleet(
    bench: Bench, robots: int, duration: float, settings: Settings, seeds: int
) -> list[onehop.Result]:
    """Robots are 25 m apart, with a wandering target for every 20."""
    chosen = {**sizes.pursuit(robots, 10.0 if bench.quick else duration), **RADIO, **settings}
    return [simulate({"kind": "pursuit"}, chosen, FIRST_SEED + n - 1) for n in bench.seeds(seeds)]


def scores(results: Sequence[onehop.Result]) -> dict[str, Any]:
    kept = [result.accuracy["detection_rate_once_found"] for result in results]
    target_steps = np.mean([len(result.truth) for result in results])
    return {
        "in view once found": f"{np.mean(kept):.2%}",
        "worst seed": f"{min(kept):.2%}",
        "in view at all": f"{mean_of(results, 'detection_rate'):.1%}",
        "IDF1": round(mean_of(results, "idf1"), 3),
        "m a target-step": round(mean_of(results, "travel_m") / target_steps, 2),
        "messages a target-step": round(
            np.mean([result.radio["messages"] for result in results]) / target_steps, 1
        ),
        "busiest place": f"{max(r.radio['busiest_airtime_share'] for r in results):.1%}",
    }


def if_none_moved(result: onehop.Result) -> float:
    """The share of steps in view, from each target's first sighting, for robots at their posts."""
    truth, posts = result.truth, result.sensors
    seen = KDTree(posts[["x", "y"]]).query(truth[["x", "y"]])[0] <= posts["range"].min()
    found = truth.assign(seen=seen).groupby("target")["seen"].cummax()
    return float(seen.sum() / found.sum())


def thousand(bench: Bench) -> None:
    results = fleet(bench, 1000, 100.0, {}, 8)
    still = f"{np.mean([if_none_moved(result) for result in results]):.1%}"
    rows = [{**scores(results), "if none moved": still}]
    show(f"1,000 robots and 50 targets for 100 s, {len(results)} seeds", rows)


def variants(bench: Bench) -> None:
    rows = [{"": name, **scores(fleet(bench, 1000, 40.0, s, 2))} for name, s in VARIANTS.items()]
    show("The same for 40 s, on two seeds", rows)


def crossover(bench: Bench) -> None:
    """Robots have a top speed here, since that is what makes a slow answer costly."""
    rows = []
    for robots in (36, 100) if bench.quick else (36, 100, 196, 400):
        slow = {"sensors.max_speed": 6.0}
        for name, planning in {
            "base station, one hop": {**CENTRAL, "radio.range": None},
            "base station, 50 m": CENTRAL,
            "by region, 50 m": REGIONAL,
        }.items():
            results = fleet(bench, robots, 60.0, {**slow, **planning}, 3)
            rows.append({"robots": robots, "": name, **scores(results)})
    show("Where planning by region overtakes the base station", rows)


def scale(bench: Bench) -> None:
    rows = []
    fleet(bench, 100, 2.0, REGIONAL, 1)  # loads the compiled channel
    for robots in (300, 1000) if bench.quick else (1000, 10_000):
        began = time.process_time()
        results = fleet(bench, robots, 20.0, {}, 1)
        cpu = (time.process_time() - began) / sum(len(result.robots) for result in results)
        rows.append({"robots": robots, "µs a robot-step": round(1e6 * cpu), **scores(results)})
    show("Cost against size, for 20 s in one process", rows)
