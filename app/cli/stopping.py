"""When a command is stopped from outside, it says what happened and how to go on."""

import contextlib
import errno
import logging
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence

from onehop.coordinator.engine import cleanup, signals
from onehop.protocols.errors import NodeError, OnehopError, Stopped
from onehop.protocols.notices import LOGGER
from onehop.results.answer import spelled_out

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_KILLED = (
    "onehop was ended outright: by a kill, by the system for lack of memory, or by Ray on losing "
    "its raylet or GCS"
)


@contextlib.contextmanager
def explained(advice: Callable[[], str], if_killed: str = "") -> Iterator[None]:
    """`advice` is asked, once the command has tidied up, for the end of the message."""
    message = spelled_out(f"error: {_KILLED}{if_killed}")
    try:
        with signals.terminable(), cleanup.message_if_killed(message), _showing_notices():
            yield
    except (KeyboardInterrupt, SystemExit):
        by = f" by {signals.received[-1]}" if signals.received else ""
        raise OnehopError(f"interrupted{by}{advice()}") from None
    except Stopped as error:
        raise OnehopError(f"{error}{advice()}") from None
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        room = "; make room there" if error.errno in _NO_ROOM else ""
        raise OnehopError(f"{cause}{room}{advice()}") from None
    except NodeError as error:
        error.cause += advice()
        raise


def command_line(words: Sequence[str]) -> str:
    """As it can be pasted into this system's shell."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["onehop", *words])


class _Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._said:  # each run of a sweep would repeat it
            self._said.add(text)
            # The progress bar stands in for sys.stderr, and puts such lines above itself.
            print(f"note: {spelled_out(text)}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def _showing_notices() -> Iterator[None]:
    LOGGER.addHandler(handler := _Notices())
    try:
        yield
    finally:
        LOGGER.removeHandler(handler)
