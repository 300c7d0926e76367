"""What a reader is asked for: a source, and the columns to find in it."""

from dataclasses import dataclass
from typing import Literal

from onehop.protocols.source import Format, LengthUnit, Policy, Quantity, Source, TimeUnit, Words

__all__ = ["Column", "Format", "LengthUnit", "Policy", "Quantity", "Source", "TimeUnit", "Words"]


@dataclass(frozen=True)
class Column:
    """A column that a reader looks for. An optional one is absent from the frame if not found."""

    name: str
    holds: Literal["time", "id", "text", "length", "angle", "number", "state", "direction"]
    """Text is kept as written. A state is 1 or 0, and a direction is 1, -1 or NaN."""
    required: bool = True
    blanks: bool = False
    """Cells may be empty, and are then NaN."""
    positive: bool = False
