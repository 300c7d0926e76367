"""Builds report.html from the files of a result folder."""

import html
import json
from pathlib import Path


def write_report(folder: Path) -> None:
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    body = html.escape(json.dumps(summary, indent=2))
    (folder / "report.html").write_text(f"<!doctype html><pre>{body}</pre>", "utf-8")
