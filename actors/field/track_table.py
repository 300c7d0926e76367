"""The tracks that a sensor has heard of, and which of them its detections belong to.

The table holds each track's last estimate, with the time at which it arrived. That time says how
many estimates the sensor has missed since, and so how far to predict, with no common clock.

Association has two stages. A coarse gate, which takes a few multiplications, picks the tracks that
could be near a detection. Usually that leaves one, which clearly fits. Only otherwise are the
tracks predicted in full and assigned by likelihood (`algorithms/field/association.py`).
"""

from collections.abc import Iterable, Sequence
from math import cos, inf, sin
from typing import NamedTuple

from onehop.actors.field.readings import observation
from onehop.algorithms.field.association import assign
from onehop.algorithms.field.gating import NOISE_GATE, surely_gated, surely_outside
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.sensor import DataSheet, Observation, coarse, variances
from onehop.algorithms.field.track import ENDED, SHOWN, expect
from onehop.protocols.field import FieldEstimate, Reading, TrackId

MOST_MISSED = 3  # estimates in a row, after which a track is forgotten
_FEW = 8  # detections; with more, the assignment's own index is quicker than a gate for each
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


def arrived_since(table: TrackTable, name: TrackId, time: float) -> bool:
    then, _ = table.get(name, (time, None))
    return then > time


def by_label(
    detections: Sequence[Reading], table: TrackTable, now: float, model: FieldModel
) -> list[KnownTrack | None]:
    """The track of each detection, where detections name their targets."""
    tracks: list[KnownTrack | None] = []
    for detection in detections:
        label = detection.label
        named: TrackTable = {label: table[label]} if label is not None and label in table else {}
        tracks += _coarse_gate(named, now, 0.0, 0.0, inf, model) or [None]
    return tracks


def identify(
    sensor: DataSheet,
    detections: Sequence[Reading],
    measured: Sequence[int],
    noise: float,
    table: TrackTable,
    now: float,
    model: FieldModel,
) -> list[KnownTrack | None]:
    """The track of each detection. Those whose numbers are not `measured` are glimpses.

    `noise` is at least that of any detection in range, in m² (`worst_noise`).
    """
    tracks: list[KnownTrack | None] = []
    unclear: list[int] = []
    rivals: list[KnownTrack] = []  # the tracks near the unclear detections
    farthest = 1.1 * sensor.reach if len(detections) <= _FEW else -1.0
    for detection in detections:
        distance, bearing = detection.range, detection.bearing
        if (
            distance is None
            or bearing is None
            or not 0.0 <= distance <= farthest
            or type(detection) is not Reading
        ):
            return _all_assigned(sensor, detections, measured, table, now, model)
        x, y = sensor.x + distance * cos(bearing), sensor.y + distance * sin(bearing)
        near = _coarse_gate(table, now, x, y, NOISE_GATE * noise, model)
        if len(near) > 1:
            near = [one for one in near if not _is_outside(one, x, y, detection.lag, noise, model)]
        if len(near) == 1 and (only := near[0]) not in tracks:
            estimate = only.estimate
            if estimate.status == SHOWN and surely_gated(
                estimate.state, only.missed + estimate.silent, x, y, detection.lag, model
            ):
                tracks.append(only)
                continue
        if near:
            unclear.append(len(tracks))
            rivals += [track for track in near if track not in rivals]
        tracks.append(None)
    if unclear:
        unclear = [n for n, track in enumerate(tracks) if n in unclear or track in rivals]
        seen = _observed(sensor, detections, measured, unclear)
        for number, track in zip(unclear, _assigned(seen, rivals, model), strict=True):
            tracks[number] = track
    return tracks


def _is_outside(
    track: KnownTrack, x: float, y: float, lag: float, noise: float, model: FieldModel
) -> bool:
    estimate = track.estimate
    fresh_and_calm = not (track.missed or estimate.silent or estimate.modes or lag < 0)
    return fresh_and_calm and surely_outside(estimate.state, x, y, lag, noise, model)


def _all_assigned(
    sensor: DataSheet,
    detections: Sequence[Reading],
    measured: Sequence[int],
    table: TrackTable,
    now: float,
    model: FieldModel,
) -> list[KnownTrack | None]:
    """`identify` without its short cuts, for detections of any sort and number."""
    seen = _observed(sensor, detections, measured, range(len(detections)))
    return _assigned(seen, _coarse_gate(table, now, *_disc_around(seen), model), model)


def _observed(
    sensor: DataSheet,
    detections: Sequence[Reading],
    measured: Sequence[int],
    numbers: Iterable[int],
) -> list[Observation]:
    rough, sharp = coarse(sensor) if len(measured) < len(detections) else sensor, set(measured)
    return [observation(sensor if n in sharp else rough, n, detections[n]) for n in numbers]


def _assigned(
    readings: Sequence[Observation], known: Sequence[KnownTrack], model: FieldModel
) -> list[KnownTrack | None]:
    forecasts = [expect(track.estimate, track.missed, model) for track in known]
    return [None if n is None else known[n] for n in assign(readings, forecasts, model)]


def _disc_around(readings: Sequence[Observation]) -> tuple[float, float, float]:
    """The centre and squared radius of a disc that holds the readings and their noise."""
    sensor, _, distance, bearing, _, _ = readings[0]
    if len(readings) > 1 or distance is None or bearing is None:
        farthest = max([seen.range or sensor.reach for seen in readings])
        return sensor.x, sensor.y, (farthest + 0.2 * sensor.reach) ** 2
    x, y = sensor.x + distance * cos(bearing), sensor.y + distance * sin(bearing)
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
    step, wander = model.step, 6.0 * model.speed_variance
    oldest = now - (MOST_MISSED + 1) * step
    for then, estimate in table.values():
        if oldest < then <= now:
            at_x, at_y, u, v, xx, _, yy = estimate.state[:7]
            dx, dy, t = at_x - x, at_y - y, now - then + (estimate.silent + 1) * step
            travel = t * t * (u * u + v * v + wander) + 16.0 * (xx + yy)
            if dx * dx + dy * dy <= 2.0 * (squared_radius + travel) and estimate.status != ENDED:
                missed = int((now - then) / step)
                known.append(_new(KnownTrack, (estimate, missed, estimate.age + missed + 1)))
    return known
