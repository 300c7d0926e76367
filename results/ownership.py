"""Which files in a folder onehop wrote. Only those may ever be replaced or deleted.

A file is onehop's own if a record names it with the SHA-256 that it still has, so a file that the
user has since edited is the user's. A run keeps its record in summary.json, under `run.sha256`.
Sweeps and chaos have no summary, and keep theirs in a hidden file. Release 0.1.0 kept no digests,
so its files are known by their form.
"""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

SUMMARY = "summary.json"
RECORD = ".onehop-files.json"

Digests = Mapping[str, Iterable[str]]
"""For each file, the digests that count as ours: two while one result replaces another."""


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def own_files(folder: Path, wanted: Iterable[str]) -> dict[str, str]:
    """The files of earlier results that are as onehop left them, with their digests."""
    record = _record(folder)
    unrecorded = _listed_by_release(folder) + _of_a_released_study(folder, wanted)
    own = {}
    for name in {*record, *unrecorded}:
        with contextlib.suppress(OSError, ValueError):
            if _is_plain_file(folder, name):
                found = digest(folder / name)
                if name not in record or found in record[name]:
                    own[name] = found
    return own


def was_recorded(folder: Path, name: str) -> bool:
    return name in _record(folder)


def as_record(record: Digests) -> bytes:
    return json.dumps({"sha256": {n: sorted(record[n]) for n in sorted(record)}}, indent=1).encode()


def record_in_summary(staged: Path, digests: Mapping[str, str]) -> bool:
    """Adds the other files' digests to a run's summary. Says whether there was one."""
    summary = _json(staged / SUMMARY)
    if not (isinstance(summary.get("run"), dict) and "format" in summary):
        return False
    summary["run"]["sha256"] = {name: d for name, d in digests.items() if name != SUMMARY}
    text = json.dumps(summary, indent=2, ensure_ascii=False)
    (staged / SUMMARY).write_bytes(f"{text}\n".encode())
    return True


def _record(folder: Path) -> dict[str, list[str]]:
    listed = _table(_json(folder / RECORD), "sha256")
    record = {name: found for name, found in listed.items() if isinstance(found, list)}
    summary = _json(folder / SUMMARY)
    if "format" in summary and (digests := _table(_table(summary, "run"), "sha256")):
        for name, found in {**digests, SUMMARY: digest(folder / SUMMARY)}.items():
            record.setdefault(name, []).append(found)
    return record


def _listed_by_release(folder: Path) -> list[str]:
    summary = _json(folder / SUMMARY)
    run, names = _table(summary, "run"), summary.get("files")
    ours = (
        (summary.get("format"), summary.get("version")) == (1, "0.1.0")
        and {"engine", "actors", "restarts", "wall_s"} <= run.keys()
        and "by_type" in _table(summary, "radio")
        and "sha256" not in run
    )
    return [n for n in names if isinstance(n, str)] if ours and isinstance(names, list) else []


def _of_a_released_study(folder: Path, wanted: Iterable[str]) -> list[str]:
    """Form is weak evidence, so only files that stand in a new result's way are claimed by it."""
    names: set[str] = set()
    marks = {
        "report.html": r"(?s)<!doctype html>.*<title>onehop: ",
        "runs.csv": r"(.*,)?seed,(.*,)?failure\n",
        "sweep.csv": r"(.*,)?runs,failed[,\n]",
    }
    if all(re.match(mark, _start(folder / name)) for name, mark in marks.items()):
        names.update(marks)
    for path in folder.glob("failure-*.toml"):
        text = _start(path)
        if "\n# Replay with: onehop chaos THIS_FILE --replay\n" in text:
            names.update([path.name, *re.findall(r'^file = "(inputs/[\w.]+)"$', text, re.M)])
    return [] if (folder / RECORD).exists() else sorted(names.intersection(wanted))


def _is_plain_file(folder: Path, name: str) -> bool:
    """A regular file inside the folder, and not reached through a link."""
    path = folder.resolve() / name
    inside = not PurePosixPath(name).is_absolute() and path.is_relative_to(folder.resolve())
    return inside and path.resolve() == path and path.is_file()


def _start(path: Path) -> str:
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(65_536).decode(errors="replace")
    return ""


def _json(path: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError, RecursionError):
        if path.is_file() and isinstance(value := json.loads(path.read_bytes()), dict):
            return value
    return {}


def _table(values: Mapping[str, Any], key: str) -> dict[str, Any]:
    return values[key] if isinstance(values.get(key), dict) else {}
