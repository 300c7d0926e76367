"""Prometheus metrics, summed over hosts. No label names a sensor."""

import itertools
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from onehop.coordinator.engine.supervisor import Status
from onehop.network.device import PICO
from onehop.protocols.errors import InputError
from onehop.protocols.notices import notice

_BY_TYPE = {
    "messages": ("messages", "Messages sent.", 1.0),
    "frames": ("frames", "Frames sent.", 1.0),
    "bytes": ("bytes", "Encoded bytes sent.", 1.0),
    "delivered": ("deliveries", "Messages received, once for each receiver.", 1.0),
    "energy_pj": ("energy_joules", "Energy spent on the radio.", PICO),
}
_COUNTS = {
    "handoffs": "Tracks handed from one node to another.",
    "allocation_iterations": "Iterations of sensor allocation.",
}
_MAC_EVENTS = ("acks", "access_failures", "no_ack_failures", "duplicates", "tones", "beacons")
_OCTAVES = range(20, 35)  # buckets of latency end at 2**n ns: from 1 ms to 17 s

Totals = Counter[tuple[str | int, ...]]


class RunMetrics(Collector):
    def __init__(self, sensors: int, start: float, step: float) -> None:
        self._sensors, self._start, self._step = sensors, start, step
        self._latest: tuple[Status, float] | None = None
        self._updated = time.monotonic()
        self._restarts = 0

    def count_restarts(self, restarts: int) -> None:
        self._restarts = restarts

    def update(self, status: Status) -> None:
        now = time.monotonic()
        before = self._latest[0].time if self._latest else self._start
        steps = max(status.time - before, 1e-9) / self._step
        self._latest, self._updated = (status, (now - self._updated) / steps), now

    def collect(self) -> Iterator[Metric]:
        yield _gauge("sensors", "Sensors in the layout.", self._sensors)
        # These three exist before any progress, so that alerts can see a run that makes none.
        now, done = (
            (self._latest[0].time, self._latest[0].fraction) if self._latest else (self._start, 0)
        )
        yield _gauge("simulated_seconds", "Simulated time so far.", now - self._start)
        yield _gauge("progress_ratio", "Share of the run that is done.", done)
        yield CounterMetricFamily("onehop_restarts", "Processes replaced.", self._restarts)
        if self._latest is None:
            return
        status, step_s = self._latest
        tally = status.progress.tally
        for key, (name, text, scale) in _BY_TYPE.items():
            family = CounterMetricFamily(f"onehop_{name}", text, labels=["type"])
            for entry, value in tally.items():
                if entry[0] == key:
                    family.add_metric([str(entry[1])], value / scale)
            if key == "energy_pj":
                for state, value in _other_energy(tally).items():
                    family.add_metric([f"({state})"], value / scale)
            yield family
        dropped = CounterMetricFamily(
            "onehop_dropped", "Messages lost, once for each receiver.", labels=["type", "cause"]
        )
        events = CounterMetricFamily("onehop_events", "The protocol's counters.", labels=["event"])
        for entry, value in tally.items():
            if entry[0] == "dropped":
                dropped.add_metric([str(entry[1]), str(entry[2])], value)
            elif entry[0] == "count" and entry[1] not in _COUNTS:
                events.add_metric([str(entry[1])], value)
        yield from (dropped, events)
        for name, text in _COUNTS.items():
            yield CounterMetricFamily(f"onehop_{name}", text, tally["count", name])
        yield _gauge("live_nodes", "Sensors that are up.", tally["gauge", "nodes"])
        yield _gauge("live_tracks", "Tracks that the network holds.", tally["gauge", "tracks"])
        yield _gauge("step_seconds", "Wall time that a simulated step lately took.", step_s)
        if ("air", "acks") in tally:
            yield from _channel(tally)


def _other_energy(tally: Totals) -> dict[str, int]:
    """On the shared channel, what no type of message accounts for."""
    states = {str(key[1]): value for key, value in tally.items() if key[0] == "state_pj"}
    if states:
        sent = sum(value for key, value in tally.items() if key[0] == "energy_pj")
        states["mac"] = max(states.pop("send") - sent, 0)
    return states


def _channel(tally: Totals) -> Iterator[Metric]:
    events = CounterMetricFamily("onehop_mac_events", "The MACs' counters.", labels=["event"])
    for name in _MAC_EVENTS:
        events.add_metric([name], tally["air", name])
    busy = CounterMetricFamily(
        "onehop_channel_busy_seconds",
        "Simulated time for which the channel was busy.",
        labels=["place"],
    )
    busy.add_metric(["mean"], tally["air", "busy_ns"] / 1e9)
    busy.add_metric(["busiest"], tally["air", "busiest_ns"] / 1e9)
    below = [0, *itertools.accumulate(tally["latency", octave] for octave in range(64))]
    buckets = [(repr(2**n / 1e9), below[n]) for n in _OCTAVES] + [("+Inf", below[-1])]
    yield from (events, busy)
    yield HistogramMetricFamily(
        "onehop_latency_seconds",
        "Simulated time that a hop took.",
        buckets,
        tally["air", "latency_ns"] / 1e9,
    )


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"onehop_{name}", text, value)


@contextmanager
def serving(metrics: RunMetrics, host: str, port: int) -> Iterator[None]:
    registry = CollectorRegistry()
    registry.register(metrics)
    try:
        server, _ = start_http_server(port, host, registry)
    except (OSError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"--metrics-port {port}: cannot listen on {host} ({cause}); choose another port"
        ) from None
    if not port:
        name = f"[{host}]" if ":" in host else host
        notice(f"metrics are at http://{name}:{server.server_port}/metrics")
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
