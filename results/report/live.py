"""The live map's page. It is the report's map, with a script that keeps asking for the present."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from onehop.protocols.deployment import Layout
from onehop.results.report.document import labels, packed, rendered
from onehop.results.report.walls import walls_data

_SCRIPTS = ["plot.js", "scene.js", "map.js", "live.js"]
_TRAIL = 25  # the script counts time in steps, whose length may change as it is learned


def live_page(
    summary: Mapping[str, Any], layout: Layout, plane: bool, reach: float, walls: Any
) -> bytes:
    """`walls`, if there are any, have `segments` and `opaque`."""
    traits = {"range": np.zeros(len(layout)), **layout.traits}
    nodes: dict[str, Any] = {
        "names": labels(layout.names),
        "x": packed(layout.x),
        "y": packed(layout.y),
        **{n: packed(np.nan_to_num(traits[n])) for n in ("range", "heading", "fov") if n in traits},
        "died": [],
        "base": -1,
    }
    data: dict[str, Any] = {
        "kind": summary["kind"],
        "start": 0,
        "until": _TRAIL,
        "step": 1,
        "clock": {"dates": False, "origin": 0, "label": "time"},
        "line": not plane,
        "reach": reach,
        "nodes": nodes,
        "faults": [],
        "walls": walls and walls_data(walls.segments, walls.opaque),
    }
    text = {"summary": summary, "headline": "Waiting for the first reading", "details": []}
    return rendered("live.html", _SCRIPTS, data, text, served=True)
