"""Plays a result's readings at their own pace, as if its sensors were real."""

import json
import math
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from onehop.coordinator.engine.live.inbox import FeedQueue
from onehop.coordinator.engine.live.mqtt import BrokerAddress, BrokerConnection
from onehop.protocols.feed import FeedMessage
from onehop.results.stored import read_chunks
from onehop.streaming.destinations import StandardOutput, slug
from onehop.streaming.sources import FeedSource

_TICK = 0.02  # s


class Playback(FeedSource):
    """The readings go `to` a broker or standard output, and with `queued` to a tracker as well."""

    def __init__(self, folder: Path, speed: float, to: str | None, queued: bool) -> None:
        self._folder, self._speed, self._queued = folder, speed, queued
        self._output = StandardOutput() if to == "-" else None
        self._broker = None
        if to not in (None, "-"):
            self._broker = BrokerConnection(BrokerAddress.of(str(to), "--publish", wildcards=False))
        self.queue = FeedQueue(100_000)

    def open(self, stopped: Callable[[], bool]) -> None:
        threading.Thread(target=self._play_into_queue, args=[stopped], daemon=True).start()

    def play(self, stopped: Callable[[], bool] = lambda: False) -> None:
        began, first = math.inf, 0.0
        try:
            if self._broker:
                self._broker.open(stopped)
            for row in self._rows():
                if began == math.inf:
                    began, first = time.monotonic(), row["time"]
                while (now := first + (time.monotonic() - began) * self._speed) < row["time"]:
                    self.time = now
                    time.sleep(min(_TICK, (row["time"] - now) / self._speed))
                    if stopped():
                        return
                if stopped() or (self._output and self._output.gone):
                    return
                self._send(row)
        finally:
            if self._broker:
                self._broker.close()

    def _play_into_queue(self, stopped: Callable[[], bool]) -> None:
        try:
            self.play(stopped)
            self.queue.end()
        except Exception as error:
            self.queue.end(error)

    def _rows(self) -> Iterator[dict[str, Any]]:
        for chunk in read_chunks(self._folder / "readings.csv", 10_000):
            for row in chunk.drop(columns="date", errors="ignore").to_dict("records"):
                yield {name: cell for name, cell in row.items() if cell == cell}

    def _send(self, row: dict[str, Any]) -> None:
        if self._output:
            self._output.write([row])
        if self._broker:
            topic = f"{self._broker.address.topic}/{slug(row['sensor'])}"
            self._broker.publish(topic, json.dumps(row))
        if self._queued:
            self.queue.put([FeedMessage(json.dumps(row).encode(), time.time())], None)
