"""Geyik and Szymanski's Figs. 8 and 9, and how near sorted matching comes to the optimum."""

from typing import Any

import numpy as np

from benchmarks.corridor_tunnel import (
    check_against_run,
    identity_and_link,
    interval,
    listed_targets,
    percent,
    prediction_cost,
    sorted_targets,
    tunnel,
)
from benchmarks.harness import Bench, show
from onehop.algorithms.corridor.paper import exact

SENSORS = (21, 26, 41, 51)
CHANGES = (0.05, 0.15, 0.3, 0.5)
HELD = {"speed_limits": (0.5, 4.0)}


def measured(sensors: int, change: float, seeds: range, **targets: Any) -> np.ndarray:
    """By seed: identity, link accuracy, cost, and cost for each prediction, of `sorted`."""
    scores = []
    for seed in seeds:
        case = tunnel(seed, sensors, speed_change=change, **targets)
        answer = sorted_targets(case)
        cost = prediction_cost(case, answer)
        scores.append([*identity_and_link(case, answer), cost, cost / case.times[2:].size])
    return np.array(scores)


def figures(bench: Bench, name: str, seeds: range, sensors: tuple[int, ...], **more: Any) -> None:
    cells = {(n, c): measured(n, c, seeds, **more).T for c in CHANGES for n in sensors}
    rows = [
        {
            "speed change": change,
            "sensors": count,
            "link (%)": percent(link),
            "identity (%)": percent(identity),
            "cost (s²)": f"{cost.mean():.4g} ± {interval(cost):.2g}",
            "a prediction (s²)": float(each.mean()),
        }
        for (count, change), (identity, link, cost, each) in cells.items()
    ]
    show(f"Figs. 8 and 9 over {len(seeds)} seeds, speeds {name}", rows)
    panels = ("identity", "Fig. 8: link accuracy", "Fig. 9: cost (s²)")
    with bench.figure(f"corridor-paper-{name}", columns=len(panels)) as axes:
        for score, (axis, title) in enumerate(zip(axes, panels, strict=True)):
            for count in sensors:
                runs = [cells[count, change][score] for change in CHANGES]
                means, errors = np.mean(runs, axis=1), [interval(values) for values in runs]
                axis.errorbar(np.multiply(CHANGES, 100), means, errors, label=f"{count} sensors")
            axis.set(title=title, xlabel="speed change at each sensor (%)")
        axes[-1].set_yscale("log")
        axes[0].legend()


def single_list(bench: Bench) -> None:
    rows = []
    for change in CHANGES:
        cases = [tunnel(seed, speed_change=change) for seed in bench.seeds(30)]
        listed = np.array([identity_and_link(c, listed_targets(c, [np.inf])[0]) for c in cases])
        gain = listed - [identity_and_link(case, sorted_targets(case)) for case in cases]
        scores = {"identity": listed[:, 0], "link": listed[:, 1]}
        scores |= {"identity, less sorted's": gain[:, 0], "link, less sorted's": gain[:, 1]}
        rows.append({"speed change": change} | {k: percent(v) for k, v in scores.items()})
    show("The single list of hypotheses (Fig. 4), with 21 sensors", rows)


def against_the_optimum(bench: Bench) -> None:
    """On logs that are small enough to solve exactly: about six targets, at eleven sensors."""
    rows = []
    for change in CHANGES:
        ratios = []
        for seed in bench.seeds(30):
            case = tunnel(seed, 11, 60.0, speed_change=change)
            best = np.argsort(exact.realistic(case.times, case.x))
            ratios.append(prediction_cost(case, sorted_targets(case)) / prediction_cost(case, best))
        row = {"optimal": float(np.mean(np.less(ratios, 1 + 1e-6))), "worst": max(ratios)}
        rows.append({"speed change": change, "median": float(np.median(ratios)), **row})
    show("The cost of sorted matching over the least possible", rows)


def main(bench: Bench) -> None:
    check_against_run(1, 21, 0.15)
    figures(bench, "free", bench.seeds(200), SENSORS)
    figures(bench, "held", bench.seeds(50), (21, 51), **HELD)
    single_list(bench)
    against_the_optimum(bench)
