"""Gives a feed's readings to the nodes, and replaces the nodes as it learns better settings.

**Learning.** The first readings are kept as a *sample*. When there are just enough, nodes are set
up from it and given it, so no reading is lost. Each time that the sample has grown fourfold, the
settings are learned again. If they have changed, new nodes take over. They are first given the
latest readings, so that they know the present targets, and `TrackIds` hands them the old ids. All
this happens at fixed counts of readings, so the pace of the feed changes no track.

**Running ahead.** When the feed falls silent, the nodes are saved and then run on by the clock's
guess, so that tracks age and end. If the feed then goes on from a later time, the guess stands. If
it had only stalled, the nodes are put back, and no reading is late because of the wait. The end of
a feed is treated as such a silence, which is what lets a later process go on from it.
"""

import bisect
import math
import pickle
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from onehop.coordinator.engine.live.clock import FeedClock
from onehop.coordinator.engine.live.identities import TrackIds
from onehop.kinds.feed import FeedAdapter
from onehop.protocols.errors import InputError
from onehop.protocols.feed import FeedReading
from onehop.protocols.notices import notice
from onehop.protocols.tables import TRACKS
from onehop.streaming.deployment import LONGEST_SILENCE, FeedPlanner, LiveDeployment, ReportedRow
from onehop.world.limits import MAX_STEPS, STRAY_GAP

_GROWTH, _FEWEST = 4, 16
_LARGEST_SAMPLE = 200_000
_RECENT = 3000  # readings that are kept for new nodes and for the checks; more with many sensors
_IDS = 2000  # names that are remembered; likewise


@dataclass
class _Guess:
    """The nodes have run ahead of the watermark."""

    saved: bytes
    watermark: float
    """The clock's, when they were saved."""
    reached: float = -math.inf
    given: int = 0
    """How many of the clock's waiting readings they have had."""


class FeedTracker:
    def __init__(
        self,
        planner: FeedPlanner,
        lag: float,
        reserve: Callable[[], int],
        publish: Callable[[list[ReportedRow]], None],
    ) -> None:
        sensors = len(planner.layout)
        self._planner, self._publish = planner, publish
        self.clock = FeedClock(lag, sensors)
        self.ids = TrackIds(max(_IDS, 4 * sensors), reserve)
        self.recent: deque[FeedReading] = deque(maxlen=max(_RECENT, 50 * sensors))
        self.deployments = self.rewinds = 0
        self._start_over()

    def _start_over(self) -> None:
        self.deployment: LiveDeployment | None = None
        self._guess: _Guess | None = None
        self._sample: list[FeedReading] = []
        self._times = 0  # different ones in the sample
        self._next_lesson = self._planner.adapter.warm_up
        """The size of the sample at which to learn; 0 when learning is over."""
        self._standing: dict[int, FeedReading] = {}  # each sensor's last reading
        self.recent.clear()

    @property
    def adapter(self) -> FeedAdapter:
        return (self.deployment or self._planner).adapter

    @property
    def is_learning(self) -> bool:
        return self._next_lesson > 0

    @property
    def is_ahead(self) -> bool:
        return self._guess is not None

    def behind(self, wall: float) -> float:
        """s by which the nodes trail the feed's clock."""
        if self.deployment is None or not self.clock.started:
            return 0.0
        done = self._guess.reached if self._guess else self.clock.watermark
        return max(0.0, self.clock.expected(wall) - done)

    def advance(self, accepted: Sequence[FeedReading]) -> None:
        """Runs up to the watermark. `accepted` are the readings that came since the last call."""
        clock, given = self.clock, 0
        if clock.was_set_back:
            notice("the feed's clock seems to have been set back, so tracking starts afresh")
            clock.was_set_back = False
            self.drop_tracks()
            self._start_over()
        if self._guess is not None:
            if not accepted and clock.watermark == self._guess.watermark:
                return
            given = self._settle(min((each.time for each in accepted), default=clock.watermark))
        readings, first = clock.release(), given
        for number, reading in enumerate(readings):
            if self.recent and reading.time > self.recent[-1].time + LONGEST_SILENCE:
                if self.deployment is None:
                    self._learn(self._sample, self.recent[-1].time)
                    first = number
                self._run(readings[first:number], self.adapter.due(reading.time))
                self.drop_tracks()
            if self._is_dormant:
                self._wake(reading.time)
                first = number
            self._keep(reading)
            if number >= given and self._has_lesson():
                self._run(readings[first : number + 1], self.adapter.due(reading.time))
                self._learn(self._sample, reading.time)
                first = number + 1
        if clock.watermark > -math.inf:
            self._run(readings[first:], self.adapter.due(clock.watermark))

    def drop_tracks(self) -> None:
        """Stops the nodes. What was learned is kept for those that the next reading will start."""
        self.deployment = self._guess = None
        self.recent.clear()
        self._standing.clear()
        self.ids.renew(keep_tracks=False)

    def start_early(self) -> None:
        """Sets nodes up on whatever has come, for a feed that is too slow to wait for."""
        if self._is_dormant:
            for reading in self.clock.waiting[:1]:
                self._wake(reading.time)
        elif self.deployment is None and (sample := self._sample + self.clock.waiting):
            self._learn(sample, self.clock.watermark)

    def run_ahead(self, watermark: float) -> None:
        if self.deployment and watermark > -math.inf:
            self._run_ahead(watermark, self.adapter.due(watermark))

    def finish(self) -> None:
        """Runs as far as `track` would, if these were all the readings."""
        self.start_early()
        if self.deployment and (readings := self.clock.waiting or self.recent):
            last = readings[-1].time
            until, last_row = self.adapter.ending(last)
            self._run_ahead(until, until, last_row)

    def saved(self) -> dict[str, Any]:
        """Plain data, but for `nodes`."""
        nodes = self._guess.saved if self._guess else pickle.dumps(self.deployment, 5)
        return {
            "clock": self.clock.saved(),
            "ids": self.ids.saved(),
            "next_lesson": self._next_lesson,
            "readings": [
                self._sample,
                [*self.recent],
                [*self._standing.values()],
                self.clock.waiting,
            ],
            "nodes": nodes,
        }

    def restore(self, saved: dict[str, Any], wall: float, crashed: bool) -> None:
        """Without `nodes`, new ones are set up. The ids must have been restored."""
        self._sample, recent, standing, waiting = saved["readings"]
        self._times = len({reading.time for reading in self._sample})
        self.recent.extend(recent)
        self._standing = {reading.node: reading for reading in standing}
        self._next_lesson = saved["next_lesson"]
        self.clock.restore(saved["clock"], waiting, wall)
        self.ids.rewind(rows_lost=crashed)
        if saved["nodes"]:
            self.deployment = pickle.loads(saved["nodes"])
        elif self.recent:
            self._learn(self._sample or list(self.recent), self.clock.watermark, resumed=True)
        else:
            self.ids.renew()

    @property
    def _is_dormant(self) -> bool:
        return self.deployment is None and bool(self._sample) and not self.recent

    def _wake(self, time: float) -> None:
        self.deployment = self._planner.deploy(self._usable(self._sample), time)
        self.deployments += 1

    def _usable(self, sample: list[FeedReading]) -> list[FeedReading]:
        """As much of its end as one run may span."""
        longest = min(MAX_STEPS / 2 * (self.adapter.step or 1.0), STRAY_GAP / 2)
        return [reading for reading in sample if reading.time >= sample[-1].time - longest]

    def _keep(self, reading: FeedReading) -> None:
        self.recent.append(reading)
        self._standing[reading.node] = reading
        if self._next_lesson:
            self._times += not self._sample or reading.time != self._sample[-1].time
            self._sample.append(reading)

    def _has_lesson(self) -> bool:
        if not 0 < self._next_lesson <= len(self._sample):
            return False
        spread = self._times >= self.adapter.warm_up_times or len(self._sample) >= _LARGEST_SAMPLE
        return spread or self.deployment is not None

    def _learn(self, sample: list[FeedReading], watermark: float, resumed: bool = False) -> None:
        old, adapter, sample = self.deployment, self.adapter, self._usable(sample)
        replayed = self._latest(adapter) if old or resumed else self._sample
        wanted = min(max(_GROWTH * len(sample), _FEWEST), adapter.enough)
        done = max(len(sample), len(self._sample)) >= adapter.enough
        self._next_lesson = 0 if done else max(wanted, 2 * len(self._sample))
        try:
            new = self._planner.deploy(sample, (replayed or sample)[0].time)
        except InputError as error:
            cause = str(error).replace(str(self._planner.scratch / "sample.csv"), "the feed")
            if old is None:
                raise InputError(cause) from None
            notice(f"the settings stay as they are, since none could be learned: {cause}")
            return
        if old and new.is_like(old):
            return
        self.deployment, self.deployments = new, self.deployments + 1
        if old or resumed:
            self.ids.renew()
        self._run(replayed, new.adapter.due(max(watermark, (replayed or sample)[0].time)))

    def _latest(self, adapter: FeedAdapter) -> list[FeedReading]:
        """What new nodes need in order to know the present targets."""
        start = round(self.recent[-1].time - adapter.memory, 6)
        latest = [reading for reading in self.recent if reading.time >= start][-adapter.recall :]
        if not adapter.holds_state:
            return latest
        # A sensor was on at the start if it then went off, or if it has stood on since.
        first = {reading.node: reading for reading in reversed(latest)}
        on = [
            node
            for node, last in self._standing.items()
            if (not first[node].values[0] if node in first else last.values[0])
        ]
        return [FeedReading(start, node, (1,)) for node in sorted(on)] + latest

    def _run(
        self, readings: Sequence[FeedReading], until: float, last_row: float = math.inf
    ) -> None:
        adapter = self.adapter
        how = adapter.step, adapter.same_within, adapter.labelled
        for rows in self.deployment.run(readings, until) if self.deployment else ():
            self._publish(
                [
                    row
                    for row in rows
                    if row.table != TRACKS.name
                    or (row.cells["time"] <= last_row + 1e-6 and self.ids.publish(row.cells, *how))
                ]
            )

    def _run_ahead(self, watermark: float, until: float, last_row: float = math.inf) -> None:
        assert self.deployment is not None
        if until <= self.deployment.stepper.until:
            return
        if self._guess is None:
            self._guess = _Guess(pickle.dumps(self.deployment, 5), self.clock.watermark)
            self.ids.mark()
        guess, waiting, due = self._guess, self.clock.waiting, self.adapter.due
        count = bisect.bisect_left(waiting, until, key=lambda reading: due(reading.time))
        readings, guess.given, guess.reached = waiting[guess.given : count], count, watermark
        self._run(readings, until, last_row)

    def _settle(self, earliest: float) -> int:
        """The feed has gone on from `earliest`. Returns how many readings the nodes have had."""
        guess, self._guess = self._guess, None
        assert guess is not None and self.deployment is not None
        if self.adapter.due(earliest) >= self.deployment.stepper.until:
            self.clock.close_until(min(guess.reached, earliest))
            self.ids.unmark()
            return guess.given
        self.deployment = pickle.loads(guess.saved)
        self.ids.rewind()
        self.rewinds += 1
        return 0
