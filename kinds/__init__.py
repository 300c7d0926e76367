"""The built-in kinds of network. Each folder holds a kind's settings, world, log and scores."""

import importlib
from typing import TYPE_CHECKING

from onehop.protocols.errors import InputError, suggest

if TYPE_CHECKING:  # hosts import this package, and must not pay for the file readers
    from onehop.kind import Kind

KINDS = ("corridor", "field", "binary", "pursuit")


def find_kind(name: object) -> "Kind":
    if name not in KINDS:
        cause = "is missing" if name is None else f"cannot be {name!r}"
        raise InputError(f"kind {cause}; {suggest(str(name), KINDS)}")
    return importlib.import_module(f"onehop.kinds.{name}.kind").KIND
