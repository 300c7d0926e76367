"""The built-in kinds of network. Each module joins a kind's world, nodes and scores."""

import importlib

from onehop.kind import Kind
from onehop.protocols.errors import InputError, suggest

KINDS = ("corridor", "field", "binary", "pursuit")


def find_kind(name: object) -> Kind:
    if name not in KINDS:
        cause = "is missing" if name is None else f"cannot be {name!r}"
        raise InputError(f"kind {cause}; {suggest(str(name), KINDS)}")
    return importlib.import_module(f"onehop.kinds.{name}").KIND
