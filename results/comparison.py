"""The tables of a sweep: each run, and each design's means with their confidence intervals."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.special import stdtrit

from onehop.protocols.tables import text_cell

COSTS = ("messages", "bytes", "energy_j")
LIVES = ("lifetime_first_days", "lifetime_median_days")
ON_SHARED_CHANNEL = (*LIVES, "latency_mean_s")
HEADLINE_SCORES = ("identity", "detection_rate", "gospa")


def measures_of(summary: Mapping[str, Any]) -> dict[str, float]:
    """The numbers of one run that can be averaged."""
    scores = {
        name: value
        for name, value in summary["accuracy"].items()
        if type(value) in (int, float) and name != "cutoff"
    }
    radio = summary["radio"]
    costs = [name for name in (*COSTS, *ON_SHARED_CHANNEL) if radio.get(name) is not None]
    return {**scores, **{name: radio[name] for name in costs}}


def compare(runs: pd.DataFrame, varied: Sequence[str]) -> pd.DataFrame:
    """One row for each design, with Student's 95% interval of each mean over its seeds."""
    measures = [name for name in runs.columns if name not in (*varied, "seed", "failure")]
    groups = runs.groupby(list(varied), sort=False) if varied else [((), runs)]
    rows = []
    for design, group in groups:
        failed = int(group["failure"].notna().sum())
        row = {
            **dict(zip(varied, design, strict=True)),
            "runs": len(group) - failed,
            "failed": failed,
        }
        for name in measures:
            values = group[name].dropna()
            count, mean = len(values), values.mean()
            half = stdtrit(count - 1, 0.975) * values.sem() if count > 1 else math.nan
            row |= {name: mean, f"{name}_low": mean - half, f"{name}_high": mean + half}
        rows.append(row)
    return pd.DataFrame(rows)


def headline_score(table: pd.DataFrame) -> str:
    return next((name for name in HEADLINE_SCORES if name in table), "messages")


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    def cell(value: Any) -> str:
        if pd.isna(value):
            return ""
        return f"{value:.10g}" if isinstance(value, float) else text_cell(value)

    rows = [frame.columns, *frame.itertuples(index=False)]
    path.write_bytes("".join(",".join(map(cell, row)) + "\n" for row in rows).encode())
