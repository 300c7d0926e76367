"""The tracks that a node has heard of, and which of them its echoes belong to."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from onehop.algorithms.field.association import assign
from onehop.algorithms.field.motion import Forecast, Model
from onehop.algorithms.field.sensor import Observation, Sensor
from onehop.algorithms.field.track import ENDED, Track, expect
from onehop.algorithms.kalman import State
from onehop.protocols.field import Estimate, Name

MOST_MISSED = 3  # estimates in a row, after which a track is forgotten


class Known(NamedTuple):
    """A track at the step being sensed. The last `missed` of its estimates did not arrive."""

    estimate: Estimate
    missed: int
    forecast: Forecast

    @property
    def beat(self) -> int:
        return self.estimate.beat + self.missed + 1


Heard = dict[Name, tuple[float, Estimate]]
"""Each track's last estimate, with when it arrived by this node's clock."""


def as_track(estimate: Estimate) -> Track:
    return Track(*estimate[:7], State(*estimate.state))


def forget_old(heard: Heard, now: float, step: float) -> None:
    for name, (then, _) in list(heard.items()):
        if not 0 <= now - then < (MOST_MISSED + 1) * step:
            del heard[name]


def nearby(heard: Heard, now: float, sensor: Sensor, reach: float, model: Model) -> list[Known]:
    """The tracks that might be within `reach` of the sensor at a sensing instant."""
    known = []
    step, wander = model.step, 3 * math.sqrt(model.speed_variance)
    for then, estimate in heard.values():
        missed = int((now - then) / step)
        if missed > MOST_MISSED or now < then or estimate.status == ENDED:
            continue
        state = estimate.state
        x, y, u, v, xx, _, yy = state[:7]
        elapsed = (estimate.silent + missed + 1) * step
        margin = elapsed * (abs(u) + abs(v) + wander) + 4 * math.sqrt(xx + yy)
        if model.labelled or math.hypot(x - sensor.x, y - sensor.y) <= reach + margin:
            forecast = expect(state, estimate.status, estimate.silent, missed, model)
            known.append(Known(estimate, missed, forecast))
    return known


def identify(
    readings: Sequence[Observation],
    labels: Sequence[str | None],
    known: Sequence[Known],
    model: Model,
) -> list[Known | None]:
    """The track of each reading, by its label or else by where it is."""
    if model.labelled:
        by_label: dict[Name | None, Known] = {track.estimate.track: track for track in known}
        return [by_label.get(label) for label in labels]
    chosen = assign(readings, [track.forecast for track in known], model)
    return [None if index is None else known[index] for index in chosen]
