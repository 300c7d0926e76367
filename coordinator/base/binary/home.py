"""The base station of a home, for the methods that follow its people in one place.

MotionOnlineBase      runs one `HomeFilter` on each `Moved` as it arrives
MotionOfflineBase     keeps every `Changes`, and finds the likeliest paths at the end
"""

from collections.abc import Iterable, Sequence

from onehop.actors.binary.home.detector import detection_of
from onehop.actors.binary.home.reporting import ReportTimer, label
from onehop.actors.binary.home.settings import HomeConfig
from onehop.actors.node import Context
from onehop.algorithms.binary.health import STUCK
from onehop.algorithms.binary.home.association import NARROW, WIDE
from onehop.algorithms.binary.home.detections import detections_of, on_periods_of, stuck_periods
from onehop.algorithms.binary.home.filter import HomeFilter, TaggedDetection
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.learning import learn_home
from onehop.algorithms.binary.home.smoothing import decode_paths, lulls_in, stays_of, suspects
from onehop.coordinator.base.binary.node import BinaryBase, BinaryLogBase
from onehop.protocols.binary import PEOPLE, SUSPECTS, Moved
from onehop.protocols.codec import Message
from onehop.protocols.deployment import BASE, Site

_LONG_LOG = 50_000  # detections, beyond which the search is narrow
_LATEST = 30.0  # s; a backlog comes sensor by sensor, and would read as a crowd


class MotionOfflineBase(BinaryLogBase):
    """With `known_exits`, the exits that are known, it first learns the model from what arrived."""

    def __init__(
        self, site: Site, home: HomeConfig, floor: Floor, known_exits: Sequence[int] | None
    ) -> None:
        super().__init__(site, home.config)
        self._home, self._floor, self._known_exits = home, floor, known_exits

    def _unpacked(self, messages: list[Message]) -> Iterable[tuple[float, bool]]:
        for _, time, packed in messages:
            yield from ((time + (change >> 1) / 1000, bool(change & 1)) for change in packed)

    def on_finish(self, ctx: Context) -> None:
        home, floor, clock = self._home, self._floor, self._clock
        periods = [on_periods_of(self._changes_of(sensor)) for sensor in range(len(floor))]
        detections, model, headcount = (
            detections_of(periods, home.timings),
            home.model,
            home.headcount,
        )
        if self._known_exits is not None:
            holds = [timing.hold for timing in home.timings]
            fitted = learn_home(floor, detections, holds, self._known_exits or None, headcount)
            model, headcount = fitted.model, fitted.headcount
        beam = WIDE if len(detections) <= _LONG_LOG else NARROW
        paths, false, _ = decode_paths(model, detections, beam, headcount)
        end = clock.time(clock.last + 1)
        stuck = [
            (time, sensor, STUCK) for time, sensor in stuck_periods(periods, home.timings, end)
        ]
        for finding in stuck + suspects(paths, false, floor):
            ctx.report(SUSPECTS, *finding)
        lulls = lulls_in(detections, end)
        for number, path in enumerate(paths, start=1):
            for start, stop, sensor in stays_of(path, floor, model, lulls):
                row = str(number), model[sensor].x, model[sensor].y, home.rooms[sensor], BASE
                for instant in range(max(clock.next(start), clock.first), clock.next(stop)):
                    ctx.report(PEOPLE, clock.time(instant), *row)


class MotionOnlineBase(BinaryBase):
    """One filter for the whole home, told of each trigger as it arrives."""

    def __init__(self, site: Site, home: HomeConfig, latency: float) -> None:
        super().__init__(site, home.config)
        self._home, self._report_timer = home, ReportTimer(self._clock, latency, self._report)

    def on_start(self, ctx: Context) -> None:
        super().on_start(ctx)
        self._filter = HomeFilter(self._home.model, ctx.now, self._home.headcount)

    def _hear(self, ctx: Context, sensor: int, message: Message) -> None:
        assert type(message) is Moved
        if ctx.now - message.time > _LATEST:
            ctx.count("late_triggers")
            return
        detection = detection_of(message, sensor, self._home.timings[sensor], ctx.now, _LATEST)
        if not self._filter.was_left(detection):
            self._filter.add(TaggedDetection(detection, message.serial))
        self._report_timer.wake(ctx)

    def _report(self, ctx: Context, time: float) -> bool:
        home = self._home
        for name, sensor in self._filter.people(time, past=True).items():
            place = home.model[sensor].x, home.model[sensor].y, home.rooms[sensor]
            ctx.report(PEOPLE, time, label(name), *place, BASE)
        ctx.gauge("tracks", present := len(self._filter.people(ctx.now)))
        return present > 0
