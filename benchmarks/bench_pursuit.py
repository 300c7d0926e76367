"""Pursuit: the size of covers, detection against travel, shared fleets, and real vehicles."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import onehop
from benchmarks.harness import Bench, show, simulate
from onehop.algorithms.pursuit.covers import fewest_cover, lattice_cover, printed_cover
from onehop.algorithms.pursuit.geometry import OUTLINE_REACH, Ellipse, uncovered

Settings = Mapping[str, Any]
LATTICE = {"tracker.method": "lattice"}
LAPS: dict[str, Settings] = {
    "lattice": LATTICE,
    "lazy": {},
    "lazy, robots at 4.5 m/s": {"sensors.max_speed": 4.5},
    "lazy, robots at 3 m/s": {"sensors.max_speed": 3.0},
    "lattice, target twice as fast": {**LATTICE, "targets.speed": 6.0},
    "lazy, target twice as fast": {"targets.speed": 6.0},
}
SHARED_CHANNEL = {"radio.mac": "csma"}
PRINTED = {**LATTICE, "tracker.as_printed": True}
SHARED_FLEET = {"sensors.count": 40, "targets.count": 5, "radio.loss": 0.1}
DEATHS_AT = 20.5  # s; after the waypoints have gone out, which is the worst moment


def main(bench: Bench) -> None:
    covers()
    laps(bench)
    settling(bench)
    detection_against_travel(bench)
    best_against_best(bench)
    shared_fleet(bench)
    vehicles(bench)


def covers() -> None:
    rows = []
    for longest in (2, 3, 5, 8):
        axes = np.linspace(longest / 20, longest, 20).tolist()
        shapes = [Ellipse(0, 0, major, minor) for major in axes for minor in axes if minor <= major]
        lattice, ours = (sum(len(f(e, 1.0)) for e in shapes) for f in (lattice_cover, fewest_cover))
        saving = f"{1 - ours / lattice:.1%}"
        counts = {"lattice": lattice, "ours": ours, "fewer": saving}
        holed = sum(map(_has_holes_as_printed, shapes))
        rows.append({"half axes up to": longest, **counts, "with holes as printed": holed})
    show("Robots for 210 ellipses; half axes in sensing ranges", rows)


def _has_holes_as_printed(ellipse: Ellipse) -> bool:
    inside = ellipse.scaled(1 / OUTLINE_REACH).outline()
    return bool(uncovered(inside, printed_cover(ellipse, 1.0), 1 + 1e-6))


def settling(bench: Bench) -> None:
    """The first steps of the paper's Figs. 5 and 6, which it says settle in about 15."""
    runs = (simulate("pursuit", {**LATTICE, "duration": 20.0}, seed) for seed in bench.seeds(20))
    means = pd.concat(map(_over_time, runs)).groupby(level=0).mean().rename_axis("time")
    show(
        "`lattice` from the start",
        means.loc[[1, 2, 3, 4, 5, 10, 15, 20]].reset_index().to_dict("records"),
    )


def laps(bench: Bench) -> None:
    rows, curves = [], {}
    for name, settings in LAPS.items():
        scores, series = [], []
        for seed in bench.seeds(200):
            result = simulate("pursuit", settings, seed)
            scores.append(result.accuracy)
            if name in ("lattice", "lazy"):
                series.append(_over_time(result))
        rows.append({"": name, **_means(scores)})
        if series:
            curves[name] = pd.concat(series).groupby(level=0).mean()
    show(f"One target, 16 robots, {len(bench.seeds(200))} seeds", rows)
    table = {name: curve.loc[15:].mean() for name, curve in curves.items()}
    show("Means from 15 s on", [{"": name, **means} for name, means in table.items()])
    with bench.figure("pursuit", columns=3) as axes:
        for axis, column in zip(axes, curves["lazy"].columns, strict=True):
            for name, curve in curves.items():
                axis.plot(curve[column], label=name)
            axis.set(xlabel="time (s)", ylabel=column, ylim=(0, None))
        axes[0].legend()


def detection_against_travel(bench: Bench) -> None:
    """Each planner's curve on the shared channel, as its ellipse is made smaller."""
    planners = {
        "lattice as printed": PRINTED,
        "lattice": {"tracker.method": "lattice"},
        "lazy": {"tracker.method": "lazy"},
    }
    rows = []
    with bench.figure("pursuit-curves") as axis:
        for name, settings in planners.items():
            points = []
            for sigmas in (1.0, 1.5, 2.0, 2.5, 3.0):
                chosen = {
                    **SHARED_CHANNEL,
                    **settings,
                    "tracker.confidence": 1 - math.exp(-(sigmas**2) / 2),
                }
                scores = [simulate("pursuit", chosen, seed).accuracy for seed in bench.seeds(10)]
                rows.append({"": name, "sigmas": sigmas, **_means(scores)})
                points.append(pd.DataFrame(scores)[["travel_m", "detection_rate"]].mean())
            axis.plot(*np.transpose(points), "o-", label=name)
        axis.set(xlabel="travel (m)", ylabel="share of steps with the target detected")
        axis.legend()
    show(f"Detection against travel, {len(bench.seeds(10))} seeds", rows)


def best_against_best(bench: Bench) -> None:
    """The lattice that did best above against `lazy` as it comes, on other seeds."""
    rows, seeds = [], [100 + seed for seed in bench.seeds(50)]
    for name, settings in {"lattice as printed": PRINTED, "lazy": {}}.items():
        results = [simulate("pursuit", {**SHARED_CHANNEL, **settings}, seed) for seed in seeds]
        missed = sum(int((r.targets["steps"] - r.targets["detected"]).sum()) for r in results)
        late = pd.concat(map(_over_time, results)).groupby(level=0).mean().loc[15:].mean()
        rows.append({"": name, **_means([r.accuracy for r in results]), "missed": missed, **late})
    show(f"The best of each on the shared channel, {len(seeds)} other seeds", rows)


def _over_time(result: onehop.Result) -> pd.DataFrame:
    """The paper's Figs. 5 and 6."""
    moves = result.robots.groupby("robot")[["x", "y"]].diff()
    trips = np.hypot(moves["x"], moves["y"]).groupby(result.robots["time"])
    return pd.DataFrame(
        {
            "trace of the covariance": result.tracks.groupby("time")["trace"].min(),
            "travel in a step (m)": trips.sum(),
            "moving robots": trips.agg(lambda lengths: np.count_nonzero(lengths.values > 0)),
        }
    )


def _means(scores: list[dict[str, Any]]) -> dict[str, Any]:
    means = pd.DataFrame(scores).mean(numeric_only=True)
    return {
        "detected": f"{means['detection_rate']:.3%}",
        "travel (m)": round(means["travel_m"]),
        "GOSPA (m)": round(float(means["gospa"]), 2),
    }


def shared_fleet(bench: Bench) -> None:
    cases: dict[str, tuple[int, Settings]] = {
        "on the square": (50, {}),
        "wandering": (20, {"targets.waypoints": None}),
        "on the square, 25 m radio, 4.5 m/s": (10, {"radio.range": 25, "sensors.max_speed": 4.5}),
    }
    rows = []
    for name, (seeds, settings) in cases.items():
        scores = list(_with_deaths(bench.seeds(seeds), {**SHARED_FLEET, **settings}))
        rates = pd.DataFrame([score["detection_by_target"] for score in scores])
        rows.append(
            {
                "targets": name,
                "seeds": len(scores),
                **_means(scores),
                "worst target, over the seeds": f"{rates.mean().min():.2%}",
                "worst in any run": f"{rates.min(axis=None):.2%}",
                "runs with all at 97%": int((rates.min(axis=1) >= 0.97).sum()),
            }
        )
    show("5 targets, 40 robots, 10% loss; two robots die while following a target", rows)


def _with_deaths(seeds: range, settings: Settings) -> Iterator[dict[str, Any]]:
    for seed in seeds:
        before = simulate("pursuit", {**settings, "duration": DEATHS_AT}, seed).readings
        busiest = before[before["time"] > DEATHS_AT - 3]["sensor"].value_counts().index[:2]
        crash = {"kind": "crash", "nodes": list(busiest), "at": DEATHS_AT}
        yield simulate("pursuit", {**settings, "faults": [crash]}, seed).accuracy


def vehicles(bench: Bench) -> None:
    if bench.data is None:
        print("I-80: skipped, as it needs --data")
        return
    file = bench.data / "as-saved" / "i80_subset.derived.csv"
    road = {
        "kind": "pursuit",
        "sensors": {"count": 60},
        "targets": {"file": file, "format": {"frame_rate": 10}},
        **({"duration": 30.0} if bench.quick else {}),
    }
    cases: dict[str, Settings] = {
        "lattice": LATTICE,
        "lazy": {},
        "lazy, robots at 15 m/s": {"sensors.max_speed": 15.0},
        "lazy, 30 robots": {"sensors.count": 30},
    }
    rows = []
    for name, settings in cases.items():
        result = simulate(road, settings)
        accuracy, posts = result.accuracy, result.sensors
        gaps = KDTree(posts[["x", "y"]]).query(result.truth[["x", "y"]])[0]
        rows.append(
            {
                "": name,
                **_means([accuracy]),
                "detected once found": f"{accuracy['detection_rate_once_found']:.2%}",
                "IDF1": round(accuracy["idf1"], 3),
                "steps with a shortfall": accuracy["shortfall_steps"],
                "detected if none moved": f"{np.mean(gaps <= posts['range'].min()):.1%}",
            }
        )
    show("I-80 vehicles, 60 robots along the road", rows)
