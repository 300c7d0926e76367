"""Signals that end a run. They unwind it like Ctrl-C, so that it tidies up and can be resumed."""

import contextlib
import signal
import threading
from collections.abc import Iterator, Mapping
from types import FrameType
from typing import Any

_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

received: list[str] = []
"""Their names. The exception cannot carry one, as Ray replaces it with its own while it waits."""


def _unwind(number: int, frame: FrameType | None) -> None:
    received.append(signal.Signals(number).name)
    # A signal often comes twice, to the process and to its group, and the tidying must go on.
    signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def terminable() -> contextlib.AbstractContextManager[None]:
    """A handler that the program has set itself stays, as does the one that `nohup` sets."""
    return _handling({n: _unwind for n in _ENDING if signal.getsignal(n) == signal.SIG_DFL})


def uninterrupted() -> contextlib.AbstractContextManager[None]:
    return _handling(dict.fromkeys([signal.SIGINT, *_ENDING], signal.SIG_IGN))


def handlers_kept() -> contextlib.AbstractContextManager[None]:
    """Undoes whatever handlers the block sets."""
    return _handling({number: signal.getsignal(number) for number in _ENDING})


@contextlib.contextmanager
def _handling(wanted: Mapping[int, Any]) -> Iterator[None]:
    on_main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, h) for n, h in wanted.items() if on_main and h is not None}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
