"""Simulated sensing: echoes of targets, with noise, clutter, flaws and sensor faults."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from onehop.algorithms.field.learning.sample import TYPICAL_RANGE
from onehop.algorithms.field.sensor import NEAR_FIELD
from onehop.algorithms.keyed import generator
from onehop.kinds.field.detections import FieldDetections, Instant, wrapped
from onehop.kinds.field.flaws import Flaws
from onehop.kinds.field.instruments import Instruments
from onehop.kinds.field.settings import SensorSettings, trait
from onehop.protocols.deployment import SensorFault
from onehop.protocols.tables import DECIMALS
from onehop.world.paths import Crowd
from onehop.world.sensor_health import health_at


def sense(
    crowds: Iterable[Crowd],
    instruments: Instruments,
    settings: SensorSettings,
    height: float,
    step: float,
    seed: int,
    first_draw: int = 0,
) -> Iterator[Instant]:
    """What healthy sensors would measure of each crowd, if they measured every echo."""
    layout, reach, poses = instruments.layout, instruments.reach, instruments.poses
    everyone, flaws = np.arange(len(layout)), Flaws(settings.flaws, len(layout), seed)
    sensors, before = KDTree(layout.points), None
    for number, crowd in enumerate(crowds, first_draw):
        chance = generator(seed, "sensing", number)
        if poses.moving:
            sensors = KDTree(poses.at(everyone, np.full(len(layout), crowd.time))[:2].T)
        near = sensors.sparse_distance_matrix(
            KDTree(crowd.points), float(reach.max()), output_type="ndarray"
        )
        near = near[near["v"] <= reach[near["i"]]]
        near = near[np.lexsort((near["j"], near["i"]))]
        near = near[chance.random(len(near)) >= settings.miss]
        near = near[flaws.visible(crowd.time, crowd.names)[near["j"]]]
        true = _exact(near, crowd, before, instruments, flaws, height, step)
        detections = _blurred(true, instruments, flaws.noise(number, len(true.node)), chance)
        if settings.clutter:
            node = np.repeat(everyone, chance.poisson(settings.clutter, len(layout)))
            clutter = _phantoms(crowd.time, node, instruments, chance.random((len(node), 2)))
            times = crowd.time - step * flaws.lags(node, clutter.label) * (before is not None)
            detections = FieldDetections.joined(
                [detections, clutter._replace(time=times.round(DECIMALS))]
            )
        detections = detections._replace(confidence=flaws.confidences(number, detections.label))
        yield Instant(crowd.time, detections, crowd.rows())
        before = crowd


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
    instant: Instant, instruments: Instruments, faults: Sequence[SensorFault], seed: int
) -> Instant:
    """Noisy sensors get more noise; stuck ones see nothing, or one echo that never changes."""
    if not any(fault.start <= instant.time < fault.end for fault in faults):
        return instant
    count, detections = len(instruments.layout), instant.detections
    health = health_at(faults, count, instant.time)
    noise, stuck = (
        health.noise[detections.node],
        (health.stuck_on | health.stuck_off)[detections.node],
    )
    noisy = (noise > 1) & ~stuck
    chance = generator(seed, "noisy", repr(instant.time))
    blurred = _blurred(detections.take(noisy), instruments, np.sqrt(noise[noisy] ** 2 - 1), chance)
    node = np.flatnonzero(health.stuck_on)
    draws = generator(seed, "stuck").random((count, 2))[node]
    frozen = _phantoms(instant.time, node, instruments, draws)
    return instant._replace(
        detections=FieldDetections.joined([detections.take(~noisy & ~stuck), blurred, frozen])
    )
