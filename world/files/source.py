"""How a scenario names a table and says how to read it."""

from dataclasses import dataclass
from typing import Annotated, Literal

from onehop.protocols.settings import Settings, doc


class Format(Settings, frozen=True):
    """Options for what a file does not say about itself."""


class Source(Settings, frozen=True):
    """A table of a scenario that can come from a file."""

    file: Annotated[str, doc("the path, relative to the scenario")] | None = None
    format: Format = Format()


@dataclass(frozen=True)
class Column:
    """A column that a reader looks for. An optional one is absent from the frame if not found."""

    name: str
    holds: Literal["time", "id", "length", "angle", "number", "state"]
    required: bool = True
    blanks: bool = False
    """Cells may be empty, and are then NaN."""
    positive: bool = False
