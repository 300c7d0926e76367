"""What a run with motion sensors found in each room, how right that is, and what chaos requires."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from onehop.algorithms.assignment import best_pairs
from onehop.algorithms.binary.beat import Beat
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.habits import Habits
from onehop.kinds.binary.diagnosis import motion_misfits, stored_places
from onehop.kinds.binary.floor_plans import rooms_of
from onehop.kinds.binary.scores import findings
from onehop.protocols.deployment import Layout
from onehop.protocols.tables import INTEGER, TEXT, TIME, Dates, RowFormat, Table
from onehop.results.scores import Scores, ratio, score_positions
from onehop.results.verdict import Verdict

OCCUPANCY = Table("occupancy", time=TIME, room=TEXT, people=INTEGER)

_SETTLING = 120.0  # s after healing, in which each person who is awake triggers a few times
_PERSISTENT = 240.0  # s for which something must be wrong to be a violation
_UNFOLLOWED = 30  # steps in a row, of those in which a person moves
_EMPTY = 600.0  # s
_FAR = 3.0  # spacings between sensors


@dataclass(frozen=True)
class Judge:
    layout: Layout
    floor: Floor
    habits: Habits
    beat: Beat
    cutoff: float
    since: float
    dates: Dates | None

    def score(self, folder: Path) -> Scores:
        """Also writes occupancy.csv."""
        tracks = self._read(folder, "tracks", "track")
        self._write_occupancy(folder, tracks)
        scores, counted = Scores(), tracks[tracks["time"] >= self.since]
        accuracy: dict[str, Any] = {}
        if (folder / "truth.csv").exists():
            scores = score_positions(folder, self.cutoff, self.since)
            truth = self._read(folder, "truth", "target")
            accuracy = room_scores(truth[truth["time"] >= self.since], counted)
        at_once = counted.drop_duplicates(["instant", "name"]).groupby("instant").size()
        accuracy["most_at_once"] = int(at_once.max()) if len(at_once) else 0
        warnings = motion_misfits(folder, tracks, self.layout, self.floor, self.habits, self.beat)
        accuracy = scores.accuracy | accuracy | findings(folder)
        return replace(scores, accuracy=accuracy, warnings=[*scores.warnings, *warnings])

    def failures_to_recover(self, folder: Path, healed_at: float) -> list[str]:
        """Once settled, whoever moves has a track near, no track has two leaders, and at most one
        track is spare: a person who falls silent cannot be told from a track that should end."""
        if not (folder / "truth.csv").exists():
            return []
        tracks, truth = (
            table[table["time"] >= healed_at + _SETTLING]
            for table in (
                self._read(folder, "tracks", "track"),
                self._read(folder, "truth", "target"),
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
        gaps = np.hypot(pairs["x"] - pairs["x_track"], pairs["y"] - pairs["y_track"])
        far = _FAR * np.median([self.floor.spacing(n) for n in range(len(self.floor))])
        found = (gaps <= far).groupby([pairs["name"], pairs["instant"]]).any()
        misses = (~found).groupby(["name", found.cumsum()]).cumsum()
        for name, instant in misses.index[misses == _UNFOLLOWED]:
            return (
                f"a track for everyone: person {name} moved {_UNFOLLOWED} times with no track "
                f"near, up to {self.beat.time(instant)} s"
            )
        return None

    def _persistent(self, what: str, cases: list[tuple[str, int]]) -> str | None:
        """`cases` are (name, instant), sorted."""
        steps = max(2, round(_PERSISTENT / self.beat.step))
        for (name, first), (other, last) in zip(cases, cases[steps:], strict=False):
            if (name, first + steps) == (other, last):
                return f"{what.format(name)} for {_PERSISTENT:g} s up to {self.beat.time(last)} s"
        return None

    def _read(self, folder: Path, table: str, column: str) -> pd.DataFrame:
        """A place is in the room of the nearest sensor, unless the table says which."""
        rows = stored_places(folder / f"{table}.csv", column, self.beat.step)
        if "room" not in rows:
            _, nearest = KDTree(self.layout.points).query(rows[["x", "y"]].to_numpy(float))
            rows["room"] = np.array(rooms_of(self.layout), dtype=object)[nearest]
        return rows

    def _write_occupancy(self, folder: Path, tracks: pd.DataFrame) -> None:
        """A row for each room at the start, and another whenever its number of people changes."""
        beat, changes = self.beat, []
        tracks = tracks.drop_duplicates(["instant", "name"], keep="last")
        by_room = tracks.groupby("room").indices
        for number, room in enumerate(dict.fromkeys(rooms_of(self.layout))):
            instants = tracks["instant"].to_numpy()[by_room.get(room, [])]
            # Someone comes at each of their rows, and goes at the instant after it.
            edges = pd.Series(
                np.repeat([0, 1, -1], [1, len(instants), len(instants)]),
                np.concatenate([[beat.first], instants, instants + 1]),
            )
            people = edges.groupby(level=0).sum().cumsum().loc[: beat.last]
            people = people[people.diff() != 0]
            changes += [(instant, number, room, count) for instant, count in people.items()]
        form = RowFormat(OCCUPANCY, self.layout, self.dates)
        with (folder / "occupancy.csv").open("w", encoding="utf-8", newline="\n") as file:
            file.write(form.header)
            file.writelines(form.line((beat.time(n), *rest)) for n, _, *rest in sorted(changes))


def room_scores(truth: pd.DataFrame, tracks: pd.DataFrame) -> dict[str, Any]:
    """`in_room` gives each person the one track that is most often in their room.

    The pairs are made afresh whenever the truth has had nobody for a while, since no motion
    sensor can tell who it is that comes home.
    """
    spell = ((truth["instant"].diff() > 1) & (truth["time"].diff() > _EMPTY)).cumsum()
    keys = ["instant", "room"]
    tracks = tracks[[*keys, "name"]].drop_duplicates()
    shared = (
        truth[[*keys, "name"]].assign(spell=spell).merge(tracks, on=keys, suffixes=("", "_track"))
    )
    hits = shared.groupby(["spell", "name", "name_track"]).size()
    right = 0
    if len(hits):
        people, names = (hits.index.droplevel(level).factorize()[0] for level in (2, 1))
        right = int(hits.iloc[best_pairs(people, names, hits.to_numpy(float))].sum())
    instants = truth["instant"].unique()
    return {
        "in_room": ratio(right, len(truth)),
        "room_occupied": ratio(len(shared.drop_duplicates(["instant", "name"])), len(truth)),
        "tracks_at_once": ratio(int(tracks["instant"].isin(instants).sum()), len(instants)),
        "targets": truth["name"].nunique(),
    }
