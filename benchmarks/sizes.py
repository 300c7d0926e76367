"""Each kind at any size, with the density of sensors and targets held fixed."""

import math
from typing import Any

FIELD_SIDE = 1470.0  # m, for 10,000 sensors


def field(sensors: int, duration: float) -> dict[str, Any]:
    side = [0.0, round(FIELD_SIDE * math.sqrt(sensors / 10_000), 1)]
    counts = {"sensors.count": sensors, "targets.count": max(1, sensors // 20)}
    return {**counts, "area.x": side, "area.y": side, "duration": duration}


def corridor(sensors: int, duration: float) -> dict[str, Any]:
    layout = {"sensors.count": sensors, "sensors.length": 10.0 * (sensors - 1)}
    traffic = {"targets.speed_limits": [0.5, 4.0], "duration": duration}
    return {**layout, **traffic, "tracker.method": "online"}


def binary(sensors: int, duration: float) -> dict[str, Any]:
    """For the example `binary-small`: a line, with a target for every 25 sensors."""
    counts = {"sensors.count": sensors, "targets.count": max(1, sensors // 25)}
    return {**counts, "area.x": [0.0, sensors - 1.0], "duration": duration}


def binary_plane(sensors: int, duration: float) -> dict[str, Any]:
    """For the example `binary-small`: a grid one range apart, with a target for every 200."""
    side = [0.0, math.sqrt(sensors)]
    counts = {"sensors.count": sensors, "targets.count": max(1, sensors // 200)}
    return {**counts, "area.x": side, "area.y": side, "duration": duration}


def binary_motion(sensors: int, duration: float) -> dict[str, Any]:
    """For the example `binary-home`: an open floor, a PIR every 4 m, and a person for every 100."""
    side = [0.0, 4 * math.sqrt(sensors)]
    pirs = {"sensors.layout": "grid", "sensors.count": sensors, "sensors.range": 3.0}
    people = {"targets.count": max(1, sensors // 100), "targets.outings": 0}
    run = {"duration": duration, "score.cutoff": 4.0}
    return {**pirs, **people, **run, "area.x": side, "area.y": side}


def pursuit(robots: int, duration: float) -> dict[str, Any]:
    """For a scenario with no waypoints: a wandering target for every 20 robots."""
    side = [0.0, round(25 * math.sqrt(robots))]
    counts = {"sensors.count": robots, "targets.count": max(1, robots // 20)}
    return {**counts, "area.x": side, "area.y": side, "duration": duration}
