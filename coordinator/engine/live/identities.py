"""The ids under which tracks are published, which must outlast the nodes that named them.

Nodes are sometimes put back in time. They are replaced by nodes with better settings, or restored
from a checkpoint, and then run again over readings that were already tracked. Their rows for that
span are *replayed*: they are not published twice, and serve only to tell which published track
each of their names stands for. A name with no such partner gets the number of the *generation*, as
in `t12~3`, so no id is ever used for two tracks. In the first generation, ids are the nodes' names.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple


class Published(NamedTuple):
    time: float
    track: str
    x: float
    y: float


class TrackIds:
    def __init__(self, room: int, reserve: Callable[[], int]) -> None:
        """Remembers `room` names and rows. `reserve` gives a generation that was never used."""
        self._room, self._reserve = room, reserve
        self.recent: deque[Published] = deque(maxlen=2 * room)
        self._ids: dict[str, str] = {}  # by the nodes' name, the stalest first
        self._generation = 1
        self._since_mark: list[str] | None = None  # names given out since the nodes were saved
        self._published_until = self._replay_until = -math.inf
        self._replayed: dict[str, Published] = {}  # each name's last row, under that name

    def publish(
        self, row: dict[str, Any], step: float | None, within: float, labelled: bool
    ) -> bool:
        """Gives a row its lasting id, or returns False if it is replayed.

        `step` is None where rows are crossings. Two rows are of one track only `within` so many m.
        """
        time, name, x, y = row["time"], row["track"], row["x"], row["y"]
        if time <= self._replay_until and (step or self._was_published(time, x)):
            if name not in self._ids:
                self._replayed[name] = Published(time, name, x, y)
            return False
        if not labelled:
            known = self._ids.pop(name, None)
            self._ids[name] = row["track"] = known or self._id_for(name, step or 0.0, within)
            if len(self._ids) > self._room:
                del self._ids[next(iter(self._ids))]
        self.remember(Published(time, row["track"], x, y))
        return True

    def remember(self, row: Published) -> None:
        self.recent.append(row)
        self._published_until = max(self._published_until, row.time)

    def mark(self) -> None:
        """The nodes have been saved, and may be put back to this moment."""
        self._since_mark = []

    def unmark(self) -> None:
        self._since_mark = None

    def rewind(self, rows_lost: bool = False) -> None:
        """The nodes are back at the mark. With `rows_lost`, ids unknown here may be in use."""
        names, self._since_mark = self._since_mark or [], None
        for name in names:
            self._ids.pop(name, None)
        if names or rows_lost:
            self._generation = self._reserve()
        self._replay_until, self._replayed = self._published_until, {}

    def renew(self, keep_tracks: bool = True) -> None:
        """The nodes are new, and their names mean nothing yet."""
        self._ids.clear()
        self.rewind(rows_lost=bool(self.recent))
        if not keep_tracks:
            self.recent.clear()
            self._published_until = self._replay_until = -math.inf

    def saved(self) -> tuple:
        return self._ids, self._generation, self._since_mark, list(self.recent)

    def restore(self, saved: tuple) -> None:
        self._ids, self._generation, self._since_mark, recent = saved
        for row in recent:
            self.remember(Published(*row))

    def _was_published(self, time: float, x: float) -> bool:
        forgotten = len(self.recent) == self.recent.maxlen and time < self.recent[0].time
        return forgotten or any(row.time == time and row.x == x for row in reversed(self.recent))

    def _id_for(self, name: str, step: float, within: float) -> str:
        if self._since_mark is not None:
            self._since_mark.append(name)
        if last := self._replayed.pop(name, None):
            taken = set(self._ids.values())
            partners = [
                (abs(row.time - last.time), math.hypot(row.x - last.x, row.y - last.y), row.track)
                for row in self.recent
                if abs(row.time - last.time) <= step and row.track not in taken
            ]
            if near := [partner for partner in partners if partner[1] <= within]:
                return min(near)[2]
        return name if self._generation == 1 else f"{name}~{self._generation}"
