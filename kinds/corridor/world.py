"""A corridor's trip-wires, and when targets really cross them: simulated, or along given paths."""

import heapq
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from onehop.algorithms.corridor.log import SAME_PLACE, places_and_lanes
from onehop.algorithms.keyed import generator, key, uniform
from onehop.kinds.corridor.settings import CorridorSensors, CorridorTargets
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs
from onehop.world.layout import natural_order, numbered, read_layout
from onehop.world.limits import MAX_TARGETS

MAX_CROSSINGS = 50_000_000


class Crossing(NamedTuple):
    time: float
    node: int
    target: str  # empty if unknown, or if nothing crossed
    is_entry: bool
    direction: int = 0  # these two as in `Trigger`
    on_for: float = 0.0


def corridor_layout(sensors: CorridorSensors, inputs: Inputs, seed: int) -> Layout:
    if sensors.file:
        return read_layout(inputs, sensors, [], {})[0]
    gap = sensors.length / max(sensors.count - 1, 1)
    places = np.arange(sensors.count, dtype=float)
    places[1:-1] += sensors.unevenness * (generator(seed, "layout").random(len(places[2:])) - 0.5)
    layout = numbered(sensors.start + gap * places, np.zeros(sensors.count), {})
    if places_and_lanes(layout.x)[1].any():
        raise InputError(
            f"sensors.length is {sensors.length:g} m, which puts some of the {sensors.count:,} "
            f"sensors within {SAME_PLACE:g} m of each other"
        )
    return layout


class Lanes:
    """The places along a corridor, and the sensors side by side at each."""

    def __init__(self, layout: Layout) -> None:
        place = places_and_lanes(layout.x)[0]
        self._sensors, self._widths = np.argsort(place, kind="stable"), np.bincount(place)
        self._first = np.cumsum(self._widths) - self._widths
        self.x = layout.x[self._sensors[self._first]]

    def sensors(self, across: float, places: np.ndarray | slice = slice(None)) -> np.ndarray:
        """At these places, the sensor for a target that keeps this share of the way across."""
        return self._sensors[self._first[places] + (across * self._widths[places]).astype(int)]


class SimulatedTraffic:
    """Simulated targets. Each is drawn from a key of its own, so none need be kept."""

    def __init__(
        self, targets: CorridorTargets, layout: Layout, duration: float, seed: int
    ) -> None:
        expected = duration / targets.mean_gap
        if expected > MAX_TARGETS or expected * len(layout) > MAX_CROSSINGS:
            raise InputError(
                f"duration / targets.mean_gap gives {expected:,.0f} targets and "
                f"{expected * len(layout):,.0f} crossings; the limits are {MAX_TARGETS:,} and "
                f"{MAX_CROSSINGS:,}"
            )
        self._targets, self._duration, self._seed = targets, duration, seed
        self._lanes = Lanes(layout)
        self._gaps = np.diff(self._lanes.x)

    def last_time(self) -> float:
        return max((times[-1] for times, _ in self.journeys()), default=0.0)

    def crossings(self) -> Iterator[Crossing]:
        inside: list[tuple[float, int, int, list[float], list[int]]] = []
        journeys = itertools.chain(self.journeys(), [([np.inf], [0])])
        for number, journey in enumerate(journeys, 1):
            while inside and inside[0][0] <= journey[0][0]:
                time, target, passed, times, nodes = heapq.heappop(inside)
                yield Crossing(time, nodes[passed], str(target), passed == 0)
                if passed + 1 < len(times):
                    heapq.heappush(inside, (times[passed + 1], target, passed + 1, times, nodes))
            heapq.heappush(inside, (journey[0][0], number, 0, *journey))

    def journeys(self) -> Iterator[tuple[list[float], list[int]]]:
        """For each target in order of entry, its times and the sensors that it crosses then."""
        targets, entries = self._targets, generator(self._seed, "entries")
        entry = 0.0
        for number in itertools.count():
            entry += entries.exponential(targets.mean_gap)
            if entry > self._duration:
                return
            draws = generator(self._seed, "target", number).random(4 + len(self._gaps))
            speed, end, stops, where = draws[:4]
            way = -1 if end < targets.reverse else 1
            factors = 1 + targets.speed_change * (2 * draws[4:] - 1)
            factors[:1] = targets.speed[0] + speed * (targets.speed[1] - targets.speed[0])
            travel = self._gaps[::way] / self._speeds(factors)
            times = np.round(entry + np.concatenate([[0.0], np.cumsum(travel)]), 6)
            count = 1 + int(where * len(travel)) if stops < targets.stop else len(times)
            sensors = self._lanes.sensors(uniform(key(self._seed, "lanes"), number))
            yield times[:count].tolist(), sensors[::way][:count].tolist()

    def _speeds(self, factors: np.ndarray) -> np.ndarray:
        low, high = self._targets.speed_limits
        with np.errstate(all="ignore"):
            speeds = np.cumprod(factors)
        if ((low <= speeds) & (speeds <= high)).all():
            return speeds
        held = itertools.accumulate(factors.tolist(), lambda v, by: min(max(v * by, low), high))
        return np.array(list(held))


def crossings_of_paths(paths: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """`Crossing` columns for each time that a `time,target,x` path passes a sensor."""
    lanes = Lanes(layout)
    wires = lanes.x
    groups = dict(iter(paths.groupby("target", sort=False)))
    pieces = []
    for number, name in enumerate(sorted(groups, key=natural_order)):
        times, ranks = _passes(groups[name]["time"].to_numpy(), groups[name]["x"].to_numpy(), wires)
        nodes = lanes.sensors(uniform(key(0, "lanes"), number), ranks)
        columns = (np.round(times, 6), nodes, name, np.arange(len(times)) == 0)
        pieces.append(pd.DataFrame(dict(zip(Crossing._fields[:4], columns, strict=True))))
    return pd.concat(pieces).sort_values("time", kind="stable")


def _passes(t: np.ndarray, x: np.ndarray, wires: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A step crosses the wires that it reaches, and the first also the one that it starts on."""
    below, at_or_below = wires.searchsorted(x, "left"), wires.searchsorted(x, "right")
    rising = x[1:] > x[:-1]
    low = np.where(rising, at_or_below[:-1], below[1:])
    counts = np.where(rising, at_or_below[1:], below[:-1]) - low
    steps = np.repeat(np.arange(len(counts)), counts)
    ranks = low[steps] + np.arange(len(steps)) - np.repeat(np.cumsum(counts) - counts, counts)
    share = (wires[ranks] - x[steps]) / (x[steps + 1] - x[steps])
    times = t[steps] + share * (t[steps + 1] - t[steps])
    if below[0] < at_or_below[0]:
        times, ranks = np.append(t[0], times), np.append(below[0], ranks)
    by_time = np.argsort(times, kind="stable")
    return times[by_time], ranks[by_time]
