"""How well the default field tracker follows targets: on real paths, poor sensors and faults."""

from typing import Any

import numpy as np
from scipy.stats import chi2

from benchmarks.harness import Bench, mean_of, replay, show, simulate
from onehop.results.scores import score_positions

SCORES = ("gospa", "idf1", "rmse", "recall", "precision")
CONDITIONS: dict[str, dict[str, Any]] = {
    "range only": {"sensors.measures": "range"},
    "bearing only": {"sensors.measures": "bearing"},
    "20% missed, 0.1 clutter": {"sensors.miss": 0.2, "sensors.clutter": 0.1},
}


def main(bench: Bench) -> None:
    if case := bench.case("field-zara"):
        accuracy = replay("field", case, {"duration": 40.0} if bench.quick else None).accuracy
        show("field-zara, with default settings", [{name: accuracy[name] for name in SCORES}])
    consistency(bench)
    conditions(bench)
    faults(bench)


def consistency(bench: Bench) -> None:
    """Slow targets for a short time, since the filter's model has no bounces."""
    settings = {
        "duration": 10.0,
        "targets.speed_sd": 0.5,
        "tracker.speed_sd": 0.5,
        "tracker.acceleration_variance": 0.05,
    }
    rows = []
    for association in ("known", "anonymous"):
        results = [
            simulate("field", {**settings, "tracker.association": association}, seed)
            for seed in bench.seeds(40)
        ]
        counts = [result.accuracy["precision"] * len(result.tracks) for result in results]
        nees = np.average([result.accuracy["nees"] for result in results], weights=counts)
        low, high = np.array(chi2.interval(0.95, 2 * sum(counts))) / sum(counts)
        interval = f"{low:.3f} to {high:.3f}"
        rows.append({"association": association, "mean NEES": float(nees), "95%": interval})
    show("NEES of position on matched models", rows)


def conditions(bench: Bench) -> None:
    cases = {"lossless": {}, "30% loss": {"radio.loss": 0.3}, **CONDITIONS}
    rows = []
    for name, settings in cases.items():
        seeds = bench.seeds(8 if name in CONDITIONS else 30)
        results = [simulate("field", settings, seed) for seed in seeds]
        scores = {score: mean_of(results, score) for score in SCORES}
        rows.append({"field": name, "seeds": len(seeds), **scores})
    show("The field example under other conditions", rows)
    print(f"GOSPA at 30% loss is {rows[1]['gospa'] / rows[0]['gospa']:.2f} times the lossless")


def faults(bench: Bench) -> None:
    spans: dict[float, list[dict[str, Any]]] = {0.0: [], 45.0: []}
    for seed in bench.seeds(50):
        result = simulate("field-faults", seed=seed)
        for since, scores in spans.items():
            scores.append(score_positions(result.folder, result.accuracy["cutoff"], since).accuracy)
    rows = [
        {
            "from (s)": since,
            **{name: float(np.mean([score[name] for score in scores])) for name in SCORES},
            **{f"worst {name}": min(s[name] for s in scores) for name in ("idf1", "recall")},
        }
        for since, scores in spans.items()
    ]
    show("field-faults, whose partition heals at 40 s", rows)
