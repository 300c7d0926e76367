"""Stops a node that would hold up the run for ever, so that the host can name it in an error.

A node can do so in two ways.

1. It sets timers with no delay, each of which sets another, so simulated time stands still.
   `ZeroDelayCounter` counts such timers. The count does not depend on the machine.
2. One of its calls never returns. A thread looks at the stack once a second, which costs the nodes
   nothing. If it keeps finding the same call, it first gives notice, and at the limit raises
   `CallTimedOut` inside that call. A slow call cannot be told from an endless one, so the limit is
   generous, and `ONEHOP_NODE_TIMEOUT` changes it. Compiled code cannot be interrupted.
"""

import ctypes
import math
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType, TracebackType

from onehop.protocols.errors import InputError
from onehop.protocols.notices import notice

NO_DELAY = 1e-6  # s; a timer shorter than this has no delay to speak of
MOST_ZERO_DELAYS = 1_000_000  # of one node in one simulated second

TIMEOUT_VARIABLE = "ONEHOP_NODE_TIMEOUT"
TIMEOUT_S = 120.0  # of processor time in one call
WAITING_FACTOR = 3  # a call that waits instead of computing gets this many times as long
NOTICE_S = 20.0
LOOK_EVERY_S = 1.0

_MACHINERY = ("onehop.coordinator.engine.", "onehop.network.", "contextlib")
_SOLVERS = "onehop.coordinator.base."  # these may rightly work on a whole log in one call
_EXCUSED = ("bdb", "numba.core.dispatcher")  # a debugger's prompt, and compiling


class ZeroDelayCounter:
    """Counts the timers that each node sets with next to no delay."""

    def __init__(self, sensors: int) -> None:
        self._most = MOST_ZERO_DELAYS + 10 * sensors  # the base may set some for each sensor
        self._second = -math.inf
        self._counts: dict[int, int] = {}

    def count(self, node: int, now: float) -> None:
        if now >= self._second + 1:
            self._second, self._counts = now, {}
        self._counts[node] = count = self._counts.get(node, 0) + 1
        if count > self._most:
            raise RuntimeError(
                f"it set {self._most:,} timers with no delay, so simulated time stands still; "
                "give a timer that sets itself again a delay"
            )


class CallTimedOut(BaseException):
    """Raised inside a call that has run too long. `except Exception` there cannot swallow it."""


def timeout_s() -> float:
    text = os.environ.get(TIMEOUT_VARIABLE, "")
    try:
        if (seconds := float(text or TIMEOUT_S)) >= 0:
            return seconds or math.inf
    except ValueError:
        pass
    raise InputError(f"{TIMEOUT_VARIABLE}={text}: expected seconds, or 0 for no limit")


@dataclass
class _Call:
    frame: FrameType
    cpu_at_start: float
    waited_s: float = 0.0  # counted in looks, so a suspended process is not blamed
    noticed: bool = False


class Watchdog:
    """`with watchdog:` around code that calls nodes. `running()` names the node being called."""

    def __init__(self, running: Callable[[], str]) -> None:
        self._running, self._timeout_s = running, timeout_s()
        self._call: _Call | None = None
        self._verdict = ""
        _start_looking()

    def __enter__(self) -> None:
        _watched[threading.get_ident()] = self

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        _watched.pop(threading.get_ident(), None)
        self._call = None
        if isinstance(error, CallTimedOut):
            raise TimeoutError(self._verdict).with_traceback(trace) from None

    def look(self, thread: int, innermost: FrameType) -> None:
        frame = _node_call(innermost)
        if frame is None or self._call is None or self._call.frame is not frame:
            self._call = frame and _Call(frame, time.process_time())
            return
        call = self._call
        call.waited_s += LOOK_EVERY_S
        name = frame.f_code.co_name
        place = f"{innermost.f_code.co_filename}, line {innermost.f_lineno}"
        if call.waited_s >= NOTICE_S and not call.noticed:
            call.noticed = True
            notice(f"node {self._running()} has been in {name} for {NOTICE_S:g} s, now at {place}")
        cpu_s = min(time.process_time() - call.cpu_at_start, 2 * call.waited_s)
        spent_s = max(cpu_s, call.waited_s / WAITING_FACTOR)
        if spent_s >= self._timeout_s and not _module(frame).startswith(_SOLVERS):
            self._verdict = (
                f"{name} has not returned after {call.waited_s:.0f} s, and was stopped at {place}. "
                f"If it is only slow, set {TIMEOUT_VARIABLE} to more than {self._timeout_s:g} "
                "seconds, or to 0 for no limit"
            )
            raise_in(thread, CallTimedOut)


def raise_in(thread: int, error: type[BaseException]) -> None:
    """Raises an error in another thread, as soon as that runs Python code."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(error))
    if hasattr(signal, "SIGURG") and signal.getsignal(signal.SIGURG) is _wake:
        signal.pthread_kill(thread, signal.SIGURG)


def _wake(number: int, frame: FrameType | None) -> None:
    """A thread that sleeps or waits for a lock runs this, and so meets its error."""


def _module(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "")


def _node_call(innermost: FrameType) -> FrameType | None:
    """The frame of the call that the host has made to a node, if it is in one."""
    call = None
    for frame, _ in traceback.walk_stack(innermost):
        module = _module(frame)
        if module in _EXCUSED:
            return None
        if module == "onehop.coordinator.engine.host":
            return call
        if not module.startswith(_MACHINERY):
            call = frame
    return None


_watched: dict[int, Watchdog] = {}  # by thread
_looker: threading.Thread | None = None


def _start_looking() -> None:
    global _looker
    on_main = threading.current_thread() is threading.main_thread()
    if on_main and hasattr(signal, "SIGURG") and signal.getsignal(signal.SIGURG) == signal.SIG_DFL:
        signal.signal(signal.SIGURG, _wake)
    if _looker is None or not _looker.is_alive():
        _looker = threading.Thread(target=_keep_looking, name="onehop-watchdog", daemon=True)
        _looker.start()


def _keep_looking() -> None:
    while True:
        time.sleep(LOOK_EVERY_S)
        for thread, watchdog in list(_watched.items()):
            if frame := sys._current_frames().get(thread):
                watchdog.look(thread, frame)
            del frame  # or it would keep a finished run's memory
