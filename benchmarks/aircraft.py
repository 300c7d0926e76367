"""Made-up air traffic: fast targets that each report seldom, on a clock of their own."""

import numpy as np
import pandas as pd

SPEED = 200.0  # m/s
PERIOD = 10.0  # s between one aircraft's reports
NOISE = 30.0  # m on each axis
_TICK = 0.1  # s
_HALF_SIDE = 60_000.0  # m, of the square in which flights begin


def air_traffic(seed: int, count: int = 40, duration: float = 1200.0) -> dict[str, pd.DataFrame]:
    """The `readings`, `sensors` and `truth` of `onehop.track`.

    Flights begin in the first half of the time, heading roughly for the middle, so that they cross.
    Every other one makes two turns, at up to the standard rate of 3 degrees a second.
    """
    draws = np.random.default_rng(seed)
    readings, truth = [], []
    for number in range(count):
        first = int(draws.uniform(0, duration / 2) / _TICK)
        ticks = first + np.arange(int(draws.uniform(0.3, 0.5) * duration / _TICK))
        rates = np.zeros(len(ticks))
        for begin in draws.integers(0, len(ticks), 2 * (number % 2)):
            length = int(draws.uniform(20, 60) / _TICK)
            rates[begin : begin + length] = np.radians(draws.uniform(1, 3)) * draws.choice([-1, 1])
        start = draws.uniform(-_HALF_SIDE, _HALF_SIDE, 2)
        course = np.arctan2(-start[1], -start[0]) + draws.normal(0, 0.5) + np.cumsum(rates) * _TICK
        x, y = start[:, None] + SPEED * _TICK * np.cumsum([np.cos(course), np.sin(course)], axis=1)
        path = pd.DataFrame({"time": (ticks * _TICK).round(1), "target": f"f{number}"})
        path = path.assign(x=x, y=y)
        reports = path.iloc[:: round(PERIOD / _TICK)].assign(sensor="radar")
        reports[["x", "y"]] += draws.normal(0, NOISE, (len(reports), 2))
        readings.append(reports)
        truth.append(path[ticks % round(1 / _TICK) == 0])
    sensors = pd.DataFrame({"sensor": ["radar"], "x": 0.0, "y": 0.0, "range": 250_000.0})
    tables = {"readings": readings, "truth": truth}
    return {"sensors": sensors} | {
        name: pd.concat(parts).sort_values(["time", "target"], ignore_index=True).round(1)
        for name, parts in tables.items()
    }
