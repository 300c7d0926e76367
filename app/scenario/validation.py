"""Checks plain data against a settings class, with messages that name the key and the cause."""

import math
import re
import tomllib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from onehop.protocols.errors import InputError, suggest

T = TypeVar("T")
_LARGEST = 1e15
_WORDS = {
    " | null": "",
    "`float`": "a number",
    "`int`": "a whole number",
    "`str`": "text",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
    "Object missing required field": "needs the key",
    "Expected": "expected",
}


class Typed(str):
    """A value as typed on the command line. The setting's own type decides what it means."""


class _Problem(Exception):
    """A key and what is wrong there."""


def validated(values: dict[str, Any], settings: type[T], place: Callable[[str], str]) -> T:
    """`place(key)` says where a key was given: the file, or the flag."""
    root = inspect.type_info(settings)
    try:
        values = _Walk(root).visit(values, root, "")
        return msgspec.convert(values, settings)
    except _Problem as problem:
        key, cause = problem.args
    except msgspec.ValidationError as error:
        cause, _, path = str(error).partition(" - at `$")
        key = path.strip("`.")
        for theirs, ours in _WORDS.items():
            cause = cause.replace(theirs, ours)
        given = _value_at(values, key)
        if not isinstance(given, dict):
            cause = re.sub(r", got .*", "", cause) + f", got {given!r}"
    origin = place(key)
    named = key and not origin.endswith(f" {key}")
    raise InputError(f"{origin}: {key}: {cause}" if named else f"{origin}: {cause}")


def choices(kind: inspect.Type) -> list[inspect.Type]:
    """The types that a setting may have, without None and without their help."""
    if isinstance(kind, inspect.Metadata):
        return choices(kind.type)
    if isinstance(kind, inspect.UnionType):
        return [choice for member in kind.types for choice in choices(member)]
    return [] if isinstance(kind, inspect.NoneType) else [kind]


def dotted_keys(kind: inspect.Type, prefix: str = "") -> Iterator[str]:
    for choice in choices(kind):
        if isinstance(choice, inspect.StructType):
            for field in choice.fields:
                yield prefix + field.name
                yield from dotted_keys(field.type, f"{prefix}{field.name}.")


class _Walk:
    """Finds what msgspec would report without a suggestion, or not at all."""

    def __init__(self, root: inspect.Type) -> None:
        self._root = root

    def visit(self, value: Any, kind: inspect.Type, key: str) -> Any:
        options = choices(kind)
        if isinstance(value, Typed):
            value = _interpret(value, options)
        if isinstance(value, float) and not (math.isfinite(value) and abs(value) < _LARGEST):
            raise _Problem(key, f"expected a finite number below {_LARGEST:g}, got {value}")
        tables = [option for option in options if isinstance(option, inspect.StructType)]
        if isinstance(value, dict) and tables:
            return self._visit_table(value, tables, key)
        for option in options:
            if isinstance(value, dict) and isinstance(option, inspect.DictType):
                inner = option.value_type
                return {name: self.visit(v, inner, f"{key}.{name}") for name, v in value.items()}
            if isinstance(value, list) and isinstance(option, inspect.CollectionType):
                inner = option.item_type
                return [self.visit(v, inner, f"{key}[{n}]") for n, v in enumerate(value)]
        if isinstance(value, list):
            return [self.visit(v, inspect.AnyType(), f"{key}[{n}]") for n, v in enumerate(value)]
        plain = [option for option in options if option not in tables]
        only = plain[0] if len(plain) == 1 else None
        if isinstance(only, inspect.LiteralType) and value not in (None, *only.values):
            known = map(str, only.values)
            raise _Problem(key, f"cannot be {value!r}; {suggest(str(value), known)}")
        return value

    def _visit_table(self, value: dict, tables: list[inspect.StructType], key: str) -> dict:
        table, prefix = tables[0], f"{key}." if key else ""
        checked = {}
        if table.tag_field:
            tags = {str(option.tag): option for option in tables}
            tag = checked[table.tag_field] = str(value.get(table.tag_field, ""))
            if tag not in tags:
                cause = f"cannot be {tag!r}" if tag else "is missing"
                raise _Problem(prefix + table.tag_field, f"{cause}; {suggest(tag, tags)}")
            table = tags[tag]
        fields = {field.name: field.type for field in table.fields}
        for name, item in value.items():
            if name in fields:
                checked[name] = self.visit(item, fields[name], prefix + name)
            elif name != table.tag_field:
                raise _Problem(prefix + name, f"unknown key; {self._offer(name, prefix, fields)}")
        return checked

    def _offer(self, name: str, prefix: str, fields: dict[str, inspect.Type]) -> str:
        nearby = suggest(name, fields)
        if nearby.startswith("did"):
            return nearby.replace("'", f"'{prefix}", 1)
        elsewhere = [key for key in dotted_keys(self._root) if key.split(".")[-1] == name]
        return f"did you mean {elsewhere[0]!r}?" if elsewhere else nearby


def _interpret(text: Typed, options: list[inspect.Type]) -> Any:
    """Reads `--set` text as TOML would, but needs no quotes on text and no brackets on a list."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = str(text)
    if not isinstance(value, str) and options and all(map(_is_text, options)):
        return str(text)
    lists = (inspect.CollectionType, inspect.TupleType)
    if not isinstance(value, list) and options and all(isinstance(o, lists) for o in options):
        return [Typed(item.strip()) for item in text.strip("[]").split(",")]
    return value


def _is_text(option: inspect.Type) -> bool:
    if isinstance(option, inspect.LiteralType):
        return all(isinstance(value, str) for value in option.values)
    return isinstance(option, inspect.StrType)


def _value_at(values: Any, key: str) -> Any:
    for name in re.findall(r"[^.\[\]]+", key):
        try:
            values = values[int(name) if isinstance(values, list) else name]
        except (KeyError, IndexError, TypeError, ValueError):
            break
    return values
