"""How well robots kept their targets in view, worked out from the truth and robots.csv."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from onehop.kinds.pursuit.diagnosis import FleetDesign, FleetPerformance, advice
from onehop.protocols.deployment import Layout, SensorFault
from onehop.protocols.tables import INTEGER, NUMBER, TEXT, TIME, Dates, RowFormat, Table
from onehop.results.scores import Scores, points, ratio, score_positions
from onehop.results.stored import Columns, instants, read_stored

TARGETS = Table(
    "targets",
    target=TEXT,
    steps=INTEGER,
    detected=INTEGER,
    detection_rate=NUMBER,
    appeared_time=TIME,
    found_time=TIME,
)
_DENSE_PAIRS = 10_000


class FleetSensors(NamedTuple):
    """The robots' data sheets, and when their sensors were broken."""

    layout: Layout
    faults: Sequence[SensorFault]

    def detected(self, time: float, truth: Columns, robots: Columns) -> np.ndarray:
        """For each target, whether it is within range of a live robot whose sensor works."""
        if not truth or not robots:
            return np.zeros(len(truth.get("target", ())), dtype=bool)
        nodes = np.array([self.layout.ids[name] for name in robots["robot"]])
        ranges = self.layout.traits["range"][nodes]
        for fault in self.faults:
            if fault.stuck and fault.start <= time < fault.end:
                ranges[np.isin(nodes, fault.nodes)] = -1.0
        targets, places = points(truth), points(robots)
        if len(targets) * len(places) <= _DENSE_PAIRS:
            distances = np.sqrt(((targets[:, None] - places) ** 2).sum(axis=2))
            return np.asarray((distances <= ranges).any(axis=1))
        near = KDTree(targets).sparse_distance_matrix(
            KDTree(places), max(ranges.max(), 0.0), output_type="ndarray"
        )
        return np.isin(np.arange(len(targets)), near["i"][near["v"] <= ranges[near["j"]]])


@dataclass
class _Record:
    appeared: float | None = None
    found: float | None = None
    steps: int = 0
    steps_since_found: int = 0
    detected: int = 0
    last: float = 0.0
    place: Sequence[float] | None = None
    travel: float = 0.0


def score_pursuit(
    folder: Path,
    sensing: FleetSensors,
    design: FleetDesign,
    cutoff: float,
    since: float,
    dates: Dates | None,
) -> Scores:
    """Every step from `since` on at which a target exists counts, found yet or not."""
    records = _records(folder, sensing, since)
    _write_targets(folder, records, RowFormat(TARGETS, sensing.layout, dates))
    rates = {name: record.detected / record.steps for name, record in records.items()}
    detected = sum(record.detected for record in records.values())
    steps = sum(record.steps for record in records.values())
    since_found = sum(record.steps_since_found for record in records.values())
    positions = score_positions(folder, cutoff, since)
    nodes, plans = read_stored(folder / "nodes.csv"), read_stored(folder / "plans.csv")
    plans = plans[plans["time"] >= since]
    lacking = plans.groupby("time")["shortfall"].sum().to_numpy(int)  # over all leaders
    accuracy = {
        "detection_rate": ratio(detected, steps),
        "detection_rate_once_found": ratio(detected, since_found),
        "worst_detection_rate": min(rates.values(), default=None),
        "targets_never_found": sum(record.found is None for record in records.values()),
        "travel_m": float(nodes["travel_m"].sum()),
        "shortfall_steps": int(np.count_nonzero(lacking)),
        "shortfall_mean": ratio(int(lacking.sum()), len(lacking)),
        "shortfall_max": int(lacking.max(initial=0)),
        **positions.accuracy,
        "detection_by_target": rates,
    }
    lasted = sum(record.last - (record.appeared or 0.0) for record in records.values())
    outcome = FleetPerformance(
        accuracy,
        unfound_share=ratio(steps - since_found, steps) or 0.0,
        speed=ratio(sum(record.travel for record in records.values()), lasted) or 0.0,
        most_targets=max((row.targets for row in positions.errors), default=0),
        shortfall_share=ratio(int(np.count_nonzero(plans["shortfall"])), len(plans)) or 0.0,
        flat_batteries=int(nodes["died_time"].count()),
    )
    return Scores(accuracy, positions.errors, positions.error_name, advice(design, outcome))


def _records(folder: Path, sensing: FleetSensors, since: float) -> dict[str, _Record]:
    records: defaultdict[str, _Record] = defaultdict(_Record)
    for time, (truth, robots) in instants(folder, "truth", "robots"):
        seen = sensing.detected(time, truth, robots).tolist()
        places = points(truth).tolist()
        for name, place, detected in zip(truth.get("target", ()), places, seen, strict=True):
            record = records[name]
            record.travel += math.dist(place, record.place or place)
            record.last, record.place = time, place
            if record.appeared is None:
                record.appeared = time
            if detected and record.found is None:
                record.found = time
            if time >= since:
                record.steps += 1
                record.steps_since_found += record.found is not None
                record.detected += detected
    return {name: record for name, record in records.items() if record.steps}


def _write_targets(folder: Path, records: dict[str, _Record], form: RowFormat) -> None:
    rows = (
        (name, r.steps, r.detected, r.detected / r.steps, r.appeared, r.found)
        for name, r in records.items()
    )
    (folder / "targets.csv").write_bytes((form.header + "".join(map(form.line, rows))).encode())
