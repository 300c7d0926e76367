"""Which sensors are stuck or noisy at a given time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onehop.protocols.deployment import SensorFault


class Health(NamedTuple):
    """For each sensor: whether it is stuck on or off, and how many times its usual noise it has."""

    stuck_on: np.ndarray
    stuck_off: np.ndarray
    noise: np.ndarray


def health_at(faults: Sequence[SensorFault], sensors: int, time: float) -> Health:
    health = Health(np.zeros(sensors, bool), np.zeros(sensors, bool), np.ones(sensors))
    for fault in faults:
        if fault.start <= time < fault.end:
            nodes = list(fault.nodes)
            health.noise[nodes] *= fault.noise
            if fault.stuck:
                health.stuck_on[nodes] = fault.stuck == "on"
                health.stuck_off[nodes] = fault.stuck == "off"
    return health
