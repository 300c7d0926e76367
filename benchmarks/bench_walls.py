"""What a tracker gains from knowing the walls.

Each case is simulated once among walls. Its readings are then tracked twice, with the floor plan
and without. There the walls cost the radio nothing, so that only the tracker's knowledge differs.
"""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Bench, replay, show, simulate
from onehop.kinds.field.walled import INDOOR_LIFETIME
from onehop.scenario.loading import draft

HALL = draft("hall").values["walls"]
# Ten offices of 4 by 5 m, each with a door to a corridor of 2 m between the two rows.
OFFICES = {
    "segments": [
        *([0, 0, 20, 0], [20, 0, 20, 12], [20, 12, 0, 12], [0, 12, 0, 0]),
        *([x, y, x, y + 5] for x in range(4, 20, 4) for y in (0, 7)),
        *(
            [x + a, y, x + b, y]
            for x in range(0, 20, 4)
            for y in (5, 7)
            for a, b in ((0, 1), (2, 4))
        ),
    ]
}
FIELD = {"layout": "grid", "range": 7.0, "range_sd": 0.15, "bearing_sd": 0.05, "miss": 0.05}
PEOPLE = {"count": 6, "speed_sd": 0.9, "stops": 0.2}
CASES: dict[str, dict[str, Any]] = {
    "field, hall, 10 sensors": {"walls": HALL, "sensors": {**FIELD, "count": 10}},
    "field, offices, 15 sensors": {"walls": OFFICES, "sensors": {**FIELD, "count": 15}},
    "field, offices, with clutter": {
        "walls": OFFICES,
        "sensors": {**FIELD, "count": 15, "clutter": 0.1},
    },
    "field, offices, range 12 m, people who linger": {
        "walls": OFFICES,
        "sensors": {**FIELD, "count": 15, "range": 12.0},
        "targets": {**PEOPLE, "stops": 0.6},
    },
    "presence, hall": {"kind": "binary", "walls": HALL, "sensors": {"range": 2.0, "count": 160}},
    "presence, offices": {
        "kind": "binary",
        "walls": OFFICES,
        "sensors": {"range": 2.0, "count": 107},
    },
    "motion, offices": {
        "kind": "binary",
        "walls": OFFICES,
        "sensors": {"range": 3.0, "count": 15, "senses": "motion"},
        "targets": {"count": 2},
        "duration": 1800.0,
        "step": 1.0,
        "score": {"cutoff": 3.0},
    },
}


def main(bench: Bench) -> None:
    rows = []
    for name, case in CASES.items():
        people = {"count": 3, "speed_sd": 0.8} if case.get("kind") == "binary" else PEOPLE
        usual = {"kind": "field", "duration": 60.0, "step": 0.5, "targets": people}
        scenario = {**usual, "score": {"cutoff": 1.0}, **case}
        scores = np.mean([_both_ways(scenario, seed) for seed in bench.seeds(5)], axis=0)
        for plan, row in zip(("no", "yes"), scores.tolist(), strict=True):
            figures = dict(zip(("GOSPA", "IDF1", "recall", "tracks"), row, strict=True))
            rows.append({"case": name, "walls known": plan, **figures})
    show("Tracking the same readings with and without the floor plan", rows)


def _both_ways(scenario: dict[str, Any], seed: int) -> list[list[float]]:
    run = simulate(scenario, seed=seed)
    sensors = run.sensors.drop(columns="neighbours", errors="ignore")
    log = {"readings": run.readings, "sensors": sensors, "truth": run.truth}
    settings = {"step": scenario["step"], "score": scenario["score"]}
    if scenario["kind"] == "binary":
        senses = scenario["sensors"].get("senses", "presence")
        settings |= {"sensors.senses": senses, "tracker.method": "online"}
    else:  # a plan also sets this, so the tracker without one is given it too
        settings["tracker.model.lifetime"] = INDOOR_LIFETIME * scenario["step"]
    plans = {}, {"walls": pd.read_csv(run.folder / "walls.csv").assign(loss=0)}
    results = [replay(scenario["kind"], log | plan, settings) for plan in plans]
    return [
        [*map(one.accuracy.get, ("gospa", "idf1", "recall")), one.tracks["track"].nunique()]
        for one in results
    ]
