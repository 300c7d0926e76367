"""Builds report.html from the files of a result folder."""

from pathlib import Path

from onehop.results.answer import learned_values
from onehop.results.report import words
from onehop.results.report.channel import CAUSES, load_series
from onehop.results.report.document import write_document
from onehop.results.report.excerpt import Excerpt, error_series
from onehop.results.report.nodes import Nodes
from onehop.results.report.occupancy import timeline
from onehop.results.report.run import Run
from onehop.results.report.sequence import sequence
from onehop.results.report.walls import walls_of

_SCRIPTS = ["plot.js", "scene.js", "map.js", "occupancy.js", "radio.js", "sequence.js", "charts.js"]


def write_report(folder: Path) -> None:
    run = Run(folder)
    nodes, excerpt, errors = Nodes(run), Excerpt(run), error_series(run)
    line = "y" not in run.columns("sensors")
    data = {
        "start": run.start,
        "clock": run.clock(),
        "line": line,
        "reach": run.settings["radio"].get("range", 0),
        "nodes": nodes.places(),
        "walls": walls_of(run),
        "occupancy": timeline(run),
        "sequence": sequence(run, nodes),
        "channel": load_series(run),
        "faults": nodes.faults(),
        "errors": errors and {**errors, "name": run.summary["error_name"]},
        **excerpt.layers(nodes),
    }
    write_document(
        folder / "report.html",
        "run.html",
        _SCRIPTS,
        data,
        summary=run.summary,
        sequence=data["sequence"],
        shared=run.shared,
        causes=CAUSES,
        line=line,
        errors=errors,
        occupancy=data["occupancy"],
        has_tracks="tracks" in data,
        thinned=[*nodes.notes, *excerpt.notes],
        headline=words.headline(run, excerpt),
        details=words.details(run, excerpt),
        tiles=words.tiles(run),
        suspects=words.suspects(run),
        battery=words.battery(run),
        faults=words.fault_rows(run),
        targets=words.target_table(run),
        findings=words.findings(run),
        learned=learned_values(run.summary, most=40),
        inputs=words.input_rows(run),
        settings=run.settings_text,
        most_rows=words.MAX_TABLE_ROWS,
    )
