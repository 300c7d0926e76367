"""`tracker.smooth`: after the run, replaces tracks.csv by what the whole log says.

Each shown track is smoothed over the readings that allocation.csv gave it. It then begins at its
first reading, not when it was first believed, and has rows through the gaps that it survived.
Unlabelled tracks that were one target's are joined under the first one's id, and end at their last
reading. This is done off the network, and costs no message.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from onehop.actors.field.neighbours import sensor_at
from onehop.actors.field.readings import observations
from onehop.actors.field.settings import Rules
from onehop.algorithms.field.coverage import FieldCoverage
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.rejoining import rejoined
from onehop.algorithms.field.sensor import DataSheet, Observation
from onehop.algorithms.field.smoothing import Smoothed, TrackHistory, smooth
from onehop.algorithms.field.track import LATEST, reported_spread
from onehop.algorithms.kalman import at_rest
from onehop.algorithms.steps import step_time
from onehop.protocols.deployment import BASE, Layout, Moment
from onehop.protocols.field import TRACKS
from onehop.protocols.tables import Dates, RowFormat
from onehop.results.stored import read_stored

_BRIDGED_SCANS = 4  # of a labelled target, whose track the network had already given up
_USED = 0.25  # of its weight, that a reading must keep

Readings = list[tuple[int, Observation]]


def smooth_tracks(
    folder: Path, moments: Iterable[Moment], layout: Layout, rules: Rules, dates: Dates | None
) -> None:
    model, online = rules.model, read_stored(folder / "tracks.csv")
    if online.empty:
        return
    online["step"] = (online["time"] / model.step).round().astype(int)
    online[["x", "y"]] -= np.array(rules.origin)
    shown = {name: rows.drop_duplicates("step") for name, rows in online.groupby("track")}
    sensors = [sensor_at(layout.site(node), rules) for node in range(len(layout))]
    given = _allocated(folder, moments, layout, sensors, model)
    tracks = [
        smooth(_path(name, rows, piece), model)
        for name, rows in shown.items()
        for piece in _pieces(given[name], rows["step"].to_numpy(), model)
    ]
    if not model.labelled and tracks:
        tracks = [
            _joined([tracks[n] for n in chain], shown, model) for chain in rejoined(tracks, model)
        ]
    covering, last = FieldCoverage(sensors, rules.moving), online["step"].max()
    rows = [
        row for t in tracks for row in _rows(t, shown[t.path.name], covering, last, layout, rules)
    ]
    form = RowFormat(TRACKS, layout, dates)
    with (folder / "tracks.csv").open("w", encoding="utf-8", newline="\n") as file:
        file.write(form.header)
        file.writelines(form.lines(sorted(rows)))


def _allocated(
    folder: Path,
    moments: Iterable[Moment],
    layout: Layout,
    sensors: Sequence[DataSheet],
    model: FieldModel,
) -> defaultdict[str, Readings]:
    table = read_stored(folder / "allocation.csv")
    steps = (table["time"] / model.step).round().astype(int)
    keys = zip(steps, table["sensor"].map(layout.ids), table["reading"], strict=True)
    owners, given = dict(zip(keys, table["track"], strict=True)), defaultdict(list)
    for moment in moments:
        step = round(moment.time / model.step)
        for node, (_, _, readings) in moment.readings:
            numbers = [n for n in range(len(readings)) if (step, node, n) in owners]
            for seen in observations(sensors[node], readings, numbers):
                given[owners[step, node, seen.number]].append((step, seen))
    return given


def _pieces(readings: Readings, shown: np.ndarray, model: FieldModel) -> Iterator[Readings]:
    """Cut where the target was away: at the long gaps through which its track was not shown."""
    steps = np.array([step for step, _ in readings], int)
    longest = max(_BRIDGED_SCANS * model.period, LATEST * model.slowest_period) / model.step
    hidden = np.diff(steps) - np.diff(np.searchsorted(shown, steps))
    away = (np.diff(steps) > longest + 1) & (hidden > 1) & (model.labelled or model.own_clocks)
    for piece in np.split(np.arange(len(steps)), np.flatnonzero(away) + 1):
        if len(piece) and ((shown >= steps[piece[0]]) & (shown <= steps[piece[-1]])).any():
            yield readings[piece[0] : piece[-1] + 1]


def _path(name: str, rows: pd.DataFrame, readings: Readings) -> TrackHistory:
    """Starts from the online track, and goes on for as long as that was shown."""
    first, last, shown = readings[0][0] - 1, readings[-1][0], set(rows["step"].tolist())
    while last + 1 in shown:
        last += 1
    rows = rows[rows["step"].between(first + 1, last)]
    steps = np.arange(first, last + 1)
    states = np.array([np.interp(steps, rows["step"], rows[n]) for n in ("x", "y", "vx", "vy")])
    return TrackHistory(name, first, states.T, readings)


def _joined(parts: list[Smoothed], shown: dict[Any, pd.DataFrame], model: FieldModel) -> Smoothed:
    if len(parts) == 1:
        return parts[0]
    name = parts[0].path.name
    names = dict.fromkeys(part.path.name for part in parts)
    rows = pd.concat([shown[name] for name in names]).sort_values("step", kind="stable")
    readings = sorted((pair for part in parts for pair in part.path.readings), key=lambda p: p[0])
    shown[name] = rows.drop_duplicates("step", keep="last")
    return smooth(_path(name, shown[name], readings), model)


def _rows(
    track: Smoothed,
    online: pd.DataFrame,
    covering: FieldCoverage,
    end: int,
    layout: Layout,
    rules: Rules,
) -> Iterator[tuple[Any, ...]]:
    (name, first, states, readings), model = track.path, rules.model
    steps = np.array([step for step, _ in readings]) - first
    used = np.bincount(steps, track.trust > _USED, len(states)).astype(int).tolist()
    leaders = online["leader"].map(layout.ids).fillna(BASE).astype(int).to_numpy()
    latest = np.searchsorted(online["step"], first + np.arange(len(states)), side="right") - 1
    # A last reading that came early in its step says nothing of the step's end.
    last = steps[-1] - (
        min(seen.lag for step, seen in readings if step - first == steps[-1]) > model.step / 4
    )
    information = (0.0, 0.0, 0.0)
    for index in range(1, len(states)):
        x, y, u, v = states[index].tolist()
        gone = index > last and not model.labelled and first + len(states) - 1 < end
        if gone and covering(x, y):
            break
        if used[index]:
            information = tuple(track.information[index].ravel()[[0, 1, 3]].tolist())
        spread = tuple(track.covariances[index, [0, 0, 1], [0, 1, 1]].tolist())
        state = at_rest(x, y, spread, 0.0)._replace(u=u, v=v)
        # Rounded: unlike the filter's, this algebra may differ in its last bits by machine.
        cells = [f"{float(f'{v:.4g}'):z.12f}" for v in reported_spread(state, information, model)]
        time, leader = step_time(first + index, model.step), int(leaders[max(latest[index], 0)])
        place = (round(x + rules.origin[0], 4), round(y + rules.origin[1], 4))
        yield (time, name, *place, round(u, 4), round(v, 4), *cells, leader, used[index])
