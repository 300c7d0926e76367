"""What `onehop chaos` requires of presence sensors once the faults are over.

    one track a target     no target in view is without a track, and no lone one has several
    no ghost               no track in view is far from every target
    most targets tracked   at most a quarter of the targets in view, over all instants, lack one
    no duplicates          no two tracks are in the very same place
    one row a track        central methods never give a track two rows at one instant

A lost frame may break any of the first four for a moment, so only a fault that lasts counts.
`clustertrack` makes spurious tracks without any fault, and is spared the first two.
"""

from collections import Counter
from pathlib import Path

import numpy as np

from onehop.actors.binary.settings import BinaryTracker
from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.coverage import BinaryCoverage, lengths
from onehop.kinds.binary.scores import RESOLUTION
from onehop.results.scores import match, points
from onehop.results.stored import instants, read_instants
from onehop.results.verdict import Verdict

_SETTLING = 12  # steps after healing, which outlast a dead neighbour's lease and an orphan's wait
_PERSISTENT = 8  # instants in a row for which something must be wrong to be a violation
_MOST_UNTRACKED = 0.25
_SAME_PLACE = 1e-4  # ranges

_Fault = tuple[str, str]
"""An invariant's name, and what breaks it."""


def violations_of(
    tracker: BinaryTracker,
    coverage: BinaryCoverage,
    clock: ScanClock,
    folder: Path,
    healed_at: float,
) -> Verdict:
    verdict = _repeated_rows(folder) if tracker.central else Verdict()
    if (folder / "truth.csv").exists():
        # With no fault there is nothing to recover from, and the whole run is judged.
        faulty = healed_at > clock.time(clock.first)
        since = healed_at + _SETTLING * clock.step * faulty
        verdict.add(_failures_to_recover(folder, since, coverage, tracker.method != "clustertrack"))
    return verdict


def _repeated_rows(folder: Path) -> Verdict:
    verdict = Verdict(judged={"one row a track": 0})
    for time, tracks in read_instants(folder / "tracks.csv"):
        verdict.judge("one row a track", len(tracks["track"]))
        name, rows = Counter(tracks["track"].tolist()).most_common(1)[0]
        if rows > 1 and not verdict:
            verdict.append(f"one row a track: track {name} has {rows} rows at {time} s")
    return verdict


def _failures_to_recover(
    folder: Path, since: float, coverage: BinaryCoverage, strict: bool
) -> Verdict:
    streaks: Counter[_Fault] = Counter()
    violations: dict[str, str] = {}
    in_view = untracked = rows = 0
    for time, (truth, tracks) in instants(folder, "truth", "tracks"):
        if time < since:
            continue
        targets, guesses = points(truth), points(tracks)
        near = match(targets, guesses, RESOLUTION * coverage.scale)
        followers = np.bincount(near.targets, minlength=len(targets))
        seen = _in_view(targets, coverage)
        in_view, rows = in_view + int(seen.sum()), rows + len(guesses)
        untracked += int((seen & (followers == 0)).sum())
        same = match(guesses, guesses, _SAME_PLACE * coverage.scale)
        faults = [
            ("no duplicates", f"track {tracks['track'][row]} is on top of another")
            for row in np.unique(same.targets[same.targets != same.tracks])
        ]
        if strict:
            # In a crowd, no one track can be called for; but there must be some.
            wrong = seen & (followers == 0) | _resolvable(targets, coverage) & (followers > 1)
            faults += [
                ("one track a target", f"target {truth['target'][row]} has {followers[row]} tracks")
                for row in np.flatnonzero(wrong)
            ]
            alone = np.setdiff1d(np.flatnonzero(_in_view(guesses, coverage)), near.tracks)
            faults += [("no ghost", f"track {tracks['track'][n]} is near no target") for n in alone]
        streaks = Counter({fault: streaks[fault] + 1 for fault in dict.fromkeys(faults)})
        for (name, what), streak in streaks.items():
            if streak == _PERSISTENT:
                violations.setdefault(name, f"{name}: {what} for {streak} steps up to {time} s")
    judged = {"most targets tracked": in_view, "no duplicates": rows}
    judged |= {"one track a target": in_view, "no ghost": rows} if strict else {}
    verdict = Verdict(violations.values(), judged)
    if untracked >= max(_PERSISTENT, _MOST_UNTRACKED * in_view):
        verdict.append(f"most targets tracked: {untracked} of {in_view} in view had no track")
    return verdict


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
