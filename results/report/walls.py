"""The walls that the maps draw."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from onehop.results.report.document import packed
from onehop.results.report.run import Run

_ENDS = ["x1", "y1", "x2", "y2"]
_MOST_WALLS = 100_000


def walls_of(run: Run) -> dict[str, Any] | None:
    if not run.columns("walls") >= {*_ENDS, "loss", "opaque"}:
        return None
    walls, links = run.head("walls", _MOST_WALLS), run.settings["radio"].get("links", {})
    exponent = None if "file" in links else links.get("exponent")  # measured links include walls
    return walls_data(walls[_ENDS], walls["opaque"], walls["loss"], exponent)


def walls_data(
    segments: ArrayLike, opaque: ArrayLike, loss: ArrayLike = (), exponent: float | None = None
) -> dict[str, Any]:
    """`data.walls` for the scripts. With a path-loss exponent, the map's links allow for `loss`."""
    ends = dict(zip(_ENDS, np.asarray(segments).T, strict=True))
    numbers = {**ends, "opaque": opaque, "loss": loss}
    return {**{name: packed(values) for name, values in numbers.items()}, "exponent": exponent}
