"""Simulated sensing: echoes of targets, with noise, clutter, flaws and sensor faults.

A large layout is cut into *tiles* of neighbouring sensors, and each tile draws its noise from a
stream of its own. The tiles depend on the layout alone. So a host can work out just the tiles that
its patch touches, and gets the readings that any other process would.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from onehop.algorithms.field.learning.sample import TYPICAL_RANGE
from onehop.algorithms.field.sensor import NEAR_FIELD
from onehop.algorithms.keyed import generator
from onehop.coordinator.engine.placement import place
from onehop.kinds.field.detections import FieldDetections, Instant, wrapped
from onehop.kinds.field.flaws import Flaws
from onehop.kinds.field.instruments import Instruments
from onehop.kinds.field.settings import SensorSettings, trait
from onehop.protocols.deployment import Layout, SensorFault
from onehop.protocols.tables import DECIMALS
from onehop.world.paths import Crowd
from onehop.world.sensor_health import health_at

TILE = 2048  # sensors, at most
_STREAM_BITS = 44  # a draw's key is its tile's number, shifted past its step's


def tiles_of(layout: Layout) -> np.ndarray:
    """Each sensor's tile."""
    return place(layout, 2 ** max(math.ceil(math.log2(len(layout) / TILE)), 0)).host_of


class FieldSimulation(NamedTuple):
    crowds: Callable[[], Iterable[Crowd]]
    instruments: Instruments
    settings: SensorSettings
    tile_of: np.ndarray
    height: float  # m, of the targets
    step: float
    seed: int
    first_draw: int = 0

    def instants(
        self,
        tiles: Iterable[int] | None = None,
        since: float = -math.inf,
        share: Callable[[int], slice] = slice,
    ) -> Iterator[Instant]:
        """What healthy sensors would measure of each crowd, if they measured every echo.

        By default from all tiles, with all the truth. `share` picks from a number of targets.
        """
        flaws = Flaws(self.settings.flaws, len(self.tile_of), self.seed)
        tiles = range(self.tile_of.max() + 1) if tiles is None else tiles
        sensors = [_Tile(self, flaws, int(number)) for number in tiles]
        before = None
        for draw, crowd in enumerate(self.crowds(), self.first_draw):
            if crowd.time >= since:
                targets, visible = KDTree(crowd.points), flaws.visible(crowd.time, crowd.names)
                parts = [tile.sense(draw, crowd, before, targets, visible) for tile in sensors]
                own = share(len(crowd.names))
                truth = Crowd(crowd.time, crowd.names[own], crowd.points[own]).rows()
                detections = parts[0] if len(parts) == 1 else FieldDetections.joined(parts)
                yield Instant(crowd.time, detections, truth)
            before = crowd

    def busiest_tile(self) -> int:
        """The one that is nearest to the most targets, when there first are any."""
        if not self.tile_of.any():
            return 0
        points = next((crowd.points for crowd in self.crowds() if crowd.names), np.zeros((1, 2)))
        nearest = KDTree(self.instruments.layout.points).query(points)[1]
        return int(np.bincount(self.tile_of[nearest]).argmax())


class _Tile:
    def __init__(self, simulation: FieldSimulation, flaws: Flaws, number: int) -> None:
        self._simulation, self._flaws, self._stream = simulation, flaws, number << _STREAM_BITS
        self._nodes = np.flatnonzero(simulation.tile_of == number)
        self._tree = KDTree(simulation.instruments.layout.points[self._nodes])

    def sense(
        self, draw: int, crowd: Crowd, before: Crowd | None, targets: KDTree, visible: np.ndarray
    ) -> FieldDetections:
        _, instruments, settings, _, height, step, seed, _ = self._simulation
        draw, flaws, nodes = draw + self._stream, self._flaws, self._nodes
        chance = generator(seed, "sensing", draw)
        near = self._pairs_in_reach(crowd.time, targets)
        near = near[chance.random(len(near)) >= settings.miss]
        near = near[visible[near["j"]]]
        true = _exact(near, crowd, before, instruments, flaws, height, step)
        detections = _blurred(true, instruments, flaws.noise(draw, len(true.node)), chance)
        if settings.clutter:
            node = np.repeat(nodes, chance.poisson(settings.clutter, len(nodes)))
            clutter = _phantoms(crowd.time, node, instruments, chance.random((len(node), 2)))
            times = crowd.time - step * flaws.lags(node, clutter.label) * (before is not None)
            clutter = clutter._replace(time=times.round(DECIMALS))
            detections = FieldDetections.joined([detections, clutter])
        return detections._replace(confidence=flaws.confidences(draw, detections.label))

    def _pairs_in_reach(self, time: float, targets: KDTree) -> np.ndarray:
        """Records of a sensor's address `i`, a target's number `j` and their distance `v`."""
        poses, reach = self._simulation.instruments.poses, self._simulation.instruments.reach
        nodes, tree = self._nodes, self._tree
        if poses.moving:
            tree = KDTree(poses.at(nodes, np.full(len(nodes), time))[:2].T)
        farthest = float(reach[nodes].max())
        near = tree.sparse_distance_matrix(targets, farthest, output_type="ndarray")
        near["i"] = nodes[near["i"]]
        near = near[near["v"] <= reach[near["i"]]]
        return near[np.argsort(near["i"] * targets.n + near["j"])]


def _exact(
    near: np.ndarray,
    crowd: Crowd,
    before: Crowd | None,
    instruments: Instruments,
    flaws: Flaws,
    height: float,
    step: float,
) -> FieldDetections:
    """The echoes of pairs of a sensor and a target, with every error but noise."""
    node, labels = near["i"].astype(int), np.array(crowd.names, object)[near["j"]]
    points, lags, ground = crowd.points[near["j"]], flaws.lags(node, labels), near["v"]
    times = (crowd.time - step * lags).round(DECIMALS)
    x, y, heading = instruments.poses.at(node, times)
    if lags.any():  # a target that was not there a step ago gives no such reading yet
        earlier = dict(zip(before.names, before.points.tolist(), strict=True)) if before else {}
        then = np.array([earlier.get(label, (math.nan,) * 2) for label in labels.tolist()])
        points = points + lags[:, None] * (then - points)
        ground = np.hypot(points[:, 0] - x, points[:, 1] - y)
    bearings = np.arctan2(points[:, 1] - y, points[:, 0] - x) - heading
    slant = np.hypot(ground, np.nan_to_num(instruments.z[node] - height))
    excess, (level, exponent) = flaws.excess(crowd.time, node, labels), instruments.law
    detections = FieldDetections.plain(times, node, slant + excess, bearings, labels)
    if instruments.relative.any():
        rssi = level[node] - 5 * exponent[node] * np.log10(slant**2 + NEAR_FIELD) - excess
        detections = detections._replace(rssi=np.where(instruments.relative[node], rssi, math.nan))
    in_view = np.abs(wrapped(bearings)) <= instruments.fov[node] / 2
    if instruments.views:
        in_view &= ~instruments.views.hidden(node, np.column_stack([x, y]), points)
    return detections.take(in_view)


def _blurred(
    detections: FieldDetections,
    instruments: Instruments,
    scale: np.ndarray,
    chance: np.random.Generator,
) -> FieldDetections:
    """Adds `scale` times each sensor's noise, and blanks what it does not measure."""
    node = detections.node
    distance = np.where(
        np.isnan(detections.range), TYPICAL_RANGE * instruments.reach[node], detections.range
    )
    along, across = instruments.variances(node, np.abs(distance))
    forth, aside = chance.normal(size=(2, len(node))) * scale
    rssi = detections.rssi + forth * trait(instruments.layout, "rssi_sd")[node]
    forth *= np.sqrt(np.where(along < math.inf, along, 0.0))
    aside *= np.sqrt(np.where(across < math.inf, across, 0.0))
    ahead, square = distance + forth, instruments.across[node] > 0  # noise in x and y, not in angle
    ranges = np.where(square, np.hypot(ahead, aside), np.abs(ahead))
    turn = np.where(square, np.arctan2(aside, ahead), aside / np.maximum(np.abs(distance), 1e-6))
    bearings = wrapped(detections.bearing + turn)
    ranges[(along == math.inf) | np.isnan(detections.range) | instruments.relative[node]] = math.nan
    bearings[across == math.inf] = math.nan
    return detections._replace(
        range=ranges.round(DECIMALS), bearing=bearings.round(DECIMALS), rssi=rssi.round(2)
    )


def _phantoms(
    time: float, node: np.ndarray, instruments: Instruments, draws: np.ndarray
) -> FieldDetections:
    """Echoes of nothing, spread evenly over each sensor's view by pairs of uniform draws."""
    ranges = instruments.reach[node] * np.sqrt(draws[:, 0])
    bearings = instruments.fov[node] / 2 * (2 * draws[:, 1] - 1)
    ranges[instruments.along[node] == math.inf] = math.nan
    bearings[instruments.angle[node] == math.inf] = math.nan
    ranges, bearings = ranges.round(DECIMALS), bearings.round(DECIMALS)
    return FieldDetections.plain(
        np.full(len(node), time), node, ranges, bearings, np.full(len(node), None)
    )


def with_faults(
    instant: Instant,
    instruments: Instruments,
    faults: Sequence[SensorFault],
    seed: int,
    tile_of: np.ndarray,
) -> Instant:
    """Noisy sensors get more noise; stuck ones see nothing, or one echo that never changes.

    The instant must hold whole tiles. Stuck sensors of other tiles are added all the same.
    """
    if not any(fault.start <= instant.time < fault.end for fault in faults):
        return instant
    count, detections = len(instruments.layout), instant.detections
    health = health_at(faults, count, instant.time)
    noise, stuck = (
        health.noise[detections.node],
        (health.stuck_on | health.stuck_off)[detections.node],
    )
    noisy = (noise > 1) & ~stuck
    tiles, blurred = tile_of[detections.node], []
    for tile in np.unique(tiles[noisy]).tolist():
        own = noisy & (tiles == tile)
        chance = generator(seed + (tile << _STREAM_BITS), "noisy", repr(instant.time))
        scale = np.sqrt(noise[own] ** 2 - 1)
        blurred.append(_blurred(detections.take(own), instruments, scale, chance))
    node = np.flatnonzero(health.stuck_on)
    draws = generator(seed, "stuck").random((count, 2))[node]
    frozen = _phantoms(instant.time, node, instruments, draws)
    return instant._replace(
        detections=FieldDetections.joined([detections.take(~noisy & ~stuck), *blurred, frozen])
    )
