"""Carries what nodes print in a Ray actor back to the user's terminal, beside their reports."""

import io
import sys


class _Held(io.StringIO):
    pass


def hold() -> None:
    sys.stdout = _Held()


def drain() -> str:
    held = sys.stdout
    if not isinstance(held, _Held):
        return ""
    text = held.getvalue()
    held.seek(0)
    held.truncate()
    return text
