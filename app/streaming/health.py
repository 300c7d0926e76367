"""What is known of each sensor's health, and how many people each room holds."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from onehop.algorithms.steps import step_at_or_before, step_time
from onehop.coordinator.engine.live.identities import Published
from onehop.protocols.deployment import Layout
from onehop.streaming.tracker import FeedTracker

_QUIET = 25 * 3600.0  # s of silence; Zigbee2MQTT gives a battery device as long
_LOW_BATTERY = 15  # per cent
_FEWEST_REFUSED = 3


@dataclass(slots=True)
class SensorHealth:
    readings: int = 0
    refused: int = 0
    heard_at: float | None = None
    """By this machine's clock."""
    time: float = -math.inf
    """Of its newest reading, by the feed's clock."""
    last_seen: float = -math.inf
    """The newest time that the device itself has given."""
    on: bool = False
    online: bool = True
    battery: float | None = None
    linkquality: float | None = None
    symptom: str = ""
    """What the nodes suspect, such as `stuck`. Its next reading clears that."""

    def trouble(self, wall: float) -> str:
        """Empty if there is none."""
        if not self.online:
            return "offline"
        if self.refused >= max(_FEWEST_REFUSED, self.readings / 4):
            return "readings refused"
        if self.heard_at is not None and wall - self.heard_at > _QUIET:
            return "silent for a day"
        low = self.battery is not None and self.battery <= _LOW_BATTERY
        return self.symptom or "low battery" * low


class RoomCounter:
    """A track is in the room that its row names, or else in that of the nearest sensor."""

    def __init__(self, layout: Layout, rows_name_rooms: bool) -> None:
        labels = layout.labels.get("room") or [""] * len(layout)
        self._layout = layout
        self._room_of = [
            label or name * rows_name_rooms
            for label, name in zip(labels, layout.names, strict=True)
        ]
        self.rooms = list(dict.fromkeys(filter(None, self._room_of)))
        self._named: dict[tuple[str, float, float], str] = {}

    def note(self, row: dict[str, Any]) -> None:
        if room := row.get("room"):
            if len(self._named) > 10_000:
                self._named.clear()
            self._named[row["track"], row["x"], row["y"]] = room

    def counts(self, present: list[Published]) -> dict[str, int]:
        found = Counter(map(self.room, present)) if self.rooms else Counter()
        return {room: found[room] for room in self.rooms}

    def room(self, row: Published) -> str:
        if room := self._named.get((row.track, row.x, row.y)):
            return room
        return self._room_of[int(np.hypot(self._layout.x - row.x, self._layout.y - row.y).argmin())]


def present_tracks(tracker: FeedTracker) -> list[Published]:
    """The rows of the latest step that is fully reported. A corridor's rows are no such thing."""
    step = tracker.adapter.step
    if tracker.deployment is None or step is None:
        return []
    reported = tracker.deployment.stepper.until - tracker.adapter.report_delay
    time, rows = step_time(step_at_or_before(reported, step), step), []
    for row in reversed(tracker.ids.recent):
        if row.time < time - tracker.adapter.report_delay - step:
            break
        if abs(row.time - time) < step / 2:
            rows.append(row)
    return list({row.track: row for row in reversed(rows)}.values())
