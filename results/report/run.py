"""A result folder as the report reads it: its summary, settings, clock and tables."""

import json
import tomllib
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from onehop.results.stored import read_chunks

_FAR_FROM_ZERO = 1e6  # s; a clock that starts beyond this is shown as time since the start


class Run:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.summary: dict[str, Any] = json.loads((folder / "summary.json").read_bytes())
        self.settings_text = (folder / "scenario.toml").read_text("utf-8")
        self.settings = tomllib.loads(self.settings_text)
        self.start: float = self.summary["start"]
        self.end: float = self.summary["end"]
        self.shared: bool = self.summary["radio"].get("mac") == "csma"
        self.origin = self.start if abs(self.start) > _FAR_FROM_ZERO else 0.0

    def chunks(self, table: str, rows: int = 50_000) -> Iterator[pd.DataFrame]:
        """Yields nothing if the table is absent."""
        path = self._folder / f"{table}.csv"
        if path.is_file() and path.stat().st_size:
            yield from read_chunks(path, rows)

    def head(self, table: str, rows: int) -> pd.DataFrame:
        return next(self.chunks(table, rows), pd.DataFrame())

    def columns(self, table: str) -> set[str]:
        return set(next(self._blocks(table), b"").partition(b"\n")[0].decode().strip().split(","))

    def rows(self, table: str) -> int:
        return max(0, sum(block.count(b"\n") for block in self._blocks(table)) - 1)

    def faults(self) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        """What each fault did, with its settings."""
        return zip(self.summary["faults"], self.settings.get("faults", []), strict=True)

    @cached_property
    def zone(self) -> timezone | None:
        """None unless the log was kept in dates. Its first row's offset serves the whole page."""
        for table in ("readings", "tracks", "truth"):
            if "date" in self.columns(table) and len(first := self.head(table, 1)):
                moment = datetime.fromisoformat(first["date"].iloc[0])
                offset = moment.utcoffset()
                return timezone(timedelta(0), "") if offset is None else timezone(offset)
        return None

    def when(self, time: float) -> str:
        if self.zone:
            moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time)
            return moment.astimezone(self.zone).isoformat(" ", "seconds")[:19]
        return seconds(time - self.origin)

    def clock(self) -> dict[str, Any]:
        """What the scripts need in order to show times as `when` does."""
        if self.zone:
            name = self.zone.tzname(None)
            offset = self.zone.utcoffset(None).total_seconds()
            return {"dates": True, "origin": -offset, "label": f"time ({name})" if name else "time"}
        since = f" since {self.origin:.15g}" if self.origin else ""
        return {"dates": False, "origin": self.origin, "label": f"time (s{since})"}

    def _blocks(self, table: str) -> Iterator[bytes]:
        path = self._folder / f"{table}.csv"
        if path.is_file():
            with path.open("rb") as file:
                yield from iter(lambda: file.read(1 << 18), b"")


def seconds(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.12g} s"


def duration(value: float) -> str:
    for size, unit in ((86_400, "days"), (3600, "hours"), (60, "minutes")):
        if value >= 3 * size:
            return f"{round(value / size, 1):,.12g} {unit}"
    return seconds(round(value) if value >= 10 else value)
