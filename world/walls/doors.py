"""Finds the openings in a plan's walls, and closes the cracks that are not openings.

Plans show a door in one of three ways:

- as a gap in the wall, and nothing more;
- as a line or a point on an unbroken wall, as maps of rooms do;
- as the architect's symbol: the leaf standing open, and the arc that its edge sweeps. The arc's two
  radii are the door open and the door shut, and the leaf is drawn along the open one.

Each becomes a *doorway*, the segment across the opening. Any wall along a doorway is cut away.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from onehop.algorithms.sight import ON_WALL, crossing
from onehop.world.files.drawings.shapes import DrawnShape
from onehop.world.walls.geometry import THICKEST, lines_of, segments_of

USUAL_DOOR = 0.9  # m, for a door that is only a point
_NARROWEST, _WIDEST = 0.5, 2.5  # m; a gap of this width is a doorway
_CRACK = 0.1  # m; a narrower gap is a slip of the pen
_LEAF = 0.12  # m from a radius within which a line is the door's leaf
_PARALLEL = 0.25  # the sine of the angle between a doorway and its wall, at most


def marked_doorways(doors: Sequence[DrawnShape], segments: np.ndarray) -> np.ndarray:
    """The doorways that the shapes of doors stand for."""
    walls = shapely.STRtree(lines_of(segments))
    arcs = [door for door in doors if door.centre is not None]
    points = [door.geometry for door in doors if shapely.get_dimensions(door.geometry) == 0]
    strokes, _ = segments_of(np.array([d.geometry for d in doors if d.centre is None], object))
    strokes = strokes[_lengths(strokes) >= _NARROWEST]
    leaves = shapely.multilinestrings(lines_of(strokes))
    doorways, swept = [], []
    for arc in arcs:
        ends = shapely.get_coordinates(arc.geometry)[[0, -1]]
        radii = np.hstack([[arc.centre] * 2, ends])
        if _NARROWEST <= _lengths(radii)[0] <= _WIDEST:
            doorways.append(_shut(radii, leaves, walls))
            swept.append(shapely.multipoints([arc.centre, *ends]).convex_hull.buffer(_LEAF))
    plain = ~shapely.covers(shapely.union_all(swept), lines_of(strokes))
    # A line is across an opening only if there is wall at both of its ends. A leaf has a free end.
    tips = shapely.points(strokes.reshape(-1, 2))
    held = np.isin(np.arange(len(tips)), walls.query(tips, "dwithin", THICKEST / 2)[0])
    doorways += list(strokes[plain & held.reshape(-1, 2).all(axis=1)])
    for point in shapely.get_parts(np.array(points, object)):
        for wall in walls.query_nearest(point, THICKEST, all_matches=False):
            half = USUAL_DOOR / 2 * _directions(segments[[wall]])[0]
            middle = shapely.get_coordinates(shapely.shortest_line(walls.geometries[wall], point))[
                0
            ]
            doorways.append(np.concatenate([middle - half, middle + half]))
    return np.reshape(doorways, (-1, 4))


def _shut(radii: np.ndarray, leaves: shapely.MultiLineString, walls: shapely.STRtree) -> np.ndarray:
    """The radius that has no leaf along it; or failing that, the one whose end is at a wall."""
    middles = shapely.points((radii[:, :2] + radii[:, 2:]) / 2)
    has_leaf = shapely.dwithin(middles, leaves, _LEAF)
    if has_leaf.sum() == 1:
        return radii[has_leaf.argmin()]

    def gap(points: np.ndarray) -> np.ndarray:
        return walls.query_nearest(points, return_distance=True, all_matches=False)[1]

    return radii[np.argmin(2 * gap(shapely.points(radii[:, 2:])) - gap(middles))]


def cut_open(segments: np.ndarray, doorways: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The segments less what lies along a doorway, and for each piece the index of its segment."""
    lines = lines_of(segments)
    openings = shapely.buffer(lines_of(doorways), THICKEST, cap_style="flat")
    doors, walls = shapely.STRtree(lines).query(openings, "intersects")
    (dx, dy), (wx, wy) = _directions(doorways[doors]).T, _directions(segments[walls]).T
    along = np.abs(dx * wy - dy * wx) < _PARALLEL
    for door, wall in zip(doors[along], walls[along], strict=True):
        lines[wall] = lines[wall].difference(openings[door])
    return segments_of(lines)


def cracks(segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Short segments from each loose end to a wall that it just misses, and the end's segment."""
    lines, tips = lines_of(segments), shapely.points(segments.reshape(-1, 2))
    ends, walls = shapely.STRtree(lines).query(tips, "dwithin", _CRACK)
    ends, walls = ends[ends // 2 != walls], walls[ends // 2 != walls]
    gaps = shapely.distance(tips[ends], lines[walls])
    order = np.lexsort((walls, gaps, ends))
    nearest = order[np.unique(ends[order], return_index=True)[1]]
    loose = nearest[gaps[nearest] > 1e-6]
    patches, sources = segments_of(shapely.shortest_line(tips[ends[loose]], lines[walls[loose]]))
    return patches, ends[loose][sources] // 2


def gaps_in(segments: np.ndarray) -> np.ndarray:
    """Unmarked doorways: from where a wall stops, straight on to the next wall, if that is near."""
    long = segments[_lengths(segments) > THICKEST]
    tips = long.reshape(-1, 2)
    onward = (_directions(long)[:, None] * [[-1.0], [1.0]]).reshape(-1, 2)
    tree = shapely.STRtree(lines_of(segments))
    ends, walls = tree.query(shapely.points(tips), "dwithin", _CRACK / 4)
    # A wall stops where it meets nothing, or only the end of the short side that caps a thick wall.
    touched = segments[walls]
    at_its_end = (
        np.linalg.norm(touched.reshape(-1, 2, 2) - tips[ends, None], axis=2).min(1) < ON_WALL
    )
    is_cap = at_its_end & (_lengths(touched) <= THICKEST)
    is_own = (touched == long[ends // 2]).all(axis=1)
    free = np.setdiff1d(np.arange(len(tips)), ends[~is_cap & ~is_own])
    tips, onward = tips[free], onward[free]
    probes = lines_of(np.hstack([tips + 5 * ON_WALL * onward, tips + _WIDEST * onward]))
    ends, walls = tree.query(probes, "dwithin", _CRACK)
    # The next wall either stands across the way, or carries on in line with this one.
    across = crossing(tips[ends], tips[ends] + _WIDEST * onward[ends], segments[walls])
    hits = [tips[ends] + _WIDEST * across[:, None] * onward[ends]]
    hits += [segments[walls, :2], segments[walls, 2:]]
    ends, hit = np.tile(ends, 3), np.concatenate(hits)
    (dx, dy), (ux, uy) = (hit - tips[ends]).T, onward[ends].T
    ahead = dx * ux + dy * uy
    met = np.flatnonzero((ahead > _CRACK) & (np.abs(dx * uy - dy * ux) <= _CRACK))
    met = met[np.lexsort((ahead[met], ends[met]))]
    first = met[np.unique(ends[met], return_index=True)[1]]
    first = first[ahead[first] <= _WIDEST]
    return distinct(np.hstack([tips[ends[first]], hit[first]]))[0]


def distinct(segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each segment once, whichever way it runs, in a fixed order; and where each one came first."""
    segments = segments.round(6) + 0.0
    x1, y1, x2, y2 = segments.T
    backward = (x1 > x2) | ((x1 == x2) & (y1 > y2))
    segments[backward] = segments[backward][:, [2, 3, 0, 1]]
    kept, firsts = np.unique(segments, axis=0, return_index=True)
    real = _lengths(kept) > 0
    return kept[real], firsts[real]


def _lengths(segments: np.ndarray) -> np.ndarray:
    return np.hypot(*(segments[:, 2:] - segments[:, :2]).T)


def _directions(segments: np.ndarray) -> np.ndarray:
    return (segments[:, 2:] - segments[:, :2]) / _lengths(segments)[:, None]
