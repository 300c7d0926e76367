"""A sensor's noise, and what one of its readings says about a position."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from onehop.algorithms.kalman import Symmetric

NEAREST = 2.0  # m; the signal is no stronger inside this distance
RINGS, SECTORS = 16, 32  # the cells to which cheap sensing can place an echo
_LIGHT, _BANDWIDTH, _ANTENNAS = 299_792_458.0, 10e6, 4
# Cramér-Rao bounds at a signal-to-noise ratio of 1.
_RANGE_BOUND = _LIGHT**2 / (32 * math.pi**2 * _BANDWIDTH**2 * _ANTENNAS)
_BEARING_BOUND = 6 / (math.pi**2 * _ANTENNAS * (_ANTENNAS**2 - 1))

Fix = tuple[float, float, float, float, float]
"""A position and its information matrix, which has rank 1 for a lone range or bearing."""


class Sensor(NamedTuple):
    """A data sheet. A variance is infinite for what the sensor does not measure."""

    address: int
    x: float
    y: float
    reach: float
    range_variance: float
    bearing_variance: float
    across_variance: float  # m² across the line of sight, whatever the distance
    fades: bool  # the variances hold at the edge, and shrink with distance squared


class Observation(NamedTuple):
    """A reading with its sensor. It was taken `lag` seconds before the step that it belongs to."""

    sensor: Sensor
    number: int
    range: float | None
    bearing: float | None
    lag: float

    @property
    def whole(self) -> bool:
        """Whether it gives a position by itself."""
        return self.range is not None and self.bearing is not None

    @property
    def rank(self) -> tuple[float, int]:
        """Lowest for the sensor nearest the target, in a way that every node agrees on."""
        return math.inf if self.range is None else round(self.range, 3), self.sensor.address


def data_sheet(address: int, x: float, y: float, traits: Mapping[str, float]) -> Sensor:
    """Stated deviations of range and bearing come first, then of position, then `snr_db`."""
    along, angle = traits.get("range_sd", math.nan) ** 2, traits.get("bearing_sd", math.nan) ** 2
    position = traits.get("position_sd", math.nan) ** 2
    across, fades = 0.0, False
    if math.isnan(along) and math.isnan(angle):
        if math.isnan(position):
            fades, ratio = True, 10 ** (traits.get("snr_db", 0.0) / 10)
            along, angle = _RANGE_BOUND / ratio, _BEARING_BOUND / ratio
        else:
            along, angle, across = position, 0.0, position
    if math.isnan(along) or not traits.get("measures_range", 1):
        along = math.inf
    if math.isnan(angle) or not traits.get("measures_bearing", 1):
        angle = math.inf
    return Sensor(address, x, y, traits["range"], along, angle, across, fades)


def coarse(sensor: Sensor) -> Sensor:
    """The same sensor when it only senses: a reading rounded to a ring and a sector."""
    return sensor._replace(
        range_variance=sensor.range_variance + (sensor.reach / RINGS) ** 2 / 12,
        bearing_variance=sensor.bearing_variance + (2 * math.pi / SECTORS) ** 2 / 12,
        fades=False,
    )


def variances(sensor: Sensor, distance: float) -> tuple[float, float]:
    """m² of noise along and across the line of sight, for a target at this distance."""
    _, _, _, reach, along, angle, across, fades = sensor
    if fades:
        share = (distance if distance > NEAREST else NEAREST) / reach
        along *= share * share
        angle *= share * share
    blur = along if along < math.inf else 1e-4 * reach * reach  # the distance is not exact either
    return along, across + (distance * distance + blur) * angle


def information_at(sensor: Sensor, x: float, y: float) -> Symmetric:
    """The information that measuring a target at (x, y) would give."""
    dx, dy = x - sensor.x, y - sensor.y
    distance = math.sqrt(dx * dx + dy * dy)
    cos, sin = (dx / distance, dy / distance) if distance else (1.0, 0.0)
    along, across = variances(sensor, distance)
    return _rotated(cos, sin, 1 / along, 1 / across)


def fix_of(seen: Observation, x: float = 0.0, y: float = 0.0, spread: float = 0.0) -> Fix:
    """The reading as a position with its information.

    A lone range or bearing is linearised about a guess (x, y) with variance `spread`.
    """
    sensor, _, distance, bearing, _ = seen
    if distance is None or bearing is None:
        return _lone_fix(seen, x - sensor.x, y - sensor.y, spread)
    cos, sin = math.cos(bearing), math.sin(bearing)
    along, across = variances(sensor, distance)
    # An error of bearing bends along an arc, which a sharp range must allow for.
    forth, aside = 1 / (along + 0.75 * across * across / (distance * distance + across)), 1 / across
    excess = (forth - aside) * cos
    return (
        sensor.x + distance * cos,
        sensor.y + distance * sin,
        aside + excess * cos,
        excess * sin,
        forth - excess * cos,
    )


def misfit(fix: Fix, x: float, y: float, xx: float, xy: float, yy: float) -> tuple[float, float]:
    """The squared Mahalanobis distance from a fix to a position with covariance P, and |I + PL|."""
    fix_x, fix_y, a, b, c = fix
    dx, dy, sharpness = fix_x - x, fix_y - y, a * c - b * b
    growth = 1 + xx * a + 2 * xy * b + yy * c + (xx * yy - xy * xy) * sharpness
    if growth < 1e-12:  # only for a negative P, as in leaving out the one fix that there is
        return 0.0, 1.0
    distance = (
        (a + sharpness * yy) * dx * dx
        + 2 * (b - sharpness * xy) * dx * dy
        + (c + sharpness * xx) * dy * dy
    )
    return distance / growth, growth


def blurred(fix: Fix, dx: float, dy: float, variance: float) -> Fix:
    """The fix moved by (dx, dy), a step that has this variance on each axis."""
    x, y, a, b, c = fix
    extra = (a * c - b * b) * variance
    scale = 1 / (1 + variance * (a + c + extra))
    return x + dx, y + dy, (a + extra) * scale, b * scale, (c + extra) * scale


def stray_cost(seen: Observation, fix: Fix, rate: float) -> float:
    """-2 log likelihood, on the scale of `misfit`, of a stray, at `rate` of them a scan."""
    _, _, a, b, c = fix
    area = seen.sensor.reach**2
    if seen.range is None or seen.bearing is None:
        return math.log(1 + area * (a + c) / (2 * math.pi * rate * rate))
    return math.log(1 + area * area * abs(a * c - b * b) / (4 * rate * rate))


def _lone_fix(seen: Observation, dx: float, dy: float, spread: float) -> Fix:
    sensor, _, distance, bearing, _ = seen
    guess = math.sqrt(dx * dx + dy * dy)
    if distance is not None:
        cos, sin = (dx / guess, dy / guess) if guess else (1.0, 0.0)
        bend = 0.5 * spread * spread / (guess * guess + spread + 1e-12)
        weights = 1 / (variances(sensor, distance)[0] + bend), 0.0
    else:
        assert bearing is not None
        cos, sin = math.cos(bearing), math.sin(bearing)
        distance = max(dx * cos + dy * sin, 0.0)
        across = variances(sensor, math.sqrt(guess * guess + spread))[1]
        # A guess behind the sensor is far from the ray, however near it is to its line.
        weights = (0.0 if distance else 1 / (across + spread)), 1 / across
    return (sensor.x + distance * cos, sensor.y + distance * sin, *_rotated(cos, sin, *weights))


def _rotated(cos: float, sin: float, along: float, across: float) -> Symmetric:
    return (
        along * cos * cos + across * sin * sin,
        (along - across) * cos * sin,
        along * sin * sin + across * cos * cos,
    )
