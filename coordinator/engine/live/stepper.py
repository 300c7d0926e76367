"""Runs a network in this process, a little further at each call, for as long as readings come."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence

from onehop.coordinator.engine.coordinator import Epoch, Progress
from onehop.coordinator.engine.exchange import Feed
from onehop.coordinator.engine.inline import InlineEngine
from onehop.coordinator.engine.placement import place
from onehop.network.description import Network
from onehop.network.events import READING
from onehop.protocols.deployment import Moment

_LIFETIME = 1e9  # s, some thirty years; the shared channel counts nanoseconds in 64 bits


class Stepper:
    """The inline engine, with no end in sight. It pickles, with the state of every node."""

    def __init__(self, network: Network, start: float) -> None:
        self.network = dataclasses.replace(network, start=start, end=start + _LIFETIME)
        self.until = start
        """Everything before this time has happened."""
        self.progress: Progress | None = None
        self._serial = 0
        self._start_engine(None)

    def run(self, moments: Iterable[Moment], until: float) -> dict[str, list[str]]:
        """Gives the nodes some moments, and returns the CSV lines that they report, by table."""
        events = []
        for moment in moments:
            time = max(moment.time, self.until)
            for node, reading in moment.readings:
                self._serial += 1
                events.append((time, READING, node, self._serial, reading))
        feeds = {0: Feed(events[0][0], events)} if events else {}
        self.until = max(until, self.until)
        self._engine.begin(Epoch(self.until, feeds, last=False), checkpoint=False)
        progress = self._engine.wait()
        self.progress = progress._replace(blocks={})
        return progress.lines

    @property
    def tally(self) -> Counter[tuple[str | int, ...]]:
        return self.progress.tally if self.progress else Counter()

    def _start_engine(self, snapshots: Sequence[bytes] | None) -> None:
        self._engine = InlineEngine(self.network, place(self.network.layout, 1))
        self._engine.restore(0, snapshots)

    def __getstate__(self) -> dict[str, object]:
        self._engine.begin(Epoch(self.until, {}, last=False), checkpoint=True)
        return {**vars(self), "_engine": self._engine.wait().snapshots}

    def __setstate__(self, state: dict) -> None:
        vars(self).update(state)
        self._start_engine(state["_engine"])
