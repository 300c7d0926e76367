"""Where the rows go: standard output, or a broker, with what Home Assistant needs beside them.

| topic | retained | payload |
|---|---|---|
| `TOPIC` | no | one row of tracks.csv, as JSON |
| `TOPIC/status` | yes | `online`, or `offline`, which is also the last will |
| `TOPIC/count`, `TOPIC/rooms/ROOM` | yes | how many there are in all, and in a room |
| `homeassistant/sensor/ID/ROOM/config` | yes | the description from which an entity is made |
"""

import hashlib
import json
import os
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from onehop import __version__
from onehop.coordinator.engine.live.mqtt import BrokerConnection

_as_json = json.JSONEncoder(separators=(",", ":")).encode


class FeedDestination:
    """This one discards everything."""

    connection: BrokerConnection | None = None
    gone = False
    """Nobody reads it any more."""

    def open(self, stopped: Callable[[], bool]) -> None: ...

    def write(self, rows: Sequence[Mapping[str, Any]]) -> None: ...

    def update(self, counts: Callable[[], tuple[int, Mapping[str, int]]]) -> None: ...

    def owns(self, topic: str) -> bool:
        return False

    def close(self) -> None: ...


class StandardOutput(FeedDestination):
    def write(self, rows: Sequence[Mapping[str, Any]]) -> None:
        try:
            sys.stdout.write("".join([_as_json(row) + "\n" for row in rows]))
            sys.stdout.flush()
        except BrokenPipeError:  # as after `| head`; Python would flush again at exit
            self.gone = True
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class Publication(FeedDestination):
    def __init__(self, connection: BrokerConnection, rooms: Sequence[str], discovery: str) -> None:
        self.connection = self._broker = connection
        self._topic = topic = connection.address.topic
        self._status, self._total = f"{topic}/status", f"{topic}/count"
        self._rooms = {room: f"{topic}/rooms/{slug(room)}" for room in rooms}
        self._descriptions = self._described(discovery) if discovery else {}
        self._own = {topic, self._status, self._total, *self._rooms.values(), *self._descriptions}
        self._sent: dict[str, str] = {}  # the retained payloads that this broker has
        self._announced = -1  # reconnections
        connection.set_will(self._status, "offline")

    def open(self, stopped: Callable[[], bool]) -> None:
        self._broker.open(stopped)

    def write(self, rows: Sequence[Mapping[str, Any]]) -> None:
        for row in rows:
            self._broker.publish(self._topic, _as_json(row))

    def update(self, counts: Callable[[], tuple[int, Mapping[str, int]]]) -> None:
        if not self._broker.connected:
            return
        if self._announced != self._broker.reconnections:  # a new broker may have kept nothing
            self._announced, self._sent = self._broker.reconnections, {}
            self._retain(self._descriptions)
        total, rooms = counts()
        numbers = {self._total: total} | {self._rooms[room]: n for room, n in rooms.items()}
        self._retain({topic: str(number) for topic, number in numbers.items()})
        self._retain({self._status: "online"})

    def owns(self, topic: str) -> bool:
        return topic in self._own

    def close(self) -> None:
        self._retain({self._status: "offline"})  # a broker sends no will after a farewell
        self._broker.close()

    def _retain(self, payloads: Mapping[str, str]) -> None:
        for topic, payload in payloads.items():
            if self._sent.get(topic) != payload:
                self._sent[topic] = payload
                self._broker.publish(topic, payload, retain=True)

    def _described(self, prefix: str) -> dict[str, str]:
        own_id = f"onehop_{slug(self._topic.replace('/', '_'))}"
        device = {"identifiers": [own_id], "name": "onehop", "sw_version": __version__}
        entities = {"count": ("People", self._total)}
        for room, topic in self._rooms.items():
            entities[f"room_{slug(room)}"] = f"People in {room}", topic
        return {
            f"{prefix}/sensor/{own_id}/{entity}/config": _as_json(
                {
                    "name": name,
                    "unique_id": f"{own_id}_{entity}",
                    "state_topic": topic,
                    "availability_topic": self._status,
                    "state_class": "measurement",
                    "icon": "mdi:account-multiple",
                    "device": device,
                }
            )
            for entity, (name, topic) in entities.items()
        }


def slug(name: str) -> str:
    """Safe in a topic and in Home Assistant's ids. Names that differ keep different slugs."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_")[:60]
    digest = hashlib.sha256(name.encode()).hexdigest()[:6]
    return plain if plain == name else f"{plain}_{digest}".lstrip("_")
