"""`score.areas`: the scores of position, counted only in the areas that matter.

Targets and tracks are paired over the whole site first. A pair then counts if its target is in an
area, and so does a missed target or a false track that is in one. Otherwise a good track just
across the boundary from its target would be scored as a miss or a false track.
"""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np

from onehop.kind import Setup
from onehop.results.scores import Scores, match, score_positions
from onehop.results.stored import read_stored
from onehop.world.regions import inside


def in_areas(scores: Scores, folder: Path, setup: Setup) -> Scores:
    areas, cutoff = setup.scenario.score.areas, scores.accuracy.get("cutoff")
    if not areas:
        return scores
    if not cutoff:
        warning = "score.areas has no effect, as this run's tracks are not scored by position"
        return dataclasses.replace(scores, warnings=[*scores.warnings, warning])
    truth, tracks = (read_stored(folder / f"{name}.csv") for name in ("truth", "tracks"))
    targets, guesses = (
        table.reindex(columns=["x", "y"], fill_value=0.0).to_numpy(float)
        for table in (truth, tracks)
    )
    counted, shown = inside(areas, targets), inside(areas, guesses)
    at_time = tracks.groupby("time").indices
    for time, rows in truth.groupby("time").indices.items():
        if (others := at_time.get(time)) is not None:
            i, j, _, chosen = match(targets[rows], guesses[others], cutoff)
            shown[others[j[chosen]]] = counted[rows[i[chosen]]]
    with tempfile.TemporaryDirectory(prefix="onehop-") as scratch:
        truth[counted].to_csv(Path(scratch, "truth.csv"), index=False)
        tracks[shown].to_csv(Path(scratch, "tracks.csv"), index=False)
        there = score_positions(Path(scratch), cutoff, setup.start + setup.scenario.score.since)
    warnings = [] if np.any(counted) else ["no target ever enters score.areas"]
    return dataclasses.replace(
        scores,
        accuracy={**scores.accuracy, "nees": None, **there.accuracy}
        if "nees" in scores.accuracy
        else scores.accuracy | there.accuracy,
        errors=there.errors,
        warnings=[*scores.warnings, *warnings],
    )
