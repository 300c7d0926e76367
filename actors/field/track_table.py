"""The tracks that a sensor has heard of, and which of them its detections belong to.

The table holds each track's last estimate, with the time at which it arrived. That time says how
many estimates the sensor has missed since, and so how far to predict, with no common clock.

Association has two stages. A coarse gate, which takes a few multiplications, picks the tracks that
could be near a detection. Usually that leaves one, which clearly fits. Only otherwise are the
tracks predicted in full and assigned by likelihood (`algorithms/field/association.py`).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from onehop.algorithms.field.association import assign
from onehop.algorithms.field.gating import NOISE_GATE, surely_gated
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.sensor import DataSheet, Observation, variances
from onehop.algorithms.field.track import ENDED, SHOWN, expect
from onehop.protocols.field import FieldEstimate, Reading, TrackId

MOST_MISSED = 3  # estimates in a row, after which a track is forgotten
_new = tuple.__new__  # twice as quick as a NamedTuple's own constructor

TrackTable = dict[TrackId, tuple[float, FieldEstimate]]
"""Each track's last estimate, with when it arrived by this node's clock."""


class KnownTrack(NamedTuple):
    """A track at the step being sensed."""

    estimate: FieldEstimate
    missed: int  # later estimates that did not arrive
    age: int  # at this step


def forget_old(table: TrackTable, now: float, step: float) -> None:
    for name, (then, _) in list(table.items()):
        if not 0 <= now - then < (MOST_MISSED + 1) * step:
            del table[name]


def by_label(
    detections: Sequence[Reading], table: TrackTable, now: float, model: FieldModel
) -> list[KnownTrack | None]:
    """The track of each detection, where detections name their targets."""
    tracks: list[KnownTrack | None] = []
    for detection in detections:
        label = detection.label
        named: TrackTable = {label: table[label]} if label is not None and label in table else {}
        tracks += _coarse_gate(named, now, 0.0, 0.0, math.inf, model) or [None]
    return tracks


def identify(
    readings: Sequence[Observation], table: TrackTable, now: float, model: FieldModel
) -> list[KnownTrack | None]:
    """The track of each of one sensor's readings, by global nearest neighbour."""
    known = _coarse_gate(table, now, *_disc_around(readings), model)
    forecasts = [expect(estimate, missed, model) for estimate, missed, _ in known]
    return [None if n is None else known[n] for n in assign(readings, forecasts, model)]


def identify_if_clear(
    sensor: DataSheet,
    noise: float,
    readings: Sequence[Reading],
    table: TrackTable,
    now: float,
    model: FieldModel,
) -> list[KnownTrack | None] | None:
    """What `identify` would say, if no reading has two tracks near it and none shares one.

    Returns None otherwise. `noise` is the sensor's `worst_noise`.
    """
    tracks: list[KnownTrack | None] = []
    for reading in readings:
        distance, bearing = reading.range, reading.bearing
        if distance is None or bearing is None or type(reading) is not Reading:
            return None
        if not 0 <= distance <= 1.1 * sensor.reach:
            return None
        x, y = sensor.x + distance * math.cos(bearing), sensor.y + distance * math.sin(bearing)
        near = _coarse_gate(table, now, x, y, NOISE_GATE * noise, model)
        if not near:
            tracks.append(None)
            continue
        track = near[0]
        estimate = track.estimate
        if len(near) > 1 or estimate.status != SHOWN or track in tracks:
            return None
        if not surely_gated(
            estimate.state, estimate.silent + track.missed, x, y, reading.lag, model
        ):
            return None
        tracks.append(track)
    return tracks


def _disc_around(readings: Sequence[Observation]) -> tuple[float, float, float]:
    """The centre and squared radius of a disc that holds the readings and their noise."""
    sensor, _, distance, bearing, _, _ = readings[0]
    if len(readings) > 1 or distance is None or bearing is None:
        farthest = max([seen.range or sensor.reach for seen in readings])
        return sensor.x, sensor.y, (farthest + 0.2 * sensor.reach) ** 2
    x, y = sensor.x + distance * math.cos(bearing), sensor.y + distance * math.sin(bearing)
    return x, y, NOISE_GATE * sum(variances(sensor, distance))


def _coarse_gate(
    table: TrackTable, now: float, x: float, y: float, squared_radius: float, model: FieldModel
) -> list[KnownTrack]:
    """The live tracks that might be in a disc at a sensing instant.

    A track can have gone t sqrt(v² + 6 speed_variance) in the time t, in any direction, and its
    last place is good to four deviations. The test squares the sum of that and the radius by
    (a + b)² <= 2 (a² + b²), which is generous and needs no root.
    """
    known = []
    step = model.step
    oldest = now - (MOST_MISSED + 1) * step
    for then, estimate in table.values():
        if oldest < then <= now:
            at_x, at_y, u, v, xx, _, yy, _, _, _, _, _, _, _ = estimate.state
            dx, dy, t = at_x - x, at_y - y, now - then + (estimate.silent + 1) * step
            travel = t * t * (u * u + v * v + 6.0 * model.speed_variance) + 16.0 * (xx + yy)
            if dx * dx + dy * dy <= 2.0 * (squared_radius + travel) and estimate.status != ENDED:
                missed = int((now - then) / step)
                known.append(_new(KnownTrack, (estimate, missed, estimate.age + missed + 1)))
    return known
