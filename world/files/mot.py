"""MOTChallenge text: a row for each box in a video, with no header.

    frame, id, left, top, width, height, confidence, x, y, z      detections, and the truth of 2015
    frame, id, left, top, width, height, counts, class, visible   later truth

An id or a ground position of -1 is unknown. In the truth, a 0 in the seventh cell marks a box that
is not scored. Without a ground position, a target stands at the middle of its box's lower edge.
"""

import dataclasses

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onehop.world.files.grid import HEAD_ROWS, Grid, Texts, is_datum
from onehop.world.files.quantities import rough_floats
from onehop.world.files.request import TableRequest
from onehop.world.files.wanted import WantedColumns

MOT = "MOTChallenge"


def as_points(
    request: TableRequest, grid: Grid, wanted: WantedColumns, in_pixels: bool
) -> Grid | None:
    """None if the file is not of this form. `in_pixels` says that another table of the run is."""
    if grid.names is not None or wanted.given or not {"time", "x"} <= set(wanted.names):
        return None
    if request.option("names") or not _is_mot(grid):
        return None
    request.facts["form"] = MOT
    left, top, width, height, score, x, y = (rough_floats(grid.column(n)) for n in range(2, 9))
    mapped = request.option("homography") is not None
    if in_pixels or mapped or grid.widths[0] < 10 or not ((x != -1) & (y != -1)).any():
        with np.errstate(over="ignore", invalid="ignore"):
            x, y = left + width / 2, top + height
        request.facts["places"] = "boxes"
        if not mapped and request.option("length_unit") is None:
            request.warn_once(
                "has no ground positions, so pixels are taken for metres; set "
                f"{request.key('homography')} or {request.key('length_unit')}"
            )
    else:
        x, y = (np.where((x == -1) & (y == -1), np.nan, axis) for axis in (x, y))
    ids = pc.if_else(rough_floats(grid.column(1)) == -1, "", grid.column(1))
    columns = {"frame": grid.column(0), "target": ids, "x": _written(x), "y": _written(y)}
    kept = np.ones(len(x), bool)
    if "sensor" in wanted.names and request.section == "readings":
        columns |= {"confidence": grid.column(6)} if len(np.unique(score)) > 1 else {}
    else:
        kept = score != 0
        request.count("marked as not to be scored", int((~kept).sum()))
    cells = [column.filter(kept) for column in columns.values()]
    widths = np.full(int(kept.sum()), len(cells))
    return dataclasses.replace(
        grid,
        lines=grid.lines[kept],
        sizes=widths,
        widths=widths,
        column=cells.__getitem__,
        names=list(columns),
    )


def _is_mot(grid: Grid) -> bool:
    count = min(HEAD_ROWS, len(grid.lines))
    if not count or grid.widths[0] not in (7, 9, 10) or np.ptp(grid.widths[:count]):
        return False
    if 2 * sum(map(is_datum, grid.row(0))) < grid.widths[0]:
        return False
    frame, number, _, _, width, height = (rough_floats(grid.column(n)[:count]) for n in range(6))
    with np.errstate(invalid="ignore"):
        whole = (frame % 1 == 0) & (frame >= 0) & (frame < 1e7) & (number % 1 == 0) & (number >= -1)
    return bool((whole & (width >= 1) & (height >= 1)).mean() > 0.95)


def _written(values: np.ndarray) -> Texts:
    return pa.array(values, from_pandas=True).cast(pa.large_string()).fill_null("")
