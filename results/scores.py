"""GOSPA, IDF1, RMSE and NEES of tracks against the truth, in blocks of time that hosts can share.

GOSPA is from Rahmathullah, García-Fernández and Svensson, "Generalized optimal sub-pattern
assignment metric" (p = 2, alpha = 2). IDF1 is from Ristani, Solera, Zou, Cucchiara and Tomasi,
"Performance Measures and a Data Set for Multi-Target, Multi-Camera Tracking".
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from onehop.algorithms.assignment import best_pairs
from onehop.results.spreading import spread
from onehop.results.stored import Columns, StoredTable, in_blocks, instants_of

_DENSE_PAIRS = 10_000


class ErrorRow(NamedTuple):
    """A row of errors.csv: how wrong the network was at one time."""

    time: float
    error: float
    targets: int
    missed: int
    false: int


@dataclass(frozen=True)
class Scores:
    accuracy: dict[str, Any] = field(default_factory=dict)
    errors: list[ErrorRow] = field(default_factory=list)
    error_name: str = "error"
    warnings: list[str] = field(default_factory=list)
    """Signs that the data does not fit the model, each with its likely cause and what to try."""
    learned: dict[str, Any] = field(default_factory=dict)
    """As `Setup.learned`, for what the tracker learned during the run."""


class Matching(NamedTuple):
    """Every (target, track) within the cut-off, and which of those pairs GOSPA chooses."""

    targets: np.ndarray
    tracks: np.ndarray
    squared: np.ndarray
    chosen: np.ndarray


def match(targets: np.ndarray, tracks: np.ndarray, cutoff: float) -> Matching:
    """Pairs two arrays of (x, y) points."""
    if len(targets) * len(tracks) > _DENSE_PAIRS:
        near = KDTree(targets).sparse_distance_matrix(KDTree(tracks), cutoff, output_type="ndarray")
        i, j, squared = near["i"], near["j"], near["v"] ** 2
        return Matching(i, j, squared, best_pairs(i, j, cutoff**2 - squared))
    table = ((targets[:, None] - tracks[None]) ** 2).sum(axis=2)
    i, j = np.nonzero(table <= cutoff**2)
    partner = np.full(len(targets), -1)
    rows, columns = linear_sum_assignment(np.minimum(table, cutoff**2))
    partner[rows] = columns
    return Matching(i, j, table[i, j], np.flatnonzero(partner[i] == j))


def points(columns: Columns) -> np.ndarray:
    if not columns:
        return np.empty((0, 2))
    x = columns["x"]
    return np.column_stack([x, columns.get("y", np.zeros(len(x)))]).astype(float)


def score_positions(folder: Path, cutoff: float, since: float = -math.inf) -> Scores:
    """Scores tracks.csv against truth.csv from `since` on; the error series covers the whole run.

    NEES, of position and so with an expected value of 2, needs `var_x`, `cov_xy` and `var_y`.
    """
    errors, hits, sums = _Totals.empty()
    jobs = ((*tables, cutoff, since) for tables in in_blocks(folder, "truth", "tracks"))
    for block in spread(_score_block, jobs):
        errors += block.errors
        hits.update(block.hits)
        sums.update({name: sums[name] + value for name, value in block.sums.items()})
    counted = [row for row in errors if row.time >= since]
    return Scores(_accuracy(counted, hits, sums, cutoff), errors, "GOSPA (m)")


class _Totals(NamedTuple):
    errors: list[ErrorRow]
    hits: Counter[tuple[str, str]]  # instants at which a target and a track were within the cut-off
    sums: dict[str, float]

    @classmethod
    def empty(cls) -> "_Totals":
        return cls([], Counter(), dict.fromkeys(("squared", "nees", "nees_rows", "within"), 0.0))


def _score_block(true: StoredTable, tracked: StoredTable, cutoff: float, since: float) -> _Totals:
    errors, hits, sums = totals = _Totals.empty()
    for time, (truth, tracks) in instants_of(true, tracked):
        true_points, track_points = points(truth), points(tracks)
        i, j, squared, chosen = match(true_points, track_points, cutoff)
        missed, false = len(true_points) - len(chosen), len(track_points) - len(chosen)
        matched = float(squared[chosen].sum())
        gospa = math.sqrt(matched + cutoff**2 / 2 * (missed + false))
        errors.append(ErrorRow(time, gospa, len(true_points), missed, false))
        if time < since or not len(i):
            continue
        # If two nodes report one track at once, only one of the rows can be a hit.
        hits.update(set(zip(truth["target"][i].tolist(), tracks["track"][j].tolist(), strict=True)))
        sums["squared"] += matched
        # GOSPA may prefer one close pair to two far ones, so its pairs can be fewer than this.
        spare = missed and false and len(i) > len(chosen)
        sums["within"] += len(best_pairs(i, j, np.ones(len(i))) if spare else chosen)
        if "var_x" in tracks:
            offsets = track_points[j[chosen]] - true_points[i[chosen]]
            nees = _nees(
                offsets, *(tracks[name][j[chosen]] for name in ("var_x", "cov_xy", "var_y"))
            )
            sums["nees"] += float(nees.sum())
            sums["nees_rows"] += len(nees)
    return totals


def _nees(offsets: np.ndarray, xx: np.ndarray, xy: np.ndarray, yy: np.ndarray) -> np.ndarray:
    dx, dy = offsets.T
    determinant = xx * yy - xy * xy
    valid = determinant > 0
    return (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy)[valid] / determinant[valid]


def _accuracy(
    errors: list[ErrorRow], hits: Counter[tuple[str, str]], sums: dict[str, float], cutoff: float
) -> dict[str, Any]:
    true_rows = sum(row.targets for row in errors)
    matched = true_rows - sum(row.missed for row in errors)
    track_rows = matched + sum(row.false for row in errors)
    identified = 0
    if hits:
        names, counts = np.array(list(hits)), np.array(list(hits.values()), dtype=float)
        identified = int(counts[best_pairs(names[:, 0], names[:, 1], counts)].sum())
    accuracy = {
        "gospa": ratio(sum(row.error for row in errors), len(errors)),
        "cutoff": cutoff,
        "idf1": ratio(2 * identified, true_rows + track_rows),
        "rmse": math.sqrt(sums["squared"] / matched) if matched else None,
        "recall": ratio(matched, true_rows),
        "within": ratio(sums["within"], true_rows),
        "precision": ratio(matched, track_rows),
    }
    if sums["nees_rows"]:
        accuracy["nees"] = sums["nees"] / sums["nees_rows"]
    return accuracy


def ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
