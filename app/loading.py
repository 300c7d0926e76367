"""From a scenario file and `--set` to checked settings, and back to a file."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from onehop.kind import Kind
from onehop.kinds import find_kind
from onehop.protocols.errors import InputError
from onehop.scenario import FILE_SECTIONS, Scenario
from onehop.validation import validated

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any]
EXAMPLES = Path(__file__).parent / "examples"
_MAX_SCENARIO_BYTES = 20_000_000


@dataclass(frozen=True)
class Draft:
    """A scenario before it is checked. `origin` names it in messages."""

    origin: str
    values: dict[str, Any]
    overridden: tuple[str, ...] = ()

    def with_settings(self, settings: Mapping[str, Any]) -> "Draft":
        values = copy.deepcopy(self.values)
        for key, value in settings.items():
            _assign(values, key, _plain(value))
        return Draft(self.origin, values, (*self.overridden, *settings))

    def check(self, kind: Kind | None = None) -> tuple[Kind, Scenario]:
        try:
            kind = kind or find_kind(self.values.get("kind"))
        except InputError as error:
            raise InputError(f"{self.origin}: {error}") from None
        return kind, validated({"kind": kind.name, **self.values}, kind.scenario, self._place)

    def _place(self, key: str) -> str:
        dotted = re.sub(r"\[(\d+)\]", r".\1", key) + "."
        for given in self.overridden:
            name = re.sub(r"\[(\d+)\]", r".\1", given) + "."
            if dotted.startswith(name) or (key and name.startswith(dotted)):
                return f"--set {given}"
        return self.origin


def draft(scenario: ScenarioLike) -> Draft:
    """A scenario from a mapping, a file, or the name of a built-in example."""
    if isinstance(scenario, Mapping):
        return Draft("scenario", _plain(scenario))
    path = Path(scenario)
    if not path.is_file() and str(scenario) in example_names():
        path = EXAMPLES / f"{scenario}.toml"
    try:
        if path.stat().st_size > _MAX_SCENARIO_BYTES:
            raise InputError(f"{scenario}: is too large to be a scenario file")
        values = tomllib.loads(_decode(path.read_bytes()))
    except OSError as error:
        raise InputError(f"{scenario}: cannot be read ({error.strerror})") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{scenario}: is not valid TOML: {error}") from None
    _anchor_files(values, path.parent)
    return Draft(str(scenario), values)


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def parse_assignment(text: str, flag: str = "--set") -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} {text}: expected KEY=VALUE, such as radio.loss=0.1")
    return key.strip(), value.strip()


def as_values(scenario: Scenario) -> dict[str, Any]:
    """Every setting that has a value, as plain data."""
    values = _pruned(msgspec.to_builtins(scenario))
    for name in FILE_SECTIONS:
        if name in values and "file" not in values[name]:
            values[name].pop("format", None)
    return _pruned(values)


def as_toml(values: Mapping[str, Any]) -> str:
    # Written apart, or short faults would become one inline list that is awkward to edit.
    rest = {name: value for name, value in values.items() if name != "faults"}
    faults = "".join(f"\n[[faults]]\n{tomli_w.dumps(fault)}" for fault in values.get("faults", ()))
    return tomli_w.dumps(rest) + faults


def _decode(data: bytes) -> str:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _anchor_files(values: dict[str, Any], folder: Path) -> None:
    for name in FILE_SECTIONS:
        section = values.get(name)
        if isinstance(section, dict) and isinstance(section.get("file"), str):
            section["file"] = str(folder / section["file"])


def _assign(values: dict[str, Any], key: str, value: Any) -> None:
    *path, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    table: Any = values
    for name in path:
        if isinstance(table, list) and name.isdigit() and int(name) < len(table):
            table = table[int(name)]
        elif isinstance(table, dict) and not name.isdigit():
            table = table.setdefault(name, {})
        else:
            raise InputError(f"--set {key}: the scenario has no {name!r} there")
    if not isinstance(table, dict):
        raise InputError(f"--set {key}: {'.'.join(path)} is not a table")
    if value is None:
        table.pop(last, None)
    else:
        table[last] = value


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _pruned(value: Any) -> Any:
    if isinstance(value, dict):
        items = {name: _pruned(item) for name, item in value.items()}
        return {name: item for name, item in items.items() if item is not None and item != {}}
    return [_pruned(item) for item in value] if isinstance(value, list | tuple) else value
