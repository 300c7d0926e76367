"""Sensors that only send their readings to the base station."""

import itertools

from onehop.actors.node import Context, Node
from onehop.actors.routing import Router, Timing
from onehop.protocols.codec import Message
from onehop.protocols.corridor import MICRO, Batch, Trigger
from onehop.protocols.deployment import Site

BATCH = 18  # readings that fit one frame


class RelaySensor(Node):
    """Holds readings for up to `hold` seconds, so that several share a frame."""

    def __init__(self, site: Site, timing: Timing, hold: float) -> None:
        super().__init__(site)
        self._router, self._hold = Router(site.id, timing), hold
        self._logged: list[int] = []
        self._skews: list[int] = []
        self._timer = 0

    def on_reading(self, ctx: Context, reading: Trigger) -> None:
        self._logged.append(round(reading.logged * MICRO))
        self._skews.append(round((ctx.now - reading.logged) * MICRO))
        if not self._hold or len(self._logged) == BATCH:
            ctx.cancel(self._timer)
            self._send(ctx)
        elif len(self._logged) == 1:
            self._timer = ctx.after(self._hold, self._send)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        self._router.receive(ctx, sender, message)

    def _send(self, ctx: Context) -> None:
        gaps = tuple(later - earlier for earlier, later in itertools.pairwise(self._logged))
        skews = tuple(self._skews) if any(self._skews) else ()
        self._router.send(ctx, Batch(self._logged[0], gaps, skews))
        self._logged, self._skews = [], []


def unpack(batch: Batch) -> list[tuple[float, float]]:
    """Each reading's time by its sensor's clock, and as logged."""
    logged = list(itertools.accumulate(batch.gaps, initial=batch.first))
    skews = batch.skews or [0] * len(logged)
    return [((t + skew) / MICRO, t / MICRO) for t, skew in zip(logged, skews, strict=True)]
