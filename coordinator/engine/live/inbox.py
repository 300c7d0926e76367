"""The bounded queue between the thread that receives messages and the one that tracks."""

import threading
from collections import deque

from onehop.protocols.feed import FeedMessage

_MOST_BYTES = 64_000_000


class FeedQueue:
    def __init__(self, room: int) -> None:
        self._room, self._bytes = room, 0
        self._messages: deque[FeedMessage] = deque()
        self._changed = threading.Condition()
        self._dropped = 0
        self.ended = False
        """The source has nothing more to give."""
        self.error: BaseException | None = None

    def __len__(self) -> int:
        return len(self._messages)

    def put(self, messages: list[FeedMessage], patience: float | None) -> None:
        """Waits up to `patience` s for room, and then drops the oldest. None waits for ever."""
        with self._changed:
            for message in messages:
                if not self._has_room():
                    self._changed.notify_all()
                    self._changed.wait_for(self._has_room, patience)
                while not self._has_room():
                    self._pop()
                    self._dropped += 1
                self._messages.append(message)
                self._bytes += len(message.payload) + len(message.topic)
            self._changed.notify_all()

    def end(self, error: BaseException | None = None) -> None:
        with self._changed:
            self.ended, self.error = True, self.error or error
            self._changed.notify_all()

    def take(self, most: int, patience: float) -> tuple[list[FeedMessage], int]:
        """The oldest messages, and how many were dropped since the last call."""
        with self._changed:
            self._changed.wait_for(lambda: self._messages or self.ended, patience)
            taken = [self._pop() for _ in range(min(most, len(self._messages)))]
            dropped, self._dropped = self._dropped, 0
            self._changed.notify_all()
        return taken, dropped

    def _has_room(self) -> bool:
        return len(self._messages) < self._room and self._bytes < _MOST_BYTES

    def _pop(self) -> FeedMessage:
        message = self._messages.popleft()
        self._bytes -= len(message.payload) + len(message.topic)
        return message
