"""What a live tracker keeps in its folder, and how it goes on from that after a restart."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from onehop.coordinator.engine.live.identities import Published
from onehop.coordinator.engine.live.mqtt import new_client_id
from onehop.execution.summary import write_sensors, write_summary
from onehop.kinds.feed import without
from onehop.protocols.errors import InputError
from onehop.protocols.feed import FeedReading
from onehop.protocols.notices import notice
from onehop.protocols.tables import TRACKS, text_cell, unguard
from onehop.scenario.loading import as_toml, as_values, self_contained
from onehop.streaming.deployment import FeedPlanner, ReportedRow
from onehop.streaming.folder import LiveFolder
from onehop.streaming.tracker import FeedTracker

CHECKPOINT_EVERY = 30.0  # s


class LiveRecorder:
    def __init__(self, path: Path, planner: FeedPlanner, overwrite: bool, record: bool) -> None:
        self._planner, self._kind = planner, planner.blank.setup.scenario.kind
        self.folder = folder = LiveFolder(
            path, [*planner.input_files, Path("/dev/stdin")], overwrite
        )
        try:
            self._saved = folder.checkpoint()
            if self._saved and self._saved["kind"] != self._kind:
                raise InputError(f"--out {path}: holds a feed of {self._saved['kind']}")
            table = next(t for t in planner.blank.setup.protocol.tables if t.name == TRACKS.name)
            self.records = {"readings.csv": planner.header} if record else {}
            self.records |= {"tracks.csv": ",".join(table.columns) + "\n"} if record else {}
            for name, header in self.records.items():
                folder.record(name, header)
        except BaseException:
            folder.close()
            raise
        self.client_id: str = self._saved["client_id"] if self._saved else new_client_id()
        self._described = -1  # deployments
        self._due, self._changed = 0.0, True

    def resume(self, tracker: FeedTracker, wall: float) -> float:
        """Returns when the last tracker was saved, or else `wall`."""
        saved, self._saved = self._saved, None
        if saved is None:
            if self.folder.was_used:
                tracker.ids.rewind(rows_lost=True)
            else:
                self.folder.next_generation()
            return wall
        nodes = [self._planner.layout.ids.get(name) for name in saved["sensors"]]
        readings = [
            [FeedReading(t, node, tuple(v)) for t, n, v in part if (node := nodes[n]) is not None]
            for part in saved["readings"]
        ]
        tracker.ids.restore(saved["ids"])
        for cells in self.folder.rows_since("tracks.csv", saved):
            if (numbers := _numbers([cells[0], *cells[2:4]])) and len(numbers) == 3:
                tracker.ids.remember(Published(numbers[0], unguard(cells[1]), *numbers[1:]))
        since = filter(None, map(self._reading, self.folder.rows_since("readings.csv", saved)))
        readings[-1] += [reading for reading in since if reading.time >= saved["clock"][0]]
        for difference, digest in self._planner.fingerprint.items():
            if saved["nodes"] and saved["fingerprint"].get(difference) != digest:
                notice(f"the last run had {difference}, so new nodes take over its tracks")
                saved["nodes"] = None
        tracker.restore({**saved, "readings": readings}, wall, crashed=not saved["closed"])
        return saved["wall"]

    def add_readings(self, readings: Iterable[FeedReading]) -> None:
        self._changed = True
        self.folder.add("readings.csv", self._planner.lines(readings))

    def add_tracks(self, rows: Iterable[ReportedRow]) -> None:
        self.folder.add("tracks.csv", map(_with_its_id, rows))

    def is_due(self, tracker: FeedTracker) -> bool:
        is_old = self._changed and time.monotonic() >= self._due
        return is_old or self._described != tracker.deployments

    def save(self, tracker: FeedTracker, summary: dict[str, Any], closed: bool = False) -> None:
        planner = self._planner
        about = {"kind": self._kind, "sensors": list(planner.layout.names), "closed": closed}
        about |= {
            "wall": time.time(),
            "client_id": self.client_id,
            "fingerprint": planner.fingerprint,
        }
        self.folder.save({**about, **tracker.saved()})
        if self._described != tracker.deployments:
            self._describe(tracker)
        files = sorted([*self.records, "sensors.csv", "scenario.toml", "summary.json"])
        write_summary(planner.scratch, {**summary, "files": files})
        self._take("summary.json")
        self._described, self._changed = tracker.deployments, False
        self._due = time.monotonic() + CHECKPOINT_EVERY

    def _describe(self, tracker: FeedTracker) -> None:
        """sensors.csv and scenario.toml, as `track` would write them."""
        blank, deployed = self._planner.blank, tracker.deployment
        network = deployed.stepper.network if deployed else blank.network
        write_sensors(self._planner.scratch, blank.setup, network)
        self._take("sensors.csv")
        settings = deployed.settings if deployed else as_values(blank.setup.scenario)
        sensors = without(settings["sensors"], "file", "format")
        values, copies = self_contained(
            {**without(settings, "readings", "duration"), "sensors": sensors}
        )
        values["sensors"]["file"], values["readings"] = "sensors.csv", {"file": "readings.csv"}
        for name, source in copies.items():
            if source.exists():  # restored nodes name the copies of the process before
                self.folder.replace(name, source.read_bytes())
        self.folder.replace("scenario.toml", as_toml(values).encode())

    def _take(self, name: str) -> None:
        self.folder.replace(name, (self._planner.scratch / name).read_bytes())

    def _reading(self, cells: list[str]) -> FeedReading | None:
        """None for a line that a power cut has damaged."""
        readers: dict[str, Any] = {"id": unguard, "state": int, "direction": int}
        try:
            columns = zip(self._planner.adapter.columns, cells[2:], strict=True)
            values = [readers.get(c.holds, float)(text) if text else None for c, text in columns]
            node = self._planner.layout.ids[unguard(cells[1])]
            return FeedReading(float(cells[0]), node, tuple(values))
        except (ValueError, LookupError):
            return None


def _with_its_id(row: ReportedRow) -> str:
    """Ids that are changed hold no comma, so the second cell is easily found."""
    time, name, rest = row.line.split(",", 2)
    track = row.cells["track"]
    return row.line if name[0] in "\"'" or name == track else f"{time},{text_cell(track)},{rest}"


def _numbers(texts: list[str]) -> list[float] | None:
    try:
        return [float(text) for text in texts]
    except ValueError:
        return None
