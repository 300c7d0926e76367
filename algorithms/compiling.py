"""Declares functions that numba compiles, and keeps their machine code between runs.

Compiling can take most of a minute, so the result is kept in the first folder that can be
written: `NUMBA_CACHE_DIR`, `__pycache__` beside the source, the user's cache folder, or a private
temporary folder. The cache only saves time: if it is missing, damaged or full, the function is
compiled again. Importing this module loads numba, so a sensor's code must not import it.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from numbers import Real
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`@compiled`, or `@compiled(...)` with further options of `numba.njit`."""
    if function is None:
        return functools.partial(compiled, **options)
    # Without checks for division by zero, numba can drop the reference counting from inner loops.
    dispatcher = numba.njit(**{"error_model": "numpy", **options})(function)
    dispatcher._cache = _Cache(function)
    return dispatcher


inlined = compiled(forceinline=True)
# For code that allocates nothing. Counting references to its arrays would take most of its time.
lean = compiled(_nrt=False)
lean_inlined = compiled(_nrt=False, forceinline=True)


class _Cache:
    """What numba asks of a function's cache. Numba's own raises an error if it cannot be used."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def _store(self) -> Any:
        before = numba.config.CACHE_DIR
        for folder in _folders(Path(inspect.getfile(self._function))):
            numba.config.CACHE_DIR = folder
            try:
                return _Store(self._function)
            except (OSError, RuntimeError):
                continue
            finally:
                numba.config.CACHE_DIR = before
        return None

    @property
    def cache_path(self) -> str | None:
        return self._store.cache_path if self._store else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            code = self._store.load_overload(signature, context) if self._store else None
        except Exception:
            code = None
            self.flush()
        if code is None:
            _announce(kept=self._store is not None)
        return code

    def save_overload(self, signature: Any, code: Any) -> None:
        with contextlib.suppress(Exception):
            self._store.save_overload(signature, code)

    def flush(self) -> None:
        with contextlib.suppress(Exception):
            self._store.flush()


class _Store(FunctionCache):  # type: ignore[misc]
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Numba notices a change to the function's own file only.
        return super()._index_key(signature, codegen), _built_in(self._py_func, frozenset())


def _built_in(function: Callable[..., Any], callers: frozenset[Any]) -> str:
    """A digest of the constants and compiled functions that become part of its machine code."""
    digest = hashlib.sha256(function.__code__.co_code)
    digest.update(repr([c for c in function.__code__.co_consts if _is_plain(c)]).encode())
    names = function.__code__.co_names
    used = [function.__globals__.get(name) for name in names]
    modules = [m for m in used if inspect.ismodule(m) and m.__name__.startswith("onehop.")]
    for value in used + [vars(module).get(name) for module in modules for name in names]:
        if _is_plain(value):
            digest.update(repr(value).encode())
        elif (callee := _callee(value)) and callee not in callers:
            digest.update(_built_in(callee, callers | {function}).encode())
    return digest.hexdigest()


def _callee(value: Any) -> Any:
    """The source of a compiled function; or a plain one of ours, which may be compiled too."""
    plain = inspect.isfunction(value) and value.__module__.startswith("onehop.")
    return value if plain else getattr(value, "py_func", None)


def _is_plain(value: Any) -> bool:
    return all(map(_is_plain, value)) if type(value) is tuple else isinstance(value, Real)


def _folders(source: Path) -> Iterator[str]:
    """Values for numba's `CACHE_DIR`, best first. The empty one means beside the source."""
    if numba.config.CACHE_DIR and _is_writable(Path(numba.config.CACHE_DIR)):
        yield numba.config.CACHE_DIR
    if _is_writable(source.parent / "__pycache__"):
        yield ""
    caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    own = Path(caches or os.path.expanduser("~/.cache")) / "onehop"
    if own.is_absolute() and _is_writable(own):
        yield str(own)
    if hasattr(os, "getuid"):
        with contextlib.suppress(OSError):
            spare = Path(tempfile.gettempdir()) / f"numba-onehop-{os.getuid()}"
            spare.mkdir(mode=0o700, exist_ok=True)
            # The cache is code that will be run, so nobody else may have been able to write it.
            if (spare.lstat().st_uid, spare.lstat().st_mode) == (os.getuid(), stat.S_IFDIR | 0o700):
                yield str(spare)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _announce(kept: bool) -> None:
    later = (
        "later runs skip this" if kept else "set NUMBA_CACHE_DIR to a writable folder to keep it"
    )
    logging.getLogger("onehop").warning("compiling, which can take a minute; %s", later)
