"""What a sensor could measure at one step, as far as its coarse sensing can tell."""

import typing
from collections.abc import Callable, Sequence
from typing import NamedTuple

from onehop.actors.field.hearsay import Known, identify
from onehop.actors.field.reporting import observations
from onehop.actors.node import Context
from onehop.algorithms.field.association import scans
from onehop.algorithms.field.motion import Model
from onehop.algorithms.field.sensor import Observation, Sensor, coarse, fix_of, information_at
from onehop.algorithms.kalman import Symmetric
from onehop.protocols.codec import Message
from onehop.protocols.field import Name, Reading


class Option(NamedTuple):
    glimpse: Observation
    name: Name | None  # None for an echo that no track and no label explains
    known: Known | None
    x: float
    y: float
    spread: Symmetric
    information: Symmetric


Decided = Callable[[Context, list[int]], None]
"""Takes the numbers of the echoes to measure."""


class Allocator(typing.Protocol):
    """One step's negotiation. It ends by calling the `Decided` that it was given."""

    def hear(self, ctx: Context, sender: int, message: Message) -> None: ...


def list_options(
    sensor: Sensor, glimpses: Sequence[Reading], known: Sequence[Known], model: Model
) -> list[Option]:
    """One for each echo of the step's last scan."""
    seen = scans(observations(coarse(sensor), glimpses, range(len(glimpses))), model.period)[-1]
    labels = [glimpses[glimpse.number][3] for glimpse in seen]
    options = []
    for glimpse, label, track in zip(
        seen, labels, identify(seen, labels, known, model), strict=True
    ):
        name: Name | None = label
        if track:
            name, (x, y, xx, xy, yy) = track.estimate.track, track.forecast[:5]
        else:
            vague = (sensor.reach / 2) ** 2
            x, y = fix_of(glimpse._replace(range=glimpse.range or sensor.reach / 2), *sensor[1:3])[
                :2
            ]
            xx, xy, yy = vague, 0.0, vague
        information = information_at(sensor, x, y)
        options.append(Option(glimpse, name, track, x, y, (xx, xy, yy), information))
    return options


def nearest(glimpses: Sequence[Reading], capacity: int) -> list[int]:
    """The numbers of the strongest echoes of the latest scans, for a sensor that asks nobody."""
    numbers = range(len(glimpses))
    if len(glimpses) <= capacity:
        return list(numbers)
    return sorted(sorted(numbers, key=lambda n: (glimpses[n][0] or 0.0, glimpses[n][2]))[:capacity])
