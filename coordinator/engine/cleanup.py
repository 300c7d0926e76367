"""Tidies up after a process that ends with no chance to do so itself.

The system kills a process that runs out of memory, and Ray ends its driver outright when it loses
its own services at the wrong moment. No `finally` runs then. So such work is also left with a small
second process, which reads it from a pipe. If the pipe closes before the work is called off, the
helper does it. It runs this file as a script, with nothing but the standard library.
"""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def scratch_folder(parent: str | None = None) -> Iterator[Path]:
    """A temporary folder that is removed however this process ends."""
    folder = tempfile.mkdtemp("", "onehop-", parent)
    with _guarded_by_helper("remove", folder):
        try:
            yield Path(folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def message_if_killed(text: str) -> contextlib.AbstractContextManager[None]:
    """Printed to stderr if this process is killed during the block."""
    return _guarded_by_helper("say", text)


@contextlib.contextmanager
def _guarded_by_helper(job: str, subject: str) -> Iterator[None]:
    try:
        helper = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,  # out of reach of Ctrl-C, and of signals to the whole group
        )
    except OSError:
        yield
        return
    assert helper.stdin is not None
    try:
        with contextlib.suppress(OSError):
            helper.stdin.write(json.dumps([job, subject]).encode() + b"\n")
        yield
    finally:
        helper.kill()
        helper.wait()
        helper.stdin.close()


def _wait_and_clean_up() -> None:
    if not (orders := sys.stdin.read()):
        return
    job, subject = json.loads(orders)
    if job == "say":
        print(subject, file=sys.stderr)
        return
    os.close(2)  # or whoever reads the dead process's output would wait for this one too
    for _ in range(6):  # Ray's processes outlive the driver by a moment, and may write there again
        shutil.rmtree(subject, ignore_errors=True)
        time.sleep(0.5)


if __name__ == "__main__":
    _wait_and_clean_up()
