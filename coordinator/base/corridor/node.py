"""The base station of a corridor: it gathers the readings, and solves the whole log at the end."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterator

import numpy as np

from onehop.actors.corridor.relay import unpack
from onehop.actors.corridor.settings import CorridorTracker
from onehop.actors.node import Context, Node
from onehop.actors.routing import Router, Timing
from onehop.algorithms.corridor.log import CrossingLog, FixedRates, places_and_lanes
from onehop.algorithms.corridor.paper.hypotheses import single_list
from onehop.algorithms.corridor.paper.sorted_matching import COSTS
from onehop.protocols.codec import Message
from onehop.protocols.corridor import MICRO, MODEL, TRACKS, Dwell, Trigger, TriggerBatch
from onehop.protocols.deployment import Site
from onehop.protocols.errors import InputError

_CHUNK = 10_000  # rows turned into Python objects at once


class RelayBase(Node, ABC):
    """Receives what `RelayTripWire`s send."""

    def __init__(self, site: Site, settings: CorridorTracker, timing: Timing) -> None:
        super().__init__(site)
        self.settings, self._router = settings, Router(site.id, timing)

    @abstractmethod
    def take_reading(self, ctx: Context, sensor: int, time: float, reading: Trigger) -> None:
        """Takes one reading; `time` is by its sensor's clock."""

    @abstractmethod
    def take_dwell(self, ctx: Context, sensor: int, logged: float, seconds: float) -> None:
        """Hears that the target of a reading stood on the sensor."""

    def on_start(self, ctx: Context) -> None:
        self._router.start(ctx)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        sensor, body = self._router.receive(ctx, sender, message) or (sender, None)
        if type(body) is TriggerBatch:
            for time, reading in unpack(body):
                self.take_reading(ctx, sensor, time, reading)
        elif type(body) is Dwell:
            self.take_dwell(ctx, sensor, body.logged / MICRO, body.seconds)


class CorridorOfflineBase(RelayBase):
    def __init__(self, site: Site, settings: CorridorTracker, timing: Timing) -> None:
        super().__init__(site, settings, timing)
        self._sensors, self._times, self._logged = array("i"), array("d"), array("d")
        self._directions = array("b")
        self._dwells: dict[tuple[int, float], float] = {}

    def take_reading(self, ctx: Context, sensor: int, time: float, reading: Trigger) -> None:
        self._sensors.append(sensor)
        self._times.append(time)
        self._logged.append(reading.logged)
        self._directions.append(reading.direction)

    def take_dwell(self, ctx: Context, sensor: int, logged: float, seconds: float) -> None:
        self._dwells[sensor, logged] = seconds

    def on_finish(self, ctx: Context) -> None:
        if not self._sensors:
            return
        sites = np.array([site.x for site in ctx.neighbours()])
        log, addresses, logged = self._log(sites)
        confidence: np.ndarray = np.full(len(logged), None)
        if len(log.x) == 1:
            track = np.arange(len(logged))
        elif self.settings.model == "learned":
            track, confidence, learned = _learned(log, self.settings)
            for address, first in zip(*np.unique(addresses, return_index=True), strict=True):
                ctx.report(MODEL, int(address), *learned[log.place[first]].tolist())
        else:
            track = _published(log.time, log.place, log.x, self.settings)
        ctx.count("crossings_unexplained", int((track < 0).sum()))
        rows = np.flatnonzero(track >= 0)
        rows = rows[np.argsort(logged[rows], kind="stable")]
        for time, number, x, address, chance in _rows(
            rows, logged, track, sites[addresses], addresses, confidence
        ):
            ctx.report(TRACKS, time, f"t{number + 1}", x, 0.0, address, chance, None)

    def _log(self, sites: np.ndarray) -> tuple[CrossingLog, np.ndarray, np.ndarray]:
        """The log, with each crossing's sensor and logged time. `sites` has each sensor's x."""
        places, lanes = places_and_lanes(sites)
        addresses, times = np.array(self._sensors), np.array(self._times)
        order = np.lexsort((addresses, places[addresses], times))
        addresses, times, logged = addresses[order], times[order], np.array(self._logged)[order]
        # A place that was never heard from is left out, so that links span it at no cost.
        _, first, place = np.unique(places[addresses], return_index=True, return_inverse=True)
        stood = np.zeros(len(order))
        if self._dwells:
            readings = _rows(np.arange(len(order)), addresses, logged)
            stood[:] = [self._dwells.get(reading, 0.0) for reading in readings]
        direction = np.array(self._directions, np.int64)[order]
        x = sites[addresses[first]]
        return (
            CrossingLog(times - times[0], place, x, lanes[addresses], direction, stood),
            addresses,
            logged,
        )


def _rows(rows: np.ndarray, *columns: np.ndarray) -> Iterator[tuple]:
    for low in range(0, len(rows), _CHUNK):
        yield from zip(*(c[rows[low : low + _CHUNK]].tolist() for c in columns), strict=True)


def _learned(
    log: CrossingLog, settings: CorridorTracker
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # Imported here, since numba is slow to load and only this method needs it.
    from onehop.algorithms.corridor.offline.solve import solve

    known = FixedRates(
        settings.speed_change, settings.miss, settings.false, settings.entries == "ends"
    )
    return solve(log, known)


def _published(
    times: np.ndarray, sensor: np.ndarray, x: np.ndarray, settings: CorridorTracker
) -> np.ndarray:
    from onehop.algorithms.corridor.paper import exact

    model = settings.model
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
    if model == "hypotheses":
        ranks = single_list(table, x, COSTS[settings.cost], settings.pruning, settings.hypotheses)
    elif exact.size(table) <= exact.MAX_CHOICES:
        ranks = exact.MODELS[model](table, x)
    else:
        raise InputError(
            f"{place} is for small logs: {rows.shape[1]} targets at {len(x)} sensors make "
            f"{exact.size(table):,} choices, and the limit is {exact.MAX_CHOICES:,}"
        )
    track = np.empty(len(times), dtype=int)
    track[np.take_along_axis(rows, ranks, axis=1)] = range(rows.shape[1])
    return track
