"""The `[walls]` table of a scenario, and what a wall of each material costs a radio link."""

from typing import Annotated

from onehop.protocols.errors import InputError
from onehop.protocols.settings import doc
from onehop.protocols.source import Source

# dB for one wall at 2.4 GHz. These are round planning figures: real walls vary by a factor of two.
MATERIALS = {
    "glass": 3.0,
    "drywall": 3.0,
    "wood": 4.0,
    "brick": 8.0,
    "concrete": 12.0,
    "metal": 25.0,
}
USUAL_LOSS = 5.0  # dB, for a wall of unknown material
MOST_LOSS = 200.0

Names = tuple[str | int, ...]


class WallSettings(Source, frozen=True):
    """A floor plan: a table of `x1,y1,x2,y2`, GeoJSON or a DXF drawing."""

    segments: (
        Annotated[
            tuple[tuple[float | str, ...], ...],
            doc("[x1, y1, x2, y2] and perhaps a material, in place of a file", min_length=1),
        ]
        | None
    ) = None
    layers: (
        Annotated[Names, doc("the layers that are walls, * allowed; by their names", min_length=1)]
        | None
    ) = None
    doors: Annotated[Names, doc("the layers or blocks that are doors; by their names")] | None = (
        None
    )
    shift: Annotated[tuple[float, float], doc("m added to the plan's x and y")] | None = None
    loss: (
        Annotated[float, doc("dB for a wall of no known material; 5", ge=0, le=MOST_LOSS)] | None
    ) = None
    materials: (
        Annotated[dict[str, float], doc("dB for a wall of each material or layer")] | None
    ) = None
    see_through: (
        Annotated[Names, doc("the materials or layers that do not block sensing")] | None
    ) = None
    places: (
        Annotated[
            tuple[tuple[float, float], ...],
            doc("[x, y] of each place that simulated targets walk to; anywhere", min_length=2),
        ]
        | None
    ) = None

    def __post_init__(self) -> None:
        for name, loss in (self.materials or {}).items():
            if not 0 <= loss <= MOST_LOSS:
                raise InputError(f"materials.{name} must be from 0 to {MOST_LOSS:g} dB")
        for number, row in enumerate(self.segments or ()):
            if [isinstance(cell, str) for cell in row] not in ([False] * 4, [False] * 4 + [True]):
                raise InputError(f'segments[{number}] must be like [0, 0, 5, 0, "brick"]')
        for name in self.__struct_fields__:
            if not self.given and name != "format" and getattr(self, name) is not None:
                raise InputError(f"{name} is set, but file is not")

    @property
    def given(self) -> bool:
        """Whether the scenario has walls."""
        return self.file is not None or self.segments is not None
