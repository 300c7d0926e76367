"""Takes messages in: decodes each, and gives it to the clock if it is news, or else counts it."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from onehop.coordinator.engine.live.clock import FeedClock
from onehop.protocols.errors import InputError
from onehop.protocols.feed import FeedMessage, FeedReading, Refusal, Unused
from onehop.protocols.notices import LOGGER, notice
from onehop.streaming.deployment import FeedPlanner
from onehop.streaming.health import SensorHealth
from onehop.world.feeds.decoder import Decoded, FeedDecoder
from onehop.world.files.request import quoted
from onehop.world.files.times import EPOCH_YEARS

_WHY = {
    Unused.LATE: "its time is {behind:.3g} s before the feed's newest, and --lag is {lag:g} s. "
    "Raise that, check the sensor's clock, or sort the log by time",
    Unused.WILD_TIME: "its time is {ahead:.6g} s from the feed's; check the sensor's clock",
    Unused.DROPPED: "too many readings are waiting for the clock; check that their times advance",
}


class FeedIntake:
    def __init__(self, planner: FeedPlanner, clock: FeedClock) -> None:
        self._planner, self._layout, self._clock = planner, planner.layout, clock
        adapter = planner.adapter
        self._decoder = FeedDecoder(
            planner.format, self._layout, adapter.columns, adapter.state_keys, planner.origin
        )
        self._has_states = bool(adapter.state_keys)
        self.messages = self.readings = 0
        self.unused: Counter[str] = Counter()
        self.health = [SensorHealth() for _ in self._layout.names]
        self.last_refusals: dict[str, str] = {}
        """What was last said about each cause."""
        self._first_refusal = ""
        self._noted = 0  # of the clock's accepted readings

    @property
    def refused(self) -> int:
        return sum(count for cause, count in self.unused.items() if not Unused(cause).is_routine)

    def receive(self, message: FeedMessage, record: Mapping[str, Any] | None) -> bool:
        """Returns whether the clock got a reading. `record` stands in for the payload."""
        self.messages += 1
        taken = False
        try:
            for each in self._decoder.records(message) if record is None else [record]:
                try:
                    self._take(self._decoder.decode(each, message.topic), message)
                    taken = True
                except Refusal as refusal:
                    self._refuse(refusal, message.topic)
        except Refusal as refusal:
            self._refuse(refusal, message.topic)
        return taken

    def accepted(self, wall: float) -> list[FeedReading]:
        """The readings that the clock has accepted since the last call."""
        self._collect(wall)
        accepted, self._clock.accepted, self._noted = self._clock.accepted, [], 0
        self.readings += len(accepted)
        return accepted

    def count_unused(self, cause: Unused, explain: Callable[[], str], amount: int = 1) -> None:
        """Tells of the first of each cause, and then of the tenth, the hundredth and so on."""
        before = self.unused[cause.value]
        self.unused[cause.value] = count = before + amount
        if not cause.is_routine and (not before or len(str(count)) > len(str(before))):
            text = self.last_refusals[cause] = explain()
            self._first_refusal = self._first_refusal or text
            log_warning(f"{text} [{cause.value}: {count:,} so far]")

    def refuse_if_useless(self) -> None:
        """A feed that has ended without one usable reading was bad input."""
        if self.refused and not self.readings:
            if self._decoder.csv.why_no_header and not self._decoder.csv.shape:
                raise self._decoder.csv.no_header()
            raise InputError(f"no message could be used. The first: {self._first_refusal}")

    def warnings(self) -> list[str]:
        """Other devices on the same broker are no loss."""
        lost = self.refused - self.unused[Unused.UNKNOWN_SENSOR]
        if not self.readings or lost <= 0.1 * self.readings:
            return []
        return [
            f"{lost:,} readings were passed over and {self.readings:,} used, so the tracks rest on "
            f"only a part of the feed. The first: {self._first_refusal}"
        ]

    def note(self, reading: FeedReading) -> None:
        """Of a reading from before a restart."""
        sensor = self.health[reading.node]
        sensor.time, sensor.on = reading.time, self._has_states and bool(reading.values[0])

    def _take(self, decoded: Decoded, message: FeedMessage) -> None:
        node, when, values, health, of_device = decoded
        sensor, clock, adapter = self.health[node], self._clock, self._planner.adapter
        sensor.heard_at = sensor.heard_at if message.retained else message.arrival
        sensor.online = sensor.online or not (message.retained or values is None)
        for name, value in health.items():
            setattr(sensor, name, value)
        if values is None:
            raise Refusal(Unused.NO_READING)
        restated = self._has_states and bool(values[0]) == sensor.on
        if of_device and when is not None:
            # Zigbee2MQTT ends a PIR's "on" by a timer of its own, and keeps the old `last_seen`.
            stale, sensor.last_seen = when == sensor.last_seen, when
            if stale and restated:
                raise Refusal(Unused.REPEATED)
            when = None if stale else when
        if message.retained:
            if restated or not self._has_states or (values[0] and not adapter.holds_state):
                sensor.on = self._has_states and bool(values[0])
                raise Refusal(Unused.RETAINED)
            when = None if when is None or when > EPOCH_YEARS[0] else when
        elif restated and of_device and adapter.step is None:
            raise Refusal(Unused.REPEATED)  # and no second crossing
        try:
            adapter.check(node, values)
        except Refusal:
            sensor.refused += 1
            raise
        if when is None:
            if not (clock.started or message.topic or of_device):
                notice("the readings have no time, so they are dated as they arrive")
            clock.add_undated(node, values, message.arrival)
        else:
            repeats = self._planner.format.repeats or ("skip" if adapter.step else "keep")
            reading = FeedReading(when, node, values)
            clock.add(reading, message.arrival, repeats == "skip" or message.redelivered)
        if not clock.rejected and self._has_states and (when is None or when >= sensor.time):
            sensor.on = bool(values[0])
        self._collect(message.arrival)

    def _collect(self, wall: float) -> None:
        """Brings the counts and the sensors' health up to what the clock has decided."""
        clock = self._clock
        for reading in clock.accepted[self._noted :]:
            sensor = self.health[reading.node]
            sensor.readings, sensor.symptom = sensor.readings + 1, ""
            sensor.time = max(sensor.time, reading.time)
        self._noted = len(clock.accepted)
        while clock.rejected:
            self._reject(*clock.rejected.pop(0), wall)

    def _reject(self, reading: FeedReading, cause: Unused, arrival: float) -> None:
        clock, sensor = self._clock, self.health[reading.node]
        sensor.refused += not cause.is_routine

        def explain() -> str:
            ahead = reading.time - clock.newest
            why = _WHY[cause].format(ahead=ahead, behind=-ahead, lag=clock.lag)
            return f"passed over a reading of {quoted(self._layout.names[reading.node])}: {why}"

        self.count_unused(cause, explain)
        ends = self._has_states and sensor.on and not reading.values[0]
        if (
            cause is Unused.LATE
            and ends
            and self._planner.adapter.step
            and reading.time >= sensor.time
        ):
            sensor.on = False  # without its "off", a sensor would stay on for good
            clock.add_undated(reading.node, reading.values, arrival)

    def _refuse(self, refusal: Refusal, topic: str) -> None:
        line = f"line {self._decoder.lines}" if self._decoder.lines else "a message"
        place = f"a message on {quoted(topic)}" if topic else line
        self.count_unused(refusal.cause, lambda: f"passed over {place}: {refusal.why}")


def log_warning(text: str) -> None:
    LOGGER.warning("%s", text, extra={"label": "warning"})
