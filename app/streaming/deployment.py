"""Setting nodes up for a feed, and running them.

There is no second tracker. A sample of the feed is written to a file, and a run is planned on it
just as `track` would plan one. That run's network is then given the live readings in place of the
file's.
"""

import bisect
import contextlib
import csv
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from onehop.coordinator.engine.live.stepper import Stepper
from onehop.execution.fingerprint import fingerprint
from onehop.execution.run import Plan, input_files, plan
from onehop.kinds.feed import FeedAdapter, find_live_kind, without
from onehop.protocols.errors import InputError
from onehop.protocols.feed import FeedReading
from onehop.protocols.tables import INTEGER, NODE, TRACKS, number_cell, text_cell, unguard
from onehop.results.disk import locked
from onehop.results.stored import ID_COLUMNS
from onehop.scenario.loading import Draft, as_toml, as_values, draft, self_contained, store_scenario

LONGEST_SILENCE = 30 * 86_400.0  # s; the nodes are stopped after it, and new ones take over
_SPAN = 512  # steps that are run at once, which bounds the rows in memory
_NOT_LIVE = ("duration", "faults", "truth", "targets", "protocol")


class ReportedRow(NamedTuple):
    table: str
    cells: dict[str, Any]
    line: str


class FeedPlanner:
    """Holds the user's settings, with copies of their files, which may change while we run."""

    def __init__(self, settings: Draft) -> None:
        self.kind = find_live_kind(settings.values["kind"])
        for key in filter(settings.values.get, _NOT_LIVE):
            raise InputError(f"{settings.place(key)}: {key} does not apply to a live feed")
        if "file" in settings.values.get("readings", {}):
            raise InputError("readings.file does not apply to a live feed; pipe the file in")
        scenario = settings.check()[1]
        self.format = scenario.readings.format
        self.input_files = input_files([settings])
        self._held = contextlib.ExitStack()
        self.scratch = Path(self._held.enter_context(tempfile.TemporaryDirectory(prefix="onehop-")))
        self._held.enter_context(locked(self.scratch))  # or systemd would clear it after some days
        values = without(as_values(scenario), "readings")
        self._settings = Draft(settings.origin, values).with_settings(self.kind.defaults(scenario))
        # With no readings, the plan checks the settings and gives the layout.
        self.header = "time,sensor,state,x,y,target\n"
        self.blank = self._planned([], self.scratch / "sample.csv")
        self.layout = self.blank.network.layout
        self.adapter = self.kind.adapter(self.blank.setup, [])
        self._names = [text_cell(name) for name in self.layout.names]
        self.header = ",".join(["time", "sensor", *(c.name for c in self.adapter.columns)]) + "\n"
        projection = self.blank.inputs.files["sensors"].get("projection", {})
        self.origin = tuple(projection.get("origin", ())) or None
        if self.origin:  # the sample is in metres
            self._settings = self._settings.with_settings({"sensors.format.origin": self.origin})
        portable, copies = self_contained(self._settings.values)
        self.fingerprint = fingerprint(as_toml(portable), copies.values(), None)
        store_scenario(self.scratch / "scenario.toml", self._settings.values)
        self._settings = Draft(settings.origin, draft(self.scratch / "scenario.toml").values)

    def lines(self, readings: Iterable[FeedReading]) -> Iterator[str]:
        """As readings.csv has them."""
        for time, node, values in readings:
            yield f"{number_cell(time)},{self._names[node]},{','.join(map(_cell, values))}\n"

    def with_readings(
        self, readings: Sequence[FeedReading], file: Path, doubting: bool = False
    ) -> Draft:
        """A reader that is `doubting` asks, as `track` would, about a unit that was not given."""
        with file.open("w", encoding="utf-8", newline="\n") as out:
            out.writelines([self.header, *self.lines(readings)])
        stated = {"decimal": "."}
        if readings and (self.format.time_unit or self.format.frame_rate or not doubting):
            stated["time_unit"] = "s"
        if readings and self.format.angle_unit and ",bearing," in self.header:
            stated["angle_unit"] = "rad"
        return self._settings.with_settings({"readings": {"file": file, "format": stated}})

    def deploy(self, sample: Sequence[FeedReading], first: float) -> "LiveDeployment":
        """Nodes that have learned from `sample`, and that start with a reading taken at `first`."""
        ready = self._planned(sample, self.scratch / "sample.csv")
        adapter = self.kind.adapter(ready.setup, sample)
        start = ready.setup.start if first == sample[0].time else adapter.due(first)
        return LiveDeployment(ready, adapter, min(start, adapter.due(first)))

    def close(self) -> None:
        self._held.close()

    def _planned(self, sample: Sequence[FeedReading], file: Path) -> Plan:
        return plan(self.with_readings(sample, file), endless=True)


class LiveDeployment:
    """One set of nodes, with the settings that they were given. It pickles."""

    def __init__(self, ready: Plan, adapter: FeedAdapter, start: float) -> None:
        self.adapter, self.stepper = adapter, Stepper(ready.network, start)
        self.settings = without(as_values(ready.setup.scenario), "readings", "duration")
        self.learned = dict(ready.setup.learned)
        self._held: list[FeedReading] = []  # of a step that is not complete yet
        self._last = start

    def is_like(self, other: "LiveDeployment") -> bool:
        def essence(each: LiveDeployment) -> object:
            traits = each.stepper.network.layout.traits
            sheets = {name: values.tobytes() for name, values in traits.items()}
            return each.settings, each.adapter.signature, sheets

        return essence(self) == essence(other)

    def run(self, readings: Sequence[FeedReading], until: float) -> Iterator[list[ReportedRow]]:
        """Runs up to a time before which every reading is known. Yields the rows in batches."""
        adapter, stepper, held = self.adapter, self.stepper, self._held
        held += readings
        self._last = readings[-1].time if readings else self._last
        until = min(until, self._last + LONGEST_SILENCE)
        span = usual = _SPAN * (adapter.step or 1.0)
        while stepper.until < until:
            stop = min(until, stepper.until + span)
            count = bisect.bisect_left(held, stop, key=lambda reading: adapter.due(reading.time))
            lines = stepper.run(adapter.moments(held[:count]), stop)
            del held[:count]
            rows = [*self._parsed(TRACKS.name, lines), *self._parsed("suspects", lines)]
            span = usual if rows or held else 2 * span
            if rows:
                yield rows

    def _parsed(self, name: str, lines: dict[str, list[str]]) -> Iterator[ReportedRow]:
        if not lines.get(name):
            return
        table = next(each for each in self.stepper.network.protocol.tables if each.name == name)
        readers = [
            unguard
            if cell is NODE or column in (*ID_COLUMNS, "symptom")
            else (int if cell is INTEGER else float)
            for column, cell in table.columns.items()
        ]
        for line, texts in zip(lines[name], csv.reader(lines[name]), strict=True):
            cells = zip(table.columns, readers, texts, strict=False)
            yield ReportedRow(name, {c: read(t) if t else None for c, read, t in cells}, line)


def _cell(value: object) -> str:
    if value is None:
        return ""
    return number_cell(value) if isinstance(value, float) else text_cell(value)
