"""The result folder. Files are made in a work folder inside it and moved out only when whole."""

import contextlib
import json
import os
import pickle
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from onehop.protocols.errors import InputError, NodeError

WORK = ".onehop-unfinished"
SUMMARY = "summary.json"


class ResultFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.work = path / WORK
        self.staged = self.work / "staged"
        self._checkpoint = self.work / "checkpoint"

    @contextlib.contextmanager
    def claimed(
        self, files: Iterable[str], overwrite: bool, resume: bool = False, resumable: bool = False
    ) -> Iterator[None]:
        """Holds the folder for one run, having checked that the run will destroy nothing."""
        made = [path for path in (self.path, *self.path.parents) if not path.exists()]
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"--out {self.path}: cannot make a folder ({error.strerror})"
            ) from None
        with _locked(self.path):
            self._check(files, overwrite, resume)
            if not resume:
                shutil.rmtree(self.work, ignore_errors=True)
            shutil.rmtree(self.staged, ignore_errors=True)
            try:
                self.staged.mkdir(parents=True)
            except OSError as error:
                raise InputError(f"--out {self.path}: cannot write ({error.strerror})") from None
            try:
                yield
            except BaseException as error:
                # A failing node or bad input would only stop a resumed run in the same way.
                final = isinstance(error, NodeError | InputError) and not resume
                begun = self._checkpoint.exists() or not isinstance(error, Exception)
                if final or not (resumable and begun):
                    shutil.rmtree(self.work, ignore_errors=True)
                raise
            finally:
                with contextlib.suppress(OSError):  # only an empty folder can go
                    for path in made:
                        path.rmdir()

    def save_checkpoint(self, checkpoint: object) -> None:
        draft = self._checkpoint.with_suffix(".draft")
        draft.write_bytes(pickle.dumps(checkpoint, pickle.HIGHEST_PROTOCOL))
        os.replace(draft, self._checkpoint)

    def load_checkpoint(self) -> Any:
        if not self._checkpoint.exists():
            return None
        try:
            return pickle.loads(self._checkpoint.read_bytes())
        except Exception as error:
            raise InputError(
                f"{self._checkpoint}: cannot be read ({error}); start again with --overwrite"
            ) from None

    def staged_files(self) -> list[str]:
        files = (path for path in self.staged.rglob("*") if path.is_file())
        return sorted(path.relative_to(self.staged).as_posix() for path in files)

    def publish(self) -> None:
        """Moves the staged files in. summary.json goes last, so it marks a whole result."""
        new = self.staged_files()
        outdated = [name for name in self._earlier_files() if name not in new]
        self._checkpoint.unlink(missing_ok=True)
        (self.work / "publishing").touch()
        for name in [SUMMARY, *outdated]:
            (self.path / name).unlink(missing_ok=True)
        for name in sorted(new, key=lambda name: name == SUMMARY):
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(self.staged / name, self.path / name)
        shutil.rmtree(self.work)

    def _check(self, files: Iterable[str], overwrite: bool, resume: bool) -> None:
        place = f"--out {self.path}"
        if resume and not self.work.exists():
            state = "its run has finished" if (self.path / SUMMARY).exists() else "it holds no run"
            raise InputError(f"{place}: there is nothing to resume; {state}")
        if self.work.exists() and not (resume or overwrite):
            raise InputError(
                f"{place}: holds an unfinished run. Go on with --resume, or start again with "
                "--overwrite"
            )
        folders = [name for name in files if (self.path / name).is_dir()]
        if folders:
            raise InputError(f"{place}: {folders[0]} is a folder, where a result file must go")
        taken = [name for name in files if os.path.lexists(self.path / name)]
        if taken and not (overwrite or (self.work / "publishing").exists()):
            raise InputError(
                f"{place}: already holds {', '.join(taken)}. Choose another folder, or replace "
                "them with --overwrite"
            )

    def _earlier_files(self) -> list[str]:
        """The files that an earlier result here lists as its own."""
        try:
            names = json.loads((self.path / SUMMARY).read_text("utf-8"))["files"]
            inside = self.path.resolve()
            return [
                name
                for name in names
                if (inside / name).is_file() and (inside / name).resolve().is_relative_to(inside)
            ]
        except (OSError, ValueError, KeyError, TypeError):
            return []


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if os.name != "posix":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"--out {folder}: another run is writing there") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(handle)


def free_folder(stem: str) -> Path:
    """A folder under ./onehop-results that does not exist yet."""
    number = 1
    while (path := Path("onehop-results") / f"{stem}-{number}").exists():
        number += 1
    return path
