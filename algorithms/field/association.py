"""One sensor's readings against the tracks that it knows: gating and global nearest neighbour."""

import math
from collections.abc import Sequence

from onehop.algorithms.field.motion import TURN_COST, TURN_GATE, Forecast, Model
from onehop.algorithms.field.sensor import Fix, Observation, fix_of, misfit, stray_cost

_LEAST_GAIN = 0.01  # inside a gate, a track is always better than none


def assign(
    readings: Sequence[Observation], forecasts: Sequence[Forecast], model: Model
) -> list[int | None]:
    """For each reading, the index of its forecast. Within one scan no track gets two."""
    if not forecasts:
        return [None] * len(readings)
    if len(readings) == 1:
        gains = _gains(readings[0], forecasts, model, alone=len(forecasts) == 1)
        return [max(gains, key=gains.__getitem__) if gains else None]
    chosen: list[int | None] = []
    for scan in scans(readings, model.period):
        chosen += pair([_gains(seen, forecasts, model) for seen in scan])
    return chosen


def scans(readings: Sequence[Observation], period: float) -> list[list[Observation]]:
    """Readings in order of time, cut into the sensor's scans: a long step can hold several."""
    groups: list[list[Observation]] = []
    for seen in readings:
        if not groups or groups[-1][0].lag - seen.lag > period / 2:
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
    seen: Observation, forecasts: Sequence[Forecast], model: Model, alone: bool = False
) -> dict[int, float]:
    """How much likelier each track that gates the reading is than no track, as 2 log of a ratio.

    A reading and a track that are `alone` have no rivals, so the gate is all that matters.
    """
    whole: Fix | None = fix_of(seen) if seen.whole else None
    gains, lag = {}, seen.lag
    for index, (x, y, xx, xy, yy, u, v, elapsed, turn, cost) in enumerate(forecasts):
        then_x, then_y = x - u * lag, y - v * lag
        fix = whole or fix_of(seen, then_x, then_y, (xx + yy) / 2)
        distance, growth = misfit(fix, then_x, then_y, xx, xy, yy)
        if distance > model.gate:
            if not turn:
                continue
            then_x, then_y = x - u * elapsed, y - v * elapsed
            fix = whole or fix_of(seen, then_x, then_y, turn)
            distance, growth = misfit(fix, then_x, then_y, turn, 0.0, turn)
            if distance > TURN_GATE:
                continue
            cost += TURN_COST
        if alone:
            return {index: 1.0}
        cost += distance + math.log(growth)
        # A margin below zero still has to tell a better track from a worse one.
        gains[index] = max(
            stray_cost(seen, fix, model.strays) - cost, _LEAST_GAIN / (1 + abs(cost))
        )
    return gains
