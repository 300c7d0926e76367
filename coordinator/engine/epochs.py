"""Cuts the world's moments into epochs of bounded size, so that a run streams."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from onehop.coordinator.engine.coordinator import Epoch
from onehop.coordinator.engine.exchange import Feed
from onehop.coordinator.engine.host_state import Event
from onehop.network.description import Network, Placement
from onehop.network.radio import READING
from onehop.protocols.deployment import Moment

MOST_READINGS = 5_000
FEWEST_EPOCHS = 40  # for the progress bar, the metrics and checkpoints

Rows = dict[str, list[tuple[Any, ...]]]


def cut(
    moments: Iterable[Moment], network: Network, placement: Placement
) -> Iterator[tuple[Epoch, Rows]]:
    """Each epoch with the world's own rows for it. Where the cuts fall changes no result."""
    host_of = placement.host_of.tolist()
    end = math.nextafter(network.end, math.inf)
    span = (network.end - network.start) / FEWEST_EPOCHS
    kills = [episode.start for episode in network.faults if episode.kind == "kill"]
    marks = [network.start + span * n for n in range(1, FEWEST_EPOCHS)]
    cuts = sorted({time for time in marks + kills if network.start < time < end}, reverse=True)
    readings: defaultdict[int, list[Event]] = defaultdict(list)
    rows: Rows = defaultdict(list)
    serial = first_serial = 0
    latest = network.start
    for moment in moments:
        if not latest <= moment.time < end:
            raise ValueError(
                f"the world's moment at {moment.time} is out of order or out of the run"
            )
        due = []
        while cuts and cuts[-1] <= moment.time:
            due.append(cuts.pop())
        if not due and serial - first_serial >= MOST_READINGS and moment.time > latest:
            due.append(moment.time)
        for until in due:
            yield Epoch(until, _feeds(readings), last=False), rows
            readings, rows, first_serial = defaultdict(list), defaultdict(list), serial
        latest = moment.time
        for node, reading in moment.readings:
            serial += 1
            readings[host_of[node]].append((latest, READING, node, serial, reading))
        for table, new in moment.rows.items():
            rows[table].extend(new)
    for until in reversed(cuts):
        yield Epoch(until, _feeds(readings), last=False), rows
        readings, rows = defaultdict(list), defaultdict(list)
    yield Epoch(end, _feeds(readings), last=True), rows


def _feeds(readings: dict[int, list[Event]]) -> dict[int, Feed]:
    return {host: Feed(events[0][0], events) for host, events in readings.items()}
