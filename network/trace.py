"""The record that `--trace` keeps: each message, and what became of it at each receiver."""

from collections.abc import Iterable
from typing import Any

from onehop.network.description import Network
from onehop.protocols.codec import Message
from onehop.protocols.tables import INTEGER, NODE, TEXT, TIME, RowFormat, Table

TRACE = Table(
    "trace",
    time=TIME,
    sender=NODE,
    receiver=NODE,
    bytes=INTEGER,
    serial=INTEGER,
    type=TEXT,
    content=TEXT,
)
FATES = Table("fates", time=TIME, sender=NODE, serial=INTEGER, receiver=NODE, fate=TEXT)
DELIVERED = "delivered"

Lines = list[tuple[float, int, str]]
"""When, at which node, and a CSV line."""


class Tracer:
    """A sender and a serial name one message."""

    def __init__(self, network: Network) -> None:
        self._trace, self._fates = (
            RowFormat(table, network.layout, network.dates).line for table in (TRACE, FATES)
        )
        self._sent: Lines = []
        self._ended: Lines = []

    def sent(self, row: tuple[float, int, int | None, int, int, str], message: Message) -> None:
        """`row` has the columns of `TRACE` but the last."""
        self._sent.append((row[0], row[1], self._trace((*row, repr(message)))))

    def ended(
        self, time: float, sender: int, serial: int, receivers: Iterable[int], fate: str
    ) -> None:
        for receiver in receivers:
            line = self._fates((time, sender, serial, receiver, fate))
            self._ended.append((time, receiver, line))

    def take(self) -> dict[str, Any]:
        """The lines since the last call, by table, for those that have any."""
        lines = {TRACE.name: self._sent, FATES.name: self._ended}
        self._sent, self._ended = [], []
        return {table: new for table, new in lines.items() if new}
