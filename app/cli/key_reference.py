"""The reference of scenario keys, as Markdown made from the settings' own declarations."""

import json
from collections.abc import Iterator, Sequence

import msgspec
from msgspec import inspect

from onehop.kinds import find_kind
from onehop.scenario.settings import Scenario
from onehop.scenario.validation import choices
from onehop.world.files.source import Format

_HEAD = ["| key | default | meaning |", "|---|---|---|"]


def key_reference(kinds: Sequence[str]) -> str:
    common = list(_rows(_struct(Scenario)))
    sections = {"All kinds": common}
    for name in kinds:
        own = _rows(_struct(find_kind(name).scenario))
        sections[name] = [row for row in own if row not in common]
    sections["`[[faults]]`"] = list(_fault_rows())
    sections["`format` of any table"] = list(_rows(_struct(Format)))
    return "\n".join(
        "\n".join([f"## {title}", "", *_HEAD, *rows, ""]) for title, rows in sections.items()
    )


def _struct(settings: type) -> inspect.StructType:
    info = inspect.type_info(settings)
    assert isinstance(info, inspect.StructType)
    return info


def _rows(table: inspect.StructType, prefix: str = "") -> Iterator[str]:
    for field in table.fields:
        inner = choices(field.type)[0]
        if isinstance(inner, inspect.StructType):
            if inner.cls is not Format:
                yield from _rows(inner, f"{prefix}{field.name}.")
        elif field.name != "faults":
            yield f"| `{prefix}{field.name}` | {_default(field)} | {_meaning(field.type)} |"


def _fault_rows() -> Iterator[str]:
    faults = next(field.type for field in _struct(Scenario).fields if field.name == "faults")
    assert isinstance(faults, inspect.CollectionType)
    users: dict[str, list[str]] = {}
    for fault in choices(faults.item_type):
        assert isinstance(fault, inspect.StructType)
        for row in _rows(fault):
            users.setdefault(row, []).append(str(fault.tag))
    for row, tags in users.items():
        yield row.replace("` |", f"` ({', '.join(tags)}) |", 1)


def _default(field: inspect.Field) -> str:
    if field.required:
        return "required"
    if field.default in (None, msgspec.NODEFAULT, ()):
        return ""
    return f"`{json.dumps(field.default)}`"


def _meaning(kind: inspect.Type) -> str:
    members = kind.types if isinstance(kind, inspect.UnionType) else (kind,)
    described = (m.extra_json_schema or {} for m in members if isinstance(m, inspect.Metadata))
    text = next(described, {}).get("description", "")
    values = [v for c in choices(kind) if isinstance(c, inspect.LiteralType) for v in c.values]
    if len(values) > 1 and not all(f"`{value}`" in text for value in values):
        text += ": " + ", ".join(f"`{value}`" for value in values)
    return text.replace("|", "\\|")
