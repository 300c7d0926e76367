"""Where a live tracker's messages come from. Each source fills the queue from its own thread."""

import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from onehop.coordinator.engine.live.inbox import FeedQueue
from onehop.coordinator.engine.live.mqtt import BrokerConnection
from onehop.protocols.feed import MAX_MESSAGE_BYTES, FeedMessage
from onehop.world.feeds.lines import LineSplitter

_PIPE_ROOM = 4096  # lines; a pipe can wait, so nothing is gained by reading far ahead
_WAIT_FOR_ROOM = 5.0  # s for which a QoS 1 message holds up the broker before another is dropped
_OUTAGE, _BACKLOG = 30.0, 2.0  # s of silence that are put down to a lost broker, and to a new one


class FeedSource:
    queue: FeedQueue
    connection: BrokerConnection | None = None
    time: float | None = None
    """If the source knows it: a time of the feed's before which everything is in the queue."""

    def open(self, stopped: Callable[[], bool]) -> None: ...

    def close(self) -> None: ...

    def patience(self) -> float:
        """For how long a silence may be the source's own fault, and no sign of empty rooms."""
        return 0.0


class StandardInput(FeedSource):
    def __init__(self, encoding: str | None) -> None:
        self.queue, self._splitter = FeedQueue(_PIPE_ROOM), LineSplitter(encoding)

    def open(self, stopped: Callable[[], bool]) -> None:
        threading.Thread(target=self._read, args=[stopped], daemon=True).start()

    def _read(self, stopped: Callable[[], bool]) -> None:
        try:
            data = b"start"
            while data and not stopped():
                data = os.read(sys.stdin.fileno(), 1 << 16)
                now = time.time()
                self.queue.put(
                    [FeedMessage(line, now) for line in self._splitter.split(data)], None
                )
            self.queue.end()
        except Exception as error:
            self.queue.end(error)


class Subscription(FeedSource):
    """`own` says which topics are this tracker's output, so that it does not hear itself."""

    def __init__(self, connection: BrokerConnection, room: int, own: Callable[[str], bool]) -> None:
        self.connection, self.queue, self._own = connection, FeedQueue(room), own
        self._broker, self._connected_at = connection, 0.0
        connection.subscribe(self._receive)
        connection.on_connect = self._note_connection

    def open(self, stopped: Callable[[], bool]) -> None:
        self._broker.open(stopped)

    def close(self) -> None:
        self._broker.close()

    def patience(self) -> float:
        if not self._broker.connected:
            return _OUTAGE
        return _OUTAGE * (time.monotonic() < self._connected_at + _BACKLOG)

    def _note_connection(self) -> None:
        self._connected_at = time.monotonic()

    def _receive(self, message: Any) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = "?"
        if not self._own(topic):
            payload = message.payload[: MAX_MESSAGE_BYTES + 1]
            taken = FeedMessage(
                payload, time.time(), topic, bool(message.retain), bool(message.dup)
            )
            self.queue.put([taken], _WAIT_FOR_ROOM * message.qos)
