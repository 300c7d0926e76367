"""Fits the model of travel in track.py to a set of tracks.

Fitting and sampling in turn is stochastic expectation-maximisation. Whatever may differ from leg to
leg is fitted for the whole corridor first, and departs from that only as far as the data insist.
"""

import math
from typing import NamedTuple

import numpy as np

from onehop.algorithms.corridor.log import CrossingLog, FixedRates, busy_time
from onehop.algorithms.corridor.motion import SPREAD_PER_CHANGE
from onehop.algorithms.corridor.offline import estimates
from onehop.algorithms.corridor.offline.estimates import (
    STUDENT,
    mean,
    means,
    shrunk,
    student_weight,
)
from onehop.algorithms.corridor.offline.links import WIDENING
from onehop.algorithms.corridor.offline.rates import LinkCounts, Rates, counted_rates
from onehop.algorithms.corridor.offline.track import (
    MEMORY,
    MOVE,
    NONE,
    PAUSE,
    PLACE,
    SURGE,
    TERMS,
    TURN,
    TravelModel,
    rescore_all,
)

_GUESS = np.array([0.5, 0.1, 0.1, 0.1])  # of the scale, by the number of paces known
_LEAST_SCALE = 1e-6
_WEIGHT_SD, _LEG_WEIGHT_SD = 0.3, 0.15  # priors: of a weight, and of a leg's departure from it
_CROWD = 5  # targets on each side, in time, whose paces make up the crowd's
_MOST_LINKS = 50_000  # that a fit looks at, as more would teach it nothing
_RARE = {SURGE: 0.005, PAUSE: 0.002, TURN: 0.002}  # guessed chances, each worth 200 links
_MOST_RARE = 0.2


class _Legs(NamedTuple):
    """Links over one leg, without a pause."""

    cell: np.ndarray  # 2 * the place that it starts at + its way
    pace: np.ndarray
    last: np.ndarray  # the crossing that it starts at, as a CROSSING
    terms: np.ndarray  # what the pace is predicted from


def first_fit(log: CrossingLog, known: FixedRates, crossings: np.ndarray) -> TravelModel:
    """The model for tracks that have none yet. It scores them."""
    places = np.zeros((len(log.x), 2), PLACE)
    places["usual"] = _usual_times(log, crossings)
    places["weights"][:, :, 1:, 1] = 1.0
    places["scale"] = _GUESS
    lanes = int(log.lane.max()) + 1
    model = TravelModel(
        places,
        np.zeros((len(log.x), 3, lanes + 1, lanes)),
        np.array([STUDENT, STUDENT]),
        WIDENING,
        *(0.0, 0.0, 1.0),
        *_RARE.values(),
    )
    rescore_all(crossings, model)
    return refit(log, known, crossings, model)


def refit(
    log: CrossingLog, known: FixedRates, crossings: np.ndarray, model: TravelModel
) -> TravelModel:
    """A better model for tracks that are scored by `model`. It scores them again."""
    places, rates = model.places.copy(), rates_of(log, known, crossings, model)
    places["missed"] = np.cumsum(np.log(rates.miss))[:, None]
    places["seen"], places["false"] = np.log1p(-rates.miss)[:, None], np.log(rates.false)[:, None]
    places["birth"], places["end"] = np.log(rates.birth), np.log(rates.end)
    came = np.bincount(crossings["came"], minlength=TURN + 1)
    surge, pause, turn = (
        min(float(came[how] + 200 * guess) / float(came[MOVE:].sum() + 200), _MOST_RARE)
        for how, guess in _RARE.items()
    )
    model = model._replace(places=places, surge=surge, pause=pause, turn=turn)
    model = _with_motion(model, _legs(crossings), known.speed_change)
    if log.lane.any():
        model = model._replace(lanes=_lanes(crossings, model.lanes.shape))
    rescore_all(crossings, model)
    return model


def busy_span(log: CrossingLog, model: TravelModel) -> float:
    return busy_time(log, float(np.median(np.diff(model.places["usual"][:, 0]))))


def rates_of(
    log: CrossingLog, known: FixedRates, crossings: np.ndarray, model: TravelModel
) -> Rates:
    before, last = crossings["before"], crossings["after"] == NONE
    j = np.flatnonzero((before != NONE) & (log.place != log.place[before]))
    i = before[j]
    unlinked = (before == NONE) & last
    tally = LinkCounts(
        log.place[i], log.place[j], np.ones(len(j)), before[i] == NONE, last[j], unlinked
    )
    return counted_rates(log, known, busy_span(log, model), tally)


def _usual_times(log: CrossingLog, crossings: np.ndarray) -> np.ndarray:
    """By place and way, the usual time from the lowest place.

    A leg's pace is found from how targets change theirs on reaching it, which chance blurs far less
    than the paces themselves.
    """
    before, count, lengths = crossings["before"], len(log.x), np.diff(log.x)
    j = np.flatnonzero((before != NONE) & (log.place != log.place[before]))
    step, pace = np.zeros(len(before), int), np.zeros(len(before))
    step[j] = log.place[j] - log.place[before[j]]
    distance = np.abs(log.x[log.place[j]] - log.x[log.place[before[j]]])
    pace[j] = np.log((log.time[j] - log.time[before[j]]) / distance)
    n = j[step[j] * step[before[j]] == 1]
    levels = np.zeros((count - 1, 2))
    if len(n):
        change, cell = pace[n] - pace[before[n]], 2 * log.place[before[n]] + (step[n] < 0)
        own = _medians(cell, change, 2 * count)
        variance = (2 * float(np.median(np.abs(change - own[cell])))) ** 2
        drift = shrunk(own, np.bincount(cell, minlength=2 * count), 0.0, variance).reshape(count, 2)
        levels = np.cumsum(drift[:-1] * [1, -1], axis=0)
        levels -= levels.mean(axis=0)
    typical = float(np.median(pace[j])) if len(j) else 0.0
    return np.vstack([[0.0, 0.0], np.cumsum(lengths[:, None] * np.exp(typical + levels), axis=0)])


def _medians(group: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    sizes = np.bincount(group, minlength=count)
    middle = np.minimum(np.cumsum(sizes) - (sizes + 1) // 2, len(values) - 1)
    return np.where(sizes > 2, values[np.lexsort((values, group))][middle], 0.0)


def _legs(crossings: np.ndarray) -> _Legs:
    """The links to learn from. On the way, notes the crowd's pace at each crossing."""
    came, place = crossings["came"], crossings["place"]
    j = np.flatnonzero(((came == MOVE) | (came == SURGE)) & (crossings["gaps"] == 1))
    i, way = crossings["before"][j], (crossings["heading"][j] < 0).astype(int)
    pace = crossings["p1"][j].astype(float)
    for side in (0, 1):
        going = way == side
        crossings["ahead"][:, side] = _crowd(place, i[going], pace[going])
        crossings["behind"][:, side] = _crowd(place, j[going], pace[going])
    kept = np.flatnonzero(crossings["gaps"][i] == 1)
    kept = kept[:: 1 + len(kept) // _MOST_LINKS]
    last, way, rows = crossings[i[kept]], way[kept], np.arange(len(kept))
    own = [last[name] for name in ("p1", "p2", "p3")]
    terms = [np.ones(len(kept)), *own, last["ahead"][rows, way], last["behind"][rows, way]]
    return _Legs(2 * last["place"] + way, pace[kept], last, np.column_stack(terms))


def _crowd(place: np.ndarray, members: np.ndarray, pace: np.ndarray) -> np.ndarray:
    """For each crossing, the mean `pace` of the other `members` at its place around that time."""
    count = len(place)
    if not len(members):
        return np.zeros(count)
    keys = place.astype(np.int64) * count + np.arange(count)
    order = np.argsort(keys[members])
    ordered, sums = keys[members][order], np.append(0.0, np.cumsum(pace[order]))
    bounds = ordered.searchsorted(np.arange(place.max() + 2, dtype=np.int64) * count)
    left, right = ordered.searchsorted(keys), ordered.searchsorted(keys, "right")
    low = np.maximum(left - _CROWD, bounds[place])
    high = np.minimum(right + _CROWD, bounds[place + 1])
    total = sums[left] - sums[low] + sums[high] - sums[right]
    return total / (left - low + high - right + 1)


def _with_motion(model: TravelModel, legs: _Legs, speed_change: float | None) -> TravelModel:
    """Fills in the weights and scales of `model.places`, and learns the shape of the errors."""
    cells, paces = model.places.reshape(-1), legs.last["paces"]
    z = np.zeros(len(paces))
    for n in range(MEMORY + 1):
        # Only where a target enters is nothing known of it; a later link would stand for a break.
        rows = np.flatnonzero(paces >= n if n else paces == 0)
        cell, terms, pace = legs.cell[rows], legs.terms[rows], legs.pace[rows]
        used = [0, *range(1, n + 1), 4, *([5] if n else [])]
        if n and speed_change:
            cells["scale"][:, n] = SPREAD_PER_CHANGE * speed_change
        elif len(rows) > (estimates.PRIOR if n > 1 else 2):
            weights = np.zeros((len(cells), TERMS))
            weights[:, 1] = n > 0
            change = pace - terms @ weights[0]
            weights[:, used] += _regression(cell, terms[:, used], change, len(cells))
            error = pace - (terms * weights[cell]).sum(axis=1)
            cells["weights"][:, n] = weights
            cells["scale"][:, n] = _scales(cell, error, len(cells), _GUESS[n])
            z[rows] = error / cells["scale"][cell, n]
        elif n > 1:
            for name in ("weights", "scale"):
                cells[name][:, n] = cells[name][:, n - 1]
    if speed_change or (paces > 0).sum() < estimates.PRIOR:
        return model
    return _with_error_shape(model, legs.last[paces > 0], z[paces > 0])


def _regression(cell: np.ndarray, terms: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    """By cell, the weights of the `terms` that predict y, with Student's errors."""
    size, error = terms.shape[1], y - np.median(y)
    for _ in range(3):
        variance = max(1.35 * float(np.median(np.abs(error))), _LEAST_SCALE) ** 2
        weighted = terms * student_weight(error / math.sqrt(variance))[:, None]
        gram = weighted.T @ terms + variance / _WEIGHT_SD**2 * np.eye(size)
        pooled = np.linalg.solve(gram, weighted.T @ y)
        pooled *= _trust(pooled @ gram @ pooled / variance, size)
        error = y - terms @ pooled
    grams, moments = np.zeros((count, size, size)), np.zeros((count, size, 1))
    for a in range(size):
        moments[:, a, 0] = np.bincount(cell, weighted[:, a] * error, count)
        for b in range(a + 1):
            grams[:, a, b] = grams[:, b, a] = np.bincount(cell, weighted[:, a] * terms[:, b], count)
    inverse = np.linalg.inv(grams + variance / _LEG_WEIGHT_SD**2 * np.eye(size))
    own, freedom = inverse @ moments, float((inverse * grams).sum())
    return pooled + own[:, :, 0] * _trust(float((own * moments).sum()) / variance, freedom)


def _trust(explained: float, freedom: float) -> float:
    """The share of a fit to keep, after James and Stein. Chance explains about its `freedom`."""
    return max(0.0, 1 - 2 * freedom / (explained + 1e-12))


def _scales(cell: np.ndarray, error: np.ndarray, count: int, guess: float) -> np.ndarray:
    """By cell, the scale of Student's t."""
    squares, alike = error * error, np.ones(len(error))
    variance = max(1.8 * float(np.median(squares)), _LEAST_SCALE**2)
    for _ in range(3):
        tamed = squares * student_weight(error / math.sqrt(variance))
        variance = max(float(tamed.mean()), _LEAST_SCALE**2)
    own, samples = means(cell, tamed, alike, count)
    each = shrunk(own, samples, variance, mean((tamed - variance) ** 2, alike))
    # The guess counts on a log scale, so that it cannot hide paces that are far steadier than it.
    doubt = 3 / (len(error) + 3)
    return np.maximum(np.sqrt(each), _LEAST_SCALE) ** (1 - doubt) * guess**doubt


def _with_error_shape(model: TravelModel, last: np.ndarray, z: np.ndarray) -> TravelModel:
    """Learns how the scale grows with pace and with the last change, and the shape of z."""
    alike, size = np.ones(len(z)), np.minimum(np.abs(z), 4.0)
    size /= size.mean() + 1e-9
    pace, change = np.clip(last["p1"], -1, 1), np.abs(last["p1"] - last["p2"]).astype(float)
    has_two = last["paces"] > 1
    most = 4 * mean(change, has_two) + _LEAST_SCALE
    changed = np.where(has_two, np.minimum(change / most, 1.0) - 0.25, 0.0)
    scale_by_pace = estimates.slope(pace, size, alike)
    scale_by_change = max(estimates.slope(changed, size - scale_by_pace * pace, alike), 0.0)
    z = z / np.maximum(1 + scale_by_pace * pace + scale_by_change * changed, 0.4)
    return model._replace(
        shapes=np.array([estimates.shape(z, alike), STUDENT]),
        scale_by_pace=scale_by_pace,
        scale_by_change=scale_by_change,
        largest_change=most,
    )


def _lanes(crossings: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`TravelModel.lanes`. A third way holds the lanes of all triggers, for the false ones."""
    counts, before = np.zeros(shape), crossings["before"]
    place, lane, way = crossings["place"], crossings["lane"], (crossings["heading"] < 0).astype(int)
    np.add.at(counts[:, 2, -1], (place, lane), 1.0)
    j = np.flatnonzero(crossings["heading"])
    np.add.at(counts[:, :, -1], (place[j], way[j], lane[j]), 1.0)
    j = j[(before[j] != NONE) & (np.abs(place[j] - place[before[j]]) == 1)]
    np.add.at(counts, (place[j], way[j], lane[before[j]], lane[j]), 1.0)
    overall = counts[:, 2:, -1:] + 1e-3
    counts += 2 * overall / overall.sum(axis=3, keepdims=True)
    return np.log(counts / counts.sum(axis=3, keepdims=True))
