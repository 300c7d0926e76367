"""The errors that onehop raises on purpose."""

import difflib
from collections.abc import Iterable


class OnehopError(Exception):
    """A failure with a message written for the user. The command exits with status 1."""


class InputError(OnehopError, ValueError):
    """Bad input; the message names its place and cause. The command exits with status 2."""


class NodeError(OnehopError):
    """A node raised an exception. Replaying would raise it again, so the run stops."""

    def __init__(self, node: str, time: float, cause: str, trace: str) -> None:
        super().__init__(node, time, cause, trace)
        self.node, self.time, self.cause, self.trace = node, time, cause, trace

    def __str__(self) -> str:
        return f"node {self.node} failed at simulated time {round(self.time, 6)} s: {self.cause}"


class Stopped(OnehopError):
    """Something outside the run ended it, such as the loss of Ray. It can be resumed."""


class MalformedMessage(ValueError):
    """Bytes that are not a message of the protocol."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A clause that offers the nearest known word, or failing that lists a few."""
    words = list(known)
    close = difflib.get_close_matches(word.lower(), words, n=1, cutoff=0.6)
    if close:
        return f"did you mean {close[0]!r}?"
    return "expected one of " + ", ".join(words[:24]) + (", ..." if len(words) > 24 else "")
