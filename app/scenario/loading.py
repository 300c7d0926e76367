"""From a scenario file and `--set` to checked settings, and back to a file."""

import copy
import os
import re
import shutil
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from onehop.kind import Kind
from onehop.kinds import find_kind
from onehop.protocols.errors import InputError
from onehop.scenario.settings import FILE_SECTIONS, Scenario
from onehop.scenario.validation import Typed, validated
from onehop.world.files.listing import several_files

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any]
EXAMPLES = Path(__file__).parents[1] / "examples"
_MAX_SCENARIO_BYTES = 20_000_000


@dataclass(frozen=True)
class Draft:
    """A scenario before it is checked. `origin` names it in messages."""

    origin: str
    values: dict[str, Any]
    overridden: tuple[tuple[str, str], ...] = ()  # flag and key

    def with_settings(self, settings: Mapping[str, Any], flag: str = "--set") -> "Draft":
        values = copy.deepcopy(self.values)
        for key, value in settings.items():
            _assign(values, key, _plain(value))
        return Draft(self.origin, values, (*self.overridden, *((flag, key) for key in settings)))

    @property
    def paths(self) -> dict[str, str]:
        return table_paths(self.values)

    def check(self, kind: Kind | None = None) -> tuple[Kind, Scenario]:
        try:
            kind = kind or find_kind(self.values.get("kind"))
        except InputError as error:
            raise InputError(f"{self.origin}: {error}") from None
        return kind, validated({"kind": kind.name, **self.values}, kind.scenario, self.place)

    def place(self, key: str) -> str:
        """Where a key was given: the file, or the flag."""
        dotted = re.sub(r"\[(\d+)\]", r".\1", key) + "."
        for flag, given in reversed(self.overridden):
            name = re.sub(r"\[(\d+)\]", r".\1", given) + "."
            if dotted.startswith(name) or (key and name.startswith(dotted)):
                return f"{flag} {given}"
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


def parse_variations(assignments: Iterable[str]) -> dict[str, list[Typed]]:
    """Splits each KEY=A,B,C at the commas that are not inside brackets or quotes."""
    variations: dict[str, list[Typed]] = {}
    for key, text in (parse_assignment(each, "--vary") for each in assignments):
        values, depth = [""], 0
        for token in re.findall(r"""\"[^"]*"|'[^']*'|.""", text):
            depth += (token in "[{") - (token in "]}")
            if token == "," and not depth:
                values.append("")
            else:
                values[-1] += token
        variations.setdefault(key, []).extend(Typed(value.strip()) for value in values)
    return variations


def as_values(scenario: Scenario) -> dict[str, Any]:
    """Every setting that has a value, as plain data."""
    values = _pruned(msgspec.to_builtins(scenario))
    for name in FILE_SECTIONS:
        if "file" not in (section := _section(values, name)):
            section.pop("format", None)
    return _pruned(values)


def as_toml(values: Mapping[str, Any]) -> str:
    # Written apart, or short faults would become one inline list that is awkward to edit.
    rest = {name: value for name, value in values.items() if name != "faults"}
    faults = "".join(f"\n[[faults]]\n{tomli_w.dumps(fault)}" for fault in values.get("faults", ()))
    return tomli_w.dumps(rest) + faults


def table_paths(values: Mapping[str, Any]) -> dict[str, str]:
    """The file, folder or pattern of each section that has one."""
    return {
        name: section["file"]
        for name in FILE_SECTIONS
        if isinstance((section := _section(values, name)).get("file"), str)
    }


def self_contained(values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Path]]:
    """The scenario pointing at copies of its files under inputs/, and each copy's source."""
    portable, paths = copy.deepcopy(dict(values)), table_paths(values)
    copies: dict[str, Path] = {}
    for name, path in paths.items():
        source, copy_name = Path(path), f"inputs/{name}"
        if files := several_files(name, paths):
            copies |= {f"{copy_name}/{each}": file for each, file in files.items()}
        else:
            copy_name += "".join(source.suffixes[-2 if source.suffix == ".gz" else -1 :])
            copies[copy_name] = source
        _section(portable, name)["file"] = copy_name
    return portable, copies


def store_scenario(path: Path, values: Mapping[str, Any], remarks: Sequence[str] = ()) -> None:
    """Writes a scenario with copies of its files beside it, so that it runs anywhere."""
    portable, copies = self_contained(values)
    comments = "".join(f"# {' '.join(remark.split())}\n" for remark in remarks)
    path.write_bytes((comments + as_toml(portable)).encode())
    for name, source in copies.items():
        (path.parent / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, path.parent / name)


def _section(values: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The table under a dotted name; an empty one if there is none."""
    table: Any = values
    for part in name.split("."):
        table = table.get(part) if isinstance(table, Mapping) else None
    return table if isinstance(table, dict) else {}


def _decode(data: bytes) -> str:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _anchor_files(values: dict[str, Any], folder: Path) -> None:
    for name in FILE_SECTIONS:
        if isinstance((section := _section(values, name)).get("file"), str):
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
