"""The settings that a simulated run's tracker was deployed with, for replaying its readings.

A simulation learns its tracker's settings from a rehearsal, which its readings.csv does not hold.
So that `track` repeats the run, it takes them from the result folder that the file lies in.
"""

import contextlib
import functools
import json
import tomllib
from pathlib import Path
from typing import Any


def calibration_beside(readings: Path, kind: str) -> dict[str, Any]:
    """By scenario key. Empty unless the file is the readings.csv of a simulation of this kind."""
    try:
        learned = json.loads(readings.with_name("summary.json").read_bytes())["learned"]
        stored = tomllib.loads(readings.with_name("scenario.toml").read_text("utf-8"))
        simulated = stored["kind"] == kind and not stored.get("readings", {}).get("file")
        keys = [key for key in learned if key.startswith("tracker.")]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}
    settings = {}
    for key in keys if simulated and readings.name == "readings.csv" else ():
        with contextlib.suppress(LookupError, TypeError):
            value = functools.reduce(lambda table, name: table[name], key.split("."), stored)
            if value == learned[key]:  # or the nodes learned it on the way, and will again
                settings[key] = value
    return settings
