"""The base station of a corridor: it gathers the readings, and solves the whole log at the end."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterator

import numpy as np

from onehop.actors.corridor.relay import unpack
from onehop.actors.corridor.settings import TrackerSettings
from onehop.actors.node import Context, Node
from onehop.actors.routing import Router, Timing
from onehop.protocols.codec import Message
from onehop.protocols.corridor import MODEL, TRACKS, Batch
from onehop.protocols.deployment import Site
from onehop.protocols.errors import InputError

_CHUNK = 10_000  # rows turned into Python objects at once


class Collector(Node, ABC):
    """Receives what `RelaySensor`s send."""

    def __init__(self, site: Site, settings: TrackerSettings, timing: Timing) -> None:
        super().__init__(site)
        self.settings, self._router = settings, Router(site.id, timing)

    @abstractmethod
    def collect(self, ctx: Context, sensor: int, time: float, logged: float) -> None:
        """Takes one reading; `time` is by its sensor's clock."""

    def on_start(self, ctx: Context) -> None:
        self._router.start(ctx)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        received = self._router.receive(ctx, sender, message)
        if received and type(received[1]) is Batch:
            for time, logged in unpack(received[1]):
                self.collect(ctx, received[0], time, logged)


class OfflineBase(Collector):
    def __init__(self, site: Site, settings: TrackerSettings, timing: Timing) -> None:
        super().__init__(site, settings, timing)
        self._sensors, self._times, self._logged = array("i"), array("d"), array("d")

    def collect(self, ctx: Context, sensor: int, time: float, logged: float) -> None:
        self._sensors.append(sensor)
        self._times.append(time)
        self._logged.append(logged)

    def on_finish(self, ctx: Context) -> None:
        if not self._sensors:
            return
        places = np.array([site.x for site in ctx.neighbours()])
        addresses, times = np.array(self._sensors), np.array(self._times)
        order = np.lexsort((places[addresses], times))
        addresses, times, logged = addresses[order], times[order], np.array(self._logged)[order]
        # A sensor that was never heard from is left out, so that links span it at no cost.
        x, first, sensor = np.unique(places[addresses], return_index=True, return_inverse=True)
        confidence: np.ndarray = np.full(len(times), None)
        if len(x) == 1:
            track = np.arange(len(times))
        elif self.settings.model == "learned":
            track, confidence, learned = _learned(times, sensor, x, self.settings)
            for address, row in zip(addresses[first].tolist(), learned.tolist(), strict=True):
                ctx.report(MODEL, address, *row)
        else:
            track = _exact(times, sensor, x, self.settings.model)
        ctx.count("crossings_unexplained", int((track < 0).sum()))
        rows = np.flatnonzero(track >= 0)
        rows = rows[np.argsort(logged[rows], kind="stable")]
        for time, number, place, address, chance in _rows(
            rows, logged, track, places[addresses], addresses, confidence
        ):
            ctx.report(TRACKS, time, f"t{number + 1}", place, 0.0, address, chance, None)


def _rows(rows: np.ndarray, *columns: np.ndarray) -> Iterator[tuple]:
    for low in range(0, len(rows), _CHUNK):
        yield from zip(*(c[rows[low : low + _CHUNK]].tolist() for c in columns), strict=True)


def _learned(
    times: np.ndarray, sensor: np.ndarray, x: np.ndarray, settings: TrackerSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # Imported here, since numba is slow to load and only this method needs it.
    from onehop.algorithms.corridor import learning, links, offline

    known = learning.Known(settings.speed_change, settings.miss, settings.false)
    return offline.solve(links.Log(times - times[0], sensor, x), known)


def _exact(times: np.ndarray, sensor: np.ndarray, x: np.ndarray, model: str) -> np.ndarray:
    from onehop.algorithms.corridor import exact

    place, counts = f"tracker.model = {model!r}", np.bincount(sensor)
    if counts.min() != counts.max():
        raise InputError(
            f"{place} needs every target to cross every sensor, but the sensors have from "
            f"{counts.min()} to {counts.max()} readings; use the default model"
        )
    rows = np.argsort(sensor, kind="stable").reshape(len(x), -1)
    if times[rows[0, 0]] > times[rows[-1, 0]]:
        rows, x = rows[::-1], x[::-1]
    table = times[rows] - times[0]
    if (np.diff(table, axis=0) <= 0).any():
        raise InputError(f"{place} needs all targets to go the same way; use the default model")
    if exact.size(table) > exact.MAX_CHOICES:
        raise InputError(
            f"{place} is for small logs: {rows.shape[1]} targets at {len(x)} sensors make "
            f"{exact.size(table):,} choices, and the limit is {exact.MAX_CHOICES:,}"
        )
    track = np.empty(len(times), dtype=int)
    track[np.take_along_axis(rows, exact.MODELS[model](table, x), axis=1)] = range(rows.shape[1])
    return track
