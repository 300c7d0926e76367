"""The tracks that a node has heard of, and which of them its echoes belong to."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from onehop.algorithms.field.association import assign
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import Forecast
from onehop.algorithms.field.sensor import Observation, variances
from onehop.algorithms.field.track import ENDED, expect
from onehop.protocols.field import FieldEstimate, Reading, TrackId

MOST_MISSED = 3  # estimates in a row, after which a track is forgotten


class KnownTrack(NamedTuple):
    """A track at the step being sensed. The last `missed` of its estimates did not arrive."""

    estimate: FieldEstimate
    missed: int
    age: int
    forecast: Forecast


TrackTable = dict[TrackId, tuple[float, FieldEstimate]]
"""Each track's last estimate, with when it arrived by this node's clock."""


def forget_old(table: TrackTable, now: float, step: float) -> None:
    for name, (then, _) in list(table.items()):
        if not 0 <= now - then < (MOST_MISSED + 1) * step:
            del table[name]


def identify(
    readings: Sequence[Observation],
    sensed: Sequence[Reading],
    table: TrackTable,
    now: float,
    model: FieldModel,
) -> list[KnownTrack | None]:
    """The track of each reading of the scan `sensed`, by its label or else by where it is."""
    if model.labelled:
        labels = [sensed[seen.number].label for seen in readings]
        named = [[table[label]] if label is not None and label in table else [] for label in labels]
        return [next(iter(_current(last, now, 0.0, 0.0, math.inf, model)), None) for last in named]
    known = _current(table.values(), now, *_disc_around(readings), model)
    chosen = assign(readings, [track.forecast for track in known], model)
    return [None if index is None else known[index] for index in chosen]


def _disc_around(readings: Sequence[Observation]) -> tuple[float, float, float]:
    """A disc that holds the readings and their noise. Tracks outside need no closer look."""
    sensor, _, distance, bearing = readings[0][:4]
    if len(readings) > 1 or distance is None or bearing is None:
        farthest = max([seen.range or sensor.reach for seen in readings])
        return sensor.x, sensor.y, farthest + 0.2 * sensor.reach
    x, y = sensor.x + distance * math.cos(bearing), sensor.y + distance * math.sin(bearing)
    along, across = variances(sensor, distance)
    return x, y, 4 * math.sqrt(along + across)


def _current(
    entries: Iterable[tuple[float, FieldEstimate]],
    now: float,
    near_x: float,
    near_y: float,
    radius: float,
    model: FieldModel,
) -> list[KnownTrack]:
    """The live tracks that might be in a disc at a sensing instant."""
    known = []
    step, wander = model.step, 6 * model.speed_variance
    oldest = now - (MOST_MISSED + 1) * step
    for then, estimate in entries:
        if oldest < then <= now:
            _, age, status, silent, _, _, _, state, _, _ = estimate
            dx, dy = state[0] - near_x, state[1] - near_y
            # Generous, and with no square roots: this runs for every echo and every track.
            elapsed = now - then + (silent + 1) * step
            speed = state[2] * state[2] + state[3] * state[3] + wander
            bound = elapsed * elapsed * speed + 16 * (state[4] + state[6])
            if dx * dx + dy * dy <= 2 * (radius * radius + bound) and status != ENDED:
                missed = int((now - then) / step)
                forecast = expect(estimate, missed, model)
                known.append(KnownTrack(estimate, missed, age + missed + 1, forecast))
    return known
