"""From a tracker's settings, with everything learned, to what each node is deployed with."""

import math
from typing import Any

import numpy as np
from msgspec.structs import asdict
from scipy.spatial import KDTree

from onehop.actors.field.settings import FieldTrackerSettings
from onehop.algorithms.field.doors import Doors
from onehop.algorithms.field.model import FieldModel
from onehop.kinds.field.instruments import Instruments
from onehop.kinds.field.settings import trait

_APART = 1.25  # of two sensors' ranges: closer than this, a target can cross from one to the other


def model_of(
    tracker: FieldTrackerSettings, step: float, period: float, origin: tuple[float, float]
) -> FieldModel:
    calm, speed = tracker.acceleration_variance, tracker.speed_sd
    assert calm and speed
    given: dict[str, Any] = {**asdict(tracker.model), "period": period}
    given["doors"] = Doors(given["door_size"], given["doors"], origin) if given["doors"] else None
    fine: dict[str, Any] = {"manoeuvre_variance": 10 * calm, "manoeuvres": 0.02}
    fine |= {name: given[name] for name in FieldModel._fields if given.get(name) is not None}
    return FieldModel(
        step=step,
        acceleration_variance=calm,
        speed_variance=speed**2,
        clutter=tracker.clutter or 0.0,
        gate=tracker.gate**2,
        coast=tracker.coast,
        labelled=tracker.association == "known",
        **fine,
    )


def standalone_sensors(instruments: Instruments, tracker: FieldTrackerSettings) -> frozenset[int]:
    """See `Rules.lone`. A sensor that must choose what to measure is not among them."""
    layout, reach = instruments.layout, instruments.reach
    if tracker.association == "known" or (instruments.poses.moving and len(layout) > 1):
        return frozenset()
    standalone = np.isfinite(instruments.along + instruments.angle) & np.isnan(
        trait(layout, "capacity")
    )
    if len(layout) > 1:
        nearest = KDTree(layout.points).query(layout.points, [2])[0][:, 0]
        standalone &= nearest > _APART * (reach + reach.max())
    return frozenset(np.flatnonzero(standalone).tolist())


def origin_of(instruments: Instruments) -> tuple[float, float]:
    layout = instruments.layout
    return float(np.median(layout.x).round()), float(np.median(layout.y).round())


def span_of_sensors(instruments: Instruments) -> float:
    return math.hypot(np.ptp(instruments.layout.x), np.ptp(instruments.layout.y))
