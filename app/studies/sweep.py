"""`onehop sweep`: every combination of some settings, over the same seeds."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from onehop.execution.batch import Failure, run_all, seeds_from
from onehop.execution.run import Options, ProtocolLike, input_files, plan, scratch_run
from onehop.kind import Kind
from onehop.protocols.errors import InputError
from onehop.results.comparison import compare, headline_score, measures_of, write_frame
from onehop.results.folder import ResultFolder
from onehop.scenario.loading import Draft

FILES = ("runs.csv", "sweep.csv", "report.html")


@dataclass(frozen=True)
class Sweep:
    table: pd.DataFrame
    """For each design: `runs`, `failed`, and each measure's mean, `_low` and `_high`."""
    runs: pd.DataFrame
    """For each run: its settings, `seed`, measures, and `failure` if it had one."""
    varied: Sequence[str]
    failures: Sequence[Failure] = field(repr=False)


def sweep(
    base: Draft,
    vary: Mapping[str, Sequence[Any]],
    seeds: int,
    out: Path | None,
    options: Options,
    kind: Kind | None,
    protocol: ProtocolLike | None,
    progress: Callable[[float], None],
) -> Sweep:
    labels, drafts = _runs(base, vary, seeds, kind)
    outcomes: dict[int, dict[str, float] | Failure] = {}
    work = functools.partial(_measure, kind=kind, protocol=protocol)
    folder = ResultFolder(out, input_files(drafts)) if out else None
    with folder.claimed(FILES, options.overwrite) if folder else contextlib.nullcontext():
        try:
            with run_all(work, drafts, options) as finished:
                for number, outcome in finished:
                    outcomes[number] = outcome
                    progress(len(outcomes) / len(drafts))
        except BaseException:
            if folder and outcomes:  # an interrupted sweep keeps the runs that finished
                _publish(folder, _collect(labels, outcomes, list(vary)))
            raise
        result = _collect(labels, outcomes, list(vary))
        if len(result.failures) == len(drafts) and all(f.bad_input for f in result.failures):
            raise InputError(result.failures[0].cause)
        if folder:
            _publish(folder, result)
    return result


def _runs(
    base: Draft, vary: Mapping[str, Sequence[Any]], seeds: int, kind: Kind | None
) -> tuple[list[dict[str, Any]], list[Draft]]:
    for key, values in vary.items():
        if key == "seed":
            raise InputError("--vary seed: use --seeds N, and --seed for the first of them")
        if isinstance(values, str) or not len(values) or len(set(map(str, values))) < len(values):
            raise InputError(f"--vary {key}: expected a list of different values")
    seeds_from(0, seeds, math.prod(map(len, vary.values())))
    designs = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    first = _first_seed([base.with_settings(design, "--vary") for design in designs], kind)
    labels, drafts = [], []
    for design, seed in itertools.product(designs, seeds_from(first, seeds)):
        shown = {key: v if type(v) in (int, float, bool) else str(v) for key, v in design.items()}
        labels.append({**shown, "seed": seed})
        drafts.append(base.with_settings(design, "--vary").with_settings({"seed": seed}))
    return labels, drafts


def _first_seed(designs: Sequence[Draft], kind: Kind | None) -> int:
    """Also refuses, before anything starts, a sweep in which no design is valid."""
    for design in designs[:-1]:
        with contextlib.suppress(InputError):
            return design.check(kind)[1].seed
    return designs[-1].check(kind)[1].seed


def _measure(draft: Draft, kind: Kind | None, protocol: ProtocolLike | None) -> dict[str, float]:
    return measures_of(scratch_run(plan(draft, kind, protocol)).summary)


def _collect(
    labels: list[dict[str, Any]], outcomes: dict[int, dict[str, float] | Failure], varied: list[str]
) -> Sweep:
    rows, causes = [], []
    for number, outcome in sorted(outcomes.items()):
        rows.append({**labels[number], **({} if isinstance(outcome, Failure) else outcome)})
        causes.append(outcome.cause if isinstance(outcome, Failure) else None)
    runs = pd.DataFrame(rows).assign(failure=causes)
    failures = [o for _, o in sorted(outcomes.items()) if isinstance(o, Failure)]
    return Sweep(compare(runs, varied), runs, varied, failures)


def _publish(folder: ResultFolder, result: Sweep) -> None:
    from onehop.results.report.sweep_page import write_sweep_page

    write_frame(result.runs, folder.staged / "runs.csv")
    write_frame(result.table, folder.staged / "sweep.csv")
    write_sweep_page(folder.staged, result.table, result.varied, headline_score(result.table))
    folder.publish()
