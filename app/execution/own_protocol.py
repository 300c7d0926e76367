"""A user's own protocol: found by name, given its settings, and fitted to the kind's tables."""

import dataclasses
import importlib
import importlib.util
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from onehop.actors.node import Protocol
from onehop.protocols.errors import InputError, suggest
from onehop.protocols.tables import TRACKS

ProtocolLike = Protocol | Callable[..., Protocol] | str
"""A protocol, a function from the kind's protocol to another, or `module:name` of either."""


def found(given: ProtocolLike | None) -> Protocol | Callable[..., Protocol] | None:
    if not isinstance(given, str):
        return given
    place, _, name = given.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f"--protocol {given}: expected MODULE:NAME, such as mine:PROTOCOL")
    module = _imported(place, given)
    if not hasattr(module, name):
        known = [each for each in vars(module) if not each.startswith("_")]
        raise InputError(f"--protocol {given}: {place} has no {name}; {suggest(name, known)}")
    value = getattr(module, name)
    if isinstance(value, type) or not (isinstance(value, Protocol) or callable(value)):
        raise InputError(
            f"--protocol {given}: expected onehop.Protocol(...), or a function that gives one"
        )
    return value


def fitted(
    built_in: Protocol, given: Protocol | Callable[..., Protocol], settings: Mapping[str, Any]
) -> Protocol:
    """Each setting goes to whichever of the function, the node and the base has that parameter."""
    offered: list[str] = []

    def configured(target: Any) -> Any:
        parameters = _parameters(target)
        offered.extend(parameters)
        own = {name: value for name, value in settings.items() if name in parameters}
        for name, value in own.items():
            _check_type(name, value, parameters[name].default)
        return partial(target, **own) if own else target

    protocol = given if isinstance(given, Protocol) else configured(given)(built_in)
    if not isinstance(protocol, Protocol):
        raise InputError(f"--protocol: the function gave {protocol!r}, not a onehop.Protocol")
    tables = {table.name: table for table in built_in.tables}  # the kind's scores read them all
    tables |= {table.name: table for table in protocol.tables if table is not TRACKS}
    # Nodes that were written for a network with no base station take every neighbour for a sensor.
    unexpected = built_in.base is None and _is_ours(protocol.node)
    protocol = dataclasses.replace(
        protocol,
        node=configured(protocol.node),
        base=protocol.base and configured(protocol.base),
        tables=tuple(
            {TRACKS.name: TRACKS, **tables}.values()
            if TRACKS in protocol.tables
            else tables.values()
        ),
        base_is_neighbour=protocol.base_is_neighbour and not unexpected,
    )
    for name in sorted(settings.keys() - set(offered)):
        advice = suggest(name, offered) if offered else "it takes none"
        raise InputError(f"protocol.{name}: the protocol has no such setting; {advice}")
    return protocol


def _parameters(target: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """All but the first, which is the site or the kind's protocol."""
    try:
        parameters = list(inspect.signature(target).parameters.values())[1:]
    except (TypeError, ValueError):
        return {}
    return {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def _check_type(name: str, value: object, default: object) -> None:
    words = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
    widened = type(default) is float and type(value) is int
    if type(default) in words and type(value) is not type(default) and not widened:
        raise InputError(f"protocol.{name}: expected {words[type(default)]}, got {value!r}")


def _is_ours(node: Any) -> bool:
    classes = getattr(getattr(node, "func", node), "__mro__", ())
    return any(
        each.__module__.count(".") > 2 and each.__module__.startswith("onehop.actors.")
        for each in classes
    )


def _imported(place: str, given: str) -> ModuleType:
    """From a file's path, or by name from the working folder or the installed packages."""
    is_file = place.endswith(".py")
    if is_file and not os.path.isfile(place):
        raise InputError(f"--protocol {given}: there is no such file")
    folder = str(Path(place).parent.resolve()) if is_file else os.getcwd()
    name = Path(place).stem if is_file else place
    sys.path.insert(0, folder)
    try:
        module = importlib.import_module(name)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename.startswith(folder)][-1:]
        where = "".join(f"{frame.filename}, line {frame.lineno}: " for frame in own)
        raise InputError(f"--protocol {given}: {where}{type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(folder)
    if is_file and Path(module.__file__ or "").resolve() != Path(place).resolve():
        raise InputError(
            f"--protocol {given}: another module is already called {name}; rename the file"
        )
    if (module.__file__ or "").startswith(folder) and "site-packages" not in str(module.__file__):
        _send_by_value(module)
    return module


def _send_by_value(module: ModuleType) -> None:
    """Ray's processes may be on other machines, where the user's file is not."""
    import cloudpickle

    cloudpickle.register_pickle_by_value(module)


def own_node_name(protocol: Protocol) -> str | None:
    """The name of the user's node class, if the sensors do not run one of onehop's."""
    node = getattr(protocol.node, "func", protocol.node)
    if getattr(node, "__module__", "").startswith("onehop."):
        return None
    return getattr(node, "__name__", type(node).__name__)


def replaces_tracker(protocol: Protocol) -> bool:
    """Whether the sensors run nothing of the kind's, so that what it learned goes unused."""
    return isinstance(getattr(protocol.node, "func", protocol.node), type) and not _is_ours(
        protocol.node
    )
