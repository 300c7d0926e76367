"""What a run with motion sensors found in each room, and how right that is."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from onehop.algorithms.assignment import best_pairs
from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.motion import HomeModel
from onehop.kinds.binary.diagnosis import stored_places
from onehop.kinds.binary.home.diagnosis import motion_misfits
from onehop.kinds.binary.home.floor_plans import rooms_of
from onehop.kinds.binary.scores import findings
from onehop.protocols.deployment import Layout
from onehop.protocols.tables import INTEGER, TEXT, TIME, Dates, RowFormat, Table
from onehop.results.scores import Scores, ratio, score_positions

OCCUPANCY = Table("occupancy", time=TIME, room=TEXT, people=INTEGER)

_EMPTY = 600.0  # s


@dataclass(frozen=True)
class HomeScorer:
    layout: Layout
    floor: Floor
    model: HomeModel
    clock: ScanClock
    cutoff: float
    since: float
    dates: Dates | None

    def score(self, folder: Path) -> Scores:
        """Also writes occupancy.csv."""
        tracks = read_rooms(self.layout, self.clock, folder, "tracks", "track")
        self._write_occupancy(folder, tracks)
        scores, counted = Scores(), tracks[tracks["time"] >= self.since]
        accuracy: dict[str, Any] = {}
        if (folder / "truth.csv").exists():
            scores = score_positions(folder, self.cutoff, self.since)
            truth = read_rooms(self.layout, self.clock, folder, "truth", "target")
            accuracy = room_scores(truth[truth["time"] >= self.since], counted)
        at_once = counted.drop_duplicates(["instant", "name"]).groupby("instant").size()
        accuracy["most_at_once"] = int(at_once.max()) if len(at_once) else 0
        warnings = motion_misfits(folder, tracks, self.layout, self.floor, self.model, self.clock)
        accuracy = scores.accuracy | accuracy | findings(folder)
        return replace(scores, accuracy=accuracy, warnings=[*scores.warnings, *warnings])

    def _write_occupancy(self, folder: Path, tracks: pd.DataFrame) -> None:
        """A row for each room at the start, and another whenever its number of people changes."""
        clock, changes = self.clock, []
        tracks = tracks.drop_duplicates(["instant", "name"], keep="last")
        by_room = tracks.groupby("room").indices
        for number, room in enumerate(dict.fromkeys(rooms_of(self.layout))):
            if room not in by_room:
                changes.append((clock.first, number, room, 0))
                continue
            instants = tracks["instant"].to_numpy()[by_room[room]]
            # Someone comes at each of their rows, and goes at the instant after it.
            edges = pd.Series(
                np.repeat([0, 1, -1], [1, len(instants), len(instants)]),
                np.concatenate([[clock.first], instants, instants + 1]),
            )
            people = edges.groupby(level=0).sum().cumsum().loc[: clock.last]
            people = people[people.diff() != 0]
            changes += [(instant, number, room, count) for instant, count in people.items()]
        form = RowFormat(OCCUPANCY, self.layout, self.dates)
        with (folder / "occupancy.csv").open("w", encoding="utf-8", newline="\n") as file:
            file.write(form.header)
            file.writelines(form.line((clock.time(n), *rest)) for n, _, *rest in sorted(changes))


def room_scores(truth: pd.DataFrame, tracks: pd.DataFrame) -> dict[str, Any]:
    """`in_room` gives each person the one track that is most often in their room.

    The pairs are made afresh whenever the truth has had nobody for a while, since no motion
    sensor can tell who it is that comes home.
    """
    session = ((truth["instant"].diff() > 1) & (truth["time"].diff() > _EMPTY)).cumsum()
    keys = ["instant", "room"]
    tracks = tracks[[*keys, "name"]].drop_duplicates()
    shared = (
        truth[[*keys, "name"]]
        .assign(session=session)
        .merge(tracks, on=keys, suffixes=("", "_track"))
    )
    hits = shared.groupby(["session", "name", "name_track"]).size()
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


def read_rooms(
    layout: Layout, clock: ScanClock, folder: Path, table: str, column: str
) -> pd.DataFrame:
    """A place is in the room of the nearest sensor, unless the table says which."""
    rows = stored_places(folder / f"{table}.csv", column, clock.step)
    if "room" not in rows:
        _, nearest = KDTree(layout.points).query(rows[["x", "y"]].to_numpy(float))
        rows["room"] = np.array(rooms_of(layout), dtype=object)[nearest]
    return rows
