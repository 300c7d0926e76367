"""The XML that SUMO's instantInductionLoop detectors write."""

import dataclasses
from collections.abc import Iterator
from xml.parsers import expat

from onehop.world.files.grid import Grid, grid_of
from onehop.world.files.request import Request, quoted

_COLUMNS = {"time": "time", "sensor": "id", "state": "state", "target": "vehID", "type": "type"}
_CHUNK = 1 << 20


def read_sumo(request: Request, data: bytes, states: bool) -> Grid:
    """A vehicle turns a loop on as it enters and off as it leaves. Without `states`, entries."""
    grid = grid_of(request, _events(request, data, ("enter", "leave") if states else ("enter",)))
    return dataclasses.replace(grid, names=list(_COLUMNS))


def _events(
    request: Request, data: bytes, wanted: tuple[str, ...]
) -> Iterator[tuple[int, list[str]]]:
    parser = expat.ParserCreate("utf-8")
    found: list[tuple[int, list[str]]] = []

    def refuse(name: str, *_: object) -> None:
        raise request.error(
            f"is XML of the type {quoted(name)}; the only XML that can be read is the output "
            "of SUMO's instantInductionLoop",
            parser.CurrentLineNumber,
        )

    def on_root(name: str, _: dict[str, str]) -> None:
        if name != "instantE1":
            refuse(name)
        parser.StartElementHandler = on_event

    def on_event(name: str, attributes: dict[str, str]) -> None:
        state = attributes.get("state", "")
        if name != "instantOut":
            refuse(name)
        if state in ("stay", "leave") and state not in wanted:
            request.count(f"SUMO's {state} events", 1)
        else:
            cells = [attributes.get(attribute, "") for attribute in _COLUMNS.values()]
            found.append((parser.CurrentLineNumber, cells))

    parser.StartElementHandler = on_root
    parser.StartDoctypeDeclHandler = refuse  # SUMO writes none, and entities can expand
    try:
        for start in range(0, len(data), _CHUNK):
            parser.Parse(data[start : start + _CHUNK], start + _CHUNK >= len(data))
            yield from found
            found.clear()
    except expat.ExpatError as error:
        cause = f"the XML is broken ({expat.ErrorString(error.code)}); did SUMO finish its run?"
        raise request.error(cause, error.lineno) from None
