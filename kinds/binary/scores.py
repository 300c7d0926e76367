"""The scores of a binary network, and what must hold of it after faults."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from onehop.algorithms.assignment import best_pairs
from onehop.algorithms.binary.coverage import Coverage, lengths
from onehop.results.scores import Scores, match, points, ratio, score_positions
from onehop.results.stored import instants, read_chunks, read_instants, read_stored
from onehop.results.verdict import Verdict

_LOST = 2.0  # ranges charged where a target's track is absent: the paper's counting resolution
_SETTLING = 12  # steps after healing, which outlast a dead neighbour's lease and an orphan's wait
_PERSISTENT = 8  # instants in a row for which something must be wrong to be a violation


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
    partner = _partners(folder, _LOST * scale, since)
    totals: defaultdict[str, float] = defaultdict(float)
    rows: Counter[str] = Counter()
    for time, (truth, tracks) in instants(folder, "truth", "tracks"):
        if time < since or not truth:
            continue
        places = dict(zip(tracks.get("track", ()), points(tracks).tolist(), strict=True))
        for target, place in zip(truth["target"].tolist(), points(truth).tolist(), strict=True):
            guess = places.get(partner.get(target))
            totals[target] += _LOST if guess is None else math.dist(place, guess) / scale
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


def repeated_rows(folder: Path) -> list[str]:
    """Two rows for one track at one time. Only a network that is in one piece can avoid them."""
    for time, tracks in read_instants(folder / "tracks.csv"):
        name, rows = Counter(tracks["track"].tolist()).most_common(1)[0]
        if rows > 1:
            return [f"one row a track: track {name} has {rows} rows at {time} s"]
    return []


def failures_to_recover(
    folder: Path, healed_at: float, coverage: Coverage, step: float
) -> list[str]:
    """Once settled, a lone target in view has one track, and every track has a target near."""
    if not (folder / "truth.csv").exists():
        return []
    streaks: Counter[tuple[str, str]] = Counter()
    violations: dict[str, str] = {}
    judged = {"one track a target": 0, "no ghost": 0}
    for time, (truth, tracks) in instants(folder, "truth", "tracks"):
        if time < healed_at + _SETTLING * step:
            continue
        targets, guesses = points(truth), points(tracks)
        near = match(targets, guesses, _LOST * coverage.scale)
        followers = np.bincount(near.targets, minlength=len(targets))
        # In a crowd, no one track can be called for; but there must be some.
        clear, seen = _resolvable(targets, coverage), _in_view(targets, coverage)
        judged["one track a target"] += int(seen.sum())
        judged["no ghost"] += len(guesses)
        wrong = [
            ("one track a target", f"target {truth['target'][row]} has {followers[row]} tracks")
            for row in np.flatnonzero(clear & (followers > 1) | seen & (followers == 0))
        ] + [
            ("no ghost", f"track {tracks['track'][row]} is near no target")
            for row in np.setdiff1d(np.arange(len(guesses)), near.tracks)
            if _in_view(guesses[row : row + 1], coverage)[0]
        ]
        streaks = Counter({fault: streaks[fault] + 1 for fault in wrong})
        for (name, what), streak in streaks.items():
            if streak == _PERSISTENT:
                violations.setdefault(name, f"{name}: {what} for {streak} steps up to {time} s")
    return Verdict(violations.values(), judged)


def _resolvable(targets: np.ndarray, coverage: Coverage) -> np.ndarray:
    """Which targets are in view and over four ranges from any other (Theorem 2 of the paper)."""
    crowd = match(targets, targets, 4 * float(coverage.outer.max())).targets
    return _in_view(targets, coverage) & (np.bincount(crowd, minlength=len(targets)) == 1)


def _in_view(places: np.ndarray, coverage: Coverage) -> np.ndarray:
    places = places[:, : coverage.dimensions]
    rows, sensors = coverage.touching(places, np.zeros(len(places)))
    certain = lengths(places[rows] - coverage.points[sensors]) <= coverage.inner[sensors]
    return np.bincount(rows[certain], minlength=len(places)) > 0
