"""What the commands show: a progress bar and a closing summary. Users' text stays text."""

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from onehop.results.answer import accuracy_line, radio_line

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def say(text: str, error: bool = False) -> None:
    """Prints with no markup, and with control characters spelled out."""
    safe = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)
    Console(stderr=error, soft_wrap=True).out(safe, highlight=False)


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
    say(
        f"{summary['kind']}, {summary['method']}: {summary['sensors']:,} sensors {where}"
        f"{restarts}, {run['wall_s']:.1f} s"
    )
    say(f"  accuracy  {accuracy_line(summary)}")
    say(f"  radio     {radio_line(summary)}")
    say(f"  results   {folder / 'report.html' if 'report.html' in summary['files'] else folder}")
    for warning in summary["warnings"]:
        say(f"warning: {warning}", error=True)
