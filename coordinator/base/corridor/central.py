"""`tracker.central`: the base station runs every sensor's tracker itself, without the radio.

Each sensor relays its readings at once (actors/corridor/relay.py). The base station keeps a replica
of each sensor's tracking node, and hands it those readings. The replicas' messages become timers.
"""

import bisect
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from onehop.actors.corridor.node import TrackingTripWire
from onehop.actors.corridor.settings import CorridorTracker
from onehop.actors.corridor.state import REACH
from onehop.actors.node import Context
from onehop.actors.routing import Timing
from onehop.algorithms.corridor.log import places_and_lanes
from onehop.coordinator.base.corridor.node import RelayBase
from onehop.protocols.codec import Message
from onehop.protocols.corridor import CrossingQuery, Release, Trigger
from onehop.protocols.deployment import Site

_IN_MEMORY = Timing(1e-4)


class CorridorCentralBase(RelayBase):
    def __init__(
        self, site: Site, settings: CorridorTracker, timing: Timing, tracker: type[TrackingTripWire]
    ) -> None:
        super().__init__(site, settings, timing)
        self._tracker = tracker
        self.line: list[Site] = []
        self.width = 1  # the most sensors at one x
        self.shares: dict[int, int] = {}  # of the gauge of live tracks, by sensor
        self.live = 0
        self._replicas: dict[int, TrackingTripWire] = {}

    def on_start(self, ctx: Context) -> None:
        super().on_start(ctx)
        self.line = sorted(ctx.neighbours(), key=_place)
        self.width = 1 + int(places_and_lanes(np.array([site.x for site in self.line]))[1].max())
        for site in self.line:
            self._replicas[site.id] = self._tracker(site, self.settings, _IN_MEMORY)
            self.call(ctx, site.id, self._replicas[site.id].on_start)

    def take_reading(self, ctx: Context, sensor: int, time: float, reading: Trigger) -> None:
        self.call(ctx, sensor, self._replicas[sensor].crossed, time, reading)

    def take_dwell(self, ctx: Context, sensor: int, logged: float, seconds: float) -> None:
        self.call(ctx, sensor, self._replicas[sensor].moved_off, logged, seconds)

    def on_finish(self, ctx: Context) -> None:
        for address, replica in self._replicas.items():
            self.call(ctx, address, replica.on_finish)

    def call(self, ctx: Context, sensor: int, method: Callable[..., None], *args: Any) -> None:
        method(cast(Context, _ReplicaContext(ctx, self, self._replicas[sensor].site)), *args)

    def deliver(self, ctx: Context, to: int, sender: int, message: Message) -> None:
        self.call(ctx, to, self._replicas[to].on_message, sender, message)


class _ReplicaContext:
    """What a sensor's replica sees in place of the radio; the rest is the base station's own."""

    timing = _IN_MEMORY

    def __init__(self, ctx: Context, base: CorridorCentralBase, site: Site) -> None:
        self._ctx, self._base, self._site, self.now = ctx, base, site, ctx.now

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ctx, name)

    def send(self, to: int, message: Message) -> None:
        self._ctx.after(_IN_MEMORY.hop, self._base.deliver, to, self._site.id, message)

    def broadcast(self, message: CrossingQuery | Release) -> None:
        for address in message.sensors:
            self.send(address, message)

    def after(self, delay: float, method: Callable[..., None], *args: Any) -> int:
        return self._ctx.after(delay, self._base.call, self._site.id, method, *args)

    def neighbours(self) -> Sequence[Site]:
        line, reach = self._base.line, (REACH + 1) * self._base.width
        rank = bisect.bisect_left(line, self._site.x, key=_place)
        return [site for site in line[max(rank - reach, 0) : rank + reach] if site != self._site]

    def count(self, name: str, amount: int = 1) -> None:
        if name != "handoffs":  # none goes on the air
            self._ctx.count(name, amount)

    def gauge(self, name: str, value: int) -> None:
        base = self._base
        base.live += value - base.shares.get(self._site.id, 0)
        base.shares[self._site.id] = value
        self._ctx.gauge(name, base.live)


def _place(site: Site) -> float:
    return site.x
