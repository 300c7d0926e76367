"""Taking a tracker's settings from an earlier result, so that it need not learn them again.

`--settings-from DIR` takes all that describes the sensors, the site and the tracker. It leaves what
belongs to that one run: its files of readings and truth, its targets, its faults and its length.

A simulation learns its tracker's settings from a rehearsal, which its readings.csv does not hold.
So that `track` repeats the run, it takes those by itself when the file lies in its result folder.
"""

import contextlib
import functools
import json
import tomllib
from pathlib import Path
from typing import Any

from onehop.kinds.feed import find_live_kind, without
from onehop.protocols.errors import InputError
from onehop.scenario.loading import draft

_OF_ANY_KIND = ("seed", "step", "radio", "coordinator", "walls")


def settings_of(folder: Path, kind: str, method: str | None) -> dict[str, Any]:
    """Tables of a scenario, with no sensors file. `method` is as in `LiveKind.inherited`."""
    place = f"--settings-from {folder}"
    if not (folder / "scenario.toml").is_file():
        raise InputError(f"{place}: is not a result folder; it needs scenario.toml")
    earlier = draft(folder / "scenario.toml")
    if earlier.values.get("kind") != kind:
        raise InputError(f"{place}: is a result of {earlier.values.get('kind')}, not of {kind}")
    earlier.check()
    stored = {"sensors": {}, "tracker": {}, **earlier.values}
    tables = {name: stored[name] for name in _OF_ANY_KIND if name in stored}
    tables |= find_live_kind(kind).inherited(stored, folder, method)
    if "cutoff" in stored.get("score", {}):
        tables["score"] = {"cutoff": stored["score"]["cutoff"]}
    return tables | {"sensors": without(tables["sensors"], "file", "format")}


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
