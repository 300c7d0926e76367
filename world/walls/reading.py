"""From `walls.file` to `Walls`.

The file is read as shapes in metres. `layers` picks the walls and doors among them. The walls are
broken into straight segments, cracks between them are closed, and `doors` cuts the openings.
"""

import math
from collections import Counter

import numpy as np
import shapely

from onehop.protocols.errors import InputError
from onehop.world.files.drawings.reading import read_drawing
from onehop.world.files.drawings.shapes import Drawing, DrawnShape
from onehop.world.files.inputs import Inputs
from onehop.world.limits import MAX_WALLS
from onehop.world.walls.doors import cracks, cut_open, distinct, gaps_in, marked_doorways
from onehop.world.walls.geometry import Walls, segments_of
from onehop.world.walls.layers import materials_of, walls_and_doors
from onehop.world.walls.settings import WallSettings

_IN_SCENARIO = "walls.segments"
_SMALLEST, _LARGEST = 1.0, 3000.0  # m across; beyond these, the unit is probably wrong


def read_walls(inputs: Inputs, settings: WallSettings) -> Walls:
    drawing = _drawing(inputs, settings)
    shapes, doors = walls_and_doors(drawing, settings, inputs.warnings)
    losses, opaque = map(np.array, materials_of(shapes, drawing, settings, inputs.warnings))
    segments, sources = segments_of(np.array([shape.geometry for shape in shapes], object))
    # Where a segment is drawn twice, the one that blocks more is kept.
    order = np.lexsort((-losses[sources], ~opaque[sources]))
    segments, firsts = distinct(segments[order])
    sources = sources[order][firsts]
    _check_size(drawing, segments, settings)

    patches, patched = cracks(segments)
    segments, sources = np.vstack([segments, patches]), np.append(sources, sources[patched])
    marked, _ = distinct(marked_doorways(doors, segments))
    segments, pieces = cut_open(segments, marked)
    segments, firsts = distinct(segments)
    sources = sources[pieces][firsts]
    if not len(segments):
        raise InputError(f"{drawing.file}: its doors leave no wall; see walls.doors")
    doorways, _ = distinct(np.vstack([marked, gaps_in(segments)]))
    places = None if settings.places is None else np.array(settings.places, float)
    walls = Walls(segments, losses[sources], opaque[sources], doorways, places)
    inputs.files["walls"] |= {
        "segments": len(segments),
        "wall_layers": sorted({shape.layer for shape in shapes} - {""}),
        "door_layers": sorted({shape.layer for shape in doors} - {""}),
        "segments_by_loss_db": {f"{db:g}": n for db, n in sorted(Counter(walls.losses).items())},
        "rooms": len(walls.rooms),
        "bounds": list(walls.lines.bounds),
    }
    return walls


def _drawing(inputs: Inputs, settings: WallSettings) -> Drawing:
    if settings.file is not None:
        if settings.segments:
            inputs.warnings.append("walls.file takes the place of walls.segments")
        return read_drawing(inputs, "walls", settings, settings.shift)
    shapes = []
    for number, row in enumerate(settings.segments or ()):
        line = shapely.LineString(np.reshape(row[:4], (2, 2)) + (settings.shift or 0.0))
        shapes.append(
            DrawnShape(line, f"row {number}", "", {"material": row[4] if row[4:] else ""})
        )
    inputs.files["walls"] = {"rows": len(shapes), "left_out": {}}
    return Drawing(_IN_SCENARIO, shapes, "m")


def _check_size(drawing: Drawing, segments: np.ndarray, settings: WallSettings) -> None:
    if not 0 < len(segments) <= MAX_WALLS:
        raise InputError(
            f"{drawing.file}: {len(segments):,} segments of wall; expected 1 to {MAX_WALLS:,}"
            + "; choose fewer layers with walls.layers" * bool(len(segments))
        )
    width, height = np.ptp(segments.reshape(-1, 2), axis=0)
    sure = settings.format.length_unit or drawing.unit == "degrees" or not settings.file
    if not sure and not _SMALLEST <= math.hypot(width, height) <= _LARGEST:
        raise InputError(
            f"{drawing.file}: read in {drawing.unit}, its walls span {round(width, 3):,g} by "
            f"{round(height, 3):,g} m. Say what its unit is, as in walls.format.length_unit=mm"
        )
