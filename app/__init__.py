"""Multi-target tracking in sensor networks, on Ray, with every byte counted."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from onehop.actors.link import Link
    from onehop.actors.node import Context, Node, Outcome, Protocol
    from onehop.actors.routing import Router
    from onehop.api import chaos, design, example, live, replay, run, sweep, track
    from onehop.protocols.codec import Single
    from onehop.protocols.corridor import Trigger
    from onehop.protocols.deployment import BASE, Site
    from onehop.protocols.errors import InputError, NodeError, OnehopError
    from onehop.protocols.field import Reading, Scan
    from onehop.protocols.pursuit import Look
    from onehop.protocols.tables import INTEGER, NODE, NUMBER, TEXT, TIME, TRACKS, Table
    from onehop.result import Result
    from onehop.streaming.session import LiveTracker

__version__ = "0.1.0"
__all__ = [
    "BASE",
    "INTEGER",
    "NODE",
    "NUMBER",
    "TEXT",
    "TIME",
    "TRACKS",
    "Context",
    "InputError",
    "Link",
    "LiveTracker",
    "Look",
    "Node",
    "NodeError",
    "OnehopError",
    "Outcome",
    "Protocol",
    "Reading",
    "Result",
    "Router",
    "Scan",
    "Single",
    "Site",
    "Table",
    "Trigger",
    "chaos",
    "design",
    "example",
    "live",
    "replay",
    "run",
    "sweep",
    "track",
]

# Every Ray actor imports this package, so names are fetched only when they are asked for.
_HOMES = {
    "actors.node": ("Context", "Node", "Outcome", "Protocol"),
    "api": ("chaos", "design", "example", "live", "replay", "run", "sweep", "track"),
    "protocols.deployment": ("BASE", "Site"),
    "protocols.errors": ("InputError", "NodeError", "OnehopError"),
    "actors.link": ("Link",),
    "actors.routing": ("Router",),
    "protocols.codec": ("Single",),
    "protocols.corridor": ("Trigger",),
    "protocols.field": ("Reading", "Scan"),
    "protocols.pursuit": ("Look",),
    "protocols.tables": ("INTEGER", "NODE", "NUMBER", "TEXT", "TIME", "TRACKS", "Table"),
    "result": ("Result",),
    "streaming.session": ("LiveTracker",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"onehop.{module}"), name)
    raise AttributeError(f"module 'onehop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
