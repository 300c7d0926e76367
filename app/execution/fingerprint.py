"""What a run was made of, so that `--resume` can refuse to go on with anything else.

A checkpoint holds the nodes themselves. Resumed with other settings or other code, it would give
results that belong to neither. A user's code may have no file, as in a notebook, so it is known by
its bytecode and by the values that it refers to. The digest is the same in every process.
"""

import contextlib
import functools
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from onehop.coordinator.engine.version import code_version
from onehop.results.ownership import digest

Fingerprint = dict[str, str]
"""A digest for each part of a run. The key names a difference in that part, for messages."""

_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
# Python and pickle keep these in a class, and fill some of them in only on first use.
_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__doc__", "__firstlineno__"}
_BOOKKEEPING |= {"__annotations__", "_abc_impl"}


def fingerprint(settings: str, files: Iterable[Path], own_code: object) -> Fingerprint:
    return {
        "another version of onehop or Python": code_version(),
        "other settings": _hashed([settings]),
        "other input files": _hashed(map(digest, files)),
        "another protocol or kind, or other code or values in them": _Digests().of(own_code),
    }


def _hashed(parts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="backslashreplace")).hexdigest()


class _Digests:
    def __init__(self) -> None:
        self._known: dict[int, tuple[object, str]] = {}  # holding each value keeps its id unique

    def of(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = (value, "itself")
            parts = [type(value).__qualname__]
            with contextlib.suppress(Exception):  # a lock or an open file has only its type
                parts.extend(map(self.of, self._parts(value)))
            self._known[id(value)] = (value, _hashed(parts))
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterator[Any]:
        if type(value) in (list, tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self.of, value))
        elif isinstance(value, Mapping):
            yield from sorted(self.of(key) + self.of(item) for key, item in value.items())
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest())
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, FunctionType):
            yield from _function_parts(value)
        elif isinstance(value, type):
            yield from _class_parts(value)
        elif isinstance(value, ModuleType):
            yield from (value.__name__, _library_digest(value.__name__))
        elif isinstance(value, MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, property):
            yield from (value.fget, value.fset)
        elif isinstance(value, functools.cached_property):
            yield value.func
        elif hasattr(value, "__wrapped__"):  # static and class methods, and cached functions
            yield value.__wrapped__
        else:
            yield type(value)
            reduced = value.__reduce_ex__(4)
            for part in [reduced] if isinstance(reduced, str) else reduced:
                yield list(part) if isinstance(part, Iterator) else part


def _function_parts(function: FunctionType) -> Iterator[Any]:
    library = _library_digest(function.__globals__.get("__name__", ""))
    yield from (function.__qualname__, library)
    if library is None:
        names = sorted(_names_in(function.__code__))
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__, used)
        for module in used.values():
            if isinstance(module, ModuleType) and _library_digest(module.__name__) is None:
                yield {name: vars(module)[name] for name in names if name in vars(module)}
    yield from (cell.cell_contents for cell in function.__closure__ or ())


def _class_parts(kind: type) -> Iterator[Any]:
    library = _library_digest(kind.__module__)
    yield from (kind.__qualname__, library)
    if library is None:
        yield kind.__bases__
        yield {name: item for name, item in vars(kind).items() if name not in _BOOKKEEPING}


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _library_digest(module: str) -> str | None:
    """Stands for the code of an installed module. None for the user's own, which is read whole."""
    package = module.partition(".")[0]
    if package == "onehop" or package in sys.stdlib_module_names:
        return module
    file = getattr(sys.modules.get(module), "__file__", None)
    return _installed_digest(file) if file and file.startswith(_LIBRARIES) else None


@functools.cache
def _installed_digest(file: str) -> str:
    return digest(Path(file))
