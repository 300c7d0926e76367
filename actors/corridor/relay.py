"""Sensors that only send their readings to the base station, for `offline` and `tracker.central`.

A sensor is either empty or holding readings. The first reading starts a timer. When that fires, or
the frame is full, the readings leave as one `TriggerBatch`, which every sensor on the way relays
one hop nearer to the base station (actors/routing.py). A `Dwell` is sent at once.
"""

import itertools

from onehop.actors.node import Context, Node
from onehop.actors.routing import Router, Timing
from onehop.algorithms.corridor.motion import Occupancy
from onehop.protocols.codec import Message
from onehop.protocols.corridor import MICRO, Cleared, Dwell, Trigger, TriggerBatch
from onehop.protocols.deployment import Site

BATCH = 18  # readings that fit one frame


class RelayTripWire(Node):
    """Holds readings for up to `hold` seconds, so that several share a frame."""

    def __init__(self, site: Site, timing: Timing, hold: float) -> None:
        super().__init__(site)
        self._router, self._hold = Router(site.id, timing), hold
        self._logged: list[int] = []
        self._skews: list[int] = []
        self._directions: list[int] = []
        self._occupancy = Occupancy()
        self._timer = 0

    def on_reading(self, ctx: Context, reading: Trigger | Cleared) -> None:
        if isinstance(reading, Cleared):
            self._cleared(ctx, reading.logged, reading.on_for)
            return
        self._logged.append(round(reading.logged * MICRO))
        self._skews.append(round((ctx.now - reading.logged) * MICRO))
        self._directions.append(reading.direction)
        if reading.on_for:
            ctx.after(reading.on_for, self._cleared, reading.logged, reading.on_for)
        if not self._hold or len(self._logged) == BATCH:
            ctx.cancel(self._timer)
            self._send(ctx)
        elif len(self._logged) == 1:
            self._timer = ctx.after(self._hold, self._send)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        self._router.receive(ctx, sender, message)

    def _cleared(self, ctx: Context, logged: float, on_for: float) -> None:
        if stood := self._occupancy.stood(on_for):
            self._router.send(ctx, Dwell(round(logged * MICRO), stood))

    def _send(self, ctx: Context) -> None:
        gaps = tuple(later - earlier for earlier, later in itertools.pairwise(self._logged))
        skews = tuple(self._skews) if any(self._skews) else ()
        directions = tuple(self._directions) if any(self._directions) else ()
        self._router.send(ctx, TriggerBatch(self._logged[0], gaps, skews, directions))
        self._logged, self._skews, self._directions = [], [], []


def unpack(batch: TriggerBatch) -> list[tuple[float, Trigger]]:
    """Each reading, after its time by its sensor's clock."""
    logged = list(itertools.accumulate(batch.gaps, initial=batch.first))
    skews = batch.skews or [0] * len(logged)
    directions = batch.directions or [0] * len(logged)
    return [
        ((time + skew) / MICRO, Trigger(time / MICRO, direction))
        for time, skew, direction in zip(logged, skews, directions, strict=True)
    ]
