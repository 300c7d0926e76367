"""The scores of a network of presence sensors."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from onehop.algorithms.assignment import best_pairs
from onehop.results.scores import Scores, match, points, ratio, score_positions
from onehop.results.stored import instants, read_chunks, read_stored

RESOLUTION = 2.0  # ranges charged where a target's track is absent: the paper's counting resolution


def score_binary(
    folder: Path, scale: float, cutoff: float, since: float, misfits: Callable[[Path], list[str]]
) -> Scores:
    """The usual scores and the paper's error if there is a truth; and what the run found."""
    scores = Scores()
    if (folder / "truth.csv").exists():
        scores = score_positions(folder, cutoff, since)
        scores = replace(scores, accuracy=scores.accuracy | _paired_error(folder, scale, since))
    warnings = [*scores.warnings, *misfits(folder)]
    return replace(scores, accuracy=scores.accuracy | findings(folder), warnings=warnings)


def _paired_error(folder: Path, scale: float, since: float) -> dict[str, Any]:
    """The mean distance in ranges from each target to a track of its own for the whole run."""
    partner = _partners(folder, RESOLUTION * scale, since)
    totals: defaultdict[str, float] = defaultdict(float)
    rows: Counter[str] = Counter()
    for time, (truth, tracks) in instants(folder, "truth", "tracks"):
        if time < since or not truth:
            continue
        places = dict(zip(tracks.get("track", ()), points(tracks).tolist(), strict=True))
        for target, place in zip(truth["target"].tolist(), points(truth).tolist(), strict=True):
            guess = places.get(partner.get(target))
            totals[target] += RESOLUTION if guess is None else math.dist(place, guess) / scale
            rows[target] += 1
    error = ratio(sum(totals[target] / count for target, count in rows.items()), len(rows))
    return {"error_in_ranges": error, "targets": len(rows)}


def _partners(folder: Path, reach: float, since: float) -> dict[str, str]:
    gains: defaultdict[tuple[str, str], float] = defaultdict(float)
    for time, (truth, tracks) in instants(folder, "truth", "tracks"):
        if time >= since and truth and tracks:
            i, j, squared, _ = match(points(truth), points(tracks), reach)
            for *pair, square in zip(truth["target"][i], tracks["track"][j], squared, strict=True):
                gains[pair[0], pair[1]] += reach - math.sqrt(square)
    if not gains:
        return {}
    names = np.array(list(gains))
    return dict(
        names[best_pairs(names[:, 0], names[:, 1], np.array(list(gains.values())))].tolist()
    )


def findings(folder: Path) -> dict[str, Any]:
    names = {
        name for chunk in read_chunks(folder / "tracks.csv") for name in chunk["track"].unique()
    }
    found: dict[str, Any] = {"tracks": len(names)}
    if (folder / "suspects.csv").exists():
        suspects = read_stored(folder / "suspects.csv").drop_duplicates(["sensor", "symptom"])
        pairs = zip(suspects["sensor"], suspects["symptom"], strict=True)
        found["suspect_sensors"] = [f"{sensor}: {symptom}" for sensor, symptom in pairs]
    return found
