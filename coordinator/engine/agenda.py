"""A host's pending events, kept by instant and phase.

In a large network thousands of events share one instant. So only the distinct instants are kept in
order, and each holds a plain list of its events, in the order in which they were added.
"""

import heapq
from collections.abc import Iterator

from onehop.network.events import Event

Slot = tuple[float, int]
"""A time and a phase."""


class Agenda:
    def __init__(self) -> None:
        self.slots: list[Slot] = []
        """A heap, so the first is the earliest."""
        self._events: dict[Slot, list[Event]] = {}

    def __iter__(self) -> Iterator[Event]:
        return (event for events in self._events.values() for event in events)

    def add(self, event: Event) -> None:
        slot = event[:2]
        events = self._events.get(slot)
        if events is None:
            self._events[slot] = [event]
            heapq.heappush(self.slots, slot)
        else:
            events.append(event)

    def peek(self) -> list[Event]:
        return self._events[self.slots[0]]

    def pop(self) -> list[Event]:
        """The events of the earliest slot. Any that are added to it afterwards begin a new one."""
        return self._events.pop(heapq.heappop(self.slots))
