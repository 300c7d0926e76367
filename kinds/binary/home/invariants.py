"""What `onehop chaos` requires of motion sensors once the faults are over.

    a track for everyone   nobody moves for long with no track anywhere near, and most of those who
                           move have a track at their own sensor or the next
    one leader a track     no track is reported twice for minutes
    no ghosts              there are not two tracks too many for minutes

One spare track is allowed, since a person who keeps still cannot be told from one who has left.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.home.floor import Floor
from onehop.kinds.binary.home.scores import read_rooms
from onehop.protocols.deployment import Layout
from onehop.results.verdict import Verdict

_SETTLING = 120.0  # s after healing, in which each person who is awake triggers a few times
_PERSISTENT = 240.0  # s for which something must be wrong to be a violation
_UNFOLLOWED = 30  # steps in a row, of those in which a person moves
_NEAR, _FAR = 1.5, 3.0  # spacings between sensors
_MOST_UNFOLLOWED = 0.5  # of all movements, with no track `_NEAR`


@dataclass(frozen=True)
class HomeInvariants:
    layout: Layout
    floor: Floor
    clock: ScanClock

    def failures_to_recover(self, folder: Path, healed_at: float) -> list[str]:
        if not (folder / "truth.csv").exists():
            return []
        tracks, truth = (
            table[table["time"] >= healed_at + _SETTLING]
            for table in (
                read_rooms(self.layout, self.clock, folder, "tracks", "track"),
                read_rooms(self.layout, self.clock, folder, "truth", "target"),
            )
        )
        rows = tracks.groupby(["name", "instant"]).size()
        spare = tracks.groupby("instant").size().sub(truth.groupby("instant").size(), fill_value=0)
        wrong = {
            "one leader a track: track {} is reported twice": rows.index[rows > 1],
            "no ghosts: there are too many tracks": [("", n) for n in spare.index[spare > 1]],
        }
        violations = [self._persistent(what, list(cases)) for what, cases in wrong.items()]
        moving = truth[truth.groupby("name")[["x", "y"]].diff().abs().sum(axis=1) > 0]
        judged = {
            "a track for everyone": len(moving),
            "one leader a track": len(rows),
            "no ghosts": len(tracks),
        }
        return Verdict(filter(None, [self._unfollowed(moving, tracks), *violations]), judged)

    def _unfollowed(self, moving: pd.DataFrame, tracks: pd.DataFrame) -> str | None:
        pairs = moving.merge(tracks, "left", "instant", suffixes=("", "_track"))
        spacing = np.median([self.floor.spacing(n) for n in range(len(self.floor))])
        gaps = np.hypot(pairs["x"] - pairs["x_track"], pairs["y"] - pairs["y_track"]) / spacing
        nearest = gaps.groupby([pairs["name"], pairs["instant"]]).min()
        if (off := int((~(nearest <= _NEAR)).sum())) >= max(
            2 * _UNFOLLOWED, _MOST_UNFOLLOWED * len(nearest)
        ):
            return f"a track for everyone: {off} of {len(nearest)} movements had no track near"
        found = nearest <= _FAR
        misses = (~found).groupby(["name", found.cumsum()]).cumsum()
        for name, instant in misses.index[misses == _UNFOLLOWED]:
            return (
                f"a track for everyone: person {name} moved {_UNFOLLOWED} times with no track "
                f"near, up to {self.clock.time(instant)} s"
            )
        return None

    def _persistent(self, what: str, cases: list[tuple[str, int]]) -> str | None:
        """`cases` are (name, instant), sorted."""
        steps = max(2, round(_PERSISTENT / self.clock.step))
        for (name, first), (other, last) in zip(cases, cases[steps:], strict=False):
            if (name, first + steps) == (other, last):
                return f"{what.format(name)} for {_PERSISTENT:g} s up to {self.clock.time(last)} s"
        return None
