"""The folder of a live tracker: the record of the feed and the tracks, and what a restart needs.

readings.csv and tracks.csv only grow. The checkpoint notes how long they were, so after a crash
whatever lies beyond that is known to have happened since, and is taken in again.
"""

import contextlib
import csv
import io
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, Any

import msgspec

from onehop.protocols.errors import InputError
from onehop.protocols.notices import notice
from onehop.results.disk import locked, sync

STATE = ".onehop-live"
_RECORDS = ("readings.csv", "tracks.csv")
_FILES = (*_RECORDS, "sensors.csv", "scenario.toml", "summary.json", "inputs")


class LiveFolder:
    def __init__(self, path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
        self.path, self._state = path, path / STATE
        self._open: dict[str, IO[bytes]] = {}
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--out {path}: cannot make a folder ({error.strerror})") from None
        with contextlib.ExitStack() as stack:
            stack.enter_context(locked(path))
            self._claim(list(inputs), overwrite)
            self._stack = stack.pop_all()

    def checkpoint(self) -> dict[str, Any] | None:
        try:
            saved = msgspec.msgpack.decode((self._state / "checkpoint").read_bytes(), type=dict)
        except FileNotFoundError:
            return None
        except msgspec.DecodeError:
            notice(f"{self._state / 'checkpoint'} is damaged, so tracking starts afresh")
            return None
        return saved

    def save(self, checkpoint: Mapping[str, Any]) -> None:
        for file in self._open.values():
            os.fsync(file.fileno())
        sizes = {name: _size(self.path / name) for name in _RECORDS}
        self.replace(f"{STATE}/checkpoint", msgspec.msgpack.encode({**checkpoint, "sizes": sizes}))

    @property
    def was_used(self) -> bool:
        return (self._state / "generation").exists()

    def next_generation(self) -> int:
        """It is on the disk before any id bears it."""
        text = (self._state / "generation").read_text() if self.was_used else "0"
        if not text.isdecimal():
            raise InputError(f"{self._state / 'generation'}: is damaged; write a number in it")
        self.replace(f"{STATE}/generation", str(int(text) + 1).encode())
        return int(text) + 1

    def record(self, name: str, header: str) -> None:
        """Opens a table to add to it, less any line that a crash cut short."""
        file = self._open[name] = self._stack.enter_context((self.path / name).open("a+b"))
        file.seek(0)
        if (found := file.readline()).endswith(b"\n") and found != header.encode():
            raise InputError(
                f"--out {self.path}: {name} has other columns than these settings give; "
                "choose another folder, or start again with --overwrite"
            )
        start = file.seek(max(0, _size(self.path / name) - (1 << 20)))
        if not file.truncate(start + file.read().rfind(b"\n") + 1):
            self.add(name, [header])

    def add(self, name: str, lines: Iterable[str]) -> None:
        if file := self._open.get(name):
            file.write("".join(lines).encode())
            file.flush()

    def rows_since(self, name: str, checkpoint: Mapping[str, Any]) -> list[list[str]]:
        if not (file := self._open.get(name)) or not checkpoint["sizes"][name]:
            return []
        file.seek(checkpoint["sizes"][name])
        text = file.read().decode(errors="replace").replace("\0", "")
        return list(csv.reader(io.StringIO(text)))

    def replace(self, name: str, content: bytes) -> None:
        draft = self._state / "draft"
        draft.write_bytes(content)
        sync(draft)
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(draft, self.path / name)
        sync((self.path / name).parent)

    def close(self) -> None:
        self._stack.close()

    def _claim(self, inputs: list[Path], overwrite: bool) -> None:
        taken = [self.path / name for name in _FILES if os.path.lexists(self.path / name)]
        for path in taken:
            if any(_is_within(source, path) for source in inputs):
                raise InputError(
                    f"--out {self.path}: would write over this run's own input ({path.name}). "
                    f"Choose another folder, such as {self.path / 'live'}"
                )
        if taken and not self._state.is_dir():
            raise InputError(
                f"--out {self.path}: already holds {', '.join(path.name for path in taken)}, which "
                "`onehop live` did not write. Choose another folder"
            )
        if overwrite:
            for path in taken:
                if not path.is_dir():
                    path.unlink()
            shutil.rmtree(self._state, ignore_errors=True)
        self._state.mkdir(exist_ok=True)


def _is_within(source: Path, path: Path) -> bool:
    with contextlib.suppress(OSError):
        return source.samefile(path) or source.resolve().is_relative_to(path.resolve())
    return False


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
