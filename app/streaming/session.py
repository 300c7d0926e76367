"""The live tracker as a user holds it: messages go in, and rows of tracks.csv come out."""

import itertools
import math
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import pandas as pd

from onehop import __version__
from onehop.protocols.errors import InputError, OnehopError
from onehop.protocols.feed import FeedMessage
from onehop.protocols.tables import TRACKS
from onehop.result import FORMAT
from onehop.scenario.loading import Draft
from onehop.streaming.checks import FitChecks
from onehop.streaming.deployment import FeedPlanner, ReportedRow
from onehop.streaming.health import RoomCounter, present_tracks
from onehop.streaming.intake import FeedIntake, log_warning
from onehop.streaming.recording import LiveRecorder
from onehop.streaming.tracker import FeedTracker
from onehop.world.files.request import quoted

LiveRow = dict[str, Any]
LAG = 1.0  # s
_PATIENCE, _LONGEST_PATIENCE = 2.0, 60.0  # s of silence before a feed on its own clock is aged
_LONGEST_ABSENCE = 12 * 3600.0  # s for which we may be stopped or asleep, and keep our tracks
_MOST_WARNINGS = 50


class LiveTracker:
    """Made by `onehop.live`. Each method returns the rows that are new, as dictionaries.

    A message that cannot be used raises nothing. It is counted in `unused`, and the first of each
    cause is logged to the logger `onehop`. One thread at a time may use a tracker.
    """

    def __init__(
        self,
        settings: Draft,
        lag: float = LAG,
        out: Path | None = None,
        record: bool = True,
        overwrite: bool = False,
    ) -> None:
        if not 0 <= lag <= 86_400:
            raise InputError(f"--lag {lag}: must be from 0 to 86400 s")
        self.planner = planner = FeedPlanner(settings)
        self.layout = planner.layout
        self.rows = 0
        self.warnings: list[str] = []
        tables = {table.name: table for table in planner.blank.setup.protocol.tables}
        self.room_counter = RoomCounter(self.layout, "room" in tables[TRACKS.name].columns)
        self.on_rows: Callable[[list[LiveRow]], None] | None = None
        """If set, it gets the rows in batches as they are made, and the methods return none."""
        self._new: list[LiveRow] = []
        self._checks, self._closed = FitChecks(planner), False
        self._began, self._heard_at, self._first_at = wall_clock(), wall_clock(), math.inf
        self._awake_at = self._began
        self._patience, self.stopping = _PATIENCE, False
        self.recorder = out and LiveRecorder(out, planner, overwrite, record)
        generations = itertools.count(2)
        reserve = self.recorder.folder.next_generation if self.recorder else generations.__next__
        self.tracker = FeedTracker(planner, lag, reserve, self._publish)
        self.intake = FeedIntake(planner, self.tracker.clock)
        self.health = self.intake.health
        self.unused = self.intake.unused
        """Messages that gave no reading, by cause."""
        files = tuple(map(str, planner.input_files))
        self._warn(text for text in planner.blank.inputs.warnings if text.startswith(files))
        if self.recorder:
            self._awake_at = self.recorder.resume(self.tracker, wall_clock())
            for reading in (*self.tracker.recent, *self.tracker.clock.waiting):
                self.intake.note(reading)
            self.recorder.save(self.tracker, self.summary)

    def push(
        self, message: Mapping[str, Any] | str | bytes, topic: str = "", retained: bool = False
    ) -> list[LiveRow]:
        """Takes a mapping with a reading's columns, a line of JSON or CSV, or an MQTT payload."""
        self._refuse_if_closed()
        if isinstance(message, Mapping):
            self.receive(FeedMessage(b"", wall_clock(), topic, retained), message)
        else:
            payload = message.encode(errors="replace") if isinstance(message, str) else message
            for part in [payload] if topic else payload.splitlines():
                self.receive(FeedMessage(part, wall_clock(), topic, retained))
        return self.flush()

    def follow(self, messages: Iterable[Any] | pd.DataFrame) -> Iterator[LiveRow]:
        """Pushes each message, or each row of a data frame, and then closes the tracker."""
        if isinstance(messages, pd.DataFrame):
            messages = messages.to_dict("records")
        for message in messages:
            yield from self.push(message)
        yield from self.close()

    def tick(self, patience: float = 0.0) -> list[LiveRow]:
        """Lets tracks age by this machine's clock. Call it often while no message comes.

        Nothing ages until the feed has been silent for `patience` s.
        """
        self._refuse_if_closed()
        tracker, clock, wall = self.tracker, self.tracker.clock, wall_clock()
        timely = clock.started and clock.in_real_time
        if wall - self._heard_at >= max(patience, 0.0 if timely else self._patience):
            guess = clock.guess(wall)
            if timely:  # only past the newest reading need the nodes be able to go back
                complete = tracker.adapter.complete_at(clock.newest) if clock.dated else math.inf
                clock.close_until(min(guess, complete))
            self._advance()
            self._start_if_slow(wall)
            tracker.run_ahead(guess)
        elif not patience:
            self._start_if_slow(wall)
        return self.flush()

    def advance(self, time: float) -> list[LiveRow]:
        """Says that the feed's own clock has reached `time`, with no reading before it to come."""
        self._refuse_if_closed()
        self.tracker.clock.move_to(float(time), wall_clock())
        self._advance()
        self._start_if_slow(wall_clock())
        return self.flush()

    def close(self, check: bool = True) -> list[LiveRow]:
        """Ends the feed. With `check`, `warnings` then says whether it fitted the model."""
        if self._closed:
            return []
        tracker = self.tracker
        try:
            tracker.clock.end()
            self._advance()
            tracker.finish()
            if check and (latest := [*tracker.recent, *tracker.clock.waiting]):
                self._warn(self._checks.now(latest, tracker.adapter.step))
            self._warn(self.intake.warnings())
            if self.recorder:
                self.recorder.save(tracker, self.summary, closed=True)
        finally:
            self.abandon()
        return self._taken()

    def serve(self, source: str = "-", to: str = "-", **options: Any) -> None:
        """Runs as `onehop live` does, until the source ends or a signal comes, and then closes.

        `options` are the command's other flags: `web`, `web_host`, `metrics_port`, `metrics_host`,
        `discovery` and `queue`.
        """
        from onehop.streaming.service import LiveOptions, serve

        serve(self, source, to, LiveOptions(**options))

    def stop(self) -> None:
        """Makes `serve` return. Any thread may call this."""
        self.stopping = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self.abandon() if kind else self.close()

    @property
    def count(self) -> int:
        """How many targets there are now."""
        deployed = self.tracker.deployment
        if deployed and deployed.adapter.step is None:
            return deployed.stepper.tally["gauge", "tracks"]
        return len(present_tracks(self.tracker))

    @property
    def rooms(self) -> dict[str, int]:
        """How many targets each room holds now."""
        return self.room_counter.counts(present_tracks(self.tracker))

    @property
    def learned(self) -> dict[str, Any]:
        return self.tracker.deployment.learned if self.tracker.deployment else {}

    @property
    def messages(self) -> int:
        return self.intake.messages

    @property
    def readings(self) -> int:
        return self.intake.readings

    @property
    def summary(self) -> dict[str, Any]:
        """As in summary.json. The counts are those of this process."""
        scenario = self.planner.blank.setup.scenario
        counts = {"messages": self.messages, "readings": self.readings, "rows": self.rows}
        return {
            "format": FORMAT,
            "version": __version__,
            "kind": scenario.kind,
            "method": getattr(scenario, "tracker").method,  # noqa: B009
            "seed": scenario.seed,
            "sensors": len(self.layout),
            "accuracy": {},
            "feed": {**counts, "lag": self.tracker.clock.lag, "unused": dict(self.unused)},
            "learned": self.learned,
            "warnings": self.warnings,
            "run": {"engine": "live", "actors": 0, "wall_s": round(wall_clock() - self._began, 3)},
        }

    # The service uses the rest, to take many messages for each run of the nodes.

    def receive(self, message: FeedMessage, record: Mapping[str, Any] | None = None) -> None:
        if self.intake.receive(message, record):
            self._heard_at = wall_clock()
            self._first_at = min(self._first_at, message.arrival)

    def flush(self) -> list[LiveRow]:
        self._advance()
        if self.recorder and self.recorder.is_due(self.tracker):
            self.recorder.save(self.tracker, self.summary)
        self._warn(self._checks.poll(self.tracker.recent, self.tracker.adapter.step))
        return self._taken()

    def abandon(self) -> None:
        """Lets go of its files, and saves nothing more."""
        self._closed = True
        self._checks.stop()
        if self.recorder:
            self.recorder.folder.close()
        self.planner.close()

    def _advance(self) -> None:
        tracker, clock = self.tracker, self.tracker.clock
        absence, self._awake_at = wall_clock() - self._awake_at, wall_clock()
        if absence > _LONGEST_ABSENCE and clock.started and clock.in_real_time:
            tracker.drop_tracks()  # nobody can say who stayed for all that time
            clock.forget_waiting()
        accepted = self.intake.accepted(wall_clock())
        if accepted and self.recorder:
            self.recorder.add_readings(accepted)
        was_ahead, rewinds = tracker.is_ahead, tracker.rewinds
        tracker.advance(accepted)
        if tracker.rewinds > rewinds:  # the feed is slower than real time, or stalls
            self._patience = min(max(2 * self._patience, _PATIENCE), _LONGEST_PATIENCE)
        elif was_ahead and not tracker.is_ahead:
            self._patience /= 2

    def _start_if_slow(self, wall: float) -> None:
        if wall - self._first_at >= _PATIENCE:
            self.tracker.start_early()

    def _publish(self, reported: list[ReportedRow]) -> None:
        tracks = [row for row in reported if row.table == TRACKS.name]
        for table, cells, _ in reported:
            if table == TRACKS.name:
                self.room_counter.note(cells)
            else:
                self.health[self.layout.ids[cells["sensor"]]].symptom = cells["symptom"]
                self._warn([f"sensor {quoted(cells['sensor'])} seems to be {cells['symptom']}"])
        if not tracks:
            return
        self.rows += len(tracks)
        if self.recorder:
            self.recorder.add_tracks(tracks)
        (self.on_rows or self._new.extend)([row.cells for row in tracks])

    def _taken(self) -> list[LiveRow]:
        rows, self._new = self._new, []
        return rows

    def _warn(self, warnings: Iterable[str]) -> None:
        """One that differs from an earlier one only in its figures takes its place in silence."""
        for warning in warnings:
            gists = [_gist(earlier) for earlier in self.warnings]
            if _gist(warning) in gists:
                self.warnings[gists.index(_gist(warning))] = warning
            else:
                self.warnings = [*self.warnings[1 - _MOST_WARNINGS :], warning]
                log_warning(warning)

    def _refuse_if_closed(self) -> None:
        if self._closed:
            raise OnehopError("this live tracker is closed")


def wall_clock() -> float:
    return time.time()


def _gist(warning: str) -> str:
    return re.sub(r"(?<![\w'])[\d.,]+", "", warning)
