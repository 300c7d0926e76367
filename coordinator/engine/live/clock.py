"""The clock of a feed. It puts readings in order, and decides when no more can come before a time.

The *watermark* is the time before which the readings are taken to be complete. It follows the
newest reading at a distance of `lag`. Each reading that arrives is one of three things.

- *Late*: it lies before the watermark. It is counted and not used.
- *Ordinary*: it is at most `lag` ahead of the time that the clock expects. It waits until the
  watermark has passed it, and is then released, in order.
- *Ahead*: anything further on. Either the feed has skipped a quiet spell, or the timestamp is wild.
  It is held, and moves the clock only when a later reading from another sensor bears it out. If
  the feed goes on from where it was instead, the reading is wild.

While the feed is silent, the clock guesses how far it has got from the time that has passed on this
machine. A guess never makes a reading late: the feed may only have stalled, and its user must then
be able to go back to the watermark.
"""

import bisect
import math
from dataclasses import dataclass, field
from operator import attrgetter

from onehop.protocols.feed import FeedReading, Unused

NEAR = 60.0  # s; a feed this close to this machine's clock is taken to be in real time
_OVERTAKEN = 3  # times by newer ordinary readings, after which one that is far ahead is wild
_ALONE = 4  # times in a row with which one sensor can move the clock by itself
_LAST_GAP = 3600.0  # s that the last readings of a feed may be ahead, with none to bear them out
_FIRST_GAP = 86_400.0  # s by which the first reading may come before the second
_SET_BACK = 10  # late readings, and nothing else for `NEAR` s, show a clock that was set back
_MOST_TIMES_AHEAD, _MOST_WAITING = 256, 200_000
_by_time = attrgetter("time")


@dataclass(slots=True)
class _Ahead:
    """The readings of one time that is still in doubt."""

    serial: int  # of the first to arrive
    arrival: float
    readings: list[FeedReading] = field(default_factory=list)
    overtaken: int = 0


class FeedClock:
    def __init__(self, lag: float, sensors: int) -> None:
        self.lag, self._witnesses = lag, min(sensors, 2)
        self.accepted: list[FeedReading] = []
        """Those that will be used, for the caller to take away. Likewise `rejected`."""
        self.rejected: list[tuple[FeedReading, Unused]] = []
        self.was_set_back = False
        self._serial = 0
        self._start_over()

    def _start_over(self) -> None:
        self.watermark = self.newest = -math.inf
        self.waiting: list[FeedReading] = []
        """Accepted and not yet released, in order of time."""
        self._waiting_set: set[FeedReading] = set()
        self.dated = False
        """Whether any reading has brought a time of its own."""
        self._offset = 0.0  # of the feed's clock from this machine's
        self._longest_gap = 0.0
        self._ahead: dict[float, _Ahead] = {}
        self._held = 0
        self._late: tuple[float, int, frozenset[int]] | None = None  # since, count and sensors

    @property
    def started(self) -> bool:
        return self.newest > -math.inf

    @property
    def in_real_time(self) -> bool:
        return abs(self._offset) < NEAR

    def expected(self, wall: float) -> float:
        """What the feed's clock should show when this machine's shows `wall`."""
        return max(wall + self._offset, self.newest)

    def add(self, reading: FeedReading, arrival: float, may_repeat: bool) -> None:
        """With `may_repeat`, a reading that equals an earlier one is that same reading."""
        time = reading.time
        self._serial += 1
        if time < self.watermark and not self._is_set_back(reading, arrival):
            self.rejected.append((reading, Unused.LATE))
            return
        self._late, self.dated = None, True
        if may_repeat and self._has(reading):
            self.rejected.append((reading, Unused.REPEATED))
        elif len(self.waiting) + self._held >= _MOST_WAITING:
            self.rejected.append((reading, Unused.DROPPED))
        elif self._is_ordinary(time, arrival):
            self._accept([reading], self._serial, arrival)
            if self._ahead:
                self._accept_held(self.newest + self.lag)
        else:
            self._hold(reading, arrival)

    def add_undated(self, node: int, values: tuple, arrival: float) -> None:
        time = max(round(self.expected(arrival), 6), self.watermark)
        reading = FeedReading(time, node, values)
        if len(self.waiting) >= _MOST_WAITING:
            self.rejected.append((reading, Unused.DROPPED))
        else:
            self._serial += 1
            self._accept([reading], self._serial, None)

    def guess(self, wall: float) -> float:
        """Where the watermark would be by now, if the feed were running in real time."""
        if not self.started and self._ahead:  # nothing will bear the first reading out
            self._accept_held(min(self._ahead))
        if self._ahead:
            self._accept_held(self.expected(wall), anchor=False)
        return self.expected(wall) - self.lag * self.dated if self.started else -math.inf

    def move_to(self, time: float, wall: float) -> None:
        """The feed's owner vouches for this time."""
        self._accept_held(time)
        self.close_until(time)
        if self.started:
            self._offset = max(time, self.newest) - wall

    def close_until(self, time: float) -> None:
        self.watermark = max(self.watermark, time)

    def end(self) -> None:
        """The feed is over, so whatever is still held is judged by its distance alone."""
        for time in sorted(self._ahead):
            near = time - self.newest <= max(_LAST_GAP, 3 * self._longest_gap)
            held = self._ahead.get(time)
            if held and not held.overtaken and (near or not self.started):
                self._accept_held(time)
        for time in list(self._ahead):
            self._reject_held(time)

    def release(self) -> list[FeedReading]:
        released = self.before(self.watermark)
        del self.waiting[: len(released)]
        self._waiting_set.difference_update(released)
        return released

    def forget_waiting(self) -> None:
        """All but those that were accepted just now."""
        self.waiting = sorted(self.accepted, key=_by_time)
        self._waiting_set = set(self.waiting)

    def before(self, time: float) -> list[FeedReading]:
        return self.waiting[: bisect.bisect_left(self.waiting, time, key=_by_time)]

    def saved(self) -> tuple[float, float, float, bool]:
        return self.watermark, self.newest, self._offset, self.dated

    def restore(self, saved: tuple, waiting: list[FeedReading], wall: float) -> None:
        self.watermark, self.newest, self._offset, self.dated = saved
        self.waiting = sorted(waiting, key=_by_time)
        self._waiting_set = set(waiting)
        self.newest = max([self.newest, *map(_by_time, self.waiting)])
        if self.started and not self.in_real_time:  # such a feed stood still meanwhile
            self._offset = self.newest - wall

    def _is_ordinary(self, time: float, arrival: float) -> bool:
        if not self.started:
            return arrival - NEAR < time <= arrival + self.lag
        expected = max(self.expected(arrival), arrival if self.in_real_time else -math.inf)
        return time <= expected + self.lag

    def _has(self, reading: FeedReading) -> bool:
        if reading.time in self._ahead:
            return reading in self._ahead[reading.time].readings
        return reading in self._waiting_set

    def _accept(self, readings: list[FeedReading], serial: int, arrival: float | None) -> None:
        """They share one time. With their `arrival`, they also set the clock's offset."""
        time = readings[0].time
        place = bisect.bisect_right(self.waiting, time, key=_by_time)
        self.waiting[place:place] = readings
        self._waiting_set.update(readings)
        self.accepted += readings
        if time <= self.newest:
            return
        if self.started:
            self._longest_gap = max(self._longest_gap, time - self.newest)
        if arrival is not None:
            self._offset = time - arrival
        self.newest = time
        self.close_until(time - self.lag * self.dated)
        for other, held in list(self._ahead.items()):
            held.overtaken += held.serial < serial
            if held.overtaken >= _OVERTAKEN and other > time + NEAR:
                self._reject_held(other)

    def _hold(self, reading: FeedReading, arrival: float) -> None:
        time = reading.time
        if time not in self._ahead:
            self._ahead[time] = _Ahead(self._serial, arrival)
        self._ahead[time].readings.append(reading)
        self._held += 1
        earlier = sorted(t for t, held in self._ahead.items() if t < time and not held.overtaken)
        # In real time, one sensor that keeps running ahead has a wrong clock.
        persistent = len(earlier) >= _ALONE and not (self.started and self.in_real_time)
        borne_out = [
            other
            for other in earlier
            if (self.started or time - other < _FIRST_GAP)
            and (
                persistent
                or self._witnesses < 2
                or any(each.node != reading.node for each in self._ahead[other].readings)
            )
        ]
        if borne_out:
            for other in [] if self.started else earlier:
                if other < borne_out[0] - _FIRST_GAP:
                    self._reject_held(other)
            self._accept_held(borne_out[-1])
            self._accept_held(self.newest + self.lag)
        if len(self._ahead) > _MOST_TIMES_AHEAD:
            self._reject_held(max(self._ahead))

    def _accept_held(self, until: float, anchor: bool = True) -> None:
        due = [(time, self._ahead.pop(time)) for time in sorted(self._ahead) if time <= until]
        for time, held in due:
            self._held -= len(held.readings)
            if time < self.watermark:
                self.rejected += [(reading, Unused.LATE) for reading in held.readings]
            else:
                sets_offset = anchor and not held.overtaken
                self._accept(held.readings, held.serial, held.arrival if sets_offset else None)

    def _reject_held(self, time: float) -> None:
        readings = self._ahead.pop(time).readings
        self._held -= len(readings)
        self.rejected += [(reading, Unused.WILD_TIME) for reading in readings]

    def _is_set_back(self, reading: FeedReading, arrival: float) -> bool:
        since, count, sensors = self._late or (arrival, 0, frozenset())
        if len(sensors) < self._witnesses:
            sensors |= {reading.node}
        self._late = since, count + 1, sensors
        if count < _SET_BACK or arrival - since < NEAR or len(sensors) < self._witnesses:
            return False
        self._start_over()
        self.was_set_back = True
        return True
