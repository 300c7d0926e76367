"""Gating: which tracks a reading could belong to, and how well it fits each.

A reading at z with noise R is in the gate of a track predicted at p with covariance P if

    d² = (z - p)' inv(P + R) (z - p) <= model.gate

A track that may have turned suddenly has a second gate. It is round, centred on the track's last
place, and as wide as the target could have gone since. A pair in either gate gains

    stray_cost - (d² + log |I + P inv(R)| + handicap + the cost of any turn)

which is twice the log of how much likelier the reading is from that track than from none.
"""

import math
from collections.abc import Iterable, Sequence

from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import (
    DOUBTFUL,
    TURN_GATE,
    TURN_SCANS,
    Forecast,
    turn_cost,
    turn_variance,
)
from onehop.algorithms.field.sensor import Fix, Observation, fix_of, misfit, stray_cost, variances
from onehop.algorithms.spatial import PointGrid

NOISE_GATE = 16.0  # squared deviations beyond which a reading's own noise does not reach
_LEAST_GAIN = 0.01  # inside a gate, a track is always better than none
_CROWD = 400  # pairs of a reading and a track, from which an index pays


def surely_gated(
    state: Sequence[float], unseen: int, x: float, y: float, lag: float, model: FieldModel
) -> bool:
    """Whether a reading at (x, y) is in the turn gate of a shown track, whatever its noise.

    The track's `state` is `unseen` steps older than the last step. False only means "not sure".
    """
    at_x, at_y, u, v = state[:4]
    dx, dy, gap = x - at_x, y - at_y, (unseen + 1) * model.step - lag
    least_turn = gap * gap * (u * u + v * v + model.speed_variance) * 0.5
    may_turn = not unseen or unseen * model.step < TURN_SCANS * model.period
    return may_turn and dx * dx + dy * dy <= TURN_GATE * least_turn


def surely_outside(
    state: Sequence[float], x: float, y: float, lag: float, noise: float, model: FieldModel
) -> bool:
    """Whether a reading at (x, y) is in neither gate of a calm track that the last step saw.

    Each gate is replaced by a circle around it, since no variance exceeds its matrix's trace.
    `noise` is at least the trace of the reading's.
    """
    at_x, at_y, u, v, xx, _, yy, xu, _, _, yv, uu, _, vv = state
    dx, dy, gap = x - at_x, y - at_y, model.step - lag
    turn = (xx + yy + gap * gap * (u * u + v * v + uu + vv + model.speed_variance)) * 0.5
    if dx * dx + dy * dy <= TURN_GATE * (turn + noise):
        return False
    dx, dy, spread = dx - gap * u, dy - gap * v, xx + yy + gap * (2.0 * (xu + yv) + gap * (uu + vv))
    return dx * dx + dy * dy > model.gate * (spread + noise)


def gains_of(
    seen: Observation,
    tracks: Iterable[tuple[int, Forecast]],
    model: FieldModel,
    alone: bool = False,
) -> dict[int, float]:
    """The gain of each track that gates the reading, by the track's index.

    A reading and a track that are `alone` have no rivals, so the gate is all that matters.
    """
    whole: Fix | None = fix_of(seen) if seen.whole else None
    gains, lag = {}, seen.lag
    for index, forecast in tracks:
        x, y, xx, xy, yy = forecast.place(lag, model)
        fix, cost = whole or fix_of(seen, x, y, (xx + yy) / 2), forecast.handicap
        distance, growth = misfit(fix, x, y, xx, xy, yy)
        if distance > model.gate:
            if not forecast.may_turn:
                continue
            x, y, _, _, xx, _, yy, *_ = forecast.state
            gap = forecast.elapsed - lag
            turn = (xx + yy) / 2 + gap * gap * turn_variance(forecast.state, model)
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


def candidates(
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
        _, _, u, v, *_ = state
        wide += gap * math.hypot(u, v)
        for number in grid.in_box(x - wide, y - wide, x + wide, y + wide):
            near[number].append((index, forecast))
    return near
