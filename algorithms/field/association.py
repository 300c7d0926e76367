"""One sensor's readings against the tracks that it knows: gating and global nearest neighbour."""

import math
from collections.abc import Iterable, Sequence

from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import DOUBTFUL, TURN_GATE, Forecast, turn_cost, turn_variance
from onehop.algorithms.field.sensor import Fix, Observation, fix_of, misfit, stray_cost, variances
from onehop.algorithms.spatial import PointGrid

_LEAST_GAIN = 0.01  # inside a gate, a track is always better than none
_CROWD = 400  # pairs of a reading and a track

Candidates = Iterable[tuple[int, Forecast]]


def assign(
    readings: Sequence[Observation], forecasts: Sequence[Forecast], model: FieldModel
) -> list[int | None]:
    """For each reading, the index of its forecast. Within one scan no track gets two."""
    if not forecasts:
        return [None] * len(readings)
    if len(readings) == 1:
        gains = _gains(readings[0], enumerate(forecasts), model, alone=len(forecasts) == 1)
        return [max(gains, key=gains.__getitem__) if gains else None]
    chosen: list[int | None] = []
    for scan in scans(readings, model):
        near = _candidates(scan, forecasts, model)
        chosen += pair([_gains(*row, model) for row in zip(scan, near, strict=True)])
    return chosen


def _candidates(
    scan: Sequence[Observation], forecasts: Sequence[Forecast], model: FieldModel
) -> list[list[tuple[int, Forecast]]]:
    """The tracks worth gating for each reading. In a crowd, each looks only at its surroundings."""
    everyone = list(enumerate(forecasts))
    if len(scan) * len(forecasts) < _CROWD or not all(seen.whole for seen in scan):
        return [everyone] * len(scan)
    noise = max([sum(variances(seen.sensor, seen.range or 0.0)) for seen in scan])
    grid, near = PointGrid.of([fix_of(seen) for seen in scan]), [everyone[:0] for _ in scan]
    for index, forecast in everyone:
        x, y, xx, _, yy = forecast.place(scan[-1].lag, model)
        state, gap = forecast.state, forecast.elapsed - scan[-1].lag
        turn = xx + yy + gap * gap * turn_variance(state, model)
        wide = math.sqrt(model.gate * (noise + xx + yy) + TURN_GATE * turn)
        wide += gap * math.hypot(state[2], state[3])
        for number in grid.in_box(x - wide, y - wide, x + wide, y + wide):
            near[number].append((index, forecast))
    return near


def scans(readings: Sequence[Observation], model: FieldModel) -> list[list[Observation]]:
    """Readings in order of time, cut into the sensor's scans: a long step can hold several."""
    groups: list[list[Observation]] = []
    for seen in readings:
        if not groups or groups[-1][0].lag - seen.lag > model.simultaneous:
            groups.append([])
        groups[-1].append(seen)
    return groups


def pair(gains: Sequence[dict[int, float]]) -> list[int | None]:
    """The column for each row that makes the greatest total gain, with no column used twice."""
    wishes = [max(row, key=row.__getitem__) if row else None for row in gains]
    wanted = [column for column in wishes if column is not None]
    if len(set(wanted)) == len(wanted):
        return wishes
    from scipy.optimize import linear_sum_assignment  # most sensors never get this far

    columns = sorted({column for row in gains for column in row})
    table = [[row.get(column, 0.0) for column in columns] for row in gains]
    chosen: list[int | None] = [None] * len(gains)
    for row, place in zip(*linear_sum_assignment(table, maximize=True), strict=True):
        if columns[place] in gains[row]:
            chosen[row] = columns[place]
    return chosen


def _gains(
    seen: Observation, candidates: Candidates, model: FieldModel, alone: bool = False
) -> dict[int, float]:
    """How much likelier each track that gates the reading is than no track, as 2 log of a ratio.

    A reading and a track that are `alone` have no rivals, so the gate is all that matters.
    """
    whole: Fix | None = fix_of(seen) if seen.whole else None
    gains, lag = {}, seen.lag
    for index, forecast in candidates:
        x, y, xx, xy, yy = forecast.place(lag, model)
        fix, cost = whole or fix_of(seen, x, y, (xx + yy) / 2), forecast.handicap
        distance, growth = misfit(fix, x, y, xx, xy, yy)
        if distance > model.gate:
            if not forecast.may_turn:
                continue
            state = forecast.state
            x, y, gap = state[0], state[1], forecast.elapsed - lag
            turn = (state[4] + state[6]) / 2 + gap * gap * turn_variance(state, model)
            fix = whole or fix_of(seen, x, y, turn)
            distance, growth = misfit(fix, x, y, turn, 0.0, turn)
            if distance > TURN_GATE:
                continue
            cost += turn_cost(model)
        doubtful = forecast.handicap >= DOUBTFUL
        if alone and not doubtful:
            return {index: 1.0}
        cost += distance + math.log(growth)
        if doubtful and cost > stray_cost(seen, fix, model.strays):
            continue
        # A margin below zero still has to tell a better track from a worse one.
        gains[index] = max(
            stray_cost(seen, fix, model.strays) - cost, _LEAST_GAIN / (1 + abs(cost))
        )
    return gains
