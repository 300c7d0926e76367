"""Sends a table of transmissions through the shared channel alone, with no protocol above it."""

import dataclasses
import time
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
import numpy as np

from onehop import __version__
from onehop.actors.node import Node, Protocol
from onehop.coordinator.engine.capacity import check_crowding
from onehop.coordinator.engine.coordinator import Progress
from onehop.execution.radio_summary import summarise_radio
from onehop.execution.run import input_files
from onehop.execution.summary import write_summary, write_table
from onehop.network.air import commands as c
from onehop.network.description import Network, Placement
from onehop.network.device import Usage, pack_usage
from onehop.network.events import FRAME
from onehop.network.settings import RadioSettings
from onehop.protocols.deployment import BASE, Site
from onehop.protocols.errors import InputError
from onehop.protocols.settings import Settings, doc
from onehop.protocols.tables import INTEGER, NODE, NUMBER, TIME, Table
from onehop.result import FORMAT
from onehop.results.folder import ResultFolder
from onehop.scenario.loading import Draft
from onehop.scenario.validation import validated
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source
from onehop.world.layout import read_layout
from onehop.world.links import read_links, read_traffic

DELIVERIES = Table(
    "deliveries", time=TIME, sender=NODE, receiver=NODE, bytes=INTEGER, latency_s=NUMBER
)
_FILES = ("nodes.csv", "channel.csv", "deliveries.csv", "summary.json")
_BATCH = 10_000  # rows handed to the air at a time
_DRAIN_S = 0.005  # how far the run may go on after the last queue has emptied

Transmission = tuple[float, int, int | None, int]


class BareRadio(RadioSettings, frozen=True):
    mac: Literal["csma"] = "csma"
    delay: Annotated[float, doc("s before a row reaches its MAC", ge=0, le=1e6)] = 0.0
    spread: Annotated[float, doc("s of random wait at most", ge=0, le=1000)] = 0.0
    queue: Annotated[int, doc("messages that a MAC can hold; 0 for any number", ge=0)] = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.jitter or self.duplicate:
            raise InputError("a replay has no jitter or duplicate; use spread, or repeat the rows")


class Replay(Settings, frozen=True):
    traffic: Source
    sensors: Source
    seed: Annotated[int, doc("sets every random draw", ge=0, le=2**63 - 1)] = 1
    radio: BareRadio = BareRadio()


class Traffic(NamedTuple):
    """The one type of message."""


def replay(draft: Draft, out: Path, overwrite: bool, lasting: bool = True) -> None:
    began = time.perf_counter()
    settings, inputs = validated(draft.values, Replay, draft.place), Inputs(draft.paths)
    network, rows = _read(settings, inputs)
    check_crowding(network)
    folder = ResultFolder(out, input_files([draft]), lasting)
    with folder.claimed(_FILES, overwrite):
        end, deliveries, final = _send(network, rows)
        radio = summarise_radio(dataclasses.replace(network, end=end), final)
        for table, lines in [*radio.tables, (DELIVERIES, deliveries)]:
            write_table(folder.staged, table, lines, network)
        summary = {
            "format": FORMAT,
            "version": __version__,
            "kind": "replay",
            "method": "csma",
            "seed": settings.seed,
            "sensors": len(network.layout),
            "start": network.start,
            "end": end,
            "accuracy": {},
            "radio": radio.figures,
            "settings": msgspec.to_builtins(network.radio),
            "inputs": inputs.files,
            "warnings": inputs.warnings,
            "files": sorted(_FILES),
            "run": {"engine": "inline", "actors": 0, "restarts": 0},
        }
        summary["run"]["wall_s"] = round(time.perf_counter() - began, 3)
        write_summary(folder.staged, summary)
        folder.publish()


def _read(settings: Replay, inputs: Inputs) -> tuple[Network, list[Transmission]]:
    layout, _ = read_layout(inputs, settings.sensors, [Column("y", "length", False)], {})
    traffic, radio = settings.traffic, settings.radio
    if traffic.format.repeats is None:  # two equal rows are two messages
        keep = msgspec.structs.replace(traffic.format, repeats="keep")
        traffic = msgspec.structs.replace(traffic, format=keep)
    rows = read_traffic(inputs, traffic, layout)
    if radio.range is None:
        span = float(np.hypot(np.ptp(layout.x), np.ptp(layout.y)))
        radio = msgspec.structs.replace(radio, range=span or 1.0)
        if not radio.links.file:
            inputs.warnings.append(f"radio.range is not set, so it spans all the nodes: {span:g} m")
    network = Network(
        Protocol(Node, [Traffic]),
        layout,
        Site(BASE, 0.0, 0.0, {}),
        radio,
        settings.seed,
        rows[0][0],
        rows[-1][0],
        dates=inputs.dates,
        measured=read_links(inputs, radio.links, layout, None) if radio.links.file else None,
    )
    return network, rows


def _send(network: Network, rows: list[Transmission]) -> tuple[float, list[Any], Progress]:
    """When the last queue emptied, the deliveries, and the totals."""
    from onehop.network.air.air import Air

    layout, radio = network.layout, network.radio
    air = Air(network, Placement(np.zeros(len(layout), int), 1), answers=False)
    delay, spread = c.nanoseconds(radio.lookahead), c.nanoseconds(radio.spread)
    label, now, commands = network.labels.index("Traffic"), network.start, c.Commands()
    arrived = []
    for serial, (now, sender, receiver, size) in enumerate(rows):
        given, to = air.clock.ns(now), c.EVERYONE if receiver is None else receiver
        if serial % _BATCH == 0:
            air.accept(commands.take())
            arrived += air.advance(np.inf, now - 1e-3)[1][0]
        commands.add((given + delay, c.SEND, sender, serial, to, size, label, 0, spread, given))
        commands.attach(sender, serial, receiver is not None, b"")
    air.accept(commands.take())
    while air.holds_messages:
        now = max(now, air.next_time) + _DRAIN_S
        arrived += air.advance(np.inf, now)[1][0]
    events = (event for arrivals in arrived for event in arrivals.events(air.clock))
    channel = air.close(now)

    deliveries, died = [], dict[int, float]()
    counts = np.zeros((len(layout), 4), np.int64)
    for _, sender, _, size in rows:
        counts[sender, :2] += (1, size)
    for moment, kind, sender, serial, receivers, *_ in events:
        if kind != FRAME:
            died[serial] = moment  # the event names the node there
            continue
        sent, _, _, size = rows[serial]
        counts[receivers, 2:] += (1, size)
        deliveries += [(moment, sender, each, size, moment - sent) for each in sorted(receivers)]
    tally = Counter(air.totals())
    tally["messages", "Traffic"], tally["bytes", "Traffic"] = len(rows), int(counts[:, 1].sum())
    tally["delivered", "Traffic"] = len(deliveries)
    idle = Usage(0, 0.0, 0.0, 0, 0, 0, 0, 0.0, 0, 0.0, 0.0, 0.0, None, 0)
    usage = [
        Usage._make((node, *place, *counted, *idle[7:]))._replace(died_at=died.get(node))
        for node, (place, counted) in enumerate(
            zip(layout.points.tolist(), counts.tolist(), strict=True)
        )
    ]
    return now, deliveries, Progress({}, tally, [pack_usage(usage)], (0, 0), {}, None, 0.0, channel)
