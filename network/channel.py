"""What the air does to a transmission: delay, copies and loss. Every draw is keyed."""

import functools
import math
from collections.abc import Sequence
from typing import Any

from onehop.algorithms.keyed import SPAN, key, mix, uniform
from onehop.network.description import Network
from onehop.network.faults import JAMMER_PERIOD, Interference, Jammer, LinkFault, Partition

_Place = tuple[float, float]
_CHANCES = ("loss", "edge_loss", "burst_loss", "one_way", "duplicate", "corrupt")


class Channel:
    """The conditions on the air while a given set of faults is active."""

    def __init__(self, network: Network, active: Sequence[int]) -> None:
        radio = network.radio
        faults = [(number, network.faults[number].fault) for number in active]
        storms = [(number, fault) for number, fault in faults if isinstance(fault, Interference)]
        layers: list[Any] = [radio, *(fault for _, fault in storms)]
        self.chances = {
            name: 1 - math.prod(1 - getattr(layer, name) for layer in layers) for name in _CHANCES
        }
        (
            self._loss,
            self._edge_loss,
            self._burst_loss,
            self._one_way,
            self._duplicate,
            self._corrupt,
        ) = self.chances.values()
        self._delay = sum(layer.delay for layer in layers)
        self._jitter = sum(layer.jitter for layer in layers)
        self.storm = storms[-1][0] if storms else None
        self._walls = [(number, fault) for number, fault in faults if isinstance(fault, Partition)]
        self._jammers = [(number, fault) for number, fault in faults if isinstance(fault, Jammer)]
        self._start, self._reach = network.start, network.reach
        self._cuts = {
            network.faults[number].nodes: number
            for number, fault in faults
            if isinstance(fault, LinkFault)
        }
        self._burst_length = radio.burst_length
        self._reach_squared = network.reach**2
        self._link_key = key(network.seed, "link")
        self.thresholds = functools.cache(self._thresholds)
        self.lossy = bool(self._loss or self._corrupt)
        self.varies_by_link = bool(self._walls or self._cuts or self._jammers) or bool(
            self._edge_loss or self._burst_loss or self._one_way
        )

    def delays(self, sender_key: int, serial: int) -> Sequence[float]:
        """How long each copy of a transmission takes; there are two if it is duplicated."""
        if not (self._jitter or self._duplicate):
            return (self._delay,)
        state = mix(sender_key, serial)
        first = self._delay + self._jitter * uniform(state, 0)
        if self._duplicate and uniform(state, 1) < self._duplicate:
            return (first, first + self._delay + self._jitter * uniform(state, 2))
        return (first,)

    def _thresholds(self, frames: int) -> tuple[int, int]:
        """A 64-bit draw below the first loses a message; one below the second corrupts it."""
        heard = math.prod([1 - self._loss] * frames)
        intact = heard * math.prod([1 - self._corrupt] * frames)
        return int((1 - heard) * SPAN), int((1 - intact) * SPAN)

    def obstacle(
        self,
        link: tuple[int, int],
        ends: tuple[_Place, _Place],
        now: float,
        frames: int,
        state: int,
    ) -> tuple[str, int | None] | None:
        """Why a message does not cross this link, and the number of the fault to blame."""
        (x0, y0), (x1, y1) = ends
        for number, wall in self._walls:
            if wall.x is not None and (x0 < wall.x) != (x1 < wall.x):
                return "partition", number
            if wall.y is not None and (y0 < wall.y) != (y1 < wall.y):
                return "partition", number
        for number, jammer in self._jammers:
            near = math.dist((x1, y1), (jammer.x, jammer.y)) <= (jammer.range or self._reach)
            if near and (now - self._start) % JAMMER_PERIOD <= jammer.duty * JAMMER_PERIOD:
                return "jammed", number
        if link in self._cuts:
            return "one_way", self._cuts[link]
        sender, receiver = link
        if self._one_way or self._burst_loss:
            pair = mix(mix(self._link_key, min(link)), max(link))
            if uniform(pair, 0) < self._one_way and (uniform(pair, 1) < 0.5) == (sender < receiver):
                return "one_way", self.storm
            slot = math.floor(now / self._burst_length + uniform(pair, 2))
            if uniform(mix(pair, 3), slot) < self._burst_loss:
                return "burst", self.storm
        if self._edge_loss:
            closeness = ((x1 - x0) * (x1 - x0) + (y1 - y0) * (y1 - y0)) / self._reach_squared
            heard = math.prod([1 - self._edge_loss * closeness] * frames)
            if uniform(state, receiver) >= heard:
                return "distance", self.storm
        return None
