"""Writing that survives a power cut, and a lock that keeps two runs out of one folder."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from onehop.protocols.errors import InputError

WINDOWS = sys.platform == "win32"


def sync(path: Path) -> None:
    """Waits until a file's bytes, or a folder's list of names, are on the disk."""
    if path.is_dir():
        with contextlib.suppress(OSError), _opened(path, os.O_RDONLY) as handle:
            os.fsync(handle)  # Windows and some network file systems cannot
    else:
        with _opened(path, os.O_RDWR) as handle:
            os.fsync(handle)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system drops the lock when this process ends, however it ends."""
    with contextlib.ExitStack() as stack:
        if not (_lock_a_file if WINDOWS else _lock_the_folder)(stack, folder):
            raise InputError(f"--out {folder}: another run is writing there")
        yield


def _lock_the_folder(stack: contextlib.ExitStack, folder: Path) -> bool:
    import fcntl

    try:
        fcntl.flock(
            stack.enter_context(_opened(folder, os.O_RDONLY)), fcntl.LOCK_EX | fcntl.LOCK_NB
        )
    except OSError as error:
        return not isinstance(error, BlockingIOError)  # some network file systems have no locks
    return True


def _lock_a_file(stack: contextlib.ExitStack, folder: Path) -> bool:
    import msvcrt

    flags = os.O_CREAT | os.O_RDWR | getattr(os, "O_TEMPORARY", 0)  # deleted when last closed
    handle = stack.enter_context(_opened(folder / ".onehop-lock", flags))
    try:
        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)  # type: ignore[attr-defined]
    except OSError:
        return False
    return True


@contextlib.contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    handle = os.open(path, flags, 0o666)
    try:
        yield handle
    finally:
        os.close(handle)
