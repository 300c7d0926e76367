"""What a sensor could measure at one step, as far as its glimpses can tell.

Both methods of allocation choose among these options. For a known track, the place and its spread
are the track's prediction. For any other detection they are the glimpse's place, and a spread of
half the sensing range, which makes a first reading worth much.
"""

import math
import typing
from collections.abc import Callable, Sequence
from typing import NamedTuple

from onehop.actors.field.readings import observations
from onehop.actors.field.track_table import KnownTrack, TrackTable, by_label, identify
from onehop.actors.node import Context
from onehop.algorithms.field.association import scans
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.sensor import (
    DataSheet,
    Observation,
    coarse,
    information_at,
    posed,
    worst_noise,
)
from onehop.algorithms.field.track import expect
from onehop.algorithms.kalman import Symmetric
from onehop.protocols.codec import Message
from onehop.protocols.field import Reading, TrackId


class Option(NamedTuple):
    glimpse: Observation
    name: TrackId | None  # None for a detection that no track and no label explains
    known: KnownTrack | None
    x: float
    y: float
    spread: Symmetric  # m², the covariance of (x, y)
    information: Symmetric  # 1/m², that measuring it would give


Decided = Callable[[Context, list[int]], None]
"""Takes the numbers of the detections to measure."""


class Allocator(typing.Protocol):
    """One step's negotiation. It ends by calling the `Decided` that it was given."""

    def hear(self, ctx: Context, sender: int, message: Message) -> None: ...


def list_options(
    surveyed: DataSheet,
    glimpses: Sequence[Reading],
    table: TrackTable,
    now: float,
    model: FieldModel,
) -> list[Option]:
    """One for each detection of the step's last scan."""
    rough = coarse(surveyed)
    seen = observations(rough, glimpses, range(len(glimpses)))
    seen = seen if model.own_clocks else scans(seen, model)[-1]
    latest = [glimpses[glimpse.number] for glimpse in seen]
    if model.labelled:
        tracks = by_label(latest, table, now, model)
    else:
        tracks = identify(surveyed, latest, (), worst_noise(rough), table, now, model)
    options = []
    for glimpse, track in zip(seen, tracks, strict=True):
        name: TrackId | None = glimpses[glimpse.number].label
        sensor = posed(surveyed, glimpse.sensor.pose)
        if track and track.estimate.response:
            name = track.estimate.track
            x, y, xx, xy, yy = expect(track.estimate, track.missed, model).place(0.0, model)
        else:
            distance, bearing = glimpse.range or sensor.reach / 2, glimpse.bearing or 0.0
            x, y = sensor.x + distance * math.cos(bearing), sensor.y + distance * math.sin(bearing)
            xx, xy, yy = sensor.reach**2 / 4, 0.0, sensor.reach**2 / 4
        information = information_at(sensor, x, y)
        options.append(Option(glimpse, name, track, x, y, (xx, xy, yy), information))
    return options


def nearest(glimpses: Sequence[Reading], capacity: int) -> list[int]:
    """The numbers of the strongest detections, for a sensor that asks nobody."""
    numbers = range(len(glimpses))
    if len(glimpses) <= capacity:
        return list(numbers)
    return sorted(
        sorted(numbers, key=lambda n: (glimpses[n].range or 0.0, glimpses[n].lag))[:capacity]
    )
