"""Cuts a run into epochs of bounded size, so that it streams. No result depends on the cuts."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from onehop.coordinator.engine.coordinator import Epoch
from onehop.coordinator.engine.exchange import Feed
from onehop.network.description import Network, Placement
from onehop.network.events import READING, Event
from onehop.protocols.deployment import Moment

MOST_READINGS = 5_000
MOST_SENSOR_STEPS = 20_000  # for each host that makes its own readings
FEWEST_EPOCHS = 40  # for the progress bar, the metrics and checkpoints

WorldRows = dict[str, list[tuple[Any, ...]]]


class Span(NamedTuple):
    """An epoch with the world's own rows for it, before its readings are dealt to the hosts."""

    until: float
    last: bool
    readings: list[Event] | None  # None if the hosts make them
    rows: WorldRows

    def dealt(self, placement: Placement) -> Epoch:
        if self.readings is None:
            return Epoch(self.until, {}, self.last, hosts_sense=True)
        by_host = defaultdict(list)
        hosts = placement.host_of[[node for _, _, node, _, _ in self.readings]].tolist()
        for host, reading in zip(hosts, self.readings, strict=True):
            by_host[host].append(reading)
        feeds = {host: Feed(events[0][0], events) for host, events in by_host.items()}
        return Epoch(self.until, feeds, self.last)


def cut(moments: Iterable[Moment], network: Network) -> Iterator[Span]:
    """For a world that the driver makes."""
    end = math.nextafter(network.end, math.inf)
    span = (network.end - network.start) / FEWEST_EPOCHS
    marks = (network.start + span * n for n in range(1, FEWEST_EPOCHS))
    cuts = list(_with_kills(marks, network))[::-1]
    readings: list[Event] = []
    rows: WorldRows = defaultdict(list)
    serial, latest = 0, network.start
    for moment in moments:
        if not latest <= moment.time < end:
            raise ValueError(
                f"the world's moment at {moment.time} is out of order or out of the run"
            )
        due = []
        while cuts and cuts[-1] <= moment.time:
            due.append(cuts.pop())
        if not due and len(readings) >= MOST_READINGS and moment.time > latest:
            due.append(moment.time)
        for until in due:
            yield Span(until, False, readings, rows)
            readings, rows = [], defaultdict(list)
        latest = moment.time
        for node, reading in moment.readings:
            serial += 1
            readings.append((latest, READING, node, serial, reading))
        for table, new in moment.rows.items():
            rows[table].extend(new)
    for until in reversed(cuts):
        yield Span(until, False, readings, rows)
        readings, rows = [], defaultdict(list)
    yield Span(end, True, readings, rows)


def cut_for_hosts(network: Network, hosts: int, step: float) -> Iterator[Span]:
    """For a world that the hosts make. Cuts fall just before a step, when the network is quiet."""
    steps = (network.end - network.start) / step
    each = max(1, int(min(steps / FEWEST_EPOCHS, MOST_SENSOR_STEPS * hosts / len(network.layout))))
    marks = (network.start + (n - 1e-3) * step for n in range(each, math.ceil(steps), each))
    for until in _with_kills(marks, network):
        yield Span(until, False, None, {})
    yield Span(math.nextafter(network.end, math.inf), True, None, {})


def _with_kills(marks: Iterable[float], network: Network) -> Iterator[float]:
    """A `kill` fault strikes between two epochs."""
    kills = sorted(episode.start for episode in network.faults if episode.kind == "kill")
    times = (time for time, _ in itertools.groupby(heapq.merge(marks, kills)))
    return (time for time in times if network.start < time <= network.end)
