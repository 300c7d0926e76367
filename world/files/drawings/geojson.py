"""Reads GeoJSON (RFC 7946).

The standard says that coordinates are longitude and latitude, but floor plans are often saved with
plain x and y. The two are easy to tell apart: a site spans a small fraction of a degree, and many
metres. A `crs` member or `length_unit` settles it outright.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape as geometry_of

from onehop.protocols.errors import InputError
from onehop.world.files.drawings.shapes import Drawing, DrawnShape
from onehop.world.files.encoding import as_utf8
from onehop.world.files.names import bare, keys_for
from onehop.world.files.request import TableRequest, listed, quoted

_WIDEST_SITE = 0.5  # degrees
_LAYER_KEYS = ("layer", "featuretype", "indoor", "type", "kind", "category", "class", "barrier")
_LEVEL_KEYS = ("level", "levelid", "floor", "storey")
_DEGREES = r"CRS:?84|:(4326|4258|4269|4979)$"
_MERCATOR = r":(3857|900913|3785)$"


def read_geojson(request: TableRequest, data: bytes) -> Drawing:
    try:
        root = json.loads(as_utf8(request, data, ()), strict=False)
    except json.JSONDecodeError as error:
        raise request.error(f"is not valid JSON ({error.msg})", error.lineno) from None
    except (RecursionError, ValueError):
        raise request.error("is not valid JSON") from None
    features = root.get("features", [root]) if isinstance(root, dict) else root
    if not isinstance(features, list):
        raise request.error("is not GeoJSON: its features are not a list")
    shapes = [
        shape
        for number, feature in enumerate(features, 1)
        for shape in _shapes(request, feature, f"feature {number}")
    ]
    shapes = _one_level(request, _selected(request, shapes))
    request.facts["form"] = "GeoJSON"
    return Drawing(request.file, shapes, _unit(request, root, shapes))


def _shapes(request: TableRequest, feature: Any, place: str) -> Iterator[DrawnShape]:
    if not isinstance(feature, dict) or not feature.keys() & {"geometry", "type"}:
        raise InputError(f"{request.file}, {place}: is not a GeoJSON feature or geometry")
    given = feature.get("geometry", None if feature.get("type") == "Feature" else feature)
    if given is None:
        request.count("no geometry", 1)
        return
    try:
        with np.errstate(invalid="ignore"):
            parts = [shapely.force_2d(geometry_of(given))]
    except (ShapelyError, ValueError, TypeError, LookupError, AttributeError, OverflowError) as e:
        cause = " ".join(str(e).split())[:100]
        raise InputError(f"{request.file}, {place}: its geometry is not valid ({cause})") from None
    while any(part.geom_type == "GeometryCollection" for part in parts):
        parts = list(shapely.get_parts(parts))
    named = feature.get("properties")
    properties = {bare(k): v for k, v in named.items()} if isinstance(named, dict) else {}
    for name in ("material", "loss"):
        aliases = [key for keys in keys_for(name) for key in sorted(keys) if key in properties]
        properties[name] = properties[aliases[0]] if aliases else None
    layer = _layer({"featuretype": feature.get("feature_type"), **properties})
    yield from (DrawnShape(part, place, layer, properties) for part in parts if not part.is_empty)


def _layer(properties: Mapping[str, Any]) -> str:
    """OpenStreetMap marks a door with a key of its own, such as door=hinged."""
    if any(properties.get(key) not in (None, False, "", "no") for key in ("door", "entrance")):
        return "door"
    values = (properties.get(key) for key in _LAYER_KEYS)
    return next((str(value) for value in values if value not in (None, "")), "")


def _selected(request: TableRequest, shapes: list[DrawnShape]) -> list[DrawnShape]:
    for key, wanted in (request.option("where") or {}).items():
        values = [str(shape.properties.get(bare(key), "")) for shape in shapes]
        kept = [s for s, value in zip(shapes, values, strict=True) if wanted in value.split(";")]
        if not kept:
            raise request.error(
                f"{request.key('where')}: no feature has {key} = {quoted(wanted)}; "
                f"the values are {listed(sorted(set(values)))}"
            )
        request.count(f"{key} is not {wanted}", len(shapes) - len(kept))
        shapes = kept
    return shapes


def _one_level(request: TableRequest, shapes: list[DrawnShape]) -> list[DrawnShape]:
    """Several floors drawn over each other would make a maze. Stairs are on several, as "0;1"."""
    for key in _LEVEL_KEYS:
        values = {
            shape.properties.get(key) is None or str(shape.properties[key]) for shape in shapes
        }
        levels = sorted(value for value in values if isinstance(value, str) and ";" not in value)
        if len(levels) > 1:
            raise request.error(
                f"has several floors ({key} is {listed(levels)}); choose one, as in "
                f"{request.key('where')}.{key}={levels[0]}"
            )
    return shapes


def _unit(request: TableRequest, root: Any, shapes: list[DrawnShape]) -> str:
    if given := request.option("length_unit"):
        return str(given)
    crs = root.get("crs") if isinstance(root, dict) else None
    named = crs.get("properties") if isinstance(crs, dict) else None
    name = str(named.get("name", "")) if isinstance(named, dict) else ""
    if re.search(_MERCATOR, name):
        raise request.error(
            "is in Web Mercator, whose units are not metres on the ground; save it in longitude "
            "and latitude (EPSG:4326)"
        )
    points = shapely.get_coordinates([shape.geometry for shape in shapes])
    if not len(points) or (name and not re.search(_DEGREES, name)):
        return "m"
    # By most of the points, so that one stray point does not change the unit.
    with np.errstate(invalid="ignore"):
        low, high = np.quantile(points, [0.1, 0.9] if len(points) > 20 else [0, 1], axis=0)
        small = (high - low).max() < _WIDEST_SITE and np.abs([low, high]).max() <= 360
    return "degrees" if small else "m"
