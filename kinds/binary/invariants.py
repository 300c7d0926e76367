"""What `onehop chaos` requires of presence sensors once the faults are over."""

from collections import Counter
from pathlib import Path

import numpy as np

from onehop.actors.binary.settings import BinaryTracker
from onehop.algorithms.binary.coverage import BinaryCoverage, lengths
from onehop.kinds.binary.scores import RESOLUTION
from onehop.results.scores import match, points
from onehop.results.stored import instants, read_instants, read_stored
from onehop.results.verdict import Verdict

_SETTLING = 12  # steps after healing, which outlast a dead neighbour's lease and an orphan's wait
_PERSISTENT = 8  # instants in a row for which something must be wrong to be a violation


def repeated_rows(folder: Path) -> list[str]:
    """Two rows for one track at one time. Only a network that is in one piece can avoid them."""
    for time, tracks in read_instants(folder / "tracks.csv"):
        name, rows = Counter(tracks["track"].tolist()).most_common(1)[0]
        if rows > 1:
            return [f"one row a track: track {name} has {rows} rows at {time} s"]
    return []


def failures_to_recover(
    folder: Path, healed_at: float, coverage: BinaryCoverage, step: float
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
        near = match(targets, guesses, RESOLUTION * coverage.scale)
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


def _resolvable(targets: np.ndarray, coverage: BinaryCoverage) -> np.ndarray:
    """Which targets are in view and over four ranges from any other (Theorem 2 of the paper)."""
    crowd = match(targets, targets, 4 * float(coverage.outer.max())).targets
    return _in_view(targets, coverage) & (np.bincount(crowd, minlength=len(targets)) == 1)


def _in_view(places: np.ndarray, coverage: BinaryCoverage) -> np.ndarray:
    places = places[:, : coverage.dimensions]
    rows, sensors = coverage.touching(places, np.zeros(len(places)))
    certain = lengths(places[rows] - coverage.points[sensors]) <= coverage.inner[sensors]
    certain &= ~coverage.hidden(sensors, places[rows])
    return np.bincount(rows[certain], minlength=len(places)) > 0


def violations_of(
    tracker: BinaryTracker, coverage: BinaryCoverage, step: float, folder: Path, healed_at: float
) -> list[str]:
    violations = Verdict(repeated_rows(folder) if tracker.central else [])
    if tracker.method != "clustertrack":  # which makes spurious tracks without any fault
        violations.add(failures_to_recover(folder, healed_at, coverage, step))
    else:
        violations.judge("one row a track", len(read_stored(folder / "tracks.csv")))
    return violations
