"""Each setting is declared once, with its type, bounds, default and help."""

from typing import Any

import msgspec


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One table of a scenario file."""


def doc(description: str, **bounds: Any) -> msgspec.Meta:
    """Help and bounds (`gt`, `ge`, `lt`, `le`, `min_length`) for an `Annotated` setting."""
    return msgspec.Meta(description=description, **bounds)


def chance(description: str) -> msgspec.Meta:
    return doc(description, ge=0, le=1)
