"""Field sensing: echoes of targets, clutter and sensor faults, and the scans that nodes get."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from onehop.algorithms.field.sensor import NEAREST, RINGS, SECTORS, data_sheet
from onehop.algorithms.keyed import generator
from onehop.kinds.field.settings import SensorSettings
from onehop.protocols.deployment import Layout, Moment, SensorFault
from onehop.protocols.field import Reading
from onehop.protocols.tables import DECIMALS, NODE, NUMBER, TEXT, TIME, Table
from onehop.world.paths import Crowd
from onehop.world.sensor_health import health_at


class Echoes(NamedTuple):
    """Readings as arrays. What a sensor does not measure is NaN; a missing label is None."""

    time: np.ndarray
    node: np.ndarray
    range: np.ndarray
    bearing: np.ndarray
    label: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Echoes":
        return Echoes(*(column[rows] for column in self))

    @staticmethod
    def joined(parts: Sequence["Echoes"]) -> "Echoes":
        return Echoes(*map(np.concatenate, zip(NO_ECHOES, *parts, strict=True)))


NO_ECHOES = Echoes(np.empty(0), np.empty(0, int), np.empty(0), np.empty(0), np.empty(0, object))


class Instant(NamedTuple):
    time: float
    echoes: Echoes
    truth: list[tuple[Any, ...]]


def readings_table(labelled: bool) -> Table:
    columns = {"time": TIME, "sensor": NODE, "range": NUMBER, "bearing": NUMBER}
    return Table("readings", **columns, **({"target": TEXT} if labelled else {}))


class Instruments:
    """All the sensors' data sheets, as arrays."""

    def __init__(self, layout: Layout, seed: int) -> None:
        self.layout, self.seed = layout, seed
        self.reach = layout.traits["range"]
        names = list(layout.traits)
        table = np.nan_to_num(np.column_stack(list(layout.traits.values())), nan=math.inf)
        kinds, kind_of = np.unique(table, axis=0, return_inverse=True)
        sheets = [
            data_sheet(0, 0.0, 0.0, {n: v for n, v in zip(names, row, strict=True) if v < math.inf})
            for row in kinds.tolist()
        ]
        columns = np.array([sheet[4:] for sheet in sheets], float)[kind_of.ravel()]
        self._along, self._angle, self._across, self._fades = columns.T

    def variances(self, node: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """m² along the line of sight and across it; infinite for what is not measured."""
        fading = np.maximum(distance, NEAREST) / self.reach[node]
        share = np.where(self._fades[node] > 0, fading * fading, 1.0)
        angle = self._angle[node] * share * np.maximum(distance * distance, 1e-12)
        return self._along[node] * share, self._across[node] + angle

    def blur(self, echoes: Echoes, scale: np.ndarray, chance: np.random.Generator) -> Echoes:
        """Adds `scale` times each sensor's noise, and blanks what it does not measure."""
        node = echoes.node
        distance = np.where(np.isnan(echoes.range), 0.67 * self.reach[node], echoes.range)
        along, across = self.variances(node, np.abs(distance))
        forth, aside = chance.normal(size=(2, len(node))) * scale
        forth *= np.sqrt(np.where(along < math.inf, along, 0.0))
        aside *= np.sqrt(np.where(across < math.inf, across, 0.0))
        ahead, square = distance + forth, self._across[node] > 0  # noise in x and y, not in angle
        ranges = np.where(square, np.hypot(ahead, aside), np.abs(ahead))
        turn = np.where(
            square, np.arctan2(aside, ahead), aside / np.maximum(np.abs(distance), 1e-6)
        )
        bearings = np.mod(echoes.bearing + turn + math.pi, 2 * math.pi) - math.pi
        ranges[(along == math.inf) | np.isnan(echoes.range)] = math.nan
        bearings[across == math.inf] = math.nan
        return echoes._replace(range=ranges.round(DECIMALS), bearing=bearings.round(DECIMALS))

    def phantoms(self, time: float, node: np.ndarray, draws: np.ndarray) -> Echoes:
        """Echoes of nothing, spread evenly over each sensor's disc by pairs of uniform draws."""
        ranges, bearings = self.reach[node] * np.sqrt(draws[:, 0]), math.pi * (2 * draws[:, 1] - 1)
        ranges[self._along[node] == math.inf] = math.nan
        bearings[self._angle[node] == math.inf] = math.nan
        ranges, bearings = ranges.round(DECIMALS), bearings.round(DECIMALS)
        return Echoes(np.full(len(node), time), node, ranges, bearings, np.full(len(node), None))


def sense(
    crowds: Iterable[Crowd], instruments: Instruments, settings: SensorSettings
) -> Iterator[Instant]:
    """What healthy sensors would measure of each crowd, if they measured every echo."""
    layout, reach = instruments.layout, instruments.reach
    sensors = KDTree(layout.points)
    for number, crowd in enumerate(crowds):
        chance = generator(instruments.seed, "sensing", number)
        near = sensors.sparse_distance_matrix(
            KDTree(crowd.points), float(reach.max()), output_type="ndarray"
        )
        near = near[near["v"] <= reach[near["i"]]]
        near = near[np.lexsort((near["j"], near["i"]))]
        near = near[chance.random(len(near)) >= settings.miss]
        node, target = near["i"].astype(int), near["j"]
        dx, dy = crowd.points[target, 0] - layout.x[node], crowd.points[target, 1] - layout.y[node]
        labels = np.array(crowd.names, object)[target]
        true = Echoes(np.full(len(node), crowd.time), node, near["v"], np.arctan2(dy, dx), labels)
        echoes = instruments.blur(true, np.ones(len(node)), chance)
        if settings.clutter:
            node = np.repeat(np.arange(len(layout)), chance.poisson(settings.clutter, len(layout)))
            clutter = instruments.phantoms(crowd.time, node, chance.random((len(node), 2)))
            echoes = Echoes.joined([echoes, clutter])
        yield Instant(crowd.time, echoes, crowd.rows())


def afflict(instant: Instant, instruments: Instruments, faults: Sequence[SensorFault]) -> Instant:
    """Noisy sensors get more noise; stuck ones see nothing, or one echo that never changes."""
    if not any(fault.start <= instant.time < fault.end for fault in faults):
        return instant
    count, seed, echoes = len(instruments.layout), instruments.seed, instant.echoes
    health = health_at(faults, count, instant.time)
    noise, stuck = health.noise[echoes.node], (health.stuck_on | health.stuck_off)[echoes.node]
    noisy = (noise > 1) & ~stuck
    chance = generator(seed, "noisy", repr(instant.time))
    blurred = instruments.blur(echoes.take(noisy), np.sqrt(noise[noisy] ** 2 - 1), chance)
    node = np.flatnonzero(health.stuck_on)
    frozen = instruments.phantoms(
        instant.time, node, generator(seed, "stuck").random((count, 2))[node]
    )
    return instant._replace(echoes=Echoes.joined([echoes.take(~noisy & ~stuck), blurred, frozen]))


def moment(instant: Instant, instruments: Instruments, labelled: bool) -> Moment:
    """Each sensor's scan, and the rows of readings.csv and truth.csv."""
    time, echoes, truth = instant
    if labelled:  # sensing is said to tell which target an echo is, so clutter is never heard
        echoes = echoes.take(np.not_equal(echoes.label, None))  # type: ignore[call-overload]
    # In an order that owes nothing to the targets' ids, and that reading the file gives again.
    echoes = echoes.take(np.lexsort((echoes.bearing, echoes.range, echoes.time, echoes.node)))
    ring, sector = instruments.reach[echoes.node] / RINGS, 2 * math.pi / SECTORS
    # Sensing can tell the order in which echoes arrive, even within one ring.
    order = np.arange(len(ring)) - np.searchsorted(echoes.node, echoes.node)
    rough_ranges = _cells((np.floor(echoes.range / ring) + 0.5 + 1e-4 * order) * ring)
    rough_bearings = _cells((np.floor(echoes.bearing / sector) + 0.5) * sector)
    ranges, bearings = _cells(echoes.range), _cells(echoes.bearing)
    lags = (np.round(time - echoes.time, DECIMALS) + 0.0).tolist()
    labels = echoes.label.tolist() if labelled else [None] * len(lags)
    glimpses: list[Reading] = list(zip(rough_ranges, rough_bearings, lags, labels, strict=True))
    readings: list[Reading] = list(zip(ranges, bearings, lags, labels, strict=True))
    nodes = echoes.node.tolist()
    edges = [*np.flatnonzero(np.diff(echoes.node, prepend=-1)).tolist(), len(nodes)]
    scans = [
        (nodes[low], (time, glimpses[low:high], readings[low:high]))
        for low, high in itertools.pairwise(edges)
    ]
    columns = [echoes.time.tolist(), nodes, ranges, bearings, *([labels] if labelled else [])]
    rows = {"readings": list(zip(*columns, strict=True))}
    return Moment(time, scans, {**rows, "truth": truth} if truth else rows)


def _cells(values: np.ndarray) -> list[float | None]:
    blank = np.isnan(values)
    return (np.where(blank, None, values) if blank.any() else values).tolist()  # type: ignore[call-overload]
