"""`onehop design` in the terminal: a line for each layout tried, and then the answer."""

import os
from pathlib import Path
from typing import Any

from onehop import api
from onehop.cli.stopping import explained
from onehop.cli.terminal import progress_bar, say
from onehop.protocols.errors import OnehopError
from onehop.results.folder import free_folder
from onehop.results.report.design_words import (
    battery_sentence,
    goal_sentence,
    grid_sentence,
    headline,
)


def run_design(options: dict[str, Any]) -> None:
    out = options["out"] = options["out"] or free_folder("design")

    def written_at() -> int | None:
        summary = out / "summary.json"
        return summary.stat().st_mtime_ns if os.path.exists(summary) else None

    before = written_at()

    def kept() -> str:
        return "" if written_at() in (None, before) else f"; the best design so far is in {out}"

    with explained(kept), progress_bar("designing") as advance:
        result = api.design(**options, progress=advance, log=lambda line: say(line, error=True))
    show_design(result.summary, out)
    if not result.met:
        raise OnehopError(f"no layout was found that meets the goals; the best is in {out}")


def show_design(summary: dict[str, Any], folder: Path) -> None:
    say(headline(summary))
    for goal in summary["goals"]:
        say(f"  goal      {goal_sentence(goal)}")
    for limit in summary["limits"]:
        say(f"  limit     {limit}")
    if sentence := grid_sentence(summary):
        say(f"  grid      {sentence}")
    if sentence := battery_sentence(summary):
        say(f"  battery   {sentence}")
    say(f"  layout    {folder / 'sensors.csv'}")
    say(f"  run it    onehop run {folder / 'scenario.toml'}")
    say(f"  report    {folder / 'report.html'}")
    for warning in summary["warnings"]:
        say(f"warning: {warning}", error=True)
