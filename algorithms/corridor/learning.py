"""The offline tracker's model: a first guess, and a better one from the beliefs that it led to."""

import math
from typing import NamedTuple

import numpy as np

from onehop.algorithms.corridor.links import BINS, SPAN, UNUSUAL, Habits, Links, Log, Model, Roles
from onehop.algorithms.corridor.motion import LEAST_RATE, LEAST_SPREAD, SPREAD_PER_CHANGE, widening
from onehop.algorithms.corridor.swaps import Memory

_Z = (np.arange(BINS) + 0.5) * (2 * SPAN / BINS) - SPAN
_STUDENT = 0.375 / ((1 + _Z * _Z / 4) ** 2 * np.sqrt(1 + _Z * _Z / 4))
_STUDENT[[0, -1]] = 0.0  # the outermost bins stand for everything beyond them
_MOST_GAPS = 6  # in one link
_WIDENING = np.array(
    [
        [widening(max(before, 1), max(after, 1)) for after in range(_MOST_GAPS + 1)]
        for before in range(_MOST_GAPS + 1)
    ]
)
_PRIOR = 20.0  # samples that a guess, or the whole corridor's mean, is worth at one sensor
_LEAST_STOP = 5e-4
_FIRST_SPREAD = 0.1


class Known(NamedTuple):
    """What the user has set, and so is not learned."""

    speed_change: float | None = None
    miss: float | None = None
    false: float | None = None


def busy_time(log: Log) -> float:
    """The length of the log without its idle spells, which say nothing about rates."""
    gaps = np.diff(log.time)
    gaps = gaps[gaps > 0]
    return float(np.minimum(gaps, 30 * np.median(gaps)).sum()) if len(gaps) else 1.0


def first_guess(log: Log, known: Known) -> Model:
    sensors = len(log.x)
    rate = float(np.median(np.bincount(log.sensor))) / busy_time(log)
    miss = np.full(sensors, 0.03 if known.miss is None else max(known.miss, LEAST_RATE))
    false = 0.02 if known.false is None else max(known.false, LEAST_RATE)
    spread = SPREAD_PER_CHANGE * known.speed_change if known.speed_change else _FIRST_SPREAD
    unseen = _unseen_so_far(miss)
    return Model(
        miss=miss,
        false=np.full(sensors, false * rate),
        birth=rate / 2 * (unseen + LEAST_RATE),
        end=np.minimum(unseen[:, ::-1] + LEAST_RATE, 1.0),
        drift=np.zeros((sensors, 2)),
        spread=np.full(sensors, spread),
        habits=Habits(0.0, 0.0, 0.0),
        first_centre=-0.5,
        first_scale=1.5,
        shapes=np.array([_STUDENT, _STUDENT]),
        widening=_WIDENING,
    )


def improved(
    log: Log, model: Model, links: Links, believed: np.ndarray, roles: Roles, known: Known
) -> Model:
    """One step of expectation-maximisation."""
    model = _with_rates(log, model, links, believed, roles, known)
    single = (np.abs(links.step[roles.before]) == 1) & (np.abs(links.step[roles.after]) == 1)
    if roles.pair[single].sum() < 3:
        return model
    pace, weight = links.pace.astype(float), roles.first + believed / len(log.x)
    centre = _mean(pace, weight)
    scale = math.sqrt(((weight * (pace - centre) ** 2).sum() + 0.5) / weight.sum())
    model = model._replace(first_centre=centre, first_scale=max(scale, 0.1))
    before, after, chance = roles.before[single], roles.after[single], roles.pair[single]
    return _with_motion(log, model, links, before, after, chance, known.speed_change is None)


def memory_of(model: Model, surprises: np.ndarray, before: np.ndarray) -> Memory:
    """Learns how a surprise follows from the two before it. They are NaN where there is none."""
    last = np.where(before >= 0, surprises[before], np.nan)
    older = np.where(before >= 0, last[before], np.nan)
    known = np.isfinite(surprises + last + older)
    z, last, older = surprises[known], last[known], older[known]
    if len(z) < _PRIOR:
        return Memory(0.0, 1.0, 0.0, 1.0, model.shapes)
    momentum = _slope(last, z, 5 / (4 + z * z))
    z = z - momentum * last
    unrest, size = (2 * np.abs(last) + np.abs(older)) / 3, np.abs(z)
    alike = np.ones(len(z))
    restlessness = min(
        max(_slope(unrest, size, alike), 0.0), 0.7 * size.mean() / (unrest.mean() + 1e-9)
    )
    if not (momentum or restlessness):
        return Memory(0.0, 1.0, 0.0, 1.0, model.shapes)
    calm = float(size.mean() - restlessness * unrest.mean()) + 0.01
    shapes = np.array([_shape(z / (calm + restlessness * unrest), alike), _STUDENT])
    return Memory(momentum, calm, float(restlessness), float(unrest.mean()), shapes)


def _unseen_so_far(miss: np.ndarray) -> np.ndarray:
    """By sensor and way, the chance that all the sensors before it miss a target."""
    up, down = (np.cumprod(np.append(1.0, side[:-1])) for side in (miss, miss[::-1]))
    return np.column_stack([up, down[::-1]])


def _with_rates(
    log: Log, model: Model, links: Links, believed: np.ndarray, roles: Roles, known: Known
) -> Model:
    sensors, span = len(log.x), busy_time(log)
    start = log.sensor[links.source]
    finish, way = start + links.step, links.step < 0

    def by_way(sensor: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.bincount(2 * sensor + way, weight, 2 * sensors).reshape(sensors, 2)

    arrivals = by_way(finish, believed)
    low, high = np.minimum(start, finish), np.maximum(start, finish)
    skips = np.cumsum(
        np.bincount(low + 1, believed, sensors) - np.bincount(high, believed, sensors)
    )
    passes = skips + arrivals.sum(axis=1)
    passes[[0, -1]] = 0  # a miss at an end skips nothing
    miss = np.clip(_shares(skips, passes, 0.03), LEAST_RATE, 0.98)
    traffic = float(np.median(np.bincount(log.sensor)))
    false = _shares(np.bincount(log.sensor, roles.false), np.full(sensors, traffic), 0.02)
    if known.miss is not None:
        miss = model.miss
    unseen = _unseen_so_far(miss)
    flow = np.median(arrivals, axis=0) + 0.01 * traffic
    births = (by_way(start, roles.first) + _PRIOR * (unseen + _LEAST_STOP)) / (flow + _PRIOR)
    ends = by_way(finish, roles.last) + _PRIOR * (unseen[:, ::-1] + _LEAST_STOP)
    return model._replace(
        miss=miss,
        false=np.maximum(false, LEAST_RATE) * traffic / span
        if known.false is None
        else model.false,
        birth=np.maximum(births, _LEAST_STOP) * flow / span,
        end=np.clip(ends / (arrivals + _PRIOR), _LEAST_STOP, 1.0),
    )


def _shares(events: np.ndarray, trials: np.ndarray, guess: float) -> np.ndarray:
    """Each sensor's share, drawn toward the corridor's as far as chance explains the difference."""
    pooled = (events.sum() + _PRIOR * guess) / (trials.sum() + _PRIOR)
    own = events / np.maximum(trials, 1e-9)
    return _shrunk(own, trials, pooled, pooled)


def _shrunk(own: np.ndarray, samples: np.ndarray, pooled: float, variance: float) -> np.ndarray:
    """Empirical Bayes for means of `samples` draws each, where one draw has this variance."""
    excess = (samples * (own - pooled) ** 2).sum() - variance * (samples > 1).sum()
    between = max(excess, 0.0) / (samples.sum() + _PRIOR)
    return pooled + (own - pooled) * samples * between / (samples * between + variance + 1e-12)


def _with_motion(
    log: Log,
    model: Model,
    links: Links,
    before: np.ndarray,
    after: np.ndarray,
    chance: np.ndarray,
    learn_spread: bool,
) -> Model:
    sensor = log.sensor[links.source[after]]
    cell, sensors = 2 * sensor + (links.step[after] < 0), len(log.x)
    pace = links.pace[before].astype(float)
    change, usual = links.pace[after] - pace, _mean(pace, chance)
    unusual = np.clip(pace - usual, -UNUSUAL, UNUSUAL)
    z = (links.pace[after] - links.centre[before]) * links.sharpness[before]
    weight = chance * 5 / (4 + z * z)  # as for Student's t, so that outliers count for little
    reversion = min(max(-_slope(unusual, change, weight), 0.0), 0.9)
    change += reversion * unusual
    own, samples = _means(cell, change, weight, 2 * sensors)
    pooled = _mean(change, weight)
    drift = _shrunk(own, samples, pooled, _mean((change - pooled) ** 2, weight))
    change -= drift[cell]
    model = model._replace(drift=drift.reshape(sensors, 2), habits=Habits(usual, reversion, 0.0))
    if not learn_spread:
        return model
    size = np.abs(change) * weight / chance
    unsteadiness = min(max(_slope(unusual, size / (_mean(size, chance) + 1e-9), chance), -1), 1.5)
    change /= np.exp(unsteadiness * unusual)
    spread = _spreads(sensor, change, chance, sensors)
    return model._replace(
        spread=spread,
        habits=Habits(usual, reversion, float(unsteadiness)),
        shapes=np.array([_shape(change / spread[sensor], chance), _STUDENT]),
    )


def _spreads(sensor: np.ndarray, change: np.ndarray, chance: np.ndarray, count: int) -> np.ndarray:
    """The scale of Student's t at each sensor."""
    squares = change * change
    variance = _mean(squares, chance)
    for _ in range(5):
        tamed = squares * 5 / (4 + squares / max(variance, LEAST_SPREAD**2))
        variance = ((chance * tamed).sum() + 0.2 * _FIRST_SPREAD**2) / (chance.sum() + 0.2)
    own, samples = _means(sensor, tamed, chance, count)
    each = _shrunk(own, samples, variance, _mean((tamed - variance) ** 2, chance))
    return np.maximum(np.sqrt(each), LEAST_SPREAD)


def _shape(z: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """A kernel estimate of the density of z, with enough of Student's t to keep its tails."""
    counts = np.histogram(z, BINS, (-SPAN, SPAN), weights=chance)[0]
    samples = counts.sum() + 1e-9
    width = max(0.8 * samples**-0.2, 0.1)
    offsets = np.arange(-BINS // 8, BINS // 8 + 1) * (2 * SPAN / BINS)
    kernel = np.exp(-0.5 * (offsets / width) ** 2) / (width * math.sqrt(2 * math.pi))
    trust = 0.97 * samples / (samples + 100)
    smooth = np.convolve(counts / samples, kernel, "same") * (_STUDENT > 0)
    return trust * smooth + (1 - trust) * _STUDENT


def _slope(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> float:
    """Of y on x, drawn toward 0 as far as chance could explain it."""
    x, y = x - _mean(x, weight), y - _mean(y, weight)
    squares = float((weight * x * x).sum()) + 1e-9
    slope, variance = float((weight * x * y).sum()) / squares, _mean(y * y, weight) / squares
    return slope * max(0.0, 1 - 2 * variance / (slope * slope + 1e-18))


def _mean(values: np.ndarray, weight: np.ndarray) -> float:
    return float((values * weight).sum() / (weight.sum() + 1e-12))


def _means(
    group: np.ndarray, values: np.ndarray, weight: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    samples = np.bincount(group, weight, count)
    return np.bincount(group, weight * values, count) / np.maximum(samples, 1e-9), samples
