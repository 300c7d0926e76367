"""The files that sum up a run: nodes.csv, sensors.csv, walls.csv, errors.csv and summary.json."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from onehop import __version__
from onehop.coordinator.engine.coordinator import Progress
from onehop.execution.areas import in_areas
from onehop.execution.radio_summary import summarise_radio
from onehop.kind import Setup
from onehop.network.description import Network
from onehop.protocols.tables import (
    INTEGER,
    NODE,
    NUMBER,
    TEXT,
    TIME,
    Dates,
    RowFormat,
    Table,
    text_of,
)
from onehop.result import FORMAT
from onehop.results.fault_cost import fault_effect
from onehop.results.scores import Scores
from onehop.results.spreading import spread
from onehop.world.files.inputs import Inputs

ERRORS = Table("errors", time=TIME, error=NUMBER, targets=INTEGER, missed=INTEGER, false=INTEGER)
WALLS = Table("walls", x1=NUMBER, y1=NUMBER, x2=NUMBER, y2=NUMBER, loss=NUMBER, opaque=INTEGER)
_ROWS_IN_A_JOB = 5_000


def summarise(
    folder: Path, setup: Setup, network: Network, inputs: Inputs, final: Progress
) -> dict[str, Any]:
    """Scores the tables in `folder`, adds the remaining ones, and returns the summary."""
    radio = summarise_radio(network, final)
    for table, rows in radio.tables:
        write_table(folder, table, rows, network)
    write_sensors(folder, setup, network)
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
    """The hosts share the formatting of a long table. They are sent names in place of addresses."""
    cells = {name: TEXT if cell is NODE else cell for name, cell in table.columns.items()}
    named, remaining = Table(table.name, **cells), iter(rows)

    def jobs() -> Iterator[tuple[Table, Dates | None, list[Any]]]:
        while block := list(itertools.islice(remaining, _ROWS_IN_A_JOB)):
            columns: list[Any] = list(zip(*block, strict=True))
            for place, cell in enumerate(table.columns.values()):
                if cell is NODE:
                    name = network.layout.name
                    columns[place] = [None if n is None else name(n) for n in columns[place]]
            yield named, network.dates, columns

    with (folder / f"{table.name}.csv").open("wb") as file:
        file.write(RowFormat(table, network.layout, network.dates).header.encode())
        file.writelines(spread(text_of, jobs()))


def write_sensors(folder: Path, setup: Setup, network: Network) -> None:
    layout = network.layout
    columns = {"x": layout.x, **({"y": layout.y} if setup.plane else {}), **layout.traits}
    kinds = dict.fromkeys(columns, NUMBER) | dict.fromkeys(layout.labels, TEXT)
    table = Table("sensors", sensor=NODE, **kinds)
    cells = (np.where(np.isfinite(c), c, None).tolist() for c in columns.values())  # type: ignore[call-overload]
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
