"""The XML that SUMO writes: the events of instantInductionLoop detectors, and floating car data."""

import dataclasses
import re
from collections.abc import Iterator
from xml.parsers import expat

from onehop.world.files.grid import Grid, grid_of
from onehop.world.files.request import TableRequest, quoted

_LOOP = {"time": "time", "sensor": "id", "state": "state", "target": "vehID", "type": "type"}
_MOVING = ("vehicle", "person", "container")
_IN_DEGREES = re.compile(rb'<fcd-output\.geo value="(true|1|yes|on)"')  # in the opening comment
_CHUNK = 1 << 20


def read_sumo(request: TableRequest, data: bytes, states: bool) -> Grid:
    """A vehicle turns a loop on as it enters and off as it leaves. Without `states`, entries."""
    reader = _Reader(request, states)
    grid = grid_of(request, reader.rows(data))
    axes = ["longitude", "latitude"] if _IN_DEGREES.search(data[:_CHUNK]) else ["x", "y"]
    request.facts["form"] = "SUMO's floating car data" if reader.paths else "SUMO's loop events"
    return dataclasses.replace(grid, names=["time", "target", *axes] if reader.paths else [*_LOOP])


class _Reader:
    def __init__(self, request: TableRequest, states: bool) -> None:
        self.paths = False
        self._request = request
        self._idle = ("stay",) if states else ("stay", "leave")
        self._time = ""
        self._found: list[tuple[int, list[str]]] = []
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartElementHandler = self._on_root
        self._parser.StartDoctypeDeclHandler = self._refuse  # SUMO writes none; entities can expand

    def rows(self, data: bytes) -> Iterator[tuple[int, list[str]]]:
        try:
            for start in range(0, len(data), _CHUNK):
                self._parser.Parse(data[start : start + _CHUNK], start + _CHUNK >= len(data))
                yield from self._found
                self._found.clear()
        except expat.ExpatError as error:
            cause = f"the XML is broken ({expat.ErrorString(error.code)}); did SUMO finish its run?"
            raise self._request.error(cause, error.lineno) from None

    def _refuse(self, name: str, *_: object) -> None:
        raise self._request.error(
            f"is XML of the type {quoted(name)}; the only XML that can be read is the output "
            "of SUMO's instantInductionLoop, and its --fcd-output",
            self._parser.CurrentLineNumber,
        )

    def _on_root(self, name: str, _: dict[str, str]) -> None:
        if name not in ("instantE1", "fcd-export"):
            self._refuse(name)
        self.paths = name == "fcd-export"
        self._parser.StartElementHandler = self._on_place if self.paths else self._on_event

    def _on_event(self, name: str, attributes: dict[str, str]) -> None:
        if name != "instantOut":
            self._refuse(name)
        if (state := attributes.get("state", "")) in self._idle:
            self._request.count(f"SUMO's {state} events", 1)
        else:
            self._add([attributes.get(attribute, "") for attribute in _LOOP.values()])

    def _on_place(self, name: str, attributes: dict[str, str]) -> None:
        if name == "timestep":
            self._time = attributes.get("time", "")
        elif name not in _MOVING:
            self._refuse(name)
        elif attributes.get("vehicle"):
            self._request.count("riding in a vehicle", 1)
        else:  # a person may have the id of a vehicle
            target = f"{name} " * (name != "vehicle") + attributes.get("id", "")
            self._add([self._time, target, attributes.get("x", ""), attributes.get("y", "")])

    def _add(self, cells: list[str]) -> None:
        self._found.append((self._parser.CurrentLineNumber, cells))
