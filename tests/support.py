"""Helpers that many test files use."""

import os
import subprocess
import sys

import onehop


def quick(scenario, settings=None, **options):
    """A run in this process, without the report."""
    return onehop.run(scenario, set=settings, **{"engine": "inline", "report": False, **options})


def csv_bytes(result):
    folder = getattr(result, "folder", result)
    return {path.name: path.read_bytes() for path in sorted(folder.glob("*.csv"))}


def command(*args, env=None, **options):
    """Runs the command line as a user would."""
    return subprocess.run(
        [sys.executable, "-m", "onehop", *map(str, args)],
        capture_output=True,
        text=True,
        timeout=240,
        env={**os.environ, **(env or {})},
        **options,
    )
