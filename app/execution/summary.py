"""The files that sum up a run: nodes.csv, sensors.csv, errors.csv and summary.json."""

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from onehop import __version__
from onehop.coordinator.engine.coordinator import Progress
from onehop.kind import Setup
from onehop.network.description import Network
from onehop.network.station import Usage
from onehop.protocols.deployment import BASE
from onehop.protocols.tables import INTEGER, NODE, NUMBER, TEXT, TIME, RowFormat, Table
from onehop.result import FORMAT
from onehop.results.fault_cost import fault_effect
from onehop.results.radio_cost import radio_cost
from onehop.results.scores import Scores
from onehop.world.files.inputs import Inputs

# Energies are given as text, since six decimals of a joule would hide a quiet node's cost.
NODES = Table(
    "nodes",
    node=NODE,
    x=NUMBER,
    y=NUMBER,
    messages_sent=INTEGER,
    bytes_sent=INTEGER,
    messages_received=INTEGER,
    bytes_received=INTEGER,
    energy_j=TEXT,
    frames_sent=INTEGER,
    airtime_s=NUMBER,
    work_j=TEXT,
    travel_m=NUMBER,
    died_time=TIME,
)
ERRORS = Table("errors", time=TIME, error=NUMBER, targets=INTEGER, missed=INTEGER, false=INTEGER)


def summarise(
    folder: Path, setup: Setup, network: Network, inputs: Inputs, final: Progress
) -> dict[str, Any]:
    """Scores the tables in `folder`, adds the remaining ones, and returns the summary."""
    usage = sorted(final.usage, key=lambda row: row.node == BASE)
    _write_table(folder, NODES, usage, network)
    _write_sensors(folder, setup, network)
    scores = setup.score(folder)
    if scores.errors:
        _write_table(folder, ERRORS, scores.errors, network)
    radio = _radio(usage, network, final)
    warnings = [*inputs.warnings, *scores.warnings]
    if radio["busiest_airtime_share"] > 1:
        warnings.append(
            f"the busiest neighbourhood needs {radio['busiest_airtime_share']:.0%} of the airtime; "
            "a real radio could not carry this traffic"
        )
    counters = {str(key[1]): n for key, n in final.tally.items() if key[0] == "count"}
    return {
        "format": FORMAT,
        "version": __version__,
        "kind": setup.scenario.kind,
        "method": getattr(getattr(setup.scenario, "tracker", None), "method", None),
        "seed": setup.scenario.seed,
        "sensors": len(network.layout),
        "start": network.start,
        "end": network.end,
        "accuracy": scores.accuracy,
        "error_name": scores.error_name,
        "radio": radio,
        "counters": dict(sorted(counters.items())),
        "faults": _faults(network, final, scores),
        "inputs": inputs.files,
        "learned": {**setup.learned, **scores.learned},
        "warnings": warnings,
    }


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    text = json.dumps(_rounded(summary), indent=2, ensure_ascii=False, allow_nan=False)
    (folder / "summary.json").write_bytes(f"{text}\n".encode())


def _write_table(folder: Path, table: Table, rows: Iterable[Sequence], network: Network) -> None:
    form = RowFormat(table, network.layout, network.dates)
    with (folder / f"{table.name}.csv").open("w", encoding="utf-8", newline="\n") as file:
        file.write(form.header)
        file.writelines(map(form.line, rows))


def _write_sensors(folder: Path, setup: Setup, network: Network) -> None:
    layout = network.layout
    columns = {"x": layout.x, **({"y": layout.y} if setup.plane else {}), **layout.traits}
    kinds = dict.fromkeys(columns, NUMBER) | dict.fromkeys(layout.labels, TEXT)
    table = Table("sensors", sensor=NODE, **kinds)
    cells = ([v if math.isfinite(v) else None for v in c.tolist()] for c in columns.values())
    rows = zip(range(len(layout)), *cells, *layout.labels.values(), strict=True)
    _write_table(folder, table, rows, network)


def _radio(usage: list[Usage], network: Network, final: Progress) -> dict[str, Any]:
    nodes = pd.DataFrame(usage, columns=Usage._fields)
    nodes["is_sensor"] = nodes["node"] != BASE
    nodes["node"] = [network.layout.name(row.node) for row in usage]
    overhead = network.radio.mac_bytes + network.radio.phy_bytes
    duration = max(network.end - network.start, network.radio.delay)
    return radio_cost(final.tally, nodes, network.reach, overhead, duration)


def _faults(network: Network, final: Progress, scores: Scores) -> list[dict[str, Any]]:
    starts = [episode.start for episode in network.faults if episode.kind != "kill"]
    faults = []
    for number, episode in enumerate(network.faults):
        fault = {
            "kind": episode.kind,
            "start": episode.start,
            "end": episode.end,
            "nodes": [network.layout.name(node) for node in episode.nodes],
            "dropped": final.tally["fault", number, "dropped"],
            "readings_lost": final.tally["fault", number, "readings_lost"],
        }
        if episode.kind != "kill":
            following = min((time for time in starts if time > episode.start), default=math.inf)
            fault |= fault_effect(scores.errors, episode.start, episode.end, following)
        faults.append(fault)
    return faults


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    if isinstance(value, float):
        return round(float(value), 12) if math.isfinite(value) else None
    return value.item() if hasattr(value, "item") else value
