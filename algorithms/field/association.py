"""Assigns one sensor's readings to the tracks that it knows: global nearest neighbour.

Gating (`gating.py`) gives each possible pair of a reading and a track a gain. Within one scan the
pairs are then chosen to make the greatest total gain, with no reading or track used twice. That is
the assignment problem, though mostly each reading wants another track and there is none to solve.
"""

from collections.abc import Sequence

from onehop.algorithms.field.gating import candidates, gains_of
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import Forecast
from onehop.algorithms.field.sensor import Observation


def assign(
    readings: Sequence[Observation], forecasts: Sequence[Forecast], model: FieldModel
) -> list[int | None]:
    """For each reading, the index of its forecast. Within one scan no track gets two."""
    if not forecasts:
        return [None] * len(readings)
    if len(readings) == 1:
        gains = gains_of(readings[0], enumerate(forecasts), model, alone=len(forecasts) == 1)
        return [max(gains, key=gains.__getitem__) if gains else None]
    chosen: list[int | None] = []
    for scan in scans(readings, model):
        near = candidates(scan, forecasts, model)
        chosen += pair([gains_of(*row, model) for row in zip(scan, near, strict=True)])
    return chosen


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
