"""The sentences and tables of a run's report. The template escapes them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from onehop.results.answer import (
    SCORES,
    accuracy_line,
    counted,
    lifetime,
    scaled,
    shown_scores,
    verdict,
)
from onehop.results.report.excerpt import Excerpt
from onehop.results.report.run import Run, duration, seconds

MAX_TABLE_ROWS = 200
_SUSPECTS = "suspect_sensors"
_MAX_NAMES = 8
_MAX_CHARACTERS = 400


class Listing(NamedTuple):
    """The first rows of a table, as text."""

    headings: list[str]
    rows: list[list[str]]
    total: int


def headline(run: Run, excerpt: Excerpt) -> str:
    tracks = counted(excerpt.count("tracks"), "track")
    if sentence := verdict(run.summary):
        return sentence
    if "track" not in run.columns("tracks"):
        return f"The network sent {counted(run.summary['radio']['messages'], 'message')}."
    if not run.rows("tracks"):
        return "The network found no targets."
    if most := run.summary["accuracy"].get("most_at_once"):
        return f"The network found up to {counted(most, 'person', 'people')} at once."
    return f"The network found {'at least ' if excerpt.notes else ''}{tracks}."


def details(run: Run, excerpt: Excerpt) -> list[str]:
    summary, radio = run.summary, run.summary["radio"]
    sentences = []
    if not shown_scores(summary):
        sentences.append(f"The run is {accuracy_line(summary)}.")
    elif not excerpt.notes and excerpt.count("truth"):
        tracks, targets = excerpt.count("tracks"), excerpt.count("truth")
        sentences.append(f"It made {counted(tracks, 'track')} for {counted(targets, 'target')}.")
    # The headline's recall alone would flatter a network that scatters tracks everywhere.
    precision = summary["accuracy"].get("precision")
    if precision is not None and precision < 0.98:
        sentences.append(f"Of the positions reported, {1 - precision:.0%} were false or doubled.")
    if since := run.settings.get("score", {}).get("since"):
        sentences.append(f"The scores leave out the first {seconds(since)}.")
    if never_left := summary["accuracy"].get("never_left"):
        sentences.append(f"Of those who entered, {never_left:,} never left.")
    sentences.append(
        f"In {duration(run.end - run.start)} the radios sent "
        f"{counted(radio['messages'], 'message')} ({scaled(radio['bytes'], 'B')}), "
        f"at a cost of {scaled(radio['energy_j'], 'J')}."
    )
    if radio["first_battery_dead"] or run.shared:
        sentences.append(battery(run))
    if any(fault["kind"] != "kill" for fault in summary["faults"]):
        sentences.append(_worst_fault(run))
    return sentences


def tiles(run: Run) -> list[tuple[str, str, str]]:
    radio = run.summary["radio"]
    lost = radio["dropped"] / radio["offered"] if radio["offered"] else 0
    return [
        *((score.label, value, score.meaning) for score, value in shown_scores(run.summary)),
        ("sent", scaled(radio["bytes"], "B"), f"{lost:.1%} of deliveries were dropped"),
        (
            "airtime",
            f"{radio['busiest_airtime_share']:.1%}",
            "of capacity, in the busiest spot",
        ),
        *_life_tile(radio),
    ]


def _life_tile(radio: dict[str, Any]) -> list[tuple[str, str, str]]:
    if radio.get("lifetime_median_days") is None:
        return []
    first, median = (lifetime(radio[f"lifetime_{name}_days"]) for name in ("first", "median"))
    return [("battery life", median, f"of the median sensor; the first dies after {first}")]


def battery(run: Run) -> str:
    radio = run.summary["radio"]
    first, busiest = radio["first_battery_dead"], radio["busiest_node"]
    if first:
        more = radio["batteries_dead"] - 1
        return (
            f"The first battery to die was {_short(first['node'])}'s, at {run.when(first['time'])}"
            + (f", and {more:,} more died." if more else ".")
        )
    if radio.get("lifetime_median_days") is not None:
        soonest, median = (lifetime(radio[f"lifetime_{n}_days"]) for n in ("first", "median"))
        given = run.settings["radio"].get("battery_j")
        return (
            f"On {scaled(given, 'J') if given else 'two AA cells'}, the first sensor to die would "
            f"be {_short(radio['lifetime_first_node'])}, after {soonest}. "
            f"The median lasts {median}."
        )
    used, name = busiest["energy_j"], _short(busiest["node"])
    if not used:
        return "No sensor used any energy."
    if capacity := run.settings["radio"].get("battery_j"):
        life = duration((run.end - run.start) * capacity / used)
        return (
            f"At this rate the first battery to die would be {name}'s, after {life}: "
            f"it used {scaled(used, 'J')} of its {scaled(capacity, 'J')}."
        )
    return (
        f"With equal batteries, the first to die would be {name}'s: it used {scaled(used, 'J')}. "
        "Set radio.battery_j to see when."
    )


def fault_rows(run: Run) -> list[dict[str, Any]]:
    return [
        {
            "kind": fault["kind"],
            "what": _what(fault, settings),
            "start": run.when(fault["start"]),
            "end": _end(run, fault),
            "dropped": fault["dropped"],
            "readings_lost": fault["readings_lost"],
            "errors": [_value(fault.get(f"error_{key}")) for key in ("before", "during", "peak")],
            "recovery": _recovery(run, fault),
        }
        for fault, settings in run.faults()
    ]


def suspects(run: Run) -> str | None:
    """The sensors that look broken, with their symptoms."""
    found = run.summary["accuracy"].get(_SUSPECTS)
    return _value(found) if found else None


def findings(run: Run) -> list[tuple[str, str]]:
    """Whatever else the kind measured or counted."""
    found = {**run.summary["accuracy"], **run.summary["counters"]}
    return [
        (_spaced(name), _value(value))
        for name, value in found.items()
        if name not in (*SCORES, _SUSPECTS) and value is not None
    ]


def input_rows(run: Run) -> list[dict[str, Any]]:
    return [
        {
            "section": section,
            "read_as": _read_as(facts),
            "rows": facts.get("rows", 0),
            "left_out": {_short(cause): n for cause, n in facts.get("left_out", {}).items() if n},
        }
        for section, facts in run.summary["inputs"].items()
    ]


def target_table(run: Run) -> Listing | None:
    """targets.csv. In a corridor, those who were not seen to leave come first."""
    if not run.rows("targets"):
        return None
    head = pd.DataFrame()
    for chunk in run.chunks("targets"):
        head = pd.concat([head, chunk]) if len(head) else chunk
        if "status" in head:
            head = head.sort_values("status", key=lambda status: status == "left", kind="stable")
        head = head.head(MAX_TABLE_ROWS)
    columns = {}
    for name, cells in head.dropna(axis="columns", how="all").items():
        if name.endswith("time") and cells.dtype.kind in "if":
            columns[name] = ["" if pd.isna(time) else run.when(time) for time in cells]
        elif name == "direction":
            columns[name] = [{1: "→", -1: "←"}.get(way, "") for way in cells]
        elif not name.endswith("date"):
            columns[name] = [_value(value) for value in cells.tolist()]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Listing(list(map(_spaced, columns)), rows, run.rows("targets"))


def _read_as(facts: dict[str, Any]) -> str:
    """The choices that the reader made, for the user to check."""
    columns = facts.get("columns", {}).items()
    parts = [f"{name} from column {_value(found)}" for name, found in columns if found != name]
    chosen = ("form", "files", "cells", "sheet", "times", "date_order", "encoding", "unit")
    usual = (None, "seconds", "utf-8")
    parts += [f"{_spaced(key)}: {facts[key]}" for key in chosen if facts.get(key) not in usual]
    layers = ((key, facts.get(key)) for key in ("wall_layers", "door_layers"))
    parts += [f"{_spaced(key)}: {_short(', '.join(names))}" for key, names in layers if names]
    return "; ".join(parts)


def _worst_fault(run: Run) -> str:
    faults = [fault for fault in run.summary["faults"] if fault["kind"] != "kill"]
    had = f"The run had {counted(len(faults), 'fault')}"
    rises = {
        number: fault["error_during"] - fault["error_before"]
        for number, fault in enumerate(faults)
        if None not in (fault["error_during"], fault["error_before"])
    }
    if not rises:
        return f"{had}."
    if max(rises.values()) <= 0:
        return f"{had}, and the error did not rise."
    worst = faults[max(rises, key=rises.__getitem__)]
    return (
        f"{had}. The {worst['kind']} fault at {run.when(worst['start'])} saw the error rise "
        f"from {_value(worst['error_before'])} to {_value(worst['error_during'])}."
    )


def _what(fault: dict[str, Any], settings: dict[str, Any]) -> str:
    said = ("kind", "at", "until", "nodes", "share", "sender", "receiver")
    parts = [
        f"{key} = {_value(value)}"
        for key, value in settings.items()
        if key not in said and (value or key in ("x", "y"))
    ]
    nodes = fault["nodes"]
    if fault["kind"] == "link":
        parts.insert(0, " → ".join(map(_short, nodes)))
    elif nodes:
        parts.insert(0, _listed(nodes))
    return "; ".join(parts)


def _end(run: Run, fault: dict[str, Any]) -> str:
    if fault["kind"] == "kill":
        return ""
    return "the end" if fault["end"] is None else run.when(fault["end"])


def _recovery(run: Run, fault: dict[str, Any]) -> str:
    if fault["kind"] == "kill":
        return "no effect"
    if fault["recovery_s"] is not None:
        return seconds(fault["recovery_s"]) if fault["recovery_s"] else "at once"
    return "not measured" if fault["error_before"] is None else "not within the run"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return _listed([f"{_spaced(str(key))} ({_value(item)})" for key, item in value.items()])
    if isinstance(value, list):
        return _listed(value)
    if value is None or pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return _short(str(value))


def _listed(items: Sequence[Any]) -> str:
    more = f" and {len(items) - _MAX_NAMES:,} more" if len(items) > _MAX_NAMES else ""
    return ", ".join(map(_value, items[:_MAX_NAMES])) + more or "none"


def _spaced(name: str) -> str:
    return name.replace("_", " ")


def _short(text: str) -> str:
    return text if len(text) <= _MAX_CHARACTERS else text[:_MAX_CHARACTERS] + "…"
