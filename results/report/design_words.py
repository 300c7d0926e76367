"""A design's summary.json in plain words, for the terminal and the report."""

import math
from collections.abc import Mapping
from typing import Any

from onehop.results.answer import SCORES, counted, lifetime, scaled

Summary = Mapping[str, Any]
_UNITS = {"bytes": "B", "energy_j": "J", "latency_mean_s": "s", "latency_p95_s": "s"}
_OTHER_SHARES = ("precision", "end_to_end", "room_occupied", "busiest_airtime_share")


def is_percentage(measure: str) -> bool:
    return measure in _OTHER_SHARES or (measure in SCORES and "%" in SCORES[measure].form)


def measure_text(measure: str, value: float | None) -> str:
    if value is None or math.isnan(value):
        return "unknown"
    if measure.startswith("lifetime"):
        return lifetime(value)
    if measure in _UNITS:
        return scaled(value, _UNITS[measure])
    if measure in SCORES:
        return SCORES[measure].form.format(value)
    if is_percentage(measure):
        return f"{value:.1%}"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def headline(summary: Summary) -> str:
    sensors, score = counted(summary["sensors"], "sensor"), summary["headline"]
    if installed := len(summary["installed"]):
        sensors += f" ({summary['sensors'] - installed:,} new)"
    dead = ", with any one of them dead" if summary["any_one_dead"] else ""
    if summary["status"] == "unconfirmed":
        return f"The search was stopped. Its best layout so far has {sensors}, and is unconfirmed."
    if summary["status"] == "met" and summary["goals"]:
        goals = " and ".join(goal["goal"] for goal in summary["goals"])
        return f"{sensors} {'meets' if summary['sensors'] == 1 else 'meet'} {goals}{dead}."
    found = f"{score['measure']} {measure_text(score['measure'], score['value'])}"
    if summary["status"] == "met":
        return f"The best layout found for {sensors} gives {found}{dead}."
    unmet = [goal["goal"] for goal in summary["goals"] if not goal["met"]]
    missed = f"meets {' and '.join(unmet)}" if unmet else "keeps the radio connected"
    others = " with the other goals" if unmet and len(unmet) < len(summary["goals"]) else ""
    return f"No layout was found that {missed}{others}{dead}. The best has {sensors}."


def goal_sentence(goal: Summary) -> str:
    verdict = "met" if goal["met"] else "NOT MET"
    return f"{goal['goal']} is {verdict}: {figure_text(goal)}"


def figure_text(figure: Summary) -> str:
    """A mean with its standard error, and the sensor that was dead for it."""
    measure = figure["measure"]
    error = f" ± {measure_text(measure, figure['error'])}" if figure["error"] else ""
    dead = f", at worst, with {figure['dead']} dead" if figure["dead"] else ""
    return measure_text(measure, figure["value"]) + error + dead


def grid_sentence(summary: Summary) -> str | None:
    grids = [point for point in summary["curve"] if point["layout"] == "grid"]
    measure, count = summary["headline"]["measure"], summary["sensors"]
    if summary["layout"] == "grid":
        return "This layout is a grid: the search found nothing that did better."
    same = next((point for point in grids if point["sensors"] == count), None)
    words = []
    if same:
        words.append(
            f"The best grid of {count:,} gives {measure} {measure_text(measure, same['value'])}."
        )
    on_scores = any(goal["measure"] == measure and goal["met"] for goal in summary["goals"])
    if on_scores and (enough := [point["sensors"] for point in grids if point["meets"]]):
        words.append(f"The smallest grid found to be accurate enough has {min(enough):,}.")
    elif on_scores and grids and grids[-1]["sensors"] > count:
        words.append(f"No grid of up to {grids[-1]['sensors']:,} was accurate enough.")
    return " ".join(words) or None


def battery_sentence(summary: Summary) -> str | None:
    parts = [
        f"{lifetime(case['first_days'])}{radio_text(case, ' with ')}" for case in summary["battery"]
    ]
    return f"The first sensor dies after {', or '.join(parts)}." if parts else None


def radio_text(case: Summary, lead: str = "") -> str:
    """The settings that a battery's figures need, beyond the scenario's."""
    settings = [f"{key}={str(value).lower()}" for key, value in case["settings"].items()]
    return lead + " and ".join(settings) if settings else ""
