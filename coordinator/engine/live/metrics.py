"""A live tracker's Prometheus metrics: those of a run, and the feed's own."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from onehop.coordinator.engine.live.stepper import Stepper
from onehop.coordinator.engine.metrics import RunMetrics
from onehop.coordinator.engine.supervisor import Status
from onehop.protocols.feed import Unused

_OF_A_RUN_ONLY = ("progress_ratio", "simulated_seconds", "step_seconds", "restarts")


class FeedFigures(NamedTuple):
    messages: int = 0
    readings: int = 0
    rows: int = 0
    unused: Mapping[str, int] = {}
    queued: int = 0
    behind: float = 0.0
    unsent: int = 0
    reconnections: int = 0
    connected: bool = False
    troubled: int = 0


class LiveMetrics(RunMetrics):
    def __init__(self, sensors: int) -> None:
        super().__init__(sensors, 0.0, 1.0)
        self._figures = FeedFigures()
        self._stepper: Stepper | None = None
        self._seen: Counter[tuple[str | int, ...]] = Counter()
        self._totals: Counter[tuple[str | int, ...]] = Counter()

    def show(self, figures: FeedFigures, stepper: Stepper | None) -> None:
        """Nodes are replaced and put back, and a counter must never fall, so only rises count."""
        self._figures = figures
        if stepper is None or stepper.progress is None:
            return
        tally = stepper.tally
        if stepper is self._stepper or self._stepper is None:
            self._totals.update(tally - self._seen)
        self._stepper, self._seen = stepper, tally
        totals = self._totals.copy()
        dict.update(totals, {key: value for key, value in tally.items() if key[0] == "gauge"})
        self.update(Status(0.0, 0.0, stepper.progress._replace(tally=totals), 0))

    def collect(self) -> Iterator[Metric]:
        for metric in super().collect():
            if metric.name.removeprefix("onehop_") not in _OF_A_RUN_ONLY:
                yield metric
        now = self._figures
        for name, text, count in (
            ("feed_messages", "Messages received from the feed.", now.messages),
            ("feed_readings", "Readings given to the nodes.", now.readings),
            ("track_rows", "Rows of tracks made.", now.rows),
            ("unsent_rows", "Rows dropped while the broker was away.", now.unsent),
            ("reconnections", "Times that a broker was reached again.", now.reconnections),
        ):
            yield CounterMetricFamily(f"onehop_{name}", text, count)
        for name, text, routine in (
            ("refused_messages", "Messages that could not be used.", False),
            ("ignored_messages", "Messages that held no new reading.", True),
        ):
            family = CounterMetricFamily(f"onehop_{name}", text, labels=["cause"])
            for cause in Unused:
                if cause.is_routine == routine:
                    family.add_metric([cause.value], now.unused.get(cause, 0))
            yield family
        for name, text, value in (
            ("lag_seconds", "How far the nodes are behind the feed's clock.", now.behind),
            ("queued_messages", "Messages waiting to be read.", now.queued),
            ("connected", "1 while no broker is away.", now.connected),
            ("troubled_sensors", "Sensors that are offline, stuck or the like.", now.troubled),
        ):
            yield GaugeMetricFamily(f"onehop_{name}", text, float(value))
