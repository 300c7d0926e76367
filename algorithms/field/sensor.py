"""The sensor model: a sensor's noise, and what one of its readings says about a position.

A range r and a bearing t from a sensor at s put the target at s + r (cos t, sin t), equation 2 of
Fu, Ling and Tian. The noise is an ellipse, with these variances in m²:

    along the line of sight    range_variance
    across it                  r² bearing_variance + across_variance

A `Fix` is that position with the inverse of that covariance, its information L (1/m²). A partial
reading, a range or a bearing alone, informs in one direction only, and is linearised about a guess
as in an extended Kalman filter.

For a sensor that states only a signal-to-noise ratio, the variances are Cramér-Rao bounds for a
bandwidth W of 10 MHz and N = 4 antennas, and the ratio grows as 1/r² towards the sensor:

    range_variance = c² / (32 pi² W² N SNR)        bearing_variance = 6 / (pi² N (N² - 1) SNR)

Tracking is in the plane. A sensor that is `rise` above the target measures a slant range s, and
an `Observation` holds the ground range, sqrt(s² - rise²). Noise can make s shorter than the rise;
the ground range is then given a minus sign, so that s can still be recovered from it.

Signal strength follows the log-distance law, rssi = rssi_at_1m - 10 n log10(s). It is turned into
the range that the law gives, whose logarithm, not itself, has Gaussian noise.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from onehop.algorithms.kalman import Symmetric
from onehop.algorithms.sight import View, hidden

NEAREST = 2.0  # m; the signal is no stronger inside this distance
NEAR_FIELD = 0.25  # m²; the law of signal strength does not hold closer than this
RINGS, SECTORS = 16, 32  # the cells to which a glimpse can place a detection
_LIGHT, _BANDWIDTH, _ANTENNAS = 299_792_458.0, 10e6, 4
# Cramér-Rao bounds at a signal-to-noise ratio of 1.
_RANGE_BOUND = _LIGHT**2 / (32 * math.pi**2 * _BANDWIDTH**2 * _ANTENNAS)
_BEARING_BOUND = 6 / (math.pi**2 * _ANTENNAS * (_ANTENNAS**2 - 1))

Fix = tuple[float, float, float, float, float]
"""x, y and the information matrix (a, b, c). A plain tuple, since millions are made."""


class DataSheet(NamedTuple):
    """What is known of a sensor. A variance is infinite for what the sensor does not measure."""

    address: int
    x: float
    y: float
    reach: float  # m, its sensing range
    range_variance: float  # m²
    bearing_variance: float  # rad²
    across_variance: float  # m² across the line of sight, whatever the distance
    fades: bool  # the variances hold at the edge, and shrink with distance squared
    rise: float = 0.0  # m above the targets
    relative: bool = False  # ranges come from signal strength; their variance is of the logarithm
    heading: float = 0.0
    fov: float = math.tau  # the whole angle that it sees, about its heading
    pose: tuple[float, ...] = ()  # if it has moved: by how much in x and y, and its heading
    view: View = ()  # the walls that bound what it sees


class Observation(NamedTuple):
    """A reading with its sensor. It was taken `lag` seconds before the step that it belongs to."""

    sensor: DataSheet
    number: int
    range: float | None
    bearing: float | None
    lag: float
    doubt: float = 1.0  # how many times as likely as usual it is to be clutter

    @property
    def whole(self) -> bool:
        """Whether it gives a position by itself."""
        return self.range is not None and self.bearing is not None

    @property
    def rank(self) -> tuple[float, int]:
        """Lowest for the sensor nearest the target, in a way that every node agrees on."""
        return math.inf if self.range is None else round(self.range, 3), self.sensor.address


def data_sheet(
    address: int, x: float, y: float, traits: Mapping[str, float], height: float | None = None
) -> DataSheet:
    """Stated deviations of range and bearing come first, then of position, then `snr_db`."""
    along, angle = traits.get("range_sd", math.nan) ** 2, traits.get("bearing_sd", math.nan) ** 2
    position = traits.get("position_sd", math.nan) ** 2
    across, fades = 0.0, False
    relative = traits.get("rssi_sd", 0.0) > 0 and traits.get("path_loss_exponent", 0.0) > 0
    if relative:
        along = (traits["rssi_sd"] * math.log(10) / (10 * traits["path_loss_exponent"])) ** 2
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
    rise = 0.0 if height is None else stated(traits, "z", height) - height
    view = stated(traits, "heading", 0.0), stated(traits, "fov", math.tau)
    return DataSheet(
        address, x, y, traits["range"], along, angle, across, fades, rise, relative, *view
    )


def stated(traits: Mapping[str, float], name: str, otherwise: float) -> float:
    value = traits.get(name, math.nan)
    return otherwise if math.isnan(value) else value


def posed(sensor: DataSheet, pose: tuple[float, ...]) -> DataSheet:
    if not pose:
        return sensor
    dx, dy, heading = pose
    return sensor._replace(x=sensor.x + dx, y=sensor.y + dy, heading=heading, pose=pose)


def faces(sensor: DataSheet, x: float, y: float, slack: float = 1.0) -> bool:
    """Whether a point lies within the sensor's field of view, however far away."""
    if sensor.fov >= math.tau:
        return True
    turn = math.remainder(math.atan2(y - sensor.y, x - sensor.x) - sensor.heading, math.tau)
    return abs(turn) <= slack * sensor.fov / 2


def sees(sensor: DataSheet, x: float, y: float) -> bool:
    if math.hypot(x - sensor.x, y - sensor.y) > sensor.reach or not faces(sensor, x, y):
        return False
    return not (sensor.view and behind_wall(sensor, x, y))


def behind_wall(sensor: DataSheet, x: float, y: float) -> bool:
    return hidden(sensor.view, sensor.x, sensor.y, x, y)


def coarse(sensor: DataSheet) -> DataSheet:
    """The same sensor when it only senses: a reading rounded to a ring and a sector."""
    ring = 0.0 if sensor.relative else sensor.reach / RINGS
    return sensor._replace(
        range_variance=sensor.range_variance + ring * ring / 12,
        bearing_variance=sensor.bearing_variance + (2 * math.pi / SECTORS) ** 2 / 12,
        fades=False,
    )


def variances(sensor: DataSheet, distance: float) -> tuple[float, float]:
    """m² of noise along and across the line of sight, for a target at this distance."""
    along, angle, reach = sensor.range_variance, sensor.bearing_variance, sensor.reach
    if sensor.fades:
        share = (distance if distance > NEAREST else NEAREST) / reach
        along *= share * share
        angle *= share * share
    if sensor.rise or sensor.relative:
        rise, relative = sensor.rise, sensor.relative
        slant = distance * distance + rise * rise + NEAR_FIELD * relative  # m²
        along *= slant if relative else 1.0
        if rise and along < math.inf:  # under the sensor, moving hardly changes the range
            along *= slant / (distance * distance + abs(rise) * math.sqrt(along))
    blur = along if along < math.inf else 1e-4 * reach * reach  # the distance is not exact either
    return along, sensor.across_variance + (distance * distance + blur) * angle


def worst_noise(sensor: DataSheet) -> float:
    """m² along and across together, where they are greatest: at the edge, or under the sensor."""
    return max(sum(variances(sensor, 0.0)), sum(variances(sensor, 1.1 * sensor.reach)))


def information_at(sensor: DataSheet, x: float, y: float) -> Symmetric:
    """The information that measuring a target at (x, y) would give."""
    dx, dy = x - sensor.x, y - sensor.y
    distance = math.sqrt(dx * dx + dy * dy)
    cos, sin = (dx / distance, dy / distance) if distance else (1.0, 0.0)
    along, across = variances(sensor, distance)
    return _rotated(cos, sin, 1.0 / along, 1.0 / across)


def fix_of(seen: Observation, x: float = 0.0, y: float = 0.0, spread: float = 0.0) -> Fix:
    """The reading as a position with its information.

    A partial reading is linearised about a guess (x, y) with variance `spread`.
    """
    sensor, distance, bearing = seen.sensor, seen.range, seen.bearing
    if distance is None or bearing is None:
        return _partial_fix(seen, x - sensor.x, y - sensor.y, spread)
    if sensor.rise and distance < 0:
        distance = 0.0
    cos, sin = math.cos(bearing), math.sin(bearing)
    along, across = variances(sensor, distance)
    # An error of bearing bends along an arc, which a sharp range must allow for.
    forth, aside = (
        1.0 / (along + 0.75 * across * across / (distance * distance + across)),
        1.0 / across,
    )
    excess = (forth - aside) * cos
    return (
        sensor.x + distance * cos,
        sensor.y + distance * sin,
        aside + excess * cos,
        excess * sin,
        forth - excess * cos,
    )


def position_of(fix: Fix) -> tuple[float, float]:
    x, y, _, _, _ = fix
    return x, y


def information_of(fix: Fix) -> Symmetric:
    _, _, a, b, c = fix
    return a, b, c


def misfit(fix: Fix, x: float, y: float, xx: float, xy: float, yy: float) -> tuple[float, float]:
    """The squared Mahalanobis distance from a fix to a position with covariance P, and |I + PL|.

    The distance is d' inv(P + inv(L)) d, worked out without inverting L, which may be singular.
    With the logarithm of the second value it makes -2 log of the likelihood, but for a constant.
    """
    fix_x, fix_y, a, b, c = fix
    dx, dy, sharpness = fix_x - x, fix_y - y, a * c - b * b
    growth = 1.0 + xx * a + 2.0 * xy * b + yy * c + (xx * yy - xy * xy) * sharpness
    if growth < 1e-12:  # only for a negative P, as in leaving out the one fix that there is
        return 0.0, 1.0
    distance = (
        (a + sharpness * yy) * dx * dx
        + 2.0 * (b - sharpness * xy) * dx * dy
        + (c + sharpness * xx) * dy * dy
    )
    return distance / growth, growth


def distance_to(fix: Fix, x: float, y: float, spread: Symmetric) -> float:
    """The squared Mahalanobis distance alone."""
    distance, _ = misfit(fix, x, y, *spread)
    return distance


def distances_to(
    fixes: Sequence[Fix], x: float, y: float, xx: float, xy: float, yy: float
) -> list[float]:
    """As `distance_to`, for many fixes. Fusion spends much of its time here."""
    area, twice_xy, distances = xx * yy - xy * xy, 2.0 * xy, []
    for fix_x, fix_y, a, b, c in fixes:
        dx, dy, sharpness = fix_x - x, fix_y - y, a * c - b * b
        growth = 1.0 + xx * a + twice_xy * b + yy * c + area * sharpness
        distance = ((a + sharpness * yy) * dx + (2.0 * b - sharpness * twice_xy) * dy) * dx
        distance += (c + sharpness * xx) * dy * dy
        distances.append(distance / growth if growth >= 1e-12 else 0.0)
    return distances


def blurred(fix: Fix, dx: float, dy: float, variance: float) -> Fix:
    """The fix moved by (dx, dy), a step that has this variance on each axis."""
    x, y, a, b, c = fix
    extra = (a * c - b * b) * variance
    scale = 1.0 / (1.0 + variance * (a + c + extra))
    return x + dx, y + dy, (a + extra) * scale, b * scale, (c + extra) * scale


def stray_cost(seen: Observation, fix: Fix, rate: float) -> float:
    """-2 log likelihood, on the scale of `misfit`, of a stray: a reading that is of no track.

    Strays fall evenly over the sensor's disc, at `rate` a scan, so their density is
    rate / (pi reach²). A reading's own density at its peak is sqrt|L| / (2 pi).
    """
    _, _, a, b, c = fix
    area, rate = seen.sensor.reach**2, rate * seen.doubt
    if seen.range is None or seen.bearing is None:
        return math.log(1.0 + area * (a + c) / (2.0 * math.pi * rate * rate))
    return math.log(1.0 + area * area * abs(a * c - b * b) / (4 * rate * rate))


def _partial_fix(seen: Observation, dx: float, dy: float, spread: float) -> Fix:
    sensor, distance, bearing = seen.sensor, seen.range, seen.bearing
    guess = math.sqrt(dx * dx + dy * dy)
    if distance is not None:
        cos, sin = (dx / guess, dy / guess) if guess else (1.0, 0.0)
        if sensor.rise or sensor.relative:
            distance, weight = _slant_fix(sensor, distance, guess, spread)
        else:
            bend = 0.5 * spread * spread / (guess * guess + spread + 1e-12)
            along, _ = variances(sensor, distance)
            weight = 1.0 / (along + bend)
        weights = weight, 0.0
    else:
        assert bearing is not None
        cos, sin = math.cos(bearing), math.sin(bearing)
        distance = max(dx * cos + dy * sin, 0.0)
        _, across = variances(sensor, math.sqrt(guess * guess + spread))
        # A guess behind the sensor is far from the ray, however near it is to its line.
        weights = (0.0 if distance else 1.0 / (across + spread)), 1.0 / across
    return (sensor.x + distance * cos, sensor.y + distance * sin, *_rotated(cos, sin, *weights))


def _slant_fix(
    sensor: DataSheet, ground: float, guess: float, spread: float
) -> tuple[float, float]:
    """The ground range and its weight, with the sensor's law straightened about a guess."""
    rise = sensor.rise * sensor.rise
    measured = math.sqrt(max(rise + ground * abs(ground), 1e-12))
    if sensor.relative:  # averaged over the guess's spread, or a near sensor would seem sharp
        expected = math.sqrt(guess * guess + rise + spread + NEAR_FIELD)
        error = expected * math.log(measured / expected)
        variance = sensor.range_variance * expected * expected
    else:
        expected = math.sqrt(guess * guess + rise)
        error = measured - expected
        variance = sensor.range_variance
        variance *= (max(guess, NEAREST) / sensor.reach) ** 2 if sensor.fades else 1.0
    variance += 0.5 * spread * spread / (expected * expected + spread)
    slope = max(guess / expected, 1e-3)
    return guess + error / slope, slope * slope / variance


def _rotated(cos: float, sin: float, along: float, across: float) -> Symmetric:
    return (
        along * cos * cos + across * sin * sin,
        (along - across) * cos * sin,
        along * sin * sin + across * cos * cos,
    )
