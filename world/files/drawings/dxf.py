"""Reads a DXF drawing's model space, with ezdxf, as seen from above.

Blocks are unpacked, to any depth. As in CAD programs, what a block holds on layer 0 takes the layer
on which the block was placed. Curves become short straight pieces, and text is left out.
"""

import io
import logging
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import shapely
from ezdxf import path as paths
from ezdxf import recover
from ezdxf.document import Drawing as Document
from ezdxf.lldxf.tagger import binary_tags_loader

from onehop.protocols.errors import InputError
from onehop.world.files.drawings.shapes import Drawing, DrawnShape
from onehop.world.files.request import TableRequest
from onehop.world.limits import MAX_ENTITIES

# By the header's $INSUNITS. A number is the metres in one unit.
_UNITS = {1: "in", 2: "ft", 3: "mi", 4: "mm", 5: "cm", 6: "m", 7: "km", 10: "yd", 14: "0.1"}
_UNITS[21] = str(1200 / 3937)  # the US survey foot
_CURVES = {"LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "SOLID", "TRACE"}
_UNREAD = {"3DSOLID", "REGION", "BODY", "MESH", "3DFACE", "ACAD_PROXY_ENTITY", "a mesh"}
_SAG = 0.005  # of a curve's size: how far its straight pieces may stray from it
_DEEPEST = 32  # blocks within blocks
_PLAUSIBLE = 3.0, 300.0  # units across, for a drawing with no unit to be taken as metres


def read_dxf(request: TableRequest, data: bytes) -> Drawing:
    logger = logging.getLogger("ezdxf")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # it would print each thing that it repairs
    try:
        document = _document(data)
        with np.errstate(invalid="ignore"):  # a coordinate that is no number is refused later
            shapes = list(
                _Unpacker(request, document).shapes(document.modelspace(), "0", (), False)
            )
    except InputError:
        raise
    except Exception as error:  # on a damaged file, ezdxf raises errors of many types
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise request.error(f"is a damaged DXF drawing ({cause})") from None
    finally:
        logger.setLevel(level)
    if lost := [f"{kind}: {n}" for kind, n in request.left_out.items() if _is_unread(kind)]:
        request.warn(
            f"left out what is not drawn in lines ({', '.join(lost)}). If those are walls, "
            "export the floor as one 2D plan"
        )
    request.facts["form"] = "DXF"
    return Drawing(request.file, shapes, _unit(request, document, shapes), is_cad=True)


def _document(data: bytes) -> Document:
    if data.startswith(b"AutoCAD Binary DXF"):
        return Document.load(binary_tags_loader(data))
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.decode("utf-16").encode()
    if b"EOF" not in data[-200:]:
        raise ValueError("it is cut short")
    lines = data.removeprefix(b"\xef\xbb\xbf").strip().splitlines()
    return recover.read(io.BytesIO(b"\n".join(map(bytes.rstrip, lines))))[0]


def _is_unread(kind: str) -> bool:
    return kind in _UNREAD or kind.startswith(("AEC_", "external drawing"))


class _Unpacker:
    def __init__(self, request: TableRequest, document: Document) -> None:
        self._request, self._count = request, 0
        self._hidden = {
            layer.dxf.name.lower()
            for layer in document.layers
            if layer.is_off() or layer.is_frozen()
        }

    def shapes(
        self, entities: Iterable[Any], parent_layer: str, blocks: tuple[str, ...], hidden: bool
    ) -> Iterator[DrawnShape]:
        for entity in entities:
            self._count += 1
            if self._count > MAX_ENTITIES or len(blocks) > _DEEPEST:
                raise self._request.error(
                    f"its blocks hold themselves, or unpack to over {MAX_ENTITIES:,} entities"
                )
            kind = entity.dxftype()
            if kind == "POLYLINE" and (entity.is_polygon_mesh or entity.is_poly_face_mesh):
                kind = "a mesh"
            if kind not in _CURVES | {"INSERT", "MLINE", "HATCH", "MPOLYGON", "POINT"}:
                self._request.count(kind, 1)
                continue
            layer = parent_layer if entity.dxf.layer == "0" else entity.dxf.layer
            unseen = hidden or layer.lower() in self._hidden
            if entity.dxf.invisible:  # as are the states of a dynamic block that are not in use
                continue
            if kind == "INSERT":
                name = entity.dxf.name
                yield from self.shapes(self._placed(entity), layer, (*blocks, name), unseen)
            elif kind == "MLINE":
                yield from self.shapes(entity.virtual_entities(), layer, blocks, unseen)
            else:
                place = f"{kind} on layer {layer!r}"
                for geometry, centre in _geometries(entity):
                    yield DrawnShape(geometry, place, layer, {}, blocks, centre, unseen)

    def _placed(self, insert: Any) -> Iterator[Any]:
        """A block's entities where it was placed, or in each cell if it was placed in a grid."""
        block = insert.block()
        if block is None or (block.block.is_xref and not len(block)):
            self._request.count(f"external drawing {insert.dxf.name!r}", 1)
            return
        for each in insert.multi_insert() if insert.mcount > 1 else [insert]:
            self._count += 1
            yield from each.virtual_entities()
            if self._count > MAX_ENTITIES:
                return


def _geometries(entity: Any) -> Iterator[tuple[Any, tuple[float, float] | None]]:
    """Each point, line or closed outline of an entity, with its centre if it is an arc."""
    kind = entity.dxftype()
    if kind == "POINT":
        yield shapely.Point(entity.dxf.location.vec2), None
        return
    if kind == "LINE":
        yield shapely.LineString([entity.dxf.start.vec2, entity.dxf.end.vec2]), None
        return
    if kind in ("LWPOLYLINE", "POLYLINE") and entity.has_arc and not entity.is_closed:
        for piece in entity.virtual_entities():  # a door's leaf and swing may be one polyline
            yield from _geometries(piece)
        return
    centre = None
    if kind in ("ARC", "ELLIPSE"):
        middle = entity.ocs().to_wcs(entity.dxf.center) if kind == "ARC" else entity.dxf.center
        centre = middle.x, middle.y
    hatched = kind in ("HATCH", "MPOLYGON")
    for path in paths.from_hatch(entity) if hatched else [paths.make_path(entity)]:
        if not len(path):
            continue
        size = float(np.ptp([corner.vec2 for corner in path.control_vertices()], axis=0).max())
        if not 0 < size < math.inf:
            continue
        points = [(point.x, point.y) for point in path.flattening(_SAG * size, segments=2)]
        if path.is_closed and len(points) > 3:
            yield shapely.Polygon(points), None
        elif len(points) > 1:
            yield shapely.LineString(points), centre


def _unit(request: TableRequest, document: Document, shapes: list[DrawnShape]) -> str:
    key, stated = request.key("length_unit"), _UNITS.get(document.header.get("$INSUNITS", 0))
    if (given := request.option("length_unit")) is not None:
        return str(given)
    # The oldest version has no unit, and ezdxf then gives the header a default one.
    if not shapes or (stated and document.loaded_dxfversion not in (None, "AC1009")):
        return stated or "m"
    width, height = np.ptp(shapely.get_coordinates([s.geometry for s in shapes]), axis=0)
    size = f"does not say what its unit is, and spans {width:,.6g} by {height:,.6g} of them"
    if not _PLAUSIBLE[0] <= max(width, height) <= _PLAUSIBLE[1]:
        raise request.error(f"{size}. Set it, as in {key}=mm")
    request.warn(f"{size}. They are taken as metres; if they are not, set {key}")
    return "m"
