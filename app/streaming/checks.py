"""Says why a feed does not fit the model, by running `track` on its latest readings.

While the feed goes on, that run is a process of its own with a low priority, so that it delays no
track and leaves no memory behind. It comes soon after the start, and then ever more seldom.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence

from onehop.execution.run import plan, scratch_run
from onehop.protocols.errors import InputError
from onehop.protocols.feed import FeedReading
from onehop.scenario.loading import Draft, as_toml
from onehop.streaming.deployment import FeedPlanner

_FIRST_WAIT, _LONGEST_WAIT = 20.0, 6 * 3600.0  # s
_FEWEST, _MOST_READINGS, _MOST_STEPS = 30, 3000, 20_000


class FitChecks:
    def __init__(self, planner: FeedPlanner) -> None:
        self._planner, self._file = planner, planner.scratch / "latest.csv"
        self._wait, self._due = _FIRST_WAIT, time.monotonic() + _FIRST_WAIT
        self._process: subprocess.Popen | None = None
        self._checked: FeedReading | None = None

    def poll(self, recent: Sequence[FeedReading], step: float | None) -> list[str]:
        """The warnings of a check that has finished. Starts one if it is due."""
        out = self._planner.scratch / "check"
        if self._process is not None:
            status = self._process.poll()
            self._process = self._process if status is None else None
            if status == 0:
                return self._reworded(json.loads((out / "summary.json").read_bytes())["warnings"])
        elif (
            time.monotonic() >= self._due and len(recent) >= _FEWEST and recent[-1] != self._checked
        ):
            self._wait = min(4 * self._wait, _LONGEST_WAIT)
            self._due, self._checked = time.monotonic() + self._wait, recent[-1]
            scenario = self._planner.scratch / "check.toml"
            scenario.write_text(as_toml(self._settings(recent, step).values), "utf-8")
            options = ["--engine=inline", "--no-report", "--overwrite", f"--out={out}"]
            quiet = subprocess.DEVNULL
            with contextlib.suppress(OSError, AttributeError):  # Windows has no priorities
                self._process = subprocess.Popen(
                    [sys.executable, "-m", "onehop", "run", str(scenario), *options],
                    stdin=quiet,
                    stdout=quiet,
                    stderr=quiet,
                    cwd=self._planner.scratch,
                )
                os.setpriority(os.PRIO_PROCESS, self._process.pid, 19)
        return []

    def now(self, recent: Sequence[FeedReading], step: float | None) -> list[str]:
        self.stop()
        try:
            warnings = scratch_run(plan(self._settings(recent, step))).summary["warnings"]
        except InputError as error:
            warnings = [str(error)]
        return self._reworded(warnings)

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def _settings(self, recent: Sequence[FeedReading], step: float | None) -> Draft:
        start = recent[-1].time - (_MOST_STEPS * step if step else 30 * 86_400)
        most = max(_MOST_READINGS, 20 * len(self._planner.layout))
        latest = [reading for reading in recent if reading.time >= start][-most:]
        return self._planner.with_readings(latest, self._file, doubting=True)

    def _reworded(self, warnings: list[str]) -> list[str]:
        file = re.escape(str(self._file)) + r"(, line \d+)?"
        return [re.sub(file, "the feed", warning) for warning in warnings]
