"""Makes a host's own readings, for a kind that has a `Setup.patch_world`."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from onehop.coordinator.engine.blocks import Block, block_of
from onehop.network.description import Network
from onehop.network.events import READING, Event
from onehop.protocols.deployment import Moment, Patch, PatchWorld
from onehop.protocols.tables import NODE, RowFormat, Table

World = tuple[PatchWorld, list[Table]]
"""With the tables that its moments fill."""


class PatchSensing:
    """It is no part of a checkpoint: a restored host makes a new one, from `patch.since` on."""

    def __init__(self, network: Network, world: World, patch: Patch, rank: np.ndarray) -> None:
        patch_world, tables = world
        self._moments, self._host, self._rank = iter(patch_world(patch)), patch.number, rank
        self._next: Moment | None = None
        self._tables = {table.name: table for table in tables}
        self._formats = {t.name: RowFormat(t, network.layout, network.dates) for t in tables}
        self._blocks: defaultdict[str, list[Block]] = defaultdict(list)

    def readings(self, until: float) -> Iterator[Event]:
        """Those before `until` that have not been given yet."""
        while moment := self._next or next(self._moments, None):
            self._next = moment if moment.time >= until else None
            if self._next:
                return
            self._write_rows(moment)
            time, readings = moment.time, moment.readings
            # Neighbours' turns come together, which keeps what they share in the processor's cache.
            ranks = self._rank[[node for node, _ in readings]]
            for serial in np.argsort(ranks, kind="stable").tolist():
                node, reading = readings[serial]
                yield time, READING, node, serial, reading

    def take_blocks(self) -> dict[str, list[Block]]:
        blocks, self._blocks = self._blocks, defaultdict(list)
        return blocks

    def _write_rows(self, moment: Moment) -> None:
        for name, rows in moment.rows.items():
            if not rows:
                continue
            cells = list(self._tables[name].columns.values())
            column = cells.index(NODE) if NODE in cells else None
            owners = [self._host] * len(rows) if column is None else [row[column] for row in rows]
            lines, times = self._formats[name].lines(rows), [moment.time] * len(rows)
            stamps = [row[0] for row in rows] if self._tables[name].timed else None
            self._blocks[name].append(block_of(times, owners, lines, stamps))
