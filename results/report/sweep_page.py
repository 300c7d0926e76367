"""The report of `onehop sweep`: a table of the designs, and their accuracy against their cost."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from onehop.results.answer import SCORES, counted, lifetime, scaled, spelled_out
from onehop.results.report.document import write_document

SweepRow = Mapping[str, Any]
_COSTS = {"messages": "messages", "bytes": "bytes", "energy_j": "energy"}
_LIFE = "lifetime_median_days"
_LIVES = {"lifetime_first_days": "first death", _LIFE: "median life"}
_UNITS = {"bytes": "B", "energy_j": "J"}
_ENDS = ("", "_low", "_high")


def write_sweep_page(
    folder: Path, table: pd.DataFrame, varied: Sequence[str], score: str | None
) -> None:
    """`table` has the `varied` keys, `runs`, `failed`, and M, M_low and M_high for each measure."""
    keys, rows = list(varied), table.to_dict("records")
    measures = [name for name in table if f"{name}_low" in table and name not in keys]
    measures.sort(key=lambda name: (name != score, name not in _COSTS | _LIVES))
    scored = [row for row in rows if score and _number(row.get(score)) is not None]
    best, answer = _answer(scored, keys, score) if score and scored else (None, [])
    write_document(
        folder / "report.html",
        "sweep.html",
        ["plot.js", "sweep.js"],
        _plots(rows, keys, score) if score and scored else {"points": []},
        headline=answer[0] if answer else f"{counted(len(rows), 'design')}, and no score to rank.",
        details=answer[1:],
        has_lives=any(_number(row.get(_LIFE)) is not None for row in scored),
        keys=keys,
        score=_label(score) if score and scored else None,
        headings=[_label(name) for name in measures],
        runs=sum(int(row["runs"] + row["failed"]) for row in rows),
        failed=sum(int(row["failed"]) for row in rows),
        rows=[
            {
                "best": row is best,
                "settings": [str(row[key]) for key in keys],
                "runs": int(row["runs"]),
                "failed": int(row["failed"]),
                "cells": [(_text(name, row[name]), _interval(name, row)) for name in measures],
            }
            for row in rows
        ],
    )


def _answer(
    rows: Sequence[SweepRow], keys: list[str], score: str
) -> tuple[SweepRow | None, list[str]]:
    """The best design if the score has a better end, and sentences of which the first leads."""
    if score not in SCORES and score not in _COSTS:
        low, high = (_text(score, pick(row[score] for row in rows)) for pick in (min, max))
        return None, [f"The {score} runs from {low} to {high}."]
    sign = -1 if score in SCORES and SCORES[score].higher_is_better else 1
    best = min(rows, key=lambda row: (sign * row[score], row["bytes"]))
    subject = f"best {_label(score)}" if score in SCORES else f"lowest cost in {_label(score)}"
    answer = [
        f"The {subject} is {_text(score, best[score])}, with {_design(best, keys)}.",
        f"A run of that design sends {_text('bytes', best['bytes'])} "
        f"and uses {_text('energy_j', best['energy_j'])}.",
    ]
    low, high = f"{score}_low", f"{score}_high"
    close = [r for r in rows if r is not best and r[low] <= best[high] and r[high] >= best[low]]
    if close:
        answer.append(
            f"Its 95% interval overlaps that of {counted(len(close), 'other design')}, "
            "so more seeds may change the order."
        )
        cheapest = min(close, key=lambda row: row["bytes"])
        if cheapest["bytes"] < 0.99 * best["bytes"]:
            answer.append(
                f"The cheapest such design, {_design(cheapest, keys)}, sends "
                f"{1 - cheapest['bytes'] / best['bytes']:.0%} fewer bytes."
            )
    elif len(rows) > 1 and _number(best[low]) is None:
        answer.append("With one run there is no interval, so the order may be down to chance.")
    return best, answer


def _plots(rows: Sequence[SweepRow], keys: list[str], score: str) -> dict[str, Any]:
    """Designs that differ only in the last key share a colour."""
    points = [
        {
            "number": number,
            "group": spelled_out(_design(row, keys[:-1])) if len(keys) > 1 else "",
            "tip": [
                *(spelled_out(_design(row, [key])) for key in keys),
                *(f"{_label(name)} {_text(name, row[name])}" for name in (score, *_UNITS)),
                *(f"{_label(n)} {_text(n, row[n])}" for n in _LIVES if _number(row.get(n))),
            ],
            "score": [_number(row[score + end]) for end in _ENDS],
            **{name: [_number(row[name + end]) for end in _ENDS] for name in _UNITS},
            "life": [_number(row.get(_LIFE + end)) for end in _ENDS],
        }
        for number, row in enumerate(rows, 1)
        if all(_number(row[name]) is not None for name in (score, *_UNITS))
    ]
    form = SCORES[score].form if score in SCORES else ""
    label = _label(score) + (" (m)" if form.endswith(" m") else "")
    return {"points": points, "label": label, "percent": "%" in form}


def _design(row: SweepRow, keys: list[str]) -> str:
    return ", ".join(f"{key} = {row[key]}" for key in keys) or "the scenario as it stands"


def _label(measure: str) -> str:
    return SCORES[measure].label if measure in SCORES else (_COSTS | _LIVES).get(measure, measure)


def _number(value: Any) -> float | None:
    return None if pd.isna(value) or not math.isfinite(value) else float(value)


def _text(measure: str, value: Any) -> str:
    number = _number(value)
    if number is None:
        return "none"
    if measure in SCORES:
        return SCORES[measure].form.format(number)
    if measure in _LIVES:
        return lifetime(max(number, 0.0))
    if measure in _UNITS:
        return scaled(number, _UNITS[measure])
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"


def _interval(measure: str, row: SweepRow) -> str:
    low, high = row[f"{measure}_low"], row[f"{measure}_high"]
    if _number(low) is None or _number(high) is None:
        return ""
    return f"{_text(measure, low)} to {_text(measure, high)}"
