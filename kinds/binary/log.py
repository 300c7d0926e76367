"""A recorded log of binary sensors, and the step and speed that suit it."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter, itemgetter

import numpy as np
import pandas as pd

from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.log import on_periods
from onehop.algorithms.steps import common_step
from onehop.kinds.binary.world import Sensed
from onehop.protocols.deployment import Layout, SensorFault
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source
from onehop.world.paths import Crowd

_STEPS_PER_PERIOD = 4  # instants for which a sensor is typically on, where the step is ours to pick
# A grid finer than either of these is the resolution of the log's clock, and not its sampling.
_MOST_STEPS_PER_PERIOD = 50
_SHORTEST_SAMPLING = 0.03  # s


def read_log(
    inputs: Inputs,
    source: Source,
    layout: Layout,
    states_required: bool = True,
    section: str = "readings",
) -> pd.DataFrame:
    """With no column of states, each row is an "on"."""
    columns = [
        Column("time", "time"),
        Column("sensor", "id"),
        Column("state", "state", states_required),
    ]
    log = inputs.read_by_sensor(section, source, columns, layout)
    return log if "state" in log else log.assign(state=1)


def leave_out(inputs: Inputs, rows: int, cause: str) -> None:
    if rows:
        facts = inputs.files["readings"]
        facts["left_out"][cause], facts["rows"] = rows, facts["rows"] - rows


def within_duration(inputs: Inputs, times: np.ndarray, end: float) -> int:
    """How many of a log's rows to keep."""
    kept = int(times.searchsorted(end, side="right"))
    if late := len(times) - kept:
        inputs.warnings.append(f"{late:,} changes of state come after the duration")
        leave_out(inputs, late, "after the duration")
    return kept


class Recording:
    """The rows of a log that change a sensor's state. Sensors start off."""

    def __init__(self, inputs: Inputs, log: pd.DataFrame) -> None:
        self.span = (float(log["time"].min()), float(log["time"].max())) if len(log) else None
        changes = log[log["state"] != log.groupby("node")["state"].shift(fill_value=0)]
        self._inputs = inputs
        leave_out(inputs, len(log) - len(changes), "no change of state")
        self._times = changes["time"].to_numpy(float)
        self._nodes, self._states = changes["node"].to_numpy(), changes["state"].to_numpy(bool)

    def typical_period(self, flicker: float) -> float | None:
        """The median time for which a sensor stays on."""
        order = np.argsort(self._nodes, kind="stable")
        durations = [
            off - on
            for rows in np.split(order, np.flatnonzero(np.diff(self._nodes[order])) + 1)
            for on, off in on_periods(self._changes_in(rows), flicker)
            if on < off < math.inf
        ]
        return float(np.median(durations)) if durations else None

    def step(self, period: float | None) -> float:
        """The sampling period of a sampled log; for a log of events, a part of a typical period."""
        sampled = common_step(self._times)
        if period is None:
            return 1.0
        if sampled and sampled >= max(period / _MOST_STEPS_PER_PERIOD, _SHORTEST_SAMPLING):
            return sampled
        return round_step(period / _STEPS_PER_PERIOD)

    def phase(self, step: float) -> float:
        """How long after the multiples of `step` the log was sampled; 0 if it was not."""
        if not len(self._times):
            return 0.0
        first = math.remainder(self._times[0], step)
        offsets = (self._times - first + step / 2) % step - step / 2
        if np.ptp(offsets) > 0.1 * step:
            return 0.0
        phase = round(math.remainder(first + float(offsets.max()), step), 6)
        return phase if abs(phase) > 1e-6 else 0.0

    def sensed(
        self, clock: ScanClock, crowds: Iterable[Crowd], faults: Sequence[SensorFault]
    ) -> Iterator[Sensed]:
        """The changes, merged with the truth and with the times at which faults act."""
        truth = (Sensed(crowd.time, (), crowd.rows()) for crowd in crowds if crowd.names)
        streams = [self._by_time(), truth, *(_fault_times(fault, clock) for fault in faults)]
        return heapq.merge(*streams, key=attrgetter("time"))

    def stop_at(self, end: float) -> None:
        kept = within_duration(self._inputs, self._times, end)
        self._times, self._nodes = self._times[:kept], self._nodes[:kept]
        self._states = self._states[:kept]

    def _changes_in(self, rows: np.ndarray) -> Iterable[tuple[float, bool]]:
        return zip(self._times[rows].tolist(), self._states[rows].tolist(), strict=True)

    def _by_time(self) -> Iterator[Sensed]:
        rows = zip(self._times, self._nodes, self._states, strict=True)
        for time, group in itertools.groupby(rows, itemgetter(0)):
            yield Sensed(float(time), [(int(node), bool(on)) for _, node, on in group])


def round_step(most: float) -> float:
    """The greatest round number of seconds up to `most`, and at least 0.01."""
    power = 10.0 ** math.floor(math.log10(max(most, 0.01)))
    return round(power * max((m for m in (2, 2.5, 5) if m * power <= most), default=1), 6)


def _fault_times(fault: SensorFault, clock: ScanClock) -> Iterator[Sensed]:
    first = max(clock.next(fault.start), clock.first)
    last = clock.next(min(fault.end, clock.read_at(clock.last + 1)))
    for instant in range(first, last + 1) if fault.noise > 1 else (first, last):
        if instant <= clock.last:
            yield Sensed(round(clock.time(instant) + clock.phase, 6), (), is_instant=True)
