"""What a drawing holds, whichever format it came in."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from shapely.geometry.base import BaseGeometry


class DrawnShape(NamedTuple):
    geometry: BaseGeometry
    place: str
    """Where it is in its file, for messages: "line 3", "feature 12"."""
    layer: str = ""
    properties: Mapping[str, Any] = {}
    """By name in lower case, such as `material` and `loss`."""
    blocks: tuple[str, ...] = ()
    """DXF: the blocks that it is part of, from the outermost in."""
    centre: tuple[float, float] | None = None
    """DXF: its centre, if it is an arc."""
    hidden: bool = False
    """DXF: whether its layer is switched off or frozen."""


class Drawing(NamedTuple):
    file: str
    shapes: list[DrawnShape]
    unit: str
    """What the file's coordinates were read as: "m", "mm", "degrees" and so on."""
    is_cad: bool = False
