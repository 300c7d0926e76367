"""The files that sum up a run: nodes.csv, sensors.csv, walls.csv, errors.csv and summary.json."""

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from onehop import __version__
from onehop.coordinator.engine.coordinator import Progress
from onehop.execution.areas import in_areas
from onehop.execution.radio_summary import summarise_radio
from onehop.kind import Setup
from onehop.network.description import Network
from onehop.protocols.tables import INTEGER, NODE, NUMBER, TEXT, TIME, RowFormat, Table
from onehop.result import FORMAT
from onehop.results.fault_cost import fault_effect
from onehop.results.scores import Scores
from onehop.world.files.inputs import Inputs

ERRORS = Table("errors", time=TIME, error=NUMBER, targets=INTEGER, missed=INTEGER, false=INTEGER)
WALLS = Table("walls", x1=NUMBER, y1=NUMBER, x2=NUMBER, y2=NUMBER, loss=NUMBER, opaque=INTEGER)


def summarise(
    folder: Path, setup: Setup, network: Network, inputs: Inputs, final: Progress
) -> dict[str, Any]:
    """Scores the tables in `folder`, adds the remaining ones, and returns the summary."""
    radio = summarise_radio(network, final)
    for table, rows in radio.tables:
        write_table(folder, table, rows, network)
    _write_sensors(folder, setup, network)
    if walls := inputs.walls:
        columns = (*walls.segments.T, walls.losses, walls.opaque.astype(int))
        write_table(folder, WALLS, zip(*(c.tolist() for c in columns), strict=True), network)
    scores = in_areas(setup.score(folder), folder, setup)
    if scores.errors:
        write_table(folder, ERRORS, scores.errors, network)
    warnings = [*inputs.warnings, *scores.warnings, *radio.warnings]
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
        "radio": radio.figures,
        "counters": dict(sorted(counters.items())),
        "faults": _faults(network, final, scores),
        "inputs": inputs.files,
        "learned": {**setup.learned, **scores.learned},
        "warnings": warnings,
    }


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    text = json.dumps(_rounded(summary), indent=2, ensure_ascii=False, allow_nan=False)
    (folder / "summary.json").write_bytes(f"{text}\n".encode())


def write_table(folder: Path, table: Table, rows: Iterable[Sequence], network: Network) -> None:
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
    write_table(folder, table, rows, network)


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
