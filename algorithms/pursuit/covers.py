"""Where to put equal discs so that they hold a whole ellipse.

Let r be the discs' radius, and E and F the ellipse's half axes, all in metres. The thinnest cover
of the plane is the triangular lattice, with discs √3 r apart in rows 1.5 r apart. The paper lays
that over the ellipse's rectangle. Its (7) and (8) count

    rows = int(4F / 3r + 1/3),   discs in a row = int(2E / √3 r), with 1/2 added if rows is even

and leave holes. `lattice_cover` rounds up instead, and adds the 1/2 in every other row.

An ellipse that is only a few discs wide has better covers than any lattice, so `fewest_cover` tries
several. Its helpers work with unit discs, on an ellipse at the origin whose major axis is x.
"""

import itertools
import math
from typing import NamedTuple

from onehop.algorithms.pursuit.geometry import Ellipse, Position, nearest_holding, ring, uncovered

_ROOT_3 = math.sqrt(3)
_FAN_RING = ring(120)
_TRIM_RING = ring(48)
_SLACK = 1e-4  # of the radius, so that rounding opens no hole where discs just meet
_SPACINGS = (_ROOT_3, 1.6, 1.85, 1.45, 1.93)  # of discs in a row, in radii
_SHIFTS_ACROSS = tuple(n / 8 for n in range(8))  # in rows
_SHIFTS_ALONG = (0.0, 0.5, 0.25, 0.125, 0.375)  # in spacings


class _LatticeRow(NamedTuple):
    y: float
    shift: float  # of its discs, in spacings
    needed: range


def lattice_cover(ellipse: Ellipse, radius: float) -> list[Position]:
    """The triangular lattice over the ellipse's rectangle, centred on it.

    After Bai, Cheng, Chen, Guenard and Song, "Target Tracking with Limited Sensing Range in
    Autonomous Mobile Sensor Networks", with the counts of (7) and (8) mended to leave no holes.
    """
    spacing, pitch = _ROOT_3 * radius, 1.5 * radius
    rows = math.ceil(4 * ellipse.minor / (3 * radius) + 1 / 3)
    length = 2 * ellipse.major / spacing
    counts = math.ceil(length), math.ceil(length + 0.5)
    covered = counts[0] if rows == 1 else min(counts[0], counts[1] - 0.5)
    return ellipse.place(
        [
            ((n + (1 - row % 2 - covered) / 2) * spacing, (row - (rows - 1) / 2) * pitch)
            for row in range(rows)
            for n in range(counts[row % 2])
        ]
    )


def printed_cover(ellipse: Ellipse, radius: float) -> list[Position]:
    """The lattice with the counts of (7) and (8) as printed, but never empty. It leaves holes."""
    spacing, pitch = _ROOT_3 * radius, 1.5 * radius
    rows = max(int(4 * ellipse.minor / (3 * radius) + 1 / 3), 1)
    columns = max(int(2 * ellipse.major / spacing + (0 if rows % 2 else 0.5)), 1)
    middle = (columns - 1) / 2 + (0.25 if rows > 1 else 0.0)
    return ellipse.place(
        [
            ((n + row % 2 / 2 - middle) * spacing, (row - (rows - 1) / 2) * pitch)
            for row in range(rows)
            for n in range(columns)
        ]
    )


def fewest_cover(ellipse: Ellipse, radius: float) -> list[Position]:
    """The smallest of three covers of the ellipse itself: a row, a fan and a fitted lattice."""
    if ellipse.major <= radius:
        return [ellipse.centre]
    radius *= 1 - _SLACK
    major, minor = ellipse.major / radius, ellipse.minor / radius
    fan = _fan(major, minor)
    covers = [cover for cover in (_row(major, minor), fan) if cover]
    if not fan and min(map(len, covers), default=math.inf) > 4:  # it is slow, and for large shapes
        covers.append(_trimmed_lattice(major, minor))
        covers.append([(x, y) for y, x in _trimmed_lattice(minor, major)])
    return ellipse.place([(x * radius, y * radius) for x, y in min(covers, key=len)])


def best_effort_cover(ellipse: Ellipse, radius: float, most: int) -> list[Position]:
    """At most `most` discs, on as large a likeness of the ellipse as they can hold."""
    by_area = radius * math.sqrt(most / (ellipse.major * ellipse.minor))
    ellipse = ellipse.scaled(min(1.0, by_area, radius * most / ellipse.major))
    while len(cover := fewest_cover(ellipse, radius)) > most:
        ellipse = ellipse.scaled(0.9)
    return cover


def _row(major: float, minor: float) -> list[Position] | None:
    """Unit discs along the major axis, each taking over where the last one's arc leaves the rim."""
    if minor >= 0.99:
        return None
    flatness = 1 - (minor / major) ** 2
    edge, centres = -major, []
    while True:
        centre = edge + math.sqrt(1 - minor * minor * (1 - (edge / major) ** 2))
        centres.append((min(centre, major - 1), 0.0))
        if centre >= major - 1:
            return centres
        edge = 2 * centre / flatness - edge  # the other root of where circle and ellipse meet


def _fan(major: float, minor: float) -> list[Position] | None:
    """Unit discs that each hold one sector of the ellipse."""
    if major > 2:
        return None
    rim = [(major * x, minor * y) for x, y in _FAN_RING * 2]
    sides = len(_FAN_RING)
    for count in range(3, 7):
        width = sides // count
        for first in (0, width // 2, width // 4):
            centres = []
            for start in range(first, first + sides, width):
                x, y = rim[start + width // 2]
                sector = [(0.0, 0.0), *rim[start : start + width + 1]]
                if (centre := nearest_holding((x / 2, y / 2), sector, 1.0)) is None:
                    break
                centres.append(centre)
            else:
                return centres
    return None


def _trimmed_lattice(width: float, height: float) -> list[Position]:
    """A fitted lattice, less the discs on the rim that their neighbours can stand in for.

    Going twice round the rim, each slides as far toward the next as it can, so that slack adds up.
    """
    polygon = [(width * x, height * y) for x, y in _TRIM_RING]
    reach = _TRIM_RING[0][0]
    discs = dict(enumerate(_fitted_lattice(width * reach, height * reach)))
    core = 1 - 1 / min(width, height)
    rim = [n for n, (x, y) in discs.items() if math.hypot(x / width, y / height) > core]
    rim.sort(key=lambda n: math.atan2(discs[n][1] / height, discs[n][0] / width))
    for turn, disc in enumerate(rim * 2):
        if (centre := discs.pop(disc, None)) is None:
            continue
        others = [other for other in discs.values() if math.dist(other, centre) < 2.01]
        duty = [p for p in uncovered(polygon, others, 1.0) if math.dist(p, centre) < 1 + _SLACK / 2]
        if duty:
            ahead = [n for n in (rim * 3)[turn + 1 : turn + 4] if n in discs]
            discs[disc] = nearest_holding(discs[ahead[0]] if ahead else centre, duty, 1.0) or centre
    return list(discs.values())


def _fitted_lattice(width: float, height: float) -> list[Position]:
    """Staggered rows of unit discs, with the spacing and offset that need the fewest.

    Each disc holds one hexagon of a tiling, and is needed only if that hexagon meets the ellipse.
    """
    fewest, best = math.inf, []
    for spacing, across in itertools.product(_SPACINGS, _SHIFTS_ACROSS):
        shoulder = math.sqrt(1 - spacing * spacing / 4)
        pitch = 1 + shoulder
        extent = (height + 1) / pitch
        spans = [
            (row, y, _touching_span(width, height, abs(y), spacing / 2, shoulder) / spacing)
            for row in range(math.floor(-extent - across) + 1, math.ceil(extent - across))
            for y in [(row + across) * pitch]
        ]
        for along in _SHIFTS_ALONG:
            rows = [
                _LatticeRow(y, shift, range(math.floor(-span - shift) + 1, math.ceil(span - shift)))
                for row, y, span in spans
                for shift in [along + row % 2 / 2]
            ]
            if (count := sum(len(row.needed) for row in rows)) < fewest:
                fewest = count
                best = [((n + row.shift) * spacing, row.y) for row in rows for n in row.needed]
    return best


def _touching_span(width: float, height: float, y: float, half: float, shoulder: float) -> float:
    """How far along x a hexagon at height `y` can slide and still meet the ellipse.

    The hexagon has tips at (0, ±1), and shoulders at (±`half`, ±`shoulder`).
    """
    slope = half / (1 - shoulder)
    tangent = slope * height * height / math.hypot(width, slope * height)
    level = max(min(tangent, y - shoulder), y - 1, 0.0)  # where the two touch
    of_ellipse = width * math.sqrt(max(1 - (level / height) ** 2, 0.0))
    return of_ellipse + min(half, slope * (1 - y + level))
