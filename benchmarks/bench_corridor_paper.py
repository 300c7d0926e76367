"""Sorted matching as published: its accuracy, and Figs. 8 and 9 of Geyik and Szymanski."""

from typing import Any

from benchmarks.harness import Bench, mean_of, show, simulate

SENSORS = (21, 26, 41, 51)
CHANGES = (0.05, 0.15, 0.3, 0.5)


def measured(sensors: int, change: float, seeds: range) -> dict[str, Any]:
    settings = {"sensors.count": sensors, "targets.speed_change": change}
    results = [simulate("corridor", settings, seed) for seed in seeds]
    predictions = mean_of(results, "entered") * (sensors - 2)
    return {
        "sensors": sensors,
        "speed change": change,
        "seeds": len(seeds),
        "identity": mean_of(results, "identity"),
        "link": mean_of(results, "link"),
        "cost (s²)": mean_of(results, "cost"),
        "cost a prediction (s²)": mean_of(results, "cost") / predictions,
    }


def figures(bench: Bench) -> None:
    seeds = range(1, 2) if bench.quick else range(1, 4)
    rows = [measured(sensors, change, seeds) for sensors in SENSORS for change in CHANGES]
    show("Figs. 8 and 9: sorted matching against speed change", rows)
    panels = {"link": "Fig. 8: accuracy", "identity": "identity", "cost (s²)": "Fig. 9: cost"}
    with bench.figure("corridor-paper", columns=len(panels)) as axes:
        for axis, (score, title) in zip(axes, panels.items(), strict=True):
            for sensors in SENSORS:
                values = [row[score] for row in rows if row["sensors"] == sensors]
                axis.plot([100 * c for c in CHANGES], values, "o-", label=f"{sensors} sensors")
            axis.set(title=title, xlabel="speed change at each sensor (%)", ylabel=score)
        axes[-1].set_yscale("log")
        axes[0].legend()


def single_list(bench: Bench) -> None:
    central = {"tracker.method": "offline", "tracker.model": "hypotheses"}
    rows = []
    for name, settings in (("at the second sensor", {}), ("in one list (Fig. 4)", central)):
        results = [simulate("corridor", settings, seed) for seed in bench.seeds(24)]
        scores = {score: mean_of(results, score) for score in ("identity", "link", "cost")}
        rows.append({"hypotheses": name, **scores})
    show("Where the hypotheses are kept", rows)


def main(bench: Bench) -> None:
    single_list(bench)
    show("Sorted matching", [measured(sensors, 0.15, bench.seeds(100)) for sensors in (21, 51)])
    figures(bench)
