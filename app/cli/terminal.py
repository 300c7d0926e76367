"""What the commands show: a progress bar and a closing summary. Users' text stays text."""

import contextlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from onehop.results.answer import (
    accuracy_line,
    battery_line,
    channel_line,
    counted,
    learned_values,
    method_name,
    radio_line,
    speed_line,
    spelled_out,
)

if TYPE_CHECKING:
    from onehop.studies.chaos import Chaos
    from onehop.studies.sweep import Sweep

_WIDTH = 85
_IN_ASCII = str.maketrans({"µ": "u", "±": "+/-"})


def say(text: str, error: bool = False) -> None:
    """Prints with no markup, and with control characters spelled out.

    So are any characters that the terminal's encoding lacks.
    """
    console, text = Console(stderr=error, soft_wrap=True), spelled_out(text)
    try:
        text.encode(console.encoding)
    except UnicodeEncodeError:
        escaped = text.translate(_IN_ASCII).encode(console.encoding, "backslashreplace")
        text = escaped.decode(console.encoding)
    console.out(text, highlight=False)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. The bar shows only on a terminal."""
    console = Console(stderr=True)
    columns = (
        TextColumn(label, markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda share: bar.update(task, total=1.0, completed=share)


def show_summary(summary: dict[str, Any], folder: Path) -> None:
    run = summary["run"]
    where = f"on {run['actors']:,} Ray actors" if run["engine"] == "ray" else "in one process"
    restarts = f", {run['restarts']} restarted" if run["restarts"] else ""
    what = f"{summary['kind']}, {method_name(summary)}: {counted(summary['sensors'], 'sensor')}"
    say(f"{what} {where}{restarts}, {run['wall_s']:.1f} s")
    if summary["kind"] != "replay":
        say(f"  accuracy  {accuracy_line(summary)}")
    for number, line in enumerate(_learned_lines(summary)):
        say(f"  {'' if number else 'learned':10}{line}")
    say(f"  radio     {radio_line(summary)}")
    if channel := channel_line(summary):
        say(f"  channel   {channel}")
    say(f"  battery   {battery_line(summary)}")
    if speed := speed_line(summary):
        say(f"  speed     {speed}")
    say(f"  results   {folder / 'report.html' if 'report.html' in summary['files'] else folder}")
    for warning in summary["warnings"]:
        say(f"warning: {warning}", error=True)


def _learned_lines(summary: dict[str, Any]) -> list[str]:
    """As many values to a line as fit, with none broken in two."""
    lines: list[str] = []
    for name, value in learned_values(summary, most=4):
        if lines and len(lines[-1]) + len(name + value) < _WIDTH:
            lines[-1] += f", {name}={value}"
        else:
            lines.append(f"{name}={value}")
    return lines


def show_sweep(sweep: "Sweep", folder: Path) -> None:
    from onehop.results.comparison import LIVES, headline_score

    shown = dict.fromkeys((headline_score(sweep.table), "idf1", "travel_m", "bytes", "energy_j"))
    measures = [name for name in (*shown, *LIVES) if name in sweep.table]
    lines = [[*sweep.varied, "runs", *measures]]
    for row in sweep.table.to_dict("records"):
        cells = [_interval(row[name], row[f"{name}_high"] - row[name]) for name in measures]
        lines.append([*(str(row[name]) for name in (*sweep.varied, "runs")), *cells])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
    say(f"means ± 95% intervals; the full table and the plots are in {folder / 'report.html'}")


def _interval(mean: float, half: float) -> str:
    if math.isnan(mean):
        return "-"
    form = "{:,.0f}" if abs(mean) >= 1000 else "{:.3g}"
    return form.format(mean) + ("" if math.isnan(half) else " ± " + form.format(half))


def show_chaos(chaos: "Chaos") -> None:
    for failure in chaos.failures[:10]:
        say(f"seed {failure.seed}: {failure.violations[0]}")
        say(f"  replay: onehop chaos {failure.file} --replay")
    for name, cases in chaos.judged.items():
        say(f"{name}: {cases:,} cases judged")
    say(f"{len(chaos.seeds) - len(chaos.failures)} of {len(chaos.seeds)} seeds passed")
