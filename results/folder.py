"""The result folder. Files are made in a work folder inside it and moved out only when whole.

A command claims the folder, writes its files in `staged`, and publishes them. Both claiming and
publishing check that nothing will be destroyed but the files of an earlier result, and those only
with `--overwrite`. The command's own inputs are never replaced or deleted, whoever wrote them.
"""

import atexit
import contextlib
import itertools
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from onehop.protocols.errors import InputError, NodeError, Stopped
from onehop.results import ownership
from onehop.results.disk import locked, sync
from onehop.results.ownership import RECORD, SUMMARY

WORK = ".onehop-unfinished"
CHECKPOINT = "checkpoint"


class ResultFolder:
    def __init__(self, path: Path, inputs: Iterable[Path] = (), lasting: bool = True) -> None:
        """`inputs` are the files that the command reads. Only a `lasting` folder is synced."""
        self.path = path
        self.work = path / WORK
        self.staged = self.work / "staged"
        self._inputs, self._lasting = list(inputs), lasting
        self._input_ids = set(map(_identity, self._inputs)) - {None}
        self._publishing = self.work / "publishing"
        self._overwrite = self._keep_staged = False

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
        with contextlib.ExitStack() as stack:
            stack.callback(_remove_if_empty, made)
            stack.enter_context(locked(self.path))
            self._overwrite = overwrite or self._publishing.exists()
            self._check_work(overwrite, resume)
            self._check_files(list(files))
            shutil.rmtree(self.staged if resume else self.work, ignore_errors=True)
            try:
                self.staged.mkdir(parents=True)
            except OSError as error:
                _remove_if_empty([self.work])
                raise InputError(f"--out {self.path}: cannot write ({error.strerror})") from None
            try:
                yield
            except BaseException as error:
                if isinstance(error, OSError) and error.errno and error.filename is None:
                    error.filename = str(self.path)
                self._tidy_up(keep=resumable and (resume or self._is_worth_resuming(error)))
                raise

    def staged_files(self) -> list[str]:
        files = (path for path in self.staged.rglob("*") if path.is_file())
        return sorted(path.relative_to(self.staged).as_posix() for path in files)

    def publish(self) -> None:
        """Moves the staged files in. summary.json goes last, so it marks a whole result."""
        names = self.staged_files()
        try:
            old = self._check_files(names)  # a run is long, and the folder may have changed
        except InputError as error:
            self._keep_staged = True
            raise Stopped(f"{error}. The new files are in {self.staged}") from None
        new = {name: ownership.digest(self.staged / name) for name in names}
        if in_summary := ownership.record_in_summary(self.staged, new):
            new[SUMMARY] = ownership.digest(self.staged / SUMMARY)
        self._sync(self.staged / name for name in names)
        # Whenever the power fails from here on, each file is on record, as the old or the new.
        self._record({n: {d[n] for d in (old, new) if n in d} for n in {*old, *new}})
        self._publishing.touch()
        for checkpoint in self.work.glob(f"{CHECKPOINT}*"):
            checkpoint.unlink()
        if self._overwrite:
            self._remove([name for name in old if not self._is_input(name)])
        for name in sorted(names, key=lambda name: name == SUMMARY):
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(self.staged / name, self.path / name)
        self._sync({(self.path / name).parent for name in names})
        kept = {**({} if self._overwrite else old), **({} if in_summary else new)}
        self._record({name: [digest] for name, digest in kept.items()})
        shutil.rmtree(self.work)

    def _check_work(self, overwrite: bool, resume: bool) -> None:
        place = f"--out {self.path}"
        for source in self._inputs:
            if source.resolve().is_relative_to(self.work.resolve()):
                raise InputError(f"{place}: {source} is in the way; move it out of {self.work}")
        if resume and not self.work.exists():
            state = "its run has finished" if (self.path / SUMMARY).exists() else "it holds no run"
            raise InputError(f"{place}: there is nothing to resume; {state}")
        if self.work.exists() and not (resume or overwrite):
            raise InputError(
                f"{place}: holds an unfinished run. Go on with --resume, or start again with "
                "--overwrite"
            )

    def _check_files(self, names: Sequence[str]) -> dict[str, str]:
        """Refuses to write `names` over anything that must stay. Returns onehop's own files."""
        place = f"--out {self.path}"
        for name in names:
            for parent in Path(name).parents[:-1]:
                if os.path.lexists(self.path / parent) and not (self.path / parent).is_dir():
                    raise InputError(f"{place}: {parent} is a file, where a folder must go")
        taken = [name for name in dict.fromkeys(names) if os.path.lexists(self.path / name)]
        if folders := [name for name in taken if (self.path / name).is_dir()]:
            raise InputError(f"{place}: {folders[0]} is a folder, where a result file must go")
        if inputs := [name for name in taken if self._is_input(name)]:
            raise InputError(
                f"{place}: the results would replace this run's own input ({', '.join(inputs)}). "
                f"Choose another folder, such as {self.path / 'results'}"
            )
        own = ownership.own_files(self.path, taken)
        if others := [name for name in taken if name not in own]:
            edited = all(ownership.was_recorded(self.path, name) for name in others)
            why = "changed since onehop wrote it" if edited else "which onehop did not write"
            raise InputError(
                f"{place}: already holds {', '.join(others)}, {why}, so even --overwrite will not "
                "replace it. Move it away, or choose another folder"
            )
        if taken and not self._overwrite:
            raise InputError(
                f"{place}: already holds {', '.join(taken)}. Choose another folder, or replace "
                "them with --overwrite"
            )
        return own

    def _is_input(self, name: str) -> bool:
        return _identity(self.path / name) in self._input_ids

    def _is_worth_resuming(self, error: BaseException) -> bool:
        begun = any(self.work.glob(f"{CHECKPOINT}*"))
        if isinstance(error, NodeError):  # it would fail again, unless given more time
            return begun and error.cause.startswith(TimeoutError.__name__)
        if isinstance(error, InputError):
            return False
        from_outside = isinstance(error, Stopped | OSError | MemoryError)
        return begun or from_outside or not isinstance(error, Exception)

    def _tidy_up(self, keep: bool) -> None:
        if not self._keep_staged:
            shutil.rmtree(self.staged if keep else self.work, ignore_errors=True)

    def _remove(self, names: Sequence[str]) -> None:
        for name in sorted(names, key=lambda name: name != SUMMARY):
            (self.path / name).unlink(missing_ok=True)
        folders = {self.path / parent for name in names for parent in Path(name).parents[:-1]}
        _remove_if_empty(sorted(folders, reverse=True))

    def _record(self, record: ownership.Digests) -> None:
        if not record:
            (self.path / RECORD).unlink(missing_ok=True)
            return
        draft = self.work / RECORD
        draft.write_bytes(ownership.as_record(record))
        self._sync([draft])
        os.replace(draft, self.path / RECORD)
        self._sync([self.path])

    def _sync(self, paths: Iterable[Path]) -> None:
        for path in paths if self._lasting else ():
            sync(path)


def _identity(path: Path) -> object:
    """The same for every name of one file: through links, and in any case where that is ignored."""
    try:
        found = path.stat()
    except OSError:
        return None
    return (found.st_dev, found.st_ino) if found.st_ino else path.resolve()


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.rmdir()


def free_folder(stem: str) -> Path:
    """A new folder under ./onehop-results. It is made at once, so no other run can choose it.

    If it is still empty when the program ends, it is removed.
    """
    parent = Path("onehop-results")
    made = [] if parent.exists() else [parent.absolute()]
    for number in itertools.count(1):
        path = parent / f"{stem}-{number}"
        try:
            path.mkdir(parents=True)
        except OSError as error:
            if isinstance(error, FileExistsError) and parent.is_dir():
                continue
            raise InputError(
                f"{path.absolute()}: cannot make a folder ({error.strerror}); choose one with --out"
            ) from None
        atexit.register(_remove_if_empty, [path.absolute(), *made])
        return path
    raise AssertionError
