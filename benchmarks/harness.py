"""What every benchmark shares: options, runs, tables and plots."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import onehop
from onehop.scenario.loading import ScenarioLike

IDEAL = {"radio.mac": "ideal"}


@dataclass(frozen=True)
class Bench:
    out: Path
    data: Path | None
    """The public data, with `cases/` and `as-saved/` inside; parts that need it skip without."""
    quick: bool
    """Few seeds and small sizes: enough to see that the benchmark works."""

    def seeds(self, count: int) -> range:
        return range(1, (2 if self.quick else count) + 1)

    def case(self, name: str, group: str = "cases") -> dict[str, Path] | None:
        """The `readings`, `sensors` and `truth` arguments of `onehop.track` for a recorded case."""
        if self.data is None:
            print(f"{name}: skipped, as it needs --data")
            return None
        folder = self.data / group / name
        return {table: folder / f"{table}.csv" for table in ("readings", "sensors", "truth")}

    @contextlib.contextmanager
    def figure(self, name: str, columns: int = 1, rows: int = 1) -> Iterator[Any]:
        """Yields matplotlib axes, and saves them as a PNG."""
        with matplotlib.rc_context({"axes.grid": True, "grid.alpha": 0.3}):
            figure = Figure(figsize=(5.2 * columns, 3.8 * rows), layout="constrained")
            yield figure.subplots(rows, columns)
            figure.savefig(self.out / f"{name}.png", dpi=110)
        print(f"plot: {self.out / f'{name}.png'}")


def simulate(
    scenario: ScenarioLike, settings: Mapping[str, Any] | None = None, seed: int | None = None
) -> onehop.Result:
    """On the ideal radio, unless the settings say otherwise."""
    settings = {**IDEAL, **(settings or {})}
    return onehop.run(scenario, set=settings, seed=seed, engine="inline", report=False)


def replay(
    kind: str, case: Mapping[str, Any], settings: Mapping[str, Any] | None = None
) -> onehop.Result:
    return onehop.track(kind, **case, set=settings, engine="inline", report=False)


def mean_of(results: Sequence[onehop.Result], score: str) -> float:
    return float(np.mean([result.accuracy[score] for result in results]))


def show(title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Prints a Markdown table."""
    if not rows:
        return
    names = list(dict.fromkeys(name for row in rows for name in row))
    print(f"\n{title}\n\n| {' | '.join(names)} |\n|{'---|' * len(names)}")
    for row in rows:
        print(f"| {' | '.join(_cell(row.get(name)) for name in names)} |", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    return "" if value is None else f"{value:,}" if type(value) is int else str(value)
