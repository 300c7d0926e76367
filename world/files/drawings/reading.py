"""Opens a drawing by what it holds, and brings its shapes into the run's plane, in metres."""

import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import shapely
from msgspec.structs import replace

from onehop.protocols.errors import InputError
from onehop.world.files.drawings.geojson import read_geojson
from onehop.world.files.drawings.shapes import Drawing, DrawnShape
from onehop.world.files.inputs import Inputs
from onehop.world.files.opening import contents
from onehop.world.files.quantities import rounded
from onehop.world.files.request import TableRequest
from onehop.world.files.source import Column, Source
from onehop.world.files.units import UNITS
from onehop.world.limits import MAX_MAGNITUDE

_ENDS = ("x1", "y1", "x2", "y2")
_COLUMNS = (
    *(Column(name, "length") for name in _ENDS),
    Column("layer", "text", required=False, blanks=True),
    Column("material", "text", required=False, blanks=True),
    Column("loss", "number", required=False, blanks=True),
    Column("opaque", "text", required=False, blanks=True),
)
_UNREAD = {
    rb"AC10\d\d": "a DWG drawing",
    rb"%PDF": "a PDF",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"(?s)\s*(<\?xml.{0,400})?<svg": "an SVG picture",
    rb"ISO-10303": "an IFC model",
    rb"\x00\x00\x27\x0a": "a shapefile",
}
_JSON = rb'\A\s*(\{|\[\s*[{\]])|"type"\s*:\s*"Feature'
_DXF = rb"AutoCAD Binary DXF|\s*(999\s*[\r\n][^\r\n]*[\r\n]\s*)*?0\s*[\r\n]SECTION"


def read_drawing(
    inputs: Inputs, section: str, source: Source, shift: tuple[float, float] | None = None
) -> Drawing:
    """The shapes in `source.file`, moved by `shift` metres. `section` names it in messages."""
    request = TableRequest(section, source)
    data = contents(request, Path(request.file)) if Path(request.file).is_file() else b""
    start = data[:4000].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # in any Unicode
    for mark, what in _UNREAD.items():
        if re.match(mark, data):
            raise request.error(f"is {what}; save it as DXF, GeoJSON or a table of x1,y1,x2,y2")
    if re.match(_DXF, start):
        drawing = _in_metres(inputs, request, _read_dxf(request, data))
    elif re.search(_JSON, start):
        drawing = _in_metres(inputs, request, read_geojson(request, data))
    else:
        drawing = _read_segments(inputs, request, source)
    return _mapped(drawing, lambda points: points + shift) if shift else drawing


def _read_dxf(request: TableRequest, data: bytes) -> Drawing:
    try:
        from onehop.world.files.drawings.dxf import read_dxf
    except ModuleNotFoundError as error:
        if error.name != "ezdxf":
            raise
        raise request.error(
            "is a DXF drawing, which needs the package ezdxf: pip install 'onehop[dxf]'"
        ) from None
    return read_dxf(request, data)


def _read_segments(inputs: Inputs, request: TableRequest, source: Source) -> Drawing:
    section = request.section
    # The table's reader would refuse an origin, as it knows only one place in a row.
    plain = replace(source, format=replace(source.format, origin=None))
    frame = inputs.read(section, plain, _COLUMNS)
    if frame.empty:
        raise InputError(f"{source.file}: has no rows")
    lines = shapely.linestrings(frame[list(_ENDS)].to_numpy(float).reshape(-1, 2, 2))
    shapes = []
    for line, row in zip(lines, frame.to_dict("records"), strict=True):
        given = {name: value for name, value in row.items() if value == value}  # less NaN
        place = inputs.place(section, row["line"]).removeprefix(f"{source.file}, ")
        shapes.append(DrawnShape(line, place, given.get("layer") or "", given))
    drawing, facts = Drawing(request.file, shapes, "m"), inputs.files[section]
    if str(facts["columns"]["x1"]).lower().startswith(("lon", "lng")):
        drawing = _projected(inputs, request, drawing._replace(unit="degrees"))
        facts |= request.facts
        return drawing
    inputs.projection.note_metres(request)
    return _mapped(drawing, lambda points: points)


def _in_metres(inputs: Inputs, request: TableRequest, drawing: Drawing) -> Drawing:
    if not drawing.shapes:
        raise request.error("holds no points, lines or polygons")
    for shape in drawing.shapes:
        if not (np.abs(shapely.get_coordinates(shape.geometry)) <= MAX_MAGNITUDE).all():
            raise InputError(f"{request.file}, {shape.place}: has an impossible coordinate")
    if drawing.unit == "degrees":
        drawing = _projected(inputs, request, drawing)
    else:
        size = metres_in(request, drawing.unit)
        drawing = _mapped(drawing, lambda points: points / (1 / size))
        inputs.projection.note_metres(request)
    request.refuse_idle_options()
    request.facts["unit"] = drawing.unit
    inputs.record(request, {"rows": len(drawing.shapes)})
    return drawing


def metres_in(request: TableRequest, unit: str) -> float:
    """`unit` is a name, or the metres in one unit as text."""
    size = UNITS["length"].get(unit) or float(unit)
    if not 0 < size < math.inf:
        raise request.error(f"{request.key('length_unit')} must be above 0")
    return size


def _projected(inputs: Inputs, request: TableRequest, drawing: Drawing) -> Drawing:
    longitude, latitude = shapely.get_coordinates([shape.geometry for shape in drawing.shapes]).T
    project = inputs.projection.of_drawing(request, latitude, longitude)
    return _mapped(drawing, lambda points: project(points[:, 1], points[:, 0]))


def _mapped(drawing: Drawing, move: Callable[[np.ndarray], np.ndarray]) -> Drawing:
    geometries = shapely.transform([s.geometry for s in drawing.shapes], lambda p: rounded(move(p)))
    shapes = [
        shape._replace(
            geometry=geometry, centre=shape.centre and tuple(move(np.array([shape.centre]))[0])
        )
        for shape, geometry in zip(drawing.shapes, geometries, strict=True)
    ]
    return drawing._replace(shapes=shapes)
