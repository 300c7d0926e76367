"""The report of `onehop design`: the layout on a map, its goals, the curve, and battery life."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from onehop.protocols.deployment import Layout
from onehop.results.answer import SCORES, lifetime
from onehop.results.report import design_words as words
from onehop.results.report.document import labels, packed, write_document

_MOST_LINKS = 5000
_MOST_ROWS = 500  # of sensors; sensors.csv has them all
Outline = Sequence[tuple[float, float]]


class DesignPicture(NamedTuple):
    """What the map shows. `error` and `blind` are rows of square cells, from `corner` up."""

    layout: Layout
    plane: bool
    error_name: str
    corner: np.ndarray
    cell: float
    error: np.ndarray
    blind: np.ndarray
    traffic: np.ndarray
    links: np.ndarray
    """Pairs of nodes that hear each other. The base station comes after the sensors."""
    walls: np.ndarray
    areas: Sequence[Outline]
    forbidden: Sequence[Outline]


def write_design_page(folder: Path, summary: dict[str, Any], picture: DesignPicture) -> None:
    measure, layout = summary["headline"]["measure"], picture.layout
    days = summary["battery"][0]["days"] if summary["battery"] else {}
    write_document(
        folder / "report.html",
        "design.html",
        ["plot.js", "design.js"],
        {"map": _map(summary, picture, days), "curve": _curve(summary), "lives": _lives(summary)},
        headline=words.headline(summary),
        details=list(filter(None, [words.grid_sentence(summary), words.battery_sentence(summary)])),
        summary=summary,
        plane=picture.plane,
        tiles=_tiles(summary, picture.plane),
        goals=[(goal, words.figure_text(goal)) for goal in summary["goals"]],
        measure=_label(measure),
        batteries=[
            {
                "radio": words.radio_text(case) or "as in the scenario",
                "first": lifetime(case["first_days"]),
                "median": lifetime(case["median_days"]),
                "score": words.measure_text(measure, case["measures"].get(measure)),
            }
            for case in summary["battery"]
        ],
        has_headings="heading" in layout.traits,
        sensors=[_row(layout, n, summary, days) for n in range(min(len(layout), _MOST_ROWS))],
    )


def _label(measure: str) -> str:
    return SCORES[measure].label if measure in SCORES else measure.replace("_", " ")


def _tiles(summary: dict[str, Any], plane: bool) -> list[tuple[str, str, str]]:
    """Each is a name, a figure, and a remark."""
    score, installed = summary["headline"], len(summary["installed"])
    spread = f"± {words.measure_text(score['measure'], score['error'])} over the seeds"
    place = ", ".join(f"{value:,.1f}" for value in summary["base_station"][: 1 + plane])
    idle = "unused until coordinator.deliver=true"
    tiles = [
        ("sensors", f"{summary['sensors']:,}", f"{installed:,} already there" * bool(installed)),
        (
            _label(score["measure"]),
            words.measure_text(score["measure"], score["value"]),
            f"at worst, with {score['dead']} dead" if score["dead"] else spread,
        ),
        ("unseen", f"{summary['blind_share']:.1%}", "of the expected traffic"),
        ("base station", place, "in metres" if summary["reports_to_base"] else idle),
    ]
    if reach := summary["radio_range"]:
        state = "every sensor can reach the base" if summary["connected"] else "not connected"
        tiles.append(("radio range", f"{reach:.3g} m", state))
    for case in summary["battery"][:1]:
        remark = words.radio_text(case, "with ") or "until the first sensor dies"
        tiles.append(("battery", lifetime(case["first_days"]), remark))
    return tiles


def _row(layout: Layout, node: int, summary: dict[str, Any], days: dict[str, float]) -> dict:
    name, heading = layout.names[node], layout.site(node).traits.get("heading", math.nan)
    return {
        "name": name,
        "x": f"{layout.x[node]:,.2f}",
        "y": f"{layout.y[node]:,.2f}",
        "heading": "" if math.isnan(heading) else f"{math.degrees(heading):.0f}°",
        "state": "installed" if name in summary["installed"] else "new",
        "life": lifetime(days[name]) if name in days else "",
    }


def _map(summary: dict[str, Any], picture: DesignPicture, days: dict[str, float]) -> dict[str, Any]:
    layout, installed = picture.layout, set(summary["installed"])

    def column(name: str, absent: float) -> list[float]:
        values = layout.traits.get(name, np.full(len(layout), absent))
        return np.where(np.isnan(values), absent, values).tolist()

    seen = picture.error[~picture.blind & np.isfinite(picture.error)]
    return {
        "plane": picture.plane,
        "label": picture.error_name,
        "corner": picture.corner.tolist(),
        "cell": float(picture.cell),
        "shape": list(picture.error.shape),
        "error": packed(picture.error.ravel()),
        "worst": float(np.quantile(seen, 0.97)) if len(seen) else 1.0,
        "blind": packed(picture.blind.ravel(), "<i4"),
        "traffic": [packed(axis) for axis in picture.traffic.T],
        "walls": [packed(end) for end in picture.walls.T],
        "areas": [np.asarray(outline, float).tolist() for outline in picture.areas],
        "forbidden": [np.asarray(outline, float).tolist() for outline in picture.forbidden],
        "links": picture.links.tolist() if len(picture.links) <= _MOST_LINKS else [],
        "base": summary["base_station"],
        "names": labels(layout.names),
        "x": layout.x.tolist(),
        "y": layout.y.tolist(),
        "range": column("range", 0.0),
        "heading": column("heading", 0.0),
        "fov": column("fov", math.tau),
        "installed": [name in installed for name in layout.names],
        "days": [days.get(name) for name in layout.names],
    }


def _curve(summary: dict[str, Any]) -> dict[str, Any]:
    score = summary["headline"]
    measure = score["measure"]
    chosen = {**score, "layout": "confirmed", "sensors": summary["sensors"]}
    points = [*summary["curve"], *[chosen] * (summary["status"] != "unconfirmed")]
    bounds = [goal["bound"] for goal in summary["goals"] if goal["measure"] == measure]
    return {
        "label": _label(measure) + (" (m)" if measure in ("gospa", "rmse") else ""),
        "percent": words.is_percentage(measure),
        "goal": bounds[0] if bounds else None,
        "points": [
            {**point, "text": words.figure_text({**point, "measure": measure})}
            for point in points
            if point["value"] is not None
        ],
    }


def _lives(summary: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {"label": words.radio_text(case) or "as in the scenario", "days": sorted(days.values())}
        for case in summary["battery"]
        if (days := case["days"])
    ]
