"""Where the moving nodes of one host are. Each drives in a straight line and then stops."""

import math
from collections.abc import Sequence

import numpy as np

from onehop.network.device import Device

_SHORTEST_DRIVE = 1e-9  # s; even at infinite speed a node is still in place when it sets out


class Motion:
    def __init__(self, devices: Sequence[Device]) -> None:
        self._devices = list(devices)
        self._row = {device.id: row for row, device in enumerate(devices)}
        # Columns: x, y, dx, dy, departure, duration.
        legs = [(device.x, device.y, 0.0, 0.0, 0.0, 1.0) for device in devices]
        self._legs = np.array(legs).reshape(-1, 6)
        self._travelled = [0.0] * len(devices)
        self._cached_at = math.nan
        self._cached = (np.empty(0), np.empty(0))

    def position(self, node: int, now: float) -> tuple[float, float]:
        x, y, dx, dy, done = self._leg(node, now)
        return x + dx * done, y + dy * done

    def travel(self, node: int, now: float) -> float:
        _, _, dx, dy, done = self._leg(node, now)
        return self._travelled[self._row[node]] + math.sqrt(dx * dx + dy * dy) * done

    def drive(self, node: int, now: float, goal: tuple[float, float], speed: float) -> None:
        row = self._row[node]
        x, y = self.position(node, now)
        self._travelled[row] = self.travel(node, now)
        dx, dy = (goal[0] - x, goal[1] - y) if speed > 0 else (0.0, 0.0)
        duration = math.sqrt(dx * dx + dy * dy) / speed if speed > 0 else 0.0
        self._legs[row] = (x, y, dx, dy, now, max(duration, _SHORTEST_DRIVE))

    def goal(self, node: int) -> tuple[float, float, float]:
        """Where the latest drive ends, and how long it takes."""
        x, y, dx, dy, _, duration = self._legs[self._row[node]].tolist()
        return x + dx, y + dy, duration

    def within(self, x: float, y: float, reach: float, now: float) -> list[Device]:
        if now != self._cached_at:
            legs = self._legs
            done = np.clip((now - legs[:, 4]) / legs[:, 5], 0.0, 1.0)
            self._cached = (legs[:, 0] + legs[:, 2] * done, legs[:, 1] + legs[:, 3] * done)
            self._cached_at = now
        dx, dy = self._cached[0] - x, self._cached[1] - y
        rows = np.flatnonzero(dx * dx + dy * dy <= reach * reach)
        return [self._devices[row] for row in rows.tolist()]

    def _leg(self, node: int, now: float) -> tuple[float, float, float, float, float]:
        x, y, dx, dy, departure, duration = self._legs[self._row[node]].tolist()
        return x, y, dx, dy, min(max((now - departure) / duration, 0.0), 1.0)
